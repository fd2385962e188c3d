"""Draw points with intervals, on named rows or along an axis."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from erpflow.plot import kit
from erpflow.plot.dots import forest as forest_plot
from erpflow.report.figures import plots
from erpflow.report.figures.figure import Figure, Panel
from erpflow.report.number_format import number

_LONGEST = 22


def shortened(name: str) -> str:
    """Cut the middle out of a long label, to leave room for the plot on a narrow screen."""
    return name if len(name) <= _LONGEST else f"{name[: _LONGEST - 10]}…{name[-9:]}"


def dots(name: str, x: Any, y: Any, colours: Any, tips: Any = None, **style: Any) -> Any:
    """Return a layer of points with one colour per point.

    `tips` become the column `tip`, which Bokeh shows as text.
    """
    x, y = np.asarray(x, float), np.asarray(y, float)
    element = hv.Points((x, y))
    drawn = plots.layer(
        element, name, each={"fill_color": colours}, **{"size": 8, "line_color": None} | style
    )
    if tips is None:
        return drawn

    def describe(plot: Any, _: object) -> None:
        plot.handles["source"].data["tip"] = list(tips)

    hooks = drawn.opts.get(backend="bokeh").kwargs["hooks"]
    return drawn.opts(hooks=[*hooks, describe], backend="bokeh")


def bars(name: str, ends: list[Any], colours: Any, **style: Any) -> Any:
    """Return a layer of segments with one colour per segment. `ends` is [x0, y0, x1, y1]."""
    element = hv.Segments(tuple(np.asarray(column, float) for column in ends))
    return plots.layer(element, name, each={"line_color": colours}, **{"line_width": 2} | style)


def show_tips(plot: Any, name: str) -> None:
    """Show the tips of the `dots` called `name` on hovering."""
    plots.tooltips(plot, name, [])
    style = "white-space: pre-wrap; max-width: 300px; font-size: 12px"
    plot.toolbar.tools[-1].tooltips = f'<div style="{style}">@tip</div>'


def on_rows(layers: list[Any], names: list[str], x: plots.Range, axis: str, roomy: int) -> Any:
    """Return a plot with named rows, in which row r from the top is centred on y = -r.

    `axis` labels the x axis, and `roomy` is the height in pixels of a row when there are few.
    """
    height = plots.rows_height(len(names), roomy)
    plot = plots.draw(layers, x, (0.5 - len(names), 0.5), (axis, ""), height)
    plots.name_rows(plot, [shortened(name) for name in names])
    return plot


def forest(
    frame: pd.DataFrame, colours: list[str], x: plots.Range, axis: str, beneath: list[Any]
) -> Any:
    """Return a forest plot with one row per row of `frame`.

    Each row shows its `name`, its `value` and the interval from `lower` to `upper`. The layers in
    `beneath` are drawn first.
    """
    y = -np.arange(len(frame))
    tips = [
        f"{name}\n{number(value)} ({number(lower)} to {number(upper)})"
        for name, value, lower, upper in frame[["name", "value", "lower", "upper"]].to_numpy()
    ]
    layers = [
        *beneath,
        bars("intervals", [frame["lower"], y, frame["upper"], y], colours),
        dots("values", frame["value"], y, colours, tips),
    ]
    plot = on_rows(layers, list(frame["name"]), x, axis, 30)
    show_tips(plot, "values")
    return plot


def channel_estimates(points: pd.DataFrame, axis: str) -> Figure:
    """Return a figure of a measure's estimate at each channel, with one panel per unit.

    `points` is the test's table of points, with the further columns `lower` and `upper`.
    """
    panels = []
    for place, (unit, rows) in enumerate(points.groupby("unit", sort=False)):
        x = kit.dimension("estimate", axis.removesuffix(f" ({unit})"), str(unit))
        value, lower, upper = rows[["estimate", "lower", "upper"]].to_numpy(float).T
        drawing = forest_plot(list(rows["channel"]), value, lower, upper, x)
        panels.append(Panel.of(f"estimates{place}", drawing))
    caption = (
        "The estimate at each channel, with its 95% interval. The intervals are not corrected, so "
        "one that leaves out zero is no finding."
    )
    return Figure(panels, caption)
