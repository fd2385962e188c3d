"""Draw the global field power, coloured by microstate."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from erpflow.analyses.microstates.display import reading
from erpflow.analyses.microstates.display.map_plots import microstate_maps
from erpflow.engine.tables import labels, milliseconds
from erpflow.plot import kit

MIN_SHARE_FOR_LETTER = 0.025
"""A segment gets a letter if it covers at least this share of the time axis."""
_MOST_AT_A_GLANCE = 3


def microstate_segments(
    data: kit.Data,
    *,
    conditions: kit.Names = None,
    subject: str | None = None,
    window: kit.Window = None,
    intensity: bool = True,
    colours: kit.Colours = None,
) -> hv.Overlay:
    """Draw the global field power (GFP) of each condition, coloured by microstate.

    If the maps were fitted to averages, these are drawn. Otherwise each condition shows an
    example, which is its first usable epoch or 3 s of a recording. Samples without a state are
    left empty. The borders between segments are a description, and are not tested.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `microstates`, either stored or as the operator returned it.
    conditions : str or list of str, optional
        The conditions to draw, by default all that the result keeps (at most 16).
    subject : str, optional
        The subject if each has their own maps, by default the first.
    window : pair of times, optional
        The times to draw, such as `["0 ms", "400 ms"]`.
    intensity : bool
        Whether to draw the fitted intensity as a line, if polarity was ignored. It meets the GFP
        where the state's map fits fully, and is below zero where that map is inverted.
    colours : mapping or list, optional
        The colours of the states.

    Returns
    -------
    holoviews.Overlay
        The Polygons in the group "areas" have one shape per segment. Several conditions are stacked
        on one scale: the last has its zero at 0, and the others are shifted upwards.

    Examples
    --------
    >>> plot.microstate_segments(results["states"], conditions="target")  # doctest: +SKIP
    """
    result = reading.of_subject(reading.read_states(data), subject)
    traces = reading.read_traces(result)
    shown = [traces[name] for name in reading.pick_traces(traces, conditions, "conditions")]
    samples = kit.pick_window(result["trace_time"], window)
    times = milliseconds(result["trace_time"])[samples]
    with_line = intensity and result.attrs["polarity"] == "ignore"
    (low, top), letter_height = heights(traces.values(), with_line)
    stacked = len(shown) > 1
    row_height = (top - low) * (1.35 if stacked else 1)
    zeros = row_height * np.arange(len(shown))[::-1]

    names, chosen = labels(result, "state_name"), reading.state_colours(result, colours)
    x, y = _axes_of(result)
    areas, lines, letters = [], [], []
    edges = np.linspace(*kit.time_range(times), times.size + 1)
    for trace, zero in zip(shown, zeros, strict=True):
        label = trace["label"][samples]
        # `drawSegments` in maps.js draws the same shapes.
        for start, stop in pairwise(np.flatnonzero(np.diff(label, prepend=-2, append=-2))):
            if label[start] < 0:
                continue
            name, along = names[label[start]], np.r_[edges[start], times[start:stop], edges[stop]]
            gfp, fitted = (
                np.pad(trace[k][samples][start:stop], 1, "edge") for k in ("gfp", "fitted")
            )
            outline = {x.name: np.r_[along[0], along, along[-1]], y.name: zero + np.r_[0, gfp, 0]}
            areas.append(outline | {reading.STATE.name: name})
            lines.append({x.name: along, y.name: zero + fitted})
            if stop - start >= MIN_SHARE_FOR_LETTER * times.size:
                letters.append(((along[0] + along[-1]) / 2, zero + letter_height, name))

    fills = [chosen[names.index(area[reading.STATE.name])] for area in areas]
    layers = [
        kit.rule(hv.Path([[(edges[0], zero), (edges[-1], zero)] for zero in zeros], [x, y])),
        kit.layer(
            hv.Polygons(areas, [x, y], [reading.STATE]), "areas", each={"fill_color": fills},
            hover=[reading.STATE.name], color=kit.GREY, line_color=None,
        ),
        kit.layer(
            hv.Path(lines if with_line else [], [x, y]), "fitted", color=kit.INK, visible=with_line,
            line_width=1.2 if len(lines) < 30 * len(shown) else 0.6,
        ),
        kit.layer(
            hv.Labels(letters, [x, y], [reading.STATE]), "letters", text_font_size="11px",
            text_color=kit.INK,
        ),
    ]  # fmt: skip
    keys: list[tuple[str, str, float]] = [
        (name, colour, 7) for name, colour in zip(names, chosen, strict=True)
    ]
    keys += [("fitted intensity", kit.INK, 1.2)] if with_line else []
    layers += [
        kit.layer(hv.Curve([(times[0], np.nan)], x, y), "keys", label=name, color=colour, line_width=width)
        for name, colour, width in keys
    ]  # fmt: skip
    options: dict[str, Any] = {"title": shown[0]["title"], "height": 240}
    if stacked:
        left = edges[0] + 0.01 * np.ptp(edges)
        places = [
            (left, zero + top + 0.1 * row_height, one["title"])
            for one, zero in zip(shown, zeros, strict=True)
        ]
        titles = hv.Labels(places, [x, y], ["condition"])
        style: dict[str, Any] = {"text_font_size": "11px", "text_align": "left"}
        layers.append(kit.layer(titles, "titles", text_color=kit.INK, **style))
        ticks = [
            t + 0.0
            for t in MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, top)
            if low <= t <= top
        ]
        labelled = [(zero + t, f"{t:g}".replace("-", "−")) for zero in zeros[::-1] for t in ticks]
        options = {"yticks": labelled, "height": 70 + 150 * len(shown)}
    return kit.frame(
        layers, x, y, xlim=kit.time_range(times), ylim=(low, low + row_height * len(shown)),
        width=700, legend="right", **options,
    )  # fmt: skip


def glance(result: xr.Dataset) -> hv.Overlay:
    """Return the small figure of a finding: the segments of a few averages, or else the maps."""
    n_traces = result.sizes["trace"]
    if (
        result.attrs["fit_on"] != "averages"
        or "subject" in result.dims
        or n_traces > _MOST_AT_A_GLANCE
    ):
        return microstate_maps(result)
    drawing = microstate_segments(result, intensity=False)
    for backend in ("bokeh", "matplotlib"):
        drawing.opts(backend=backend, show_legend=False)
    return drawing


def _axes_of(result: xr.Dataset) -> tuple[hv.Dimension, hv.Dimension]:
    """Return the dimensions of the time and of the GFP."""
    x = kit.TIME.clone(label="Time in the excerpt") if result.attrs["continuous"] else kit.TIME
    return x, kit.dimension("gfp", "GFP", labels(result, "unit")[0])


def heights(traces: Iterable[dict[str, Any]], with_line: bool) -> tuple[kit.Range, float]:
    """Return the range of an axis that holds all these traces, and the height of their letters."""
    names = ("gfp", "fitted") if with_line else ("gfp",)
    low, high = kit.value_range(*(trace[name] for trace in traces for name in names))
    return (low, high + 0.14 * (high - low)), high + 0.05 * (high - low)
