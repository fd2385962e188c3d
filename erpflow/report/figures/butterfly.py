"""Draw a test's statistic at every channel, against each method's critical value."""

from itertools import cycle
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.engine.tables import labels, milliseconds, plane
from erpflow.ops.inference.result import is_signed
from erpflow.report.figures import head, plots
from erpflow.report.figures.figure import Figure, Key, Panel
from erpflow.report.number_format import number
from erpflow.report.whole_maps import of_whole_maps, point_noun

_SIGNS = {"both": (1, -1), "greater": (1,), "less": (-1,)}


def butterfly(result: xr.Dataset) -> Figure:
    """Return a figure of the statistic over time, with one line per channel."""
    result = head.in_scalp_order(result)
    times, statistic = milliseconds(result["time"]), plane(result["statistic"])
    name, signs = result.attrs["statistic_name"], _SIGNS[result.attrs["tail"]]
    lines = hv.Path([plots.trace(times, row) for row in statistic])
    alpha = float(np.clip(3 / np.sqrt(len(statistic)), 0.2, 1))
    layers = [
        plots.rule(hv.HLine(0)),
        plots.layer(lines, "lines", live=True, color="#3e4c59", alpha=alpha, line_width=1.2),
        plots.layer(hv.Path([]), "nearest", live=True, color=plots.INK, line_width=2.5),
    ]
    keys, heights, without_critical_value, contextual = [], [], [], []
    for method, colour in zip(labels(result, "method"), cycle(plots.COLOURS)):
        one = result.sel({"method": method})
        if one["method_kind"].item() in ("tfce", "cluster_depth"):
            contextual.append(method)
            continue
        forms_clusters = one["method_kind"].item() == "cluster"
        value = float(one["cluster_threshold" if forms_clusters else "critical"])
        if not np.isfinite(value):
            without_critical_value.append(method)
            continue
        levels = (
            [sign * abs(value) for sign in signs] if forms_clusters or len(signs) > 1 else [value]
        )
        dash = "dotted" if forms_clusters else "dashed"
        style: dict[str, Any] = {"color": colour, "line_dash": plots.DASHES[dash], "line_width": 2}
        layers.append(plots.layer(hv.HLines(levels), "critical", **style))
        text = ("±" if len(levels) > 1 else "") + number(levels[0])
        keys.append(Key(f"{method}{' forms at' if forms_clusters else ''} {text}", colour, dash))
        heights += levels
    y = plots.value_range(statistic, heights)
    plot = plots.draw(
        layers, plots.time_range(times), y, (plots.TIME_AXIS, f"{name} statistic"), 340
    )
    plots.link(plot, "butterfly")
    if is_signed(result) and not of_whole_maps(result):
        plots.orient(plot)

    noun, whole = point_noun(result), of_whole_maps(result)
    caption = [f"{name} at every {'sample' if whole else 'channel; hover to name one'}."]
    if any(key.dash == "dashed" for key in keys):
        caption.append(f"{noun.capitalize()}s beyond a dashed line are significant by that method.")
    if any(key.dash == "dotted" for key in keys):
        caption.append(f"A dotted line only admits {noun}s to clusters; crossing it is no finding.")
    if without_critical_value:
        caption.append(
            f"No critical value exists for {', '.join(without_critical_value)} in these data."
        )
    if contextual:
        caption.append(
            f"There is no line for {', '.join(contextual)}, where a {noun}'s p depends on the "
            f"{noun}s around it."
        )
    if "method" not in result.dims:
        caption.append("The test is uncorrected, so there is no critical value.")
    data = {
        "name": name,
        "whole": whole,
        "channels": labels(result, "channel"),
        "times": times.tolist(),
        "statistic": statistic,
    }
    return Figure([Panel("butterfly", plot, keys=keys)], " ".join(caption), [], "butterfly", data)
