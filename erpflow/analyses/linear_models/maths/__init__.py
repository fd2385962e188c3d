"""This package holds the mathematics of weighted linear models. It works on plain NumPy arrays."""
