"""Draw the GFP coloured by microstate, with the scalp map at the cursor and its state's map."""

from itertools import pairwise
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.analyses.microstates.display import small_maps
from erpflow.analyses.microstates.display.maps import maps_per_owner, state_data
from erpflow.engine.tables import labels, milliseconds
from erpflow.report.figures import head, plots
from erpflow.report.figures.figure import Control, Figure, Key, Panel, subject_picker
from erpflow.report.number_format import capitalised, time

MOST_VALUES = 1_000_000
"""A figure embeds only as many traces as fit into this number of values, but at least two."""
_MIN_SHARE_FOR_LETTER = (
    0.025  # A segment gets a letter if it covers at least this share of the axis.
)


def segments(result: xr.Dataset) -> Figure:
    """Draw the GFP of each level, coloured by state.

    If each subject has their own maps, one subject is shown at a time.
    """
    result = head.in_scalp_order(result)
    most = max(2, MOST_VALUES // (result.sizes["channel"] * result.sizes["trace_time"]))
    result = result.isel(trace=slice(most))
    times, unit = milliseconds(result["trace_time"]), labels(result, "unit")[0]
    owners = _traces_per_owner(result)
    levels = list(dict.fromkeys(labels(result, "trace_level")))
    data = state_data(result) | {
        "times": times.tolist(),
        "unit": unit,
        "signed": result.attrs["polarity"] == "ignore",
        "lettered": _MIN_SHARE_FOR_LETTER,
        "owners": list(owners.values()),
    }
    first = data["owners"][0]
    level = next(place for place, trace in enumerate(first["traces"]) if trace)
    sample = int(np.nan_to_num(first["traces"][level]["gfp"]).argmax())
    panels = _map_panels(data, first["traces"][level], first["maps"], sample)
    keys = [Key(*pair) for pair in zip(data["states"], data["colours"], strict=True)]
    if data["signed"]:
        keys.append(Key("fitted intensity", plots.INK))
    axis = "Time in the excerpt (ms)" if result.attrs["continuous"] else plots.TIME_AXIS
    for place, trace in enumerate(first["traces"]):
        plot = _plot(
            f"trace{place}", data, trace or {"label": np.full(times.size, -1)}, first, axis
        )
        title = trace["title"] if trace else ""
        is_last = place == len(levels) - 1
        panels.append(Panel(f"trace{place}", plot, title, keys if is_last else []))

    controls, menu_note = subject_picker(list(owners), result.sizes.get("subject", 1))
    if len(levels) > 1:
        controls.append(Control("level", capitalised(result.attrs["by"]), levels, level))
    controls.append(Control("time", "Time", [f"{time(t)} ms" for t in times], sample, slider=True))
    caption = _caption(result, data, len(levels))
    if menu_note:
        caption += f" The menu has {len(owners)} of {result.sizes['subject']:,} subjects."
    return Figure(panels, caption, controls, "segments", data)


def _traces_per_owner(result: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Return the maps and one trace (or None) per level, for the group or for each subject."""
    levels, maps = labels(result, "trace_level"), maps_per_owner(result)
    slots, subjects = list(dict.fromkeys(levels)), labels(result, "subject")
    owners: dict[str, dict[str, Any]] = {}
    for place, subject in enumerate(labels(result, "trace_subject")):
        name, own = (subject, subjects.index(subject)) if "subject" in result.dims else ("", 0)
        owner = owners.setdefault(name, {"maps": maps[own], "traces": [None] * len(slots)})
        one = result.isel(trace=place)
        label = one["trace_label"].values
        fitted = one["trace_intensity"].values / np.sqrt(result.sizes["channel"])
        owner["traces"][slots.index(levels[place])] = {
            "title": _title(one),
            "label": label,
            "gfp": np.where(label >= 0, one["trace_gfp"].values, np.nan),
            "fitted": np.where(label >= 0, fitted, np.nan),
            "signal": one["trace_signal"].transpose("trace_time", "channel").values,
        }
    for owner in owners.values():
        drawn = [trace[name] for trace in owner["traces"] if trace for name in ("gfp", "fitted")]
        low, high = plots.value_range(*drawn)
        owner |= {"y": [low, high + 0.14 * (high - low)], "letters": high + 0.05 * (high - low)}
    return owners


def _title(trace: xr.Dataset) -> str:
    level, subject = trace["trace_level"].item(), trace["trace_subject"].item()
    if trace.attrs["continuous"]:
        start = time(float(trace["trace_start"]))
        return f"{level}: an excerpt of subject {subject}, from {start} s"
    if trace.attrs["fit_on"] != "averages":
        return f"{level}: the first usable epoch of subject {subject}"
    if subject in labels(trace, "cell_subject"):
        return f"{level}: the average of subject {subject}"
    return f"{level}: grand average"


def _map_panels(
    data: dict[str, Any], trace: dict[str, Any], maps: np.ndarray, at: int
) -> list[Panel]:
    state, inverted = int(trace["label"][at]), bool(trace["fitted"][at] < 0)
    if state < 0:
        own, title = maps[state] * np.nan, "No state"
    elif inverted:
        own, title = -maps[state], f"State {data['states'][state]}, inverted"
    else:
        own, title = maps[state], f"State {data['states'][state]}"
    seen = small_maps.map_plot("seen", data, trace["signal"][at], "white")
    return [
        Panel("seen", seen, f"Map at {time(data['times'][at])} ms"),
        Panel("state", small_maps.map_plot("state", data, own, data["colours"][state]), title),
    ]


def _plot(
    name: str, data: dict[str, Any], trace: dict[str, Any], owner: dict[str, Any], axis: str
) -> Any:
    """Plot the segments of one trace. `drawSegments` in maps.js draws the same shapes."""
    times, label = np.array(data["times"]), trace["label"]
    edges = np.linspace(*plots.time_range(times), times.size + 1)
    areas, lines, colours, letters = [], [], [], []
    for start, stop in pairwise(np.flatnonzero(np.diff(label, prepend=-2, append=-2))):
        if (state := label[start]) < 0:
            continue
        x = np.r_[edges[start], times[start:stop], edges[stop]]
        gfp, fitted = (np.pad(trace[key][start:stop], 1, "edge") for key in ("gfp", "fitted"))
        areas.append({"x": np.r_[x[0], x, x[-1]], "y": np.r_[0, gfp, 0]})
        lines.append({"x": x, "y": fitted})
        colours.append(data["colours"][state])
        if stop - start >= _MIN_SHARE_FOR_LETTER * times.size:
            letters.append(((x[0] + x[-1]) / 2, owner["letters"], data["states"][state]))
    layers = [
        plots.rule(hv.HLine(0)),
        plots.layer(
            hv.Polygons(areas), f"{name} areas", live=True, each={"fill_color": colours},
            line_color=None,
        ),
        plots.layer(
            hv.Path(lines), f"{name} fitted", live=True, color=plots.INK, visible=data["signed"],
            line_width=1.2 if len(lines) < 30 else 0.6,
        ),
        plots.layer(
            hv.Labels(letters), f"{name} letters", live=True, text_font_size="11px",
            text_color=plots.INK,
        ),
        plots.rule(hv.VLine(0), f"{name} cursor", color=plots.INK, visible=False),
    ]  # fmt: skip
    axes = (axis, f"GFP ({data['unit']})")
    plot = plots.draw(layers, plots.time_range(times), tuple(owner["y"]), axes, 190)
    plots.link(plot, name)
    return plot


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
        parts.append("Gaps have no state: they are flat, missing or rejected.")
    parts.append(small_maps.map_caption(data))
    if result.attrs["fit_on"] != "averages":
        parts.append("These are only examples; the measures are computed from all the data.")
    else:
        parts.append("For the measures, each subject's epochs are labelled on their own.")
    filled = set(result["cell_level"].values[result["cell_seconds"].values > 0])
    if n_levels < len(filled):
        parts.append(f"{n_levels} of {len(filled):,} levels are shown.")
    return " ".join(parts)
