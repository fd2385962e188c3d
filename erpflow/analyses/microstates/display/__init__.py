"""This package draws the report's figures and tables of microstates. Only notebooks import it."""
