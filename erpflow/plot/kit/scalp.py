"""Draw the layers of a scalp map. The report's scalp.js interpolates in the same way."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.engine.tables import labels
from erpflow.plot.kit import head
from erpflow.plot.kit.colours import GREY, INK
from erpflow.plot.kit.layers import layer

CHANNEL = hv.Dimension("channel", label="Channel")
PIXELS = 120
SMOOTHING = 1e-4  # keeps the spline solvable when sensors nearly coincide
FEWEST_SENSORS = 6
NEARLY_WHOLE = 0.9  # A map that reaches this share of its disc fills all of it.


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
        "whole": NEARLY_WHOLE,
    }


def interpolate(group: dict[str, Any], values: np.ndarray, radius: float) -> np.ndarray:
    """Return an image of shape (y, x) from a thin-plate spline through the sensors' values.

    Sensors without a value are left out, and pixels beyond the map's reach are NaN, unless they
    are only a small gap in the disc.
    """
    valid = np.isfinite(values)
    if not group["reach"] or valid.sum() < FEWEST_SENSORS:
        return np.full((PIXELS, PIXELS), np.nan)
    sensors = (np.array(group["x"]) + 1j * np.array(group["y"]))[valid]
    axis = radius * ((2 * np.arange(PIXELS) + 1) / PIXELS - 1)
    pixels = (axis + 1j * axis[:, None]).ravel()

    def basis(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the spline's terms at each point, and its distance from the nearest sensor."""
        squares = (points.real[:, None] - sensors.real) ** 2
        squares += (points.imag[:, None] - sensors.imag) ** 2
        bending = squares * np.log(np.maximum(squares, 1e-24)) / 2
        terms = np.column_stack([bending, np.ones(points.size), points.real, points.imag])
        return terms, np.sqrt(squares.min(axis=1))

    top = basis(sensors)[0] + SMOOTHING * np.eye(sensors.size, sensors.size + 3)
    system = np.vstack([top, np.hstack([top[:, -3:].T, np.zeros((3, 3))])])
    terms, nearest = basis(pixels)
    image = terms @ np.linalg.lstsq(system, np.r_[values[valid], 0, 0, 0])[0]
    near = nearest <= group["reach"]
    disc = np.abs(pixels) <= radius
    shown = disc if near[disc].mean() >= NEARLY_WHOLE else disc & near
    return np.where(shown, image, np.nan).reshape(PIXELS, PIXELS)


def map_layers(
    group: dict[str, Any],
    values: np.ndarray,
    radius: float,
    z: hv.Dimension,
    scale: dict[str, Any],
    *,
    at: tuple[float, float] = (0, 0),
    colour_bar: bool = True,
    shrink: float = 1,
) -> list[Any]:
    """Return the layers "map", "rim" and "dots", which show one value per channel in colour.

    `group` and `radius` are from `sensor_layout`, and `scale` is from `colour_scale`. The head is
    centred on `at`. The dots are visible, at `shrink` times their usual size, only where a map
    would mislead.
    """
    values = np.asarray(values, float)[group["channels"]]
    pixels = interpolate(group, values, radius)
    bounds = (at[0] - radius, at[1] - radius, at[0] + radius, at[1] + radius)
    image = hv.Image(pixels[::-1], head.PLANE, [z], bounds=bounds)
    valid, smooth = np.isfinite(values), bool(np.isfinite(pixels).any())
    x, y = np.array(group["x"]) + at[0], np.array(group["y"]) + at[1]
    dots = hv.Points((x[valid], y[valid], values[valid]), head.PLANE, [z])
    around = np.linspace(0, 2 * np.pi, 91)
    rim = hv.Path([radius * np.column_stack([np.cos(around), np.sin(around)]) + at], head.PLANE)
    return [
        layer(image, "map", colour_bar=z.pprint_label if colour_bar else None, **scale),
        # A white rim hides the steps of the pixels.
        layer(rim, "rim", color="white", line_width=4 * shrink),
        layer(
            dots, "dots", color=z.name, line_color=GREY, size=shrink * (group["size"] + 6),
            visible=not smooth, **scale,
        ),
    ]  # fmt: skip


def sensor_layers(
    group: dict[str, Any],
    filled: np.ndarray,
    chosen: int | None = None,
    *,
    names: Sequence[str] = (),
    missing: np.ndarray | None = None,
    at: tuple[float, float] = (0, 0),
    shrink: float = 1,
) -> list[Any]:
    """Return the layers "outline" and "sensors", and a "ring" around the `chosen` channel.

    A sensor is dark where `filled` is true for its channel. The channels' `names` show on hovering.
    Where `missing` is true, a sensor that is not dark is a cross in the layer "missing" instead,
    as a white dot would say that it was tested.
    """
    x, y, members = np.array(group["x"]) + at[0], np.array(group["y"]) + at[1], group["channels"]
    dark = np.asarray(filled, bool)[members]
    called = [names[member] if names else "" for member in members]
    crossed = np.zeros_like(dark) if missing is None else np.asarray(missing)[members] & ~dark
    columns = (x, y, np.array(called), dark.astype(int))
    sensors = hv.Points(tuple(c[~crossed] for c in columns), head.PLANE, [CHANNEL, "marked"])
    colours = np.where(dark[~crossed], INK, "white").tolist()
    layers = [
        head.head_outline(at),
        layer(
            sensors, "sensors", each={"fill_color": colours},
            hover=["channel"] if names else (), line_color=INK, line_width=0.7 * shrink,
            size=shrink * min(group["size"], 7),
        ),
    ]  # fmt: skip
    if missing is not None:
        crosses = hv.Points(tuple(c[crossed] for c in columns[:3]), head.PLANE, [CHANNEL])
        size = shrink * min(group["size"] + 4, 11)
        style: dict[str, Any] = {
            "marker": "plus",
            "angle": 45,
            "fill_color": INK,
            "line_color": "white",
        }
        layers.append(layer(crosses, "missing", size=size, line_width=0.7 * shrink, **style))
    return layers if chosen is None else [*layers, ring_layer(group, chosen, at=at, shrink=shrink)]


def ring_layer(
    group: dict[str, Any],
    chosen: int | Sequence[int],
    *,
    at: tuple[float, float] = (0, 0),
    shrink: float = 1,
) -> Any:
    """Return the layer "ring", which circles the channels with the `chosen` indices."""
    own = np.isin(group["channels"], chosen)
    ring = hv.Points(
        (np.array(group["x"])[own] + at[0], np.array(group["y"])[own] + at[1]), head.PLANE
    )
    size = shrink * (group["size"] + 9)
    return layer(ring, "ring", fill_color=None, line_color=INK, line_width=2 * shrink, size=size)


def _reach(flat: np.ndarray) -> float:
    if len(flat) < FEWEST_SENSORS:
        return 0.0
    distance = np.linalg.norm(flat[:, None] - flat, axis=-1)
    nearest = np.sort(distance, axis=1)[:, 1]
    spread = np.linalg.svd(flat - flat.mean(axis=0), compute_uv=False)
    if np.median(nearest) < 0.005 or spread[1] < 0.15 * spread[0]:
        return 0.0
    return float(np.clip(1.5 * np.median(nearest), 0.45, 0.6))
