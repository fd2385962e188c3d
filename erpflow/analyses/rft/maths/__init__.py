"""This package holds the mathematics of the random-field tests. It works on plain NumPy arrays."""
