"""Draw T² over time with its threshold, linked to maps of the channel tests and the estimate."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.analyses.rft import tables
from erpflow.analyses.rft.findings import threshold_text, within_components
from erpflow.engine.tables import milliseconds, plane
from erpflow.report.figures import head, plots, scalp, waveforms
from erpflow.report.figures.figure import Control, Figure, Key, Panel
from erpflow.report.number_format import time

_SHADE, _CHANNEL = "#f0e442", plots.COLOURS[2]
_THRESHOLDS = {
    "threshold": ("threshold", plots.COLOURS[1], "dashed"),
    "permutation_threshold": ("permutation threshold", plots.COLOURS[0], "dotted"),
}


def detection(result: xr.Dataset, order: Sequence[str] = ()) -> Figure:
    """Draw T² and the GFP over time, two scalp maps, and the conditions' waveforms.

    The figure starts at the peak of T², and at the channel with the largest T² there. The
    conditions get their colours in the sequence of `order`.
    """
    result = head.in_scalp_order(result)
    times, sample = milliseconds(result["time"]), tables.peak_sample(result)
    data = waveforms.channel_data(result) | {
        "times": times.tolist(),
        "t2": result["t2"].values,
        "p": result["p_adjusted"].values,
        "gfp": result["gfp"].values,
        "significant": result["significant"].values,
        "judged": tables.judged_samples(result),
        "tests": plane(result["t2_channel"]),
        "marks": plane(result["significant_channel"]),
        "estimate": plane(result["estimate"]),
        "layout": scalp.sensor_layout(result) if result.sizes["channel"] > 1 else None,
    }
    channel = int(np.nan_to_num(data["tests"][:, sample]).argmax())
    panels = [_t2_panel(result, data, channel, sample)]
    plot = _time_course_plot("gfp", data, sample, [], f"GFP ({data['units'][0]})", [])
    panels.append(Panel("gfp", plot, f"GFP of {result.attrs['contrast']}"))
    if data["layout"]:
        panels += _maps(data, float(result["threshold"].max()), channel, sample)
    panel, data["conditions"], bands = waveforms.conditions_panel(result, channel, order)
    controls = [
        *waveforms.channel_picker(result, channel),
        Control("time", "Time", [f"{time(t)} ms" for t in times], sample, slider=True),
    ]
    return Figure(
        [*panels, panel], f"{_caption(result, data)} {bands}", controls, "detection", data
    )


def _t2_panel(result: xr.Dataset, data: dict[str, Any], channel: int, sample: int) -> Panel:
    channel_line = hv.Path([plots.trace(np.array(data["times"]), data["tests"][channel])])
    layers = [plots.layer(channel_line, "channel line", live=True, color=_CHANNEL, line_width=1.5)]
    keys, heights = [Key("all channels", plots.INK), Key("chosen channel", _CHANNEL)], []
    for name, (label, colour, dash) in _THRESHOLDS.items():
        if name in result and np.isfinite(height := float(result[name].max())):
            style: dict[str, Any] = {"color": colour, "line_dash": plots.DASHES[dash]}
            if result[name].ndim:
                line = hv.Path([plots.trace(np.array(data["times"]), result[name].values)])
                layers.append(plots.layer(line, name, line_width=2, **style))
            else:
                layers.append(plots.rule(hv.HLine(height), name, line_width=2, **style))
            keys.append(Key(f"{label} {threshold_text(result, name)}", colour, dash))
            heights.append(height)
    return Panel(
        "t2", _time_course_plot("t2", data, sample, layers, "T²", heights), "Hotelling's T²", keys
    )


def _time_course_plot(
    name: str,
    data: dict[str, Any],
    sample: int,
    extra_layers: list[Any],
    axis: str,
    heights: list[float],
) -> Any:
    times = np.array(data["times"])
    line = hv.Path([plots.trace(times, data[name])])
    layers = [
        plots.layer(
            plots.spans(times, data["significant"]), f"{name} intervals",
            color=_SHADE, alpha=0.35, line_color=None,
        ),
        *extra_layers,
        plots.layer(line, f"{name} line", color=plots.INK, line_width=2),
        plots.rule(hv.VLine(times[sample]), f"{name} cursor", color=plots.INK),
    ]  # fmt: skip
    y = 0, plots.value_range(data[name], heights)[1]
    plot = plots.draw(layers, plots.time_range(times), y, (plots.TIME_AXIS, axis), 250)
    plots.link(plot, name)
    return plot


def _maps(data: dict[str, Any], threshold: float, channel: int, sample: int) -> list[Panel]:
    """Draw the scalp maps of the channel tests and of the estimate.

    Each layer's name begins with its panel's name, so that one script can redraw both maps.
    """
    panels = []
    for name, title, bar, min_limit in (
        ("tests", "Channel tests", "T² of the channel", threshold),
        ("estimate", "Estimate", f"Estimate ({data['units'][0]})", 0),
    ):
        colours = plots.colour_scale(
            max(plots.magnitude(data[name]), min_limit), name == "estimate"
        )
        values, marks = data[name][:, sample], data["marks"][:, sample]
        plot = scalp.scalp_plot(data["layout"], values, marks, channel, colours)
        plots.colour_bar(plot, "map", bar, "below")
        for part in ("map", "map bar", "dots", "sensors", "ring"):
            plot.select_one({"name": part}).name = f"{name} {part}"
        plots.link(plot, name)
        panels.append(Panel(name, plot, f"{title} at {time(data['times'][sample])} ms"))
    return panels


def _caption(result: xr.Dataset, data: dict[str, Any]) -> str:
    parts = ["Click a curve to choose a time; drag to zoom."]
    parts.append(
        "Significant samples are yellow."
        if data["significant"].any()
        else "No sample is significant."
    )
    parts.append("The global field power (GFP) shows the size of the contrast, and is not tested.")
    if data["layout"]:
        parts.append(
            "The maps show each channel's own T² and the estimate of the contrast. "
            "Click a sensor to choose it. Dark sensors are significant at that time; colours between "
            "sensors are interpolated, and those beyond them extrapolated, on one scale for all times."
        )
        placed = sum(len(group["channels"]) for group in data["layout"]["groups"].values())
        if unplaced := len(data["channels"]) - placed:
            parts.append(f"Channels without a position ({unplaced}) are not drawn.")
    elif len(data["channels"]) > 1:
        parts.append("There is no scalp map, because no sensor position is known.")
    if result.attrs["at"] == "peak":
        parts.append("Channels were judged only at the peak.")
    return " ".join(parts) + within_components(result)
