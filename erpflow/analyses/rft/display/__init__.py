"""This package draws the report's figures and tables of `rft`. Only notebooks import it."""
