"""This package holds the mathematics of microstates, which works on plain arrays."""
