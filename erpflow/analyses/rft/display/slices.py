"""Draw the sources' T² in three orthogonal slices.

Python draws the first view, and slices.js draws the views that the reader chooses.
"""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.analyses.rft import tables
from erpflow.analyses.rft.display.voxels import Voxels, voxels_of
from erpflow.analyses.rft.findings import (
    ALIKE,
    BLURRED,
    sources_are_alike,
    threshold_text,
    within_components,
)
from erpflow.report.figures import plots
from erpflow.report.figures.figure import Control, Figure, Panel
from erpflow.report.number_format import time

MOST_VALUES = 300_000
_SIZE, _EMPTY = 250, "#e1e6eb"
_AXES = ["← left    x (mm)    right →", "← back    y (mm)    front →", "← down    z (mm)    up →"]
# Each view has a title, the axis that it cuts, its horizontal axis and its vertical axis.
_VIEWS = {
    "sagittal": ("From the right", 0, 1, 2),
    "coronal": ("From behind", 1, 0, 2),
    "axial": ("From above", 2, 0, 1),
}


def slices(result: xr.Dataset) -> Figure:
    """Draw the sources' T² in three slices, with sliders for the position and the time.

    The figure starts at the source with the largest T². If all sources have the same T², it starts
    in the middle of them.
    """
    t2, times = tables.by_source(result, "t2_source"), tables.source_times(result)
    places = tables.source_places(result)
    voxels = voxels_of(places, round(1000 * result.attrs["grid_spacing"], 6))
    source, best = np.unravel_index(np.nan_to_num(t2).argmax(), t2.shape)
    if sources_are_alike(result):  # Only rounding error would decide which T² is largest.
        source = np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()
    peak = np.abs(times - 1000 * float(result["peak_time"])).argmin()
    max_times = min(times.size, max(0, MOST_VALUES // len(voxels.cells) - 2))
    shown = np.union1d(np.linspace(0, times.size - 1, max_times).round().astype(int), [best, peak])
    start, cell = int(np.searchsorted(shown, best)), voxels.cells[voxels.owner[source]]
    sphere = None
    if result.attrs["head_model"] == "sphere":
        centre = [1000 * float(value) for value in result.attrs["sphere_centre"]]
        sphere = {"centre": centre, "radius": 1000 * float(result.attrs["sphere_radius"])}
    data: dict[str, Any] = {
        "times": times[shown].tolist(),
        "axes": [axis.tolist() for axis in voxels.axes],
        "step": voxels.step,
        "cells": voxels.cells,
        "t2": voxels.largest(t2[:, shown]),
        "marks": voxels.largest(tables.by_source(result, "significant_source")[:, shown]),
        "sphere": sphere,
        "views": {name: list(view) for name, view in _VIEWS.items()},
    }
    limit = max(plots.magnitude(t2), float(result["threshold"].max()))
    panels = [_panel(name, data, voxels, cell, start, limit) for name in _VIEWS]
    controls = [
        Control(name, name, [f"{time(value)} mm" for value in axis], int(at), slider=True)
        for name, axis, at in zip("xyz", voxels.axes, cell, strict=True)
    ]
    if shown.size > 1:
        controls.append(
            Control("time", "Time", [f"{time(t)} ms" for t in times[shown]], start, True)
        )
    return Figure(panels, _caption(result, voxels, shown.size), controls, "slices", data)


def _panel(
    name: str, data: dict[str, Any], voxels: Voxels, cell: np.ndarray, sample: int, limit: float
) -> Panel:
    title, cut, across, up = _VIEWS[name]
    axes, step, sphere = voxels.axes, voxels.step, data["sphere"]
    inside = voxels.cells[:, cut] == cell[cut]
    t2, marks = np.full((2, axes[up].size, axes[across].size), np.nan)
    for image, key in ((t2, "t2"), (marks, "marks")):
        image[voxels.cells[inside, up], voxels.cells[inside, across]] = data[key][sample, inside]
    ends = np.array([[axis[0] - step / 2, axis[-1] + step / 2] for axis in axes])
    bounds = (ends[across, 0], ends[up, 0], ends[across, 1], ends[up, 1])
    edges = plots.outlines(marks > 0, tuple(ends[across])).array().astype(float)
    edges[:, 1::2] = axes[up][0] - step * edges[:, 1::2]
    circles = []
    if sphere:
        centre, radius = np.array(sphere["centre"]), sphere["radius"]
        ends = centre[:, None] + [-radius, radius]
        around = np.exp(2j * np.pi * np.linspace(0, 1, 73))
        around *= np.sqrt(max(radius**2 - (axes[cut][cell[cut]] - centre[cut]) ** 2, 0))
        circles.append((centre[across] + around.real, centre[up] + around.imag))
    colours = plots.colour_scale(limit, False)
    cross: dict[str, Any] = {"color": plots.COLOURS[0]}
    layers = [
        plots.layer(hv.Image(t2[::-1], bounds=bounds), f"{name} all", live=True, alpha=0.45, **colours),
        plots.layer(
            hv.Image(np.where(marks > 0, t2, np.nan)[::-1], bounds=bounds), f"{name} marked",
            live=True, **colours,
        ),
        plots.layer(hv.Segments(edges), f"{name} outlines", live=True, color=plots.INK, line_width=1.2),
        plots.layer(hv.Path(circles), f"{name} sphere", live=True, color=plots.GREY, line_width=1.5),
        plots.rule(hv.VLine(axes[across][cell[across]]), f"{name} across", **cross),
        plots.rule(hv.HLine(axes[up][cell[up]]), f"{name} up", **cross),
    ]  # fmt: skip
    half, middle = 0.53 * np.ptp(ends, axis=1).max(), ends.mean(axis=1)
    x, y = ((middle[axis] - half, middle[axis] + half) for axis in (across, up))
    plot = plots.draw(layers, x, y, (_AXES[across], _AXES[up]), _SIZE)
    plot.toolbar.tools = []
    plot.update(
        sizing_mode="fixed", height=None, frame_width=_SIZE, frame_height=_SIZE,
        toolbar_location=None, min_border_left=58, background_fill_color=_EMPTY,
    )  # fmt: skip
    plots.colour_bar(plot, f"{name} marked", "T² of the source", "below")
    plots.link(plot, name)
    where = f"{'xyz'[cut]} = {time(axes[cut][cell[cut]])} mm, {time(data['times'][sample])} ms"
    return Panel(name, plot, f"{title}: {where}")


def _caption(result: xr.Dataset, voxels: Voxels, n_shown: int) -> str:
    threshold, total = threshold_text(result), tables.source_times(result).size
    parts = [
        f"The slices show the T² of each source, estimated by {result.attrs['inverse']}. Click a "
        "slice or move a slider to cut elsewhere; hover for values. The darker grey holds no "
        "tested source. Coordinates are in the head frame, not in that of an atlas."
    ]
    if sources_are_alike(result):
        parts.append(f"{ALIKE} The slices start in the middle of the sources.")
    if result["significant_source"].any():
        parts.append(
            f"Sources that reach the threshold, {threshold}, are outlined, and the rest are paler."
        )
        parts.append(BLURRED)
    else:
        parts.append(
            f"No source reaches the threshold, {threshold}, so the colours are not a finding."
        )
    if result.attrs["head_model"] == "sphere":
        parts.append("The circle is the scalp of the spherical head model in that slice.")
    if voxels.binned:
        parts.append(
            "The sources do not lie on a grid along the head's axes, so each cube of "
            f"{time(voxels.step)} mm shows the largest T² within it."
        )
    if n_shown < total:
        parts.append(
            f"{n_shown:,} of {total:,} times are shown, with the peak; the table file has all."
        )
    elif total > 1:
        parts.append("The time slider has only the significant samples.")
    return " ".join(parts) + within_components(result)
