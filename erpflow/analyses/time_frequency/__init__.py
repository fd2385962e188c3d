"""This package describes oscillations by their power and phase.

It provides the operator `time_frequency`, which returns a signal with the axis `frequency`.
"""

from erpflow.analyses.time_frequency import operator

__all__ = ["operator"]
