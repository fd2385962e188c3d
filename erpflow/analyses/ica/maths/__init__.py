"""The mathematics of independent component analysis, on plain arrays."""
