"""Lay out the sensors as seen from above, with the nose up."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.engine.tables import labels
from erpflow.plot.kit.colours import INK
from erpflow.plot.kit.frames import frame
from erpflow.plot.kit.layers import layer

PLANE = [
    hv.Dimension("x", label="Left to right", unit="head radii"),
    hv.Dimension("y", label="Back to front", unit="head radii"),
]
_BRAIN = ["eeg", "mag", "grad", "csd"]
_USUAL_CENTRE = np.array([0.0, 0.0, 0.04])  # metres above the line between the ears
_MIDLINE = 0.06  # head radii


def flat_positions(result: xr.Dataset) -> np.ndarray:
    """Return the flattened positions in head radii, of shape (channel, 2), with NaN if unknown.

    The distance from the middle is proportional to the angle from the vertex, and the outline of
    the head is the equator.
    """
    if "x" not in result.variables:
        return np.full((result.sizes["channel"], 2), np.nan)
    positions = np.column_stack([result[axis].values for axis in "xyz"]).astype(float)
    types = np.array(labels(result, "channel_type"))
    flat = np.full((len(types), 2), np.nan)
    for kind in set(types):
        known = (types == kind) & np.isfinite(positions).all(axis=1)
        if known.any():
            x, y, z = (positions[known] - _centre(positions[known])).T
            radius, angle = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
            flat[known] = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    return flat


def regions(result: xr.Dataset) -> list[tuple[int, int]]:
    """Return the rank of each channel's type and the rank of its side, for sorting.

    Brain channels come first. The sides are left, midline, right and unknown, in that order.
    """
    types = labels(result, "channel_type")
    order = list(dict.fromkeys(_BRAIN + types))
    x = flat_positions(result)[:, 0]
    sides = np.select([np.isnan(x), x < -_MIDLINE, x > _MIDLINE], [3, 0, 2], 1)
    return [(order.index(kind), int(side)) for kind, side in zip(types, sides, strict=True)]


def in_scalp_order(result: xr.Dataset) -> xr.Dataset:
    """Return the result with its channels sorted by region, and from front to back within each.

    Sorting twice changes nothing, so a figure and the plots within it agree on their rows.
    """
    backwards = np.nan_to_num(-flat_positions(result)[:, 1]).round(6)
    keys = list(zip(regions(result), backwards, strict=True))
    return result.isel(channel=sorted(range(len(keys)), key=keys.__getitem__))


def leading_type(result: xr.Dataset) -> np.ndarray:
    """Return whether each channel of a result in scalp order has the type that is shown first."""
    types = np.array(labels(result, "channel_type"))
    return types == types[0]


def separate_coincident(flat: np.ndarray) -> np.ndarray:
    """Move apart the sensors that share a position, as pairs of gradiometers do.

    `flat` and the returned positions have the shape (channel, 2).
    """
    same = np.linalg.norm(flat[:, None] - flat, axis=-1) < 0.005
    shift = np.tril(same, -1).sum(axis=1) - np.triu(same, 1).sum(axis=1)
    return flat + np.outer(shift, [0.035, 0])


def extent(flat: np.ndarray) -> float:
    """Return the radius of the disc that holds the head and every sensor."""
    return float(np.nanmax(np.hypot(*flat.T), initial=0.95)) + 0.05


def head_outline(*centres: tuple[float, float]) -> Any:
    """Return the layer that draws a head with its nose and ears, at (0, 0) or at each centre."""
    around, ear = np.linspace(0, 2 * np.pi, 73), np.linspace(-1.75, 1.75, 13)
    parts: list[Any] = [
        (np.cos(around), np.sin(around)),
        ([-0.13, 0, 0.13], [0.99, 1.13, 0.99]),
        *((side * (1 + 0.07 * np.cos(ear)), 0.16 * np.sin(ear)) for side in (-1, 1)),
    ]
    lines = [np.column_stack(part) + centre for centre in centres or [(0, 0)] for part in parts]
    return layer(hv.Path(lines, PLANE), "outline", color=INK, line_width=1.2)


def head_frame(layers: list[Any], radius: float, size: int = 270, title: str = "") -> hv.Overlay:
    """Return the layers of one head as a square plot without axes, `size` pixels wide."""
    ends = (-head_limit(radius), head_limit(radius))
    return frame(
        layers, *PLANE, title=title, xlim=ends, ylim=ends, width=size, height=size,
        equal=True, axes=False,
    )  # fmt: skip


def head_limit(radius: float) -> float:
    """Return half the side of the square around a head whose sensors lie within `radius`."""
    return max(radius, 1.13) + 0.05


def _centre(positions: np.ndarray) -> np.ndarray:
    """Return the centre of the sphere through the sensors, or a usual one if they fix none."""
    positions = positions[np.lexsort(positions.T)]  # so that rounding cannot depend on their order
    distance = np.linalg.norm(positions, axis=1)
    if len(positions) > 1 and np.ptp(distance) < 0.001 * distance.mean():
        return np.zeros(3)
    spread = np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)
    if len(positions) < 8 or spread[2] < 0.2 * spread[0]:
        return _USUAL_CENTRE
    design = np.column_stack([2 * positions, np.ones(len(positions))])
    return np.linalg.lstsq(design, distance**2)[0][:3]
