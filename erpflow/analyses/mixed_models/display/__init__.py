"""This package draws the variance components of mixed models."""
