"""Draw a test's channel × time raster, linked to waveforms and a scalp map."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow import plot
from erpflow.core.axes import extra_axis
from erpflow.core.chance import is_decoding
from erpflow.engine.tables import labels, milliseconds, plane
from erpflow.engine.tables.effects import outright_rejections
from erpflow.ops.inference.result import is_signed
from erpflow.plot import kit, sampled
from erpflow.plot.rasters import statistic_limit
from erpflow.report.correction_findings import UNCORRECTED_ALPHA
from erpflow.report.figures import scalp, waveforms
from erpflow.report.figures.figure import Control, Figure, Panel
from erpflow.report.look import look
from erpflow.report.number_format import capitalised, time
from erpflow.report.whole_maps import of_whole_maps, point_noun, tests_the_maps

_MANY_ROWS = 40
_MEANING = {
    "cluster": "Outlined {}s belong to significant clusters; their edges are not established.",
    "tfce": "Outlined {}s are significant; their edges are not established.",
    "gfwer": "Outlined {}s are significant, but the most extreme are rejected outright.",
    "uncorrected": "Outlined {}s pass an uncorrected threshold, as many would by chance.",
}


def explorer(result: xr.Dataset, order: Sequence[str] = ()) -> Figure:
    """Return a figure of where and when the statistic is large, and of what each method marks.

    Conditions get their colours in `order`, by default that of the whole run. The figure opens on
    the strongest significant point. Of several effects or subjects, it shows the first.
    """
    if extra_axis(result := kit.as_dataset(result)):
        from erpflow.report.figures.images import time_image

        return time_image(result)
    result = kit.in_scalp_order(kit.read_test(result))
    times, statistic = milliseconds(result["time"]), plane(result["statistic"])
    estimated, units = "estimate" in result, labels(result, "unit")
    symbol = result.attrs["statistic_name"]
    estimate = plane(result["estimate"]) if estimated else statistic
    if "r" in result:
        quantity = axis_name = "Coefficient"
    elif estimated:
        quantity, axis_name = "Contrast", "Amplitude"
    else:
        quantity, axis_name = symbol, f"{symbol} statistic"
    methods = method_marks(result)
    marked = methods[0]["marks"] > 0
    channel, sample = kit.opening(result)
    name = labels(result, "channel")[channel]
    contrast: dict[str, Any] = {
        "times": times.tolist(),
        "names": [result.attrs["contrast"] if estimated else symbol],
        "quantity": axis_name,
        "unitless": not estimated,
        "upright": not (estimated or is_signed(result)),
        "colours": [kit.INK],
        "mean": estimate[None],
        "interval": (
            plane(result["estimate_ci"]) if "estimate_ci" in result else statistic * np.nan
        )[None],
    }
    if is_decoding(result):
        contrast["where"] = ", in decoding"
        if estimated and "r" not in result:
            y, origin = sampled.tested_quantity(result)
            contrast |= {"quantity": y.label, "unitless": True, "origin": origin, "named": True}
            contrast["mean"] = estimate[None] + origin
            quantity = "AUC" if origin else quantity
    elif kit.spectral_kind(result):
        contrast["upright"] = True
        if estimated and "r" not in result:
            contrast["quantity"] = sampled.tested_quantity(result)[0].label
    elif of_whole_maps(result):
        contrast["where"] = " of the whole maps" if tests_the_maps(result) else ", in GFP"
        contrast["quantity"] = contrast["quantity"].replace("Amplitude", "Contrast of GFP")
    tested = np.where(np.isnan(statistic), np.nan, estimate)
    limits = {unit: kit.magnitude(tested[np.array(units) == unit]) for unit in set(units)}
    if not estimated:
        limits = dict.fromkeys(units, statistic_limit(result))

    panels = [_raster_panel(result, methods[0]["title"])]
    one_measure = len(set(labels(result, "measure_name"))) < 2
    layout = kit.sensor_layout(result) if len(units) > 1 and one_measure else None
    if layout:
        drawing = plot.scalp_map(
            result, time=f"{times[sample]} ms", channels=name, limit=limits[units[channel]]
        )
        panels.append(scalp.head_panel(drawing, f"{quantity} at {time(times[sample])} ms"))
    title = contrast["names"][0] + contrast.get("where", f" at {name}")
    drawing = _contrast(contrast, channel, units[channel], marked[channel])
    shade = kit.find(drawing, "marked times")
    panels.append(waveforms.wave_panel("contrast", drawing, title, scripted=shade))
    panel, conditions, bands = waveforms.conditions_panel(result, channel, order)
    panels.append(panel)

    controls = [
        Control("method", "Method", [method["label"] for method in methods], 0),
        *waveforms.channel_picker(result, channel),
        Control("time", "Time", [f"{time(value)} ms" for value in times], sample, slider=True),
    ]
    data = waveforms.channel_data(result) | {
        "name": result.attrs["statistic_name"],
        "statistic": statistic,
        "methods": methods,
        "contrast": contrast,
        "conditions": conditions,
        "layout": layout,
        "limits": limits,
        "quantity": quantity,
    }
    caption = _caption(result, bool(layout), quantity, bands)
    return Figure(panels, caption, controls, "explorer", data, tall=len(units) > _MANY_ROWS)


def _caption(result: xr.Dataset, mapped: bool, quantity: str, bands: str) -> str:
    curve = (
        f"the {quantity if quantity.isupper() else quantity.lower()}"
        if "estimate" in result
        else quantity
    )
    noun, choice = point_noun(result), "time" if of_whole_maps(result) else "channel and time"
    parts = [f"Click the raster or a waveform to choose a {choice}; drag to zoom."]
    parts.append(f"{noun.capitalize()}s that are not outlined are drawn paler.")
    if mapped:
        parts.append(
            "Rows run from front to back over the left side, the midline and the right side. "
            f"Outlined points are dark sensors on the map, and yellow behind {curve}. "
            "A cross is a sensor that was not tested. "
            "Any colour beyond the outermost sensors is extrapolated."
        )
    else:
        parts.append(f"Outlined {noun}s are yellow behind {curve}.")
    if not mapped and result.sizes["channel"] > 1:
        parts.append("There is no scalp map, because no sensor position is known.")
    if result["statistic"].isnull().any():
        parts.append(f"Grey {noun}s could not be tested.")
    if tests_the_maps(result):
        parts.append("F is of the whole maps. The conditions' mean GFP is shown only for context.")
    elif not is_signed(result):
        parts.append(
            f"The waveforms show which way an effect goes, which {result.attrs['statistic_name']} does not."
        )
    elif "estimate_ci" in result:
        parts.append(f"{capitalised(curve)}'s band is its pointwise 95% interval, uncorrected.")
    return " ".join([*parts, bands])


def method_marks(result: xr.Dataset) -> list[dict[str, Any]]:
    """Return each method's p and marks (0 for nothing, 1 significant, 2 rejected outright)."""
    noun = point_noun(result)

    def entry(label: str, kind: str, text: str, p: np.ndarray, marks: np.ndarray) -> dict[str, Any]:
        meaning = _MEANING.get(kind, "Outlined {}s are significant.").format(noun)
        title = f"{capitalised(text)}. {meaning if marks.any() else f'No {noun} is marked.'}"
        return {"label": label, "kind": kind, "title": title, "p": p, "marks": marks}

    methods = []
    for label in labels(result, "method"):
        one = result.sel({"method": label})
        marks = plane(one["significant"]).astype(int) + outright_rejections(result, label)
        kind, text = one["method_kind"].item(), one["method_text"].item()
        methods.append(entry(label, kind, text, plane(one["p_adjusted"]), marks))
    alpha, p = result.attrs.get("alpha", UNCORRECTED_ALPHA), plane(result["p"])
    text = f"Uncorrected p ≤ {alpha:g}"
    return [*methods, entry("uncorrected", "uncorrected", text, p, p <= alpha)]


