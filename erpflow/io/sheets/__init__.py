"""Read small tables as people keep them: text in any dialect, workbooks and experiment logs."""
