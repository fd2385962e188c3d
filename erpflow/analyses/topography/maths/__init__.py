"""The mathematics of this method, on plain arrays."""