def _raster_panel(result: xr.Dataset, title: str) -> Panel:
    cursors = [
        kit.rule(hv.VLine(0), "raster cursor", color=kit.INK, visible=False),
        kit.rule(hv.HLine(0), "row cursor", color=kit.INK, line_dash="dotted", visible=False),
    ]
    live = ("all", "marked", "outlines")
    return Panel.of("raster", plot.raster(result), title, live=live, scripted=cursors, linked=True)


def _contrast(contrast: dict[str, Any], channel: int, unit: str, marked: np.ndarray) -> Any:
    """Draw what was tested at one channel, with its significant times in yellow."""
    times = np.array(contrast["times"])
    y = kit.dimension("value", contrast["quantity"], "" if contrast["unitless"] else unit)
    mean, half = contrast["mean"][:, channel], contrast["interval"][:, channel]
    shade, origin = kit.spans(times, marked), contrast.get("origin", 0.0)
    layers = [
        kit.layer(shade, "marked times", color=kit.HIGHLIGHT, alpha=0.35, line_color=None),
        *kit.zero_lines(origin),
        *kit.wave_layers(times, mean, half, y, [""], contrast["colours"]),
    ]
    upright = "where" in contrast or contrast["upright"]  # GFP and F have no polarity
    return kit.frame(
        layers, kit.TIME, y.clone(soft_range=(origin, origin)), xlim=kit.time_range(times), height=290,
        positive="up" if upright else look.positive,
    )  # fmt: skip
