"""Draw a test's channel × time raster, linked to waveforms and a scalp map."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.engine.tables import labels, milliseconds, plane
from erpflow.engine.tables.effects import outright_rejections
from erpflow.ops.inference.result import is_signed
from erpflow.report.correction_findings import UNCORRECTED_ALPHA
from erpflow.report.figures import head, plots, scalp, waveforms
from erpflow.report.figures.figure import Control, Figure, Panel
from erpflow.report.number_format import capitalised, time
from erpflow.report.whole_maps import of_whole_maps, point_noun, tests_the_maps

_MANY_ROWS = 40
# On a shorter colour scale, noise would look like an effect.
_LEAST_SIGNED, _LEAST_UNSIGNED = 4.0, 12.0
_MEANING = {
    "cluster": "Outlined {}s belong to significant clusters; their edges are not established.",
    "tfce": "Outlined {}s are significant; their edges are not established.",
    "gfwer": "Outlined {}s are significant, but the most extreme are rejected outright.",
    "uncorrected": "Outlined {}s pass an uncorrected threshold, as many would by chance.",
}


def explorer(result: xr.Dataset, order: Sequence[str] = ()) -> Figure:
    """Return a figure of where and when the statistic is large, and of what each method marks.

    Conditions get their colours in `order`.
    """
    result = head.in_scalp_order(result)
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
    methods = _methods(result)
    marked = methods[0]["marks"] > 0
    channel, sample = _peak(result, marked)
    name = labels(result, "channel")[channel]
    contrast: dict[str, Any] = {
        "times": times.tolist(),
        "names": [result.attrs["contrast"] if estimated else symbol],
        "quantity": axis_name,
        "unitless": not estimated,
        "upright": not (estimated or is_signed(result)),
        "colours": [plots.INK],
        "mean": estimate[None],
        "interval": (
            plane(result["estimate_ci"]) if "estimate_ci" in result else statistic * np.nan
        )[None],
    }
    if of_whole_maps(result):
        contrast["where"] = " of the whole maps" if tests_the_maps(result) else ", in GFP"
        contrast["quantity"] = contrast["quantity"].replace("Amplitude", "Contrast of GFP")
    limits = {unit: plots.magnitude(estimate[np.array(units) == unit]) for unit in set(units)}
    if not estimated:
        limits = dict.fromkeys(units, _colour_limit(result))

    panels = [Panel("raster", _raster(result, marked), methods[0]["title"])]
    layout = scalp.sensor_layout(result) if len(units) > 1 else None
    if layout:
        colours = plots.colour_scale(limits[units[channel]], estimated or is_signed(result))
        plot = scalp.scalp_plot(layout, estimate[:, sample], marked[:, sample], channel, colours)
        title = f"{quantity} ({units[channel]})" if estimated else f"{symbol} statistic"
        plots.colour_bar(plot, "map", title, "below")
        plots.link(plot, "head")
        panels.append(Panel("head", plot, f"{quantity} at {time(times[sample])} ms"))
    shade = plots.layer(
        plots.spans(times, marked[channel]), "marked times", live=True,
        color="#f0e442", alpha=0.35, line_color=None,
    )  # fmt: skip
    plot = waveforms.wave_plot("contrast", contrast, channel, units[channel], (shade,))
    title = contrast["names"][0] + contrast.get("where", f" at {name}")
    panels.append(Panel("contrast", plot, title))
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
    curve = f"the {quantity.lower()}" if "estimate" in result else quantity
    noun, choice = point_noun(result), "time" if of_whole_maps(result) else "channel and time"
    parts = [f"Click the raster or a waveform to choose a {choice}; drag to zoom."]
    parts.append(f"{noun.capitalize()}s that are not outlined are drawn paler.")
    if mapped:
        parts.append(
            "Rows run from front to back over the left side, the midline and the right side. "
            f"Outlined points are dark sensors on the map, and yellow behind {curve}. "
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


def _colour_limit(result: xr.Dataset) -> float:
    """Return the value at the end of the statistic's colour scale."""
    least = _LEAST_SIGNED if is_signed(result) else _LEAST_UNSIGNED
    return max(plots.magnitude(result["statistic"].values), least)


def _peak(result: xr.Dataset, marked: np.ndarray) -> tuple[int, int]:
    """Find the strongest marked point, or else the strongest of the first type of channel."""
    statistic = plane(result["statistic"])
    strength = {"both": np.abs(statistic), "greater": statistic, "less": -statistic}
    eligible = head.leading_type(result)[:, None] & ~np.isnan(statistic)
    eligible = marked if marked.any() else eligible
    best = np.where(eligible, strength[result.attrs["tail"]], -np.inf).argmax()
    return divmod(int(best), statistic.shape[1])


def _methods(result: xr.Dataset) -> list[dict[str, Any]]:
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


def _raster(result: xr.Dataset, marked: np.ndarray) -> Any:
    """Row r, counted from the top, is centred on y = -r."""
    statistic, names = plane(result["statistic"]), labels(result, "channel")
    colours = plots.colour_scale(_colour_limit(result), is_signed(result))
    rows = len(names)
    x, y = plots.time_range(milliseconds(result["time"])), (0.5 - rows, 0.5)

    def image(values: np.ndarray, name: str, **style: Any) -> Any:
        element = hv.Image(values, bounds=(x[0], y[0], x[1], y[1]))
        return plots.layer(element, name, live=True, **colours, **style)

    line_width = 0.8 if rows <= plots.MOST_LABELS else 0.25
    regions = head.regions(result)
    borders = [0.5 - row for row in range(1, rows) if regions[row] != regions[row - 1]]
    layers = [
        image(statistic, "all", alpha=0.5, clipping_colors={"NaN": "#707070"}),
        image(np.where(marked, statistic, np.nan), "marked"),
        plots.layer(hv.HLines(borders), "borders", color=plots.GREY, line_width=1),
        plots.layer(
            plots.outlines(marked, x), "outlines", live=True, color=plots.INK, line_width=line_width
        ),
        plots.rule(hv.VLine(0), "raster cursor", color=plots.INK, visible=False),
        plots.rule(hv.HLine(0), "row cursor", color=plots.INK, line_dash="dotted", visible=False),
    ]
    axes = plots.TIME_AXIS, "" if of_whole_maps(result) else "Channel"
    plot = plots.draw(layers, x, y, axes, plots.rows_height(rows, 60))
    plots.name_rows(plot, ["Maps"] if tests_the_maps(result) else names)
    plots.colour_bar(plot, "marked", f"{result.attrs['statistic_name']} statistic", "right")
    plots.link(plot, "raster")
    return plot
