"""This package holds the mathematics of wavelets and spectra, on plain arrays."""
