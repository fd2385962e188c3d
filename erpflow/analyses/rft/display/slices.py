"""Build the report's figure of the sources' T², in three slices that the reader can move."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.analyses.rft import tables
from erpflow.analyses.rft.display.source_plots import (
    VIEWS,
    choose_cut,
    pick_quantity,
    read_sources,
    source_slices,
    sphere_of,
)
from erpflow.analyses.rft.display.voxels import Voxels
from erpflow.analyses.rft.findings import (
    ALIKE,
    BLURRED,
    SPHERE,
    sources_are_alike,
    threshold_text,
    within_components,
)
from erpflow.plot import kit
from erpflow.report.figures.figure import Control, Figure, Panel
from erpflow.report.number_format import time

MOST_VALUES = 300_000


def slices(result: xr.Dataset, quantity: Any = "statistic") -> Figure:
    """Draw the sources' T² in three slices, with sliders for the position and the time.

    With the `quantity` "standardised", it draws their standardised power instead. The figure starts
    at the peak, or else at the largest T². If all sources have the same T², it starts in the middle.
    """
    result = read_sources(result)
    variable = pick_quantity(result, quantity)
    cut, times = choose_cut(result, None, None), tables.source_times(result)
    voxels, peak = cut.voxels, np.abs(times - 1000 * float(result["peak_time"])).argmin()
    max_times = min(times.size, max(0, MOST_VALUES // len(voxels.cells) - 2))
    spread = np.linspace(0, times.size - 1, max_times).round().astype(int)
    shown = np.union1d(spread, [cut.sample, peak])
    data: dict[str, Any] = {
        "times": times[shown].tolist(),
        "axes": [axis.tolist() for axis in voxels.axes],
        "step": voxels.step,
        "cells": voxels.cells,
        "t2": voxels.largest(tables.by_source(result, variable)[:, shown]),
        "symbol": "T²" if variable == "t2_source" else "power",
        "marks": voxels.largest(tables.by_source(result, "significant_source")[:, shown]),
        "sphere": sphere_of(result),
        "views": {name: list(view) for name, view in VIEWS.items()},
    }
    panels = [_panel(result, name, quantity) for name in VIEWS]
    controls = [
        Control(name, name, [f"{time(value)} mm" for value in axis], int(at), slider=True)
        for name, axis, at in zip("xyz", voxels.axes, cut.cell, strict=True)
    ]
    if shown.size > 1:
        start = int(np.searchsorted(shown, cut.sample))
        controls.append(
            Control("time", "Time", [f"{time(t)} ms" for t in times[shown]], start, True)
        )
    return Figure(panels, _caption(result, voxels, shown.size, variable), controls, "slices", data)


def _panel(result: xr.Dataset, view: Any, quantity: Any) -> Panel:
    cross = [
        kit.rule(line(0), name, color=kit.COLOURS[0])
        for line, name in ((hv.VLine, "across"), (hv.HLine, "up"))
    ]
    panel = Panel.of(
        view, source_slices(result, view=view, quantity=quantity),
        live=("all", "marked", "outlines", "sphere"),
        scripted=cross, prefix=f"{view} ", linked=True,
    )  # fmt: skip
    plot = panel.plot
    plot.toolbar.tools = plot.toolbar.tools[-1:]  # A slice has its tooltip, but no zoom.
    plot.update(toolbar_location=None, min_border_left=58)
    bar = plot.right.pop()
    bar.update(width="auto", height=10, orientation="horizontal", location="center")
    plot.add_layout(bar, "below")
    return panel


def _caption(result: xr.Dataset, voxels: Voxels, n_shown: int, variable: str) -> str:
    threshold, total = threshold_text(result), tables.source_times(result).size
    what = f"the T² of each source, estimated by {result.attrs['inverse']}"
    if variable != "t2_source":
        what = "each source's standardised power (sLORETA), as a share of the largest at that time"
    parts = [
        f"The slices show {what}. Click a "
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
        parts.append(f"{SPHERE} The circle is its scalp in that slice.")
    if voxels.binned:
        parts.append(
            "The sources do not lie on a grid along the head's axes, so each cube of "
            f"{time(voxels.step)} mm shows the largest {'T²' if variable == 't2_source' else 'power'} "
            "within it."
        )
    if n_shown < total:
        parts.append(
            f"{n_shown:,} of {total:,} times are shown, with the peak; the table file has all."
        )
    elif total > 1:
        parts.append("The time slider has only the significant samples.")
    return " ".join(parts) + (within_components(result) if variable == "t2_source" else "")
