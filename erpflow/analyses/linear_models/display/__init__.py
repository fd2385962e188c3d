"""The figures and tables of this method in the report. Only notebooks import them."""
