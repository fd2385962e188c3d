"""This package draws the report's figures and tables of linear models. Only notebooks import it."""
