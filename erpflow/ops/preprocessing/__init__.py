"""This package holds the operators that take a signal and return a signal."""
