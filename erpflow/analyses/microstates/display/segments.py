"""Build the report's figure of the GFP coloured by microstate, with the maps at the cursor."""

from typing import Any

import holoviews as hv
import xarray as xr

from erpflow.analyses.microstates.display import reading, small_maps
from erpflow.analyses.microstates.display.map_plots import microstate_fit
from erpflow.analyses.microstates.display.segment_plots import (
    MIN_SHARE_FOR_LETTER,
    heights,
    microstate_segments,
)
from erpflow.engine.tables import labels, milliseconds
from erpflow.plot import kit
from erpflow.report import number_format
from erpflow.report.figures.figure import Control, Figure, Key, Panel, subject_picker

MOST_VALUES = 1_000_000
"""A figure embeds only as many traces as fit into this number of values, but at least two."""


def segments(result: xr.Dataset, *, time: kit.Time | None = None) -> Figure:
    """Draw the GFP of each level, coloured by state.

    If each subject has their own maps, one subject is shown at a time. The cursor starts at `time`,
    by default at the largest GFP of the first level.
    """
    result = kit.in_scalp_order(reading.read_states(result))
    most = max(2, MOST_VALUES // (result.sizes["channel"] * result.sizes["trace_time"]))
    result = result.isel(trace=slice(most))
    times, levels = (
        milliseconds(result["trace_time"]),
        list(dict.fromkeys(labels(result, "trace_level"))),
    )
    subjects: list[Any] = [None]
    if "subject" in result.dims:
        subjects = list(dict.fromkeys(labels(result, "trace_subject")))
    data = small_maps.state_data(result) | {
        "times": times.tolist(),
        "unit": labels(result, "unit")[0],
        "signed": result.attrs["polarity"] == "ignore",
        "lettered": MIN_SHARE_FOR_LETTER,
        "owners": [_owner_data(reading.of_subject(result, name), levels) for name in subjects],
    }
    first = data["owners"][0]
    sample = reading.strongest_sample(first["traces"][0])
    if time is not None:
        sample = kit.pick_time(result["trace_time"], time)
    at: dict[str, Any] = {"time": f"{times[sample]} ms", "subject": subjects[0]}
    panels = [
        small_maps.map_panel("seen", microstate_fit(result, show="measured", **at)),
        small_maps.map_panel("state", microstate_fit(result, show="state", **at)),
    ]
    keys = [Key(*pair) for pair in zip(data["states"], data["colours"], strict=True)]
    if data["signed"]:
        keys.append(Key("fitted intensity", kit.INK))
    for place, (level, trace) in enumerate(zip(levels, first["traces"], strict=True)):
        if trace:
            drawing = microstate_segments(result, conditions=level, subject=subjects[0])
        else:  # Only a later subject has this level.
            blank = result.assign(trace_label=xr.full_like(result["trace_label"], -1))
            drawing = microstate_segments(blank, conditions=levels[0], subject=subjects[0])
        own_keys = keys if level == levels[-1] else []
        panels.append(
            _trace_panel(f"trace{place}", drawing, trace["title"] if trace else "", own_keys)
        )

    controls, menu_note = subject_picker(subjects, result.sizes.get("subject", 1))
    if len(levels) > 1:
        controls.append(Control("level", number_format.capitalised(result.attrs["by"]), levels, 0))
    options = [f"{number_format.time(t)} ms" for t in times]
    controls.append(Control("time", "Time", options, sample, slider=True))
    caption = _caption(result, data, len(levels))
    if menu_note:
        caption += f" The menu has {len(subjects)} of {result.sizes['subject']:,} subjects."
    return Figure(panels, caption, controls, "segments", data)


def _owner_data(result: xr.Dataset, levels: list[str]) -> dict[str, Any]:
    """Return the maps and one trace (or None) per level, of the group or of one subject."""
    traces = reading.read_traces(result)
    y, letters = heights(traces.values(), result.attrs["polarity"] == "ignore")
    return {
        "maps": result["maps"].transpose("state", "channel").values,
        "traces": [traces.get(level) for level in levels],
        "y": list(y),
        "letters": letters,
    }


def _trace_panel(name: str, drawing: hv.Overlay, title: str, keys: list[Key]) -> Panel:
    """Return the panel of one level. The figure has one legend, so the drawing's is left out."""
    bare = hv.Overlay([one for one in drawing if one.group != "keys"])
    cursor = kit.rule(hv.VLine(0), "cursor", color=kit.INK, visible=False)
    return Panel.of(
        name, bare, title, keys, live=("areas", "fitted", "letters"), scripted=[cursor],
        prefix=f"{name} ", linked=True, height=190,
    )  # fmt: skip


def _caption(result: xr.Dataset, data: dict[str, Any], n_levels: int) -> str:
    parts = [
        "Global field power (GFP), coloured by state; the longer segments are lettered. "
        "Click a plot to see the map at that time; drag to zoom."
    ]
    if data["signed"]:
        parts.append(
            "The dark line is the fitted intensity on the scale of the GFP: it meets the GFP where "
            "the state's map fits fully, and is below zero where that map is inverted."
        )
    if (result["trace_label"] < 0).any():
        left_out = "cell_left_out_seconds" in result and result["cell_left_out_seconds"].any()
        also = ", or back-fitting left them out" if left_out else ""
        parts.append(f"Gaps have no state: they are flat, missing or rejected{also}.")
    parts.append(small_maps.map_caption(data))
    if result.attrs["fit_on"] != "averages":
        parts.append("These are only examples; the measures are computed from all the data.")
    else:
        parts.append("For the measures, each subject's epochs are labelled on their own.")
    filled = set(result["cell_level"].values[result["cell_seconds"].values > 0])
    if n_levels < len(filled):
        parts.append(f"{n_levels} of {len(filled):,} levels are shown.")
    return " ".join(parts)
