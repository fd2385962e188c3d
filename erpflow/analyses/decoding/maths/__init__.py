"""This package holds the mathematics of decoding, on plain arrays."""
