"""This package draws the patterns of a decoding, and builds its part of a report."""
