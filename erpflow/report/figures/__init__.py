"""Interactive figures: HoloViews objects rendered to Bokeh, and linked in the browser."""

from erpflow.report.figures.butterfly import butterfly
from erpflow.report.figures.explorer import explorer
from erpflow.report.figures.figure import Figure, Key, Panel
from erpflow.report.figures.model import model
from erpflow.report.figures.neighbours import neighbours
from erpflow.report.figures.nulls import nulls
from erpflow.report.figures.waveforms import erps

__all__ = [
    "Figure",
    "Key",
    "Panel",
    "butterfly",
    "erps",
    "explorer",
    "model",
    "neighbours",
    "nulls",
]
