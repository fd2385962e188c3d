"""This package holds the mathematics, which works on plain NumPy arrays.

A *point* is one channel at one sample, and a *map* has one value per point. A *unit* is what was
sampled: a subject, or a trial of the only subject.
"""
