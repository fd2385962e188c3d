"""Turn a recipe in YAML into a validated plan. Reading a recipe never runs code."""
