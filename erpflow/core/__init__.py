"""Dimensions, units, sensors and errors: the vocabulary that every other layer shares."""
