"""The operators that take a signal and give a signal."""
