"""This package draws the results of `deconvolve`. Only notebooks import it."""
