"""This package holds the mathematics of TANOVA, which works on plain arrays."""
