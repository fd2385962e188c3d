"""This package draws the plots of linear models, and their figure and table for the report."""
