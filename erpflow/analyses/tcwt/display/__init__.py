"""This package draws the report's figures and tables of t-CWT. Only notebooks import it."""
