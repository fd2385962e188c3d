"""Draw interactive figures with HoloViews and Bokeh, and link their panels in the browser."""

import importlib
from typing import TYPE_CHECKING, Any

from erpflow.core.displays import display_modules, find_display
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
    """Find the figures that methods add, whose code is in the methods' folders."""
    if name in __all__ and name not in display_modules("figures"):
        return getattr(importlib.import_module("erpflow.report.moved"), name)
    return find_display("figures", name)
