"""Draw the microstate maps, and the criteria that chose their number."""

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
"""A figure embeds the maps of only as many subjects as fit into this number of values."""
# These colours are Paul Tol's, and differ from the colours of the conditions. If two states share
# a colour, their letters tell them apart.
_COLOURS = [
    "#4477aa", "#ee6677", "#228833", "#ccbb44", "#66ccee", "#aa3377",
    "#ee7733", "#332288", "#44aa99", "#8c613c", "#ffaabb", "#999933",
]  # fmt: skip


def state_data(result: xr.Dataset) -> dict[str, Any]:
    """Return the states' letters and colours, and the channels that their maps are drawn on."""
    names = labels(result, "state_name")
    colours = list(islice(cycle(_COLOURS), len(names)))
    return small_maps.channel_data(result) | {"states": names, "colours": colours}


def maps_per_owner(result: xr.Dataset) -> np.ndarray:
    """Return the maps with shape (owner, state, channel).

    An owner is the whole group, or one subject if each subject has their own maps.
    """
    maps = result["maps"].transpose(..., "state", "channel").values
    return maps.reshape(-1, *maps.shape[-2:])


def state_maps(result: xr.Dataset) -> Figure:
    """Draw the map of each state, with a menu of subjects if each subject has their own maps."""
    result = head.in_scalp_order(result)
    data, maps = state_data(result), maps_per_owner(result)
    shown = max(1, MOST_VALUES // maps[0].size)
    panels = [
        Panel(
            f"state{k}",
            small_maps.map_plot(f"state{k}", data, maps[0, k], colour),
            f"State {name}",
        )
        for k, (name, colour) in enumerate(zip(data["states"], data["colours"], strict=True))
    ]
    caption = (
        f"Each state's map, of unit length, framed in its colour. {small_maps.map_caption(data)}"
    )
    if result.attrs["polarity"] == "ignore":
        caption += " Polarity is ignored, so a map and its inverse are the same state."
    caption += " The letters are only labels: they are not matched to published classes"
    caption += ", and differ in meaning between subjects." if len(maps) > 1 else "."
    controls, menu_note = subject_picker(labels(result, "subject")[:shown], len(maps))
    if len(maps) > 1:
        caption += menu_note
    return Figure(panels, caption, controls, "states", data | {"maps": maps[:shown]})


def _log_ticks(low: float, high: float) -> Any:
    """Choose the ticks of a log axis.

    Bokeh's default ticks are crowded at the top of an axis that spans only one or two decades.
    """
    if high < 5 * low:
        return models.BasicTicker(desired_num_ticks=4)
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high))
    ticks = np.outer(decades, [1, 2, 5] if decades.size <= 3 else [1]).ravel()
    return models.FixedTicker(ticks=ticks.tolist())


def state_criteria(result: xr.Dataset) -> Figure:
    """Plot both cross-validation criteria and R² against the number of states."""
    tried, chosen = result["candidate"].values, result.sizes["state"]

    def per_owner(name: str) -> np.ndarray:
        """Return a variable with shape (owner, candidate)."""
        return result[name].transpose(..., "candidate").values.reshape(-1, tried.size)

    def geometric_mean(name: str) -> np.ndarray:
        """Return the geometric mean of a criterion over the owners, for each candidate."""
        return np.exp(np.log(np.where(per_owner(name) > 0, per_owner(name), np.nan)).mean(axis=0))

    def plot(curves: dict[str, np.ndarray], colours: list[str], y: plots.Range, label: str) -> Any:
        """Plot the curves against the number of states, and mark the chosen number."""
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

    criteria = {"modified": geometric_mean("mcv"), "generalised": geometric_mean("gcv")}
    both, unit = np.concatenate(list(criteria.values())), labels(result, "unit")[0]
    y = (float(np.nanmin(both) / 1.2), float(np.nanmax(both) * 1.2))
    squared = f"({unit})²" if "/" in unit else f"{unit}²"
    left = plot(criteria, plots.COLOURS[:2], y, f"Criterion ({squared}, log scale)")
    left.y_scale, left.yaxis.ticker = models.LogScale(), _log_ticks(*y)
    r2 = {"R² (%)": 100 * per_owner("candidate_r2").mean(axis=0)}
    right = plot(r2, [plots.INK], (0, 104), "R² (%)")

    mark = Key(f"chosen: {chosen}", plots.INK, "dashed")
    keys = [Key(name, colour) for name, colour in zip(criteria, plots.COLOURS, strict=False)]
    caption = (
        "The number with the smallest modified criterion was chosen; the generalised one is shown "
        "for comparison. R² is computed on the data that were fitted, so more states tend to raise "
        "it whether or not they are real."
    )
    if "subject" in result.dims:
        caption += " The criteria are geometric means over subjects, and R² is their mean."
    panels = [
        Panel("criteria", left, "Cross-validation criteria", [*keys, mark]),
        Panel("explained", right, "Explained variance", [mark]),
    ]
    return Figure(panels, caption)
