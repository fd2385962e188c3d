"""Draw HoloViews layers as a Bokeh plot for a `Panel`. `Panel.of` does this for `erpflow.plot`."""

from typing import Any

import holoviews as hv
from bokeh import models
from bokeh.models.annotations.legends import ColorBar

from erpflow.plot import kit
from erpflow.plot.kit import (
    COLOURS,
    DIVERGING,
    GREY,
    INK,
    MISSING,
    MOST_LABELS,
    SEQUENTIAL,
    Range,
    colour_scale,
    magnitude,
    outlines,
    rows_height,
    rule,
    spans,
    time_range,
    trace,
    value_range,
)
from erpflow.report.figures.panels import LIVE, Panel, link
from erpflow.report.look import look

__all__ = [
    "COLOURS",
    "DIVERGING",
    "GREY",
    "INK",
    "LIVE",
    "MISSING",
    "MOST_LABELS",
    "SEQUENTIAL",
    "Range",
    "colour_scale",
    "draw",
    "layer",
    "link",
    "magnitude",
    "outlines",
    "rows_height",
    "rule",
    "spans",
    "time_range",
    "trace",
    "value_range",
]

DASHES = {"dashed": (9, 5), "dotted": (2, 4)}
TIME_AXIS = "Time (ms)"
_LIVE_LAYER = "erpflow_live"


def layer(element: Any, name: str, *, live: bool = False, **style: Any) -> Any:
    """Return a styled element that scripts can find by `name`. A script fills a `live` one."""
    styled = kit.layer(element, name, **style)
    setattr(styled, _LIVE_LAYER, live)
    return styled


def draw(layers: list[Any], x: Range, y: Range, labels: tuple[str, str], height: int) -> Any:
    """Return the layers as one Bokeh plot that fills the available width.

    `x` and `y` are the ranges of the axes, `labels` their titles, and `height` is in pixels.
    """
    across = kit.TIME if labels[0] == TIME_AXIS else hv.Dimension("x")
    drawing = kit.frame(
        layers, across, hv.Dimension("y"), xlim=x, ylim=y, height=height, legend=False,
        xlabel=labels[0], ylabel=labels[1],
    )  # fmt: skip
    live = [one.group for one in layers if getattr(one, _LIVE_LAYER, False)]
    return Panel.of("", drawing, live=live).plot


def orient(plot: Any) -> None:
    """Flip the y axis of signed waveforms, and label it so, if the report has positive down."""
    if look.positive == "down":
        plot.y_range.update(start=plot.y_range.end, end=plot.y_range.start)
        plot.yaxis[0].axis_label += ", positive down"


def name_rows(plot: Any, names: list[str]) -> None:
    """Label the rows of a plot in which row r from the top is centred on y = -r."""
    rows = len(names)
    plot.yaxis.update(
        ticker=models.FixedTicker(ticks=list(range(0, -rows, (-rows) // MOST_LABELS))),
        formatter=models.CustomJSTickFormatter(
            args={"names": names}, code="return names[0 - tick]"
        ),
        major_label_text_font_size="9px" if rows > 28 else "11px",
        major_tick_out=2,
    )


def colour_bar(plot: Any, image: str, title: str, side: str) -> None:
    """Add a colour bar for the layer named `image` on this side of the plot."""
    thickness: dict[str, Any] = {"width": 10} if side == "right" else {"height": 10}
    bar = ColorBar(
        name=f"{image} bar",
        color_mapper=plot.select_one({"name": image}).glyph.color_mapper,
        title=title,
        title_text_font_style="normal",
        title_text_font_size="12px",
        ticker=models.BasicTicker(desired_num_ticks=5),
        padding=8,
        **thickness,
    )
    plot.add_layout(bar, side)


def tooltips(plot: Any, name: str, rows: list[tuple[str, str]]) -> None:
    """Show columns of the layer called `name` on hovering."""
    layers = [plot.select_one({"name": name})]
    plot.add_tools(models.HoverTool(renderers=layers, tooltips=rows, visible=False))
