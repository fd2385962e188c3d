"""This package draws the plots of t-CWT, and its figures and tables for the report."""
