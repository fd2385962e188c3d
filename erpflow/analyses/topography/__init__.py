"""Global field power and TANOVA: the operators `gfp` and `tanova`.

They give a signal and a test, so they need no kind of result of their own.
"""

from erpflow.analyses.topography.operator import gfp, tanova

__all__ = ["gfp", "tanova"]
