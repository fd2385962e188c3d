"""This package holds the mathematics of t-CWT. It works on plain NumPy arrays."""
