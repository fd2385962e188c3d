"""Draw the scalp map. Python draws the first one, and scalp.js the others in the same way."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.core.properties import field

from erpflow.engine.tables import labels
from erpflow.report.figures import head, plots

PIXELS = 120
SMOOTHING = 1e-4  # keeps the spline solvable when sensors nearly coincide
FEWEST_SENSORS = 6


def sensor_layout(result: xr.Dataset) -> dict[str, Any] | None:
    """Return where to draw the sensors of each type, or None if no position is known.

    A type's `reach` is how far from a sensor its map extends. It is 0 where interpolation would
    mislead, because the sensors are too few, lie in a line, or are pairs of gradiometers. The
    sensors are then drawn as coloured dots.
    """
    flat = head.flat_positions(result)
    known = np.isfinite(flat[:, 0])
    if not known.any():
        return None
    types = np.array(labels(result, "channel_type"))
    groups = {}
    for kind in dict.fromkeys(types[known]):
        members = np.flatnonzero(known & (types == kind))
        x, y = head.separate_coincident(flat[members]).round(4).T
        groups[str(kind)] = {
            "channels": members.tolist(),
            "x": x.tolist(),
            "y": y.tolist(),
            "reach": _reach(flat[members]),
            "size": 16 if len(members) < FEWEST_SENSORS else 7 if len(members) <= 80 else 5,
        }
    return {
        "groups": groups,
        "radius": head.extent(flat),
        "pixels": PIXELS,
        "smoothing": SMOOTHING,
        "fewest": FEWEST_SENSORS,
    }


def interpolate(group: dict[str, Any], values: np.ndarray, radius: float) -> np.ndarray:
    """Return an image of shape (y, x) from a thin-plate spline through the sensors' values.

    Sensors without a value are left out, and pixels beyond the map's reach are NaN.
    """
    valid = np.isfinite(values)
    if not group["reach"] or valid.sum() < FEWEST_SENSORS:
        return np.full((PIXELS, PIXELS), np.nan)
    sensors = (np.array(group["x"]) + 1j * np.array(group["y"]))[valid]
    axis = radius * ((2 * np.arange(PIXELS) + 1) / PIXELS - 1)
    pixels = (axis + 1j * axis[:, None]).ravel()

    def basis(points: np.ndarray) -> np.ndarray:
        distance = np.abs(points[:, None] - sensors)
        bending = distance**2 * np.log(np.maximum(distance, 1e-12))
        return np.column_stack([bending, np.ones(points.size), points.real, points.imag])

    top = basis(sensors) + SMOOTHING * np.eye(sensors.size, sensors.size + 3)
    system = np.vstack([top, np.hstack([top[:, -3:].T, np.zeros((3, 3))])])
    image = basis(pixels) @ np.linalg.lstsq(system, np.r_[values[valid], 0, 0, 0])[0]
    near = np.abs(pixels[:, None] - sensors).min(axis=1) <= group["reach"]
    return np.where(near & (np.abs(pixels) <= radius), image, np.nan).reshape(PIXELS, PIXELS)


def sensor_layers(group: dict[str, Any], filled: np.ndarray, chosen: int) -> list[Any]:
    """Return layers for the head, its sensors and a ring around the chosen channel.

    A sensor is dark where `filled` is true for its channel.
    """
    x, y = np.array(group["x"]), np.array(group["y"])
    fill = np.where(filled[group["channels"]], plots.INK, "white")
    ring = np.array(group["channels"]) == chosen
    return [
        head.outline(),
        plots.layer(
            hv.Points((x, y)), "sensors", live=True, each={"fill_color": fill.tolist()},
            line_color=plots.INK, line_width=0.7, size=min(group["size"], 7),
        ),
        plots.layer(
            hv.Points((x[ring], y[ring])), "ring", live=True,
            fill_color=None, line_color=plots.INK, line_width=2, size=group["size"] + 9,
        ),
    ]  # fmt: skip


def scalp_plot(
    layout: dict[str, Any],
    values: np.ndarray,
    filled: np.ndarray,
    chosen: int,
    colours: dict[str, Any],
) -> Any:
    """Return a map of `values` (one per channel) for the chosen channel's type of sensor."""
    groups = list(layout["groups"].values())
    group = next((group for group in groups if chosen in group["channels"]), groups[0])
    radius, values = layout["radius"], values[group["channels"]]
    image = hv.Image(
        interpolate(group, values, radius)[::-1], bounds=(-radius, -radius, radius, radius)
    )
    dots = hv.Points((group["x"], group["y"]))
    layers = [
        plots.layer(image, "map", live=True, **colours),
        # A white rim hides the steps of the pixels.
        plots.layer(hv.Ellipse(0, 0, 2 * radius), "rim", color="white", line_width=4),
        plots.layer(
            dots, "dots", live=True, each={"fill_color": values}, line_color=plots.GREY,
            size=group["size"] + 6, visible=not group["reach"],
        ),
        *sensor_layers(group, filled, chosen),
    ]  # fmt: skip
    plot = head.draw_head(layers, radius, 270)
    scale = plot.select_one({"name": "map"}).glyph.color_mapper
    plot.select_one({"name": "dots"}).glyph.fill_color = field("fill_color", scale)
    return plot


def _reach(flat: np.ndarray) -> float:
    if len(flat) < FEWEST_SENSORS:
        return 0.0
    distance = np.linalg.norm(flat[:, None] - flat, axis=-1)
    nearest = np.sort(distance, axis=1)[:, 1]
    spread = np.linalg.svd(flat - flat.mean(axis=0), compute_uv=False)
    if np.median(nearest) < 0.005 or spread[1] < 0.15 * spread[0]:
        return 0.0
    return float(np.clip(1.5 * np.median(nearest), 0.45, 0.6))
