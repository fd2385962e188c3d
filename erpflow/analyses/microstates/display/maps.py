"""The maps of microstates, and the criteria that chose their number."""

from itertools import cycle, islice
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh import models

from erpflow.analyses.microstates.display import small_maps
from erpflow.engine.tables import labels
from erpflow.report.figures import head, plots
from erpflow.report.figures.figure import Figure, Key, Panel, subject_picker

MOST_VALUES = 300_000
# Paul Tol's colours. They are not the conditions', and letters tell apart states that share one.
_COLOURS = [
    "#4477aa", "#ee6677", "#228833", "#ccbb44", "#66ccee", "#aa3377",
    "#ee7733", "#332288", "#44aa99", "#8c613c", "#ffaabb", "#999933",
]  # fmt: skip


def state_data(result: xr.Dataset) -> dict[str, Any]:
    """The states' letters and colours, and the channels that their maps are drawn on."""
    names = labels(result, "state_name")
    colours = list(islice(cycle(_COLOURS), len(names)))
    return small_maps.field_data(result) | {"states": names, "colours": colours}


def owned_maps(result: xr.Dataset) -> np.ndarray:
    """(owner, state, channel): the maps of everyone, or of each subject."""
    maps = result["maps"].transpose(..., "state", "channel").values
    return maps.reshape(-1, *maps.shape[-2:])


def state_maps(result: xr.Dataset) -> Figure:
    """Each state's map, with a menu if each subject has maps of their own."""
    result = head.in_scalp_order(result)
    data, maps = state_data(result), owned_maps(result)
    shown = max(1, MOST_VALUES // maps[0].size)
    panels = [
        Panel(
            f"state{k}",
            small_maps.field_plot(f"state{k}", data, maps[0, k], colour),
            f"State {name}",
        )
        for k, (name, colour) in enumerate(zip(data["states"], data["colours"], strict=True))
    ]
    caption = (
        f"Each state's map, of unit length, framed in its colour. {small_maps.field_caption(data)}"
    )
    if result.attrs["polarity"] == "ignore":
        caption += " Polarity is ignored, so a map and its inverse are the same state."
    caption += " The letters are only labels: they are not matched to published classes"
    caption += ", and differ in meaning between subjects." if len(maps) > 1 else "."
    controls, capped = subject_picker(labels(result, "subject")[:shown], len(maps))
    caption += capped * (len(maps) > 1)
    return Figure(panels, caption, controls, "states", data | {"maps": maps[:shown]})


def _log_ticks(low: float, high: float) -> Any:
    """Bokeh's own crowd the top of an axis that spans a decade or two."""
    if high < 5 * low:
        return models.BasicTicker(desired_num_ticks=4)
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high))
    ticks = np.outer(decades, [1, 2, 5] if decades.size <= 3 else [1]).ravel()
    return models.FixedTicker(ticks=ticks.tolist())


def state_criteria(result: xr.Dataset) -> Figure:
    """Both criteria and R² against the number of states."""
    tried, chosen = result["candidate"].values, result.sizes["state"]

    def each(name: str) -> np.ndarray:
        return result[name].transpose(..., "candidate").values.reshape(-1, tried.size)

    def criterion(name: str) -> np.ndarray:
        return np.exp(np.log(np.where(each(name) > 0, each(name), np.nan)).mean(axis=0))

    def plot(curves: dict[str, np.ndarray], colours: list[str], y: plots.Range, label: str) -> Any:
        dashed = plots.DASHES["dashed"]
        layers = [plots.rule(hv.VLine(chosen), "chosen", color=plots.INK, line_dash=dashed)]
        for (name, values), colour in zip(curves.items(), colours, strict=True):
            layers += [
                plots.layer(hv.Path([(tried, values)]), "line", color=colour, line_width=2),
                plots.layer(hv.Points((tried, values)), name, color=colour, size=7),
            ]
        x = (tried[0] - 0.5, tried[-1] + 0.5)
        drawn = plots.draw(layers, x, y, ("Number of states", label), 220)
        drawn.xaxis.ticker = models.BasicTicker(min_interval=1, desired_num_ticks=9)
        for name in curves:
            plots.tooltips(drawn, name, [("States", "@x"), (name, "@y")])
        return drawn

    criteria = {"modified": criterion("mcv"), "generalised": criterion("gcv")}
    both, unit = np.concatenate(list(criteria.values())), labels(result, "unit")[0]
    y = (float(np.nanmin(both) / 1.2), float(np.nanmax(both) * 1.2))
    squared = f"({unit})²" if "/" in unit else f"{unit}²"
    left = plot(criteria, plots.COLOURS[:2], y, f"Criterion ({squared}, log scale)")
    left.y_scale, left.yaxis.ticker = models.LogScale(), _log_ticks(*y)
    r2 = {"R² (%)": 100 * each("candidate_r2").mean(axis=0)}
    right = plot(r2, [plots.INK], (0, 104), "R² (%)")

    mark = Key(f"chosen: {chosen}", plots.INK, "dashed")
    keys = [Key(name, colour) for name, colour in zip(criteria, plots.COLOURS, strict=False)]
    caption = (
        "The number with the least modified criterion was chosen; the generalised one is shown for "
        "comparison. R² is of the data that were fitted, so more states tend to raise it whether or "
        "not they are real."
    )
    if "subject" in result.dims:
        caption += " The criteria are geometric means over subjects, and R² is their mean."
    panels = [
        Panel("criteria", left, "Cross-validation criteria", [*keys, mark]),
        Panel("explained", right, "Explained variance", [mark]),
    ]
    return Figure(panels, caption)
