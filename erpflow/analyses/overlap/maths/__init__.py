"""This package holds the mathematics of regression on a continuous recording."""
