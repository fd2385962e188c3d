"""Draw interactive figures with HoloViews and Bokeh, and link their panels in the browser."""

import importlib
from typing import TYPE_CHECKING, Any

from erpflow.report.figures.butterfly import butterfly
from erpflow.report.figures.explorer import explorer
from erpflow.report.figures.figure import Figure, Key, Panel
from erpflow.report.figures.intervals import channel_estimates
from erpflow.report.figures.measures import measured_values
from erpflow.report.figures.neighbours import neighbours
from erpflow.report.figures.nulls import nulls
from erpflow.report.figures.waveforms import erps

if TYPE_CHECKING:
    from erpflow.report.moved import (
        detection,
        distances,
        false_positives,
        features,
        model,
        power_curves,
        scores,
        segments,
        shares,
        slices,
        specification_curve,
        state_criteria,
        state_maps,
        training_distances,
    )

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
    "state_criteria",
    "state_maps",
    "training_distances",
]


def __getattr__(name: str) -> Any:
    """Find the names that stored notebooks use, and whose code is in a method's folder."""
    if name in __all__:
        return getattr(importlib.import_module("erpflow.report.moved"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
