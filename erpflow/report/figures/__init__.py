"""Draw interactive figures with HoloViews and Bokeh, and link their panels in the browser."""

from typing import Any

from erpflow.core.displays import find_display
from erpflow.report.figures import plots as plots
from erpflow.report.figures.butterfly import butterfly
from erpflow.report.figures.explorer import explorer
from erpflow.report.figures.figure import Figure, Key, Panel
from erpflow.report.figures.images import time_image
from erpflow.report.figures.intervals import channel_estimates
from erpflow.report.figures.measures import measured_values
from erpflow.report.figures.neighbours import neighbours
from erpflow.report.figures.nulls import nulls
from erpflow.report.figures.spectra import spectrum
from erpflow.report.figures.waveforms import erps

__all__ = [
    "Figure",
    "Key",
    "Panel",
    "butterfly",
    "channel_estimates",
    "detection",
    "distances",
    "erps",
    "explorer",
    "false_positives",
    "features",
    "measured_values",
    "model",
    "neighbours",
    "nulls",
    "power_curves",
    "scores",
    "segments",
    "shares",
    "slices",
    "specification_curve",
    "spectrum",
    "state_criteria",
    "state_maps",
    "time_image",
    "training_distances",
]


def __getattr__(name: str) -> Any:
    """Find the figures that methods add, whose code is in the methods' folders."""
    return find_display("figures", name)
