"""Draw HoloViews layers as a Bokeh plot for a `Panel`, for figures that do not use `Panel.of`."""

from typing import Any

import holoviews as hv

from erpflow.plot import kit
from erpflow.report.figures.panels import Panel

_LIVE = "erpflow_live"


def layer(element: Any, name: str, *, live: bool = False, **style: Any) -> Any:
    """Return a styled element that scripts can find by `name`. A script fills a `live` one."""
    styled = kit.layer(element, name, **style)
    setattr(styled, _LIVE, live)
    return styled


def draw(
    layers: list[Any], x: kit.Range, y: kit.Range, labels: tuple[str, str], height: int
) -> Any:
    """Return the layers as one Bokeh plot that fills the available width.

    `x` and `y` are the ranges of the axes, `labels` their titles, and `height` is in pixels.
    """
    drawing = kit.frame(
        layers, hv.Dimension("x"), hv.Dimension("y"), xlim=x, ylim=y, height=height, legend=False,
        xlabel=labels[0], ylabel=labels[1],
    )  # fmt: skip
    live = [one.group for one in layers if getattr(one, _LIVE, False)]
    return Panel.of("", drawing, live=live).plot
