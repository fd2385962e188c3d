"""Lay out the sensors as seen from above, with the nose up."""

from typing import Any

from erpflow.plot.kit import (
    extent,
    flat_positions,
    head_frame,
    in_scalp_order,
    leading_type,
    regions,
    separate_coincident,
)
from erpflow.plot.kit import head_outline as outline
from erpflow.report.figures.panels import Panel

__all__ = [
    "draw_head",
    "extent",
    "flat_positions",
    "in_scalp_order",
    "leading_type",
    "outline",
    "regions",
    "separate_coincident",
]


def draw_head(layers: list[Any], radius: float, size: int) -> Any:
    """Return the layers as a square plot without axes, `size` pixels wide."""
    live = [one.group for one in layers if getattr(one, "erpflow_live", False)]
    return Panel.of("", head_frame(layers, radius, size), live=live).plot
