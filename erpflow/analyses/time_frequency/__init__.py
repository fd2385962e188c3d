"""This package describes oscillations by their power and phase.

Its operators `time_frequency` and `spectrum` return a signal with the axis `frequency`.
"""

from erpflow.analyses.time_frequency import operator, spectrum

__all__ = ["operator", "spectrum"]
