"""This package provides the operators `gfp` (global field power) and `tanova`.

`gfp` returns a signal and `tanova` returns a test, so they need no kind of result of their own.
"""

from erpflow.analyses.topography.operator import gfp, tanova

__all__ = ["gfp", "tanova"]
