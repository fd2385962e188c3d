"""Draw small pictures of one value per channel, several of which fit in one figure.

Each picture is a scalp map or, if no sensor has a position, one bar per channel. Each is scaled to
its own largest magnitude, so that shapes can be compared. small_maps.js redraws them in the
browser.
"""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.core.properties import field

from erpflow.engine.tables import labels
from erpflow.report.figures import head, plots, scalp

_SIZE = 150
_NOSE = 1.15  # The nose reaches this far from the centre, in head radii.
_SIGN_COLOURS = [plots.DIVERGING[6], plots.DIVERGING[-7]]


def channel_data(result: xr.Dataset) -> dict[str, Any]:
    """Return what `map_plot` and small_maps.js need to know about the channels.

    All channels must be of one type.
    """
    layout = scalp.sensor_layout(result)
    return {"channels": labels(result, "channel"), "layout": layout, "signs": _SIGN_COLOURS}


def map_caption(data: dict[str, Any]) -> str:
    """Return the sentences of a caption that explain how to read the pictures."""
    scale = "Red is positive and blue negative, each map on a scale of its own; hover for values."
    if not data["layout"]:
        return f"No sensor position is known, so a map is drawn as a bar for each channel. {scale}"
    if _sensors(data)["reach"]:
        scale += " Beyond the outermost sensors, colours are extrapolated."
    if unplaced := len(data["channels"]) - len(_sensors(data)["channels"]):
        scale += f" Channels without a position ({unplaced}) are not drawn."
    return scale


def map_plot(name: str, data: dict[str, Any], values: np.ndarray, colour: str) -> Any:
    """Draw `values`, of shape (channel,), as a scalp map or as bars, in a frame of `colour`."""
    values = values / plots.magnitude(values)
    if not data["layout"]:
        plot = head.draw_head(_bars(name, values, colour), 1, _SIZE)
    else:
        plot = _map(name, data, values, colour)
    plots.link(plot, name)
    return plot


def _sensors(data: dict[str, Any]) -> dict[str, Any]:
    return next(iter(data["layout"]["groups"].values()))


def _bars(name: str, values: np.ndarray, colour: str) -> list[Any]:
    x = (2 * np.arange(values.size) + 1) / values.size - 1
    return [
        plots.layer(hv.Path([([-1, 1], [0, 0])]), "zero", color=plots.GREY, line_width=1),
        plots.layer(
            hv.Segments((x, 0 * x, x, np.nan_to_num(values))), f"{name} bars", live=True,
            each={"line_color": [_SIGN_COLOURS[int(value > 0)] for value in values]},
            line_width=float(np.clip(90 / values.size, 1, 10)),
        ),
        _frame(name, hv.Bounds((-1.12, -1.12, 1.12, 1.12)).array(), colour),
    ]  # fmt: skip


def _map(name: str, data: dict[str, Any], values: np.ndarray, colour: str) -> Any:
    group, radius = _sensors(data), data["layout"]["radius"]
    values, smooth = values[group["channels"]], bool(group["reach"])
    image = hv.Image(
        scalp.interpolate(group, values, radius)[::-1], bounds=(-radius, -radius, radius, radius)
    )
    outer = max(radius, _NOSE) + 0.04
    around = np.exp(2j * np.pi * np.linspace(0, 1, 73)) * outer
    layers = [
        plots.layer(image, f"{name} map", live=True, visible=smooth, **plots.colour_scale(1, True)),
        plots.layer(hv.Ellipse(0, 0, 2 * radius), "rim", color="white", line_width=2),
        _frame(name, np.column_stack([around.real, around.imag]), colour),
        head.outline(),
        plots.layer(
            hv.Points((group["x"], group["y"])), f"{name} dots", live=True,
            each={"fill_color": values}, line_color=plots.INK, line_width=0.5,
            size=2 if smooth else group["size"] + 2,
        ),
    ]  # fmt: skip
    plot = head.draw_head(layers, outer, _SIZE)
    scale = plot.select_one({"name": f"{name} map"}).glyph.color_mapper
    plot.select_one({"name": f"{name} dots"}).glyph.fill_color = field("fill_color", scale)
    return plot


def _frame(name: str, vertices: np.ndarray, colour: str) -> Any:
    return plots.layer(hv.Path([vertices]), f"{name} frame", color=colour, line_width=4)
