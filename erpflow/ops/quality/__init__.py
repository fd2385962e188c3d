"""Measure the noise and the size of every subject's channels, and find those that stand out."""
