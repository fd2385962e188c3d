"""Build the report's figure of T² over time, linked to maps of the channels and to the ERPs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.analyses.rft import tables
from erpflow.analyses.rft.display.t2_plots import (
    CHANNEL_COLOUR,
    pick_one,
    read_rft,
    t2_curve,
    t2_gfp,
    t2_map,
)
from erpflow.analyses.rft.findings import within_components
from erpflow.engine.tables import milliseconds, plane
from erpflow.plot import kit
from erpflow.report import number_format
from erpflow.report.figures import scalp, waveforms
from erpflow.report.figures.figure import Control, Figure, Panel


def detection(
    result: xr.Dataset,
    order: Sequence[str] = (),
    *,
    channel: str | None = None,
    time: kit.Time | None = None,
) -> Figure:
    """Draw T² and the GFP over time, two scalp maps, and the conditions' waveforms.

    The figure starts at `time` and `channel`. By default these are the peak of T², and the channel
    with the largest T² there. The conditions get their colours in the sequence of `order`.
    """
    result = kit.in_scalp_order(read_rft(result))
    times = milliseconds(result["time"])
    sample = tables.peak_sample(result) if time is None else kit.pick_time(result["time"], time)
    data = waveforms.channel_data(result) | {
        "times": times.tolist(),
        "t2": result["t2"].values,
        "p": result["p_adjusted"].values,
        "gfp": result["gfp"].values,
        "gfpUnit": tables.gfp_unit(result),
        "significant": result["significant"].values,
        "judged": tables.judged_samples(result),
        "tests": plane(result["t2_channel"]),
        "marks": plane(result["significant_channel"]),
        "estimate": plane(result["estimate"]),
        "layout": kit.sensor_layout(result) if result.sizes["channel"] > 1 else None,
    }
    chosen = int(np.nan_to_num(data["tests"][:, sample]).argmax())
    if channel is not None:
        chosen = pick_one(result, channel)
    line = hv.Path([kit.trace(times, data["tests"][chosen])])
    line = kit.layer(line, "channel line", color=CHANNEL_COLOUR, line_width=1.5)
    t2 = _curve_panel("t2", t2_curve(result, channel=data["channels"][chosen]), times[sample], line)
    keys = [
        replace(k, label="chosen channel") if k.colour == CHANNEL_COLOUR else k for k in t2.keys
    ]
    panels = [replace(t2, keys=keys), _curve_panel("gfp", t2_gfp(result), times[sample])]
    if data["layout"]:
        groups, units = data["layout"]["groups"], np.array(data["units"])
        kind = data["types"][chosen] if data["types"][chosen] in groups else next(iter(groups))
        group, at = groups[kind], f"{times[sample]} ms"
        if "sensor_scale" in result:
            data["limits"] = {u: kit.magnitude(data["estimate"][units == u]) for u in data["units"]}
        maps = {
            "tests": t2_map(result, time=at, channel_type=kind),
            "estimate": t2_map(result, time=at, quantity="estimate", channel_type=kind),
        }
        panels += [
            scalp.head_panel(drawing, kit.title_of(drawing), kit.ring_layer(group, chosen), name)
            for name, drawing in maps.items()
        ]
    panel, data["conditions"], bands = waveforms.conditions_panel(result, chosen, order)
    options = [f"{number_format.time(t)} ms" for t in times]
    controls = [
        *waveforms.channel_picker(result, chosen),
        Control("time", "Time", options, sample, slider=True),
    ]
    return Figure(
        [*panels, panel], f"{_caption(result, data)} {bands}", controls, "detection", data
    )


def _curve_panel(name: str, drawing: hv.Overlay, cursor: float, *scripted: Any) -> Panel:
    layers = [*scripted, kit.rule(hv.VLine(cursor), f"{name} cursor", color=kit.INK)]
    return Panel.of(name, drawing, scripted=layers, linked=True, height=250)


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
        if "sensor_scale" in result:
            parts.append(
                "The maps show the sensors of the chosen channel's type. For the GFP, each type "
                "is divided by its root mean square."
            )
        placed = sum(len(group["channels"]) for group in data["layout"]["groups"].values())
        if unplaced := len(data["channels"]) - placed:
            parts.append(f"Channels without a position ({unplaced}) are not drawn.")
    elif len(data["channels"]) > 1:
        parts.append("There is no scalp map, because no sensor position is known.")
    if result.attrs["at"] == "peak":
        parts.append("Channels were judged only at the peak.")
    return " ".join(parts) + within_components(result)
