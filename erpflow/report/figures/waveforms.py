"""Draw waveforms with confidence bands, one channel at a time."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.engine.tables import labels, milliseconds
from erpflow.report.figures import head, plots, scalp
from erpflow.report.figures.figure import Control, Figure, Key, Panel
from erpflow.report.summary import level_noun
from erpflow.report.whole_maps import of_whole_maps

MOST_CONDITIONS = len(plots.COLOURS)
TICKED_AT_FIRST = 6
_LONGEST_DEFINITION = 60
_ALL_TICKED = 9  # a 3 × 3 design cannot be read without some of its cells


def erps(result: xr.Dataset, order: Sequence[str] = ()) -> Figure:
    """Return a figure of each condition's mean waveform, with a menu of channels.

    Conditions get their colours in `order`.
    """
    result = head.in_scalp_order(result)
    means = np.nan_to_num(result["erp"].transpose("level", "channel", ...).values)
    contrast = np.ptp(means, axis=0) if len(means) > 1 else np.abs(means[0])
    chosen = int(np.where(head.leading_type(result), contrast.mean(axis=1), -1).argmax())
    panel, waves, caption = conditions_panel(result, chosen, order)
    panels, layout = [panel], scalp.sensor_layout(result)
    if layout and result.sizes["channel"] > 1:
        group = next(iter(layout["groups"].values()))
        layers = scalp.sensor_layers(group, np.zeros(len(contrast), dtype=bool), chosen)
        plot = head.draw_head(layers, layout["radius"], 270)
        plots.link(plot, "head")
        panels.append(Panel("head", plot, "Click a sensor"))
    data = channel_data(result) | {"conditions": waves, "layout": layout}
    return Figure(panels, caption, channel_picker(result, chosen), "erps", data)


def channel_picker(result: xr.Dataset, chosen: int) -> list[Control]:
    """Return a list with the menu of channels, or none if the channel stands for the whole map."""
    menu = Control("channel", "Channel", labels(result, "channel"), chosen)
    return [] if of_whole_maps(result) else [menu]


def channel_data(result: xr.Dataset) -> dict[str, Any]:
    """Return the names, types and units of the channels, for the figure's script."""
    return {
        "channels": labels(result, "channel"),
        "types": labels(result, "channel_type"),
        "units": labels(result, "unit"),
        "whole": of_whole_maps(result),
    }


def conditions_panel(
    result: xr.Dataset, channel: int, order: Sequence[str]
) -> tuple[Panel, dict[str, Any], str]:
    """Return the panel of the conditions at one channel, the data for its script, and a caption."""
    levels, noun = labels(result, "level"), level_noun(result)
    some = result.isel(level=slice(MOST_CONDITIONS))
    waves: dict[str, Any] = {
        "times": milliseconds(some["epoch_time"]).tolist(),
        "names": labels(some, "level"),
        "title": f"{noun.capitalize()}s",
        "quantity": "Coefficient" if noun == "coefficient" else "Amplitude",
        "colours": level_colours(labels(some, "level"), order),
        "mean": some["erp"].transpose("level", "channel", "epoch_time").values,
        "interval": some["erp_ci"].transpose("level", "channel", "epoch_time").values,
    }
    if defined := result.attrs.get("wave_definitions", "").replace(" - ", " − "):
        waves["title"] += (
            f" ({defined})" if len(defined) <= _LONGEST_DEFINITION else " (difference waves)"
        )
    if of_whole_maps(result):
        waves["where"] = ", in GFP"
        waves["quantity"] = waves["quantity"].replace("Amplitude", "GFP")
    keys = [
        Key(f"{name} (n = {int(n):,})", colour, ticked=index < _n_ticked(waves))
        for index, (name, n, colour) in enumerate(
            zip(waves["names"], some["n"].values, waves["colours"], strict=True)
        )
    ]
    plot = wave_plot("conditions", waves, channel, labels(result, "unit")[channel])
    over = result.attrs["erp_over"]
    caption = f"Bands around the {noun}s are pointwise 95% confidence intervals over {over}; "
    caption += "their overlap is not a test."
    if over == "nothing":
        caption = f"The {noun}s have no confidence bands: each is a single waveform."
    if "design_matrix" in result and not np.isin(result["design_matrix"], (-1, 0, 1)).all():
        caption += " A covariate's coefficient is the change for one unit of it."
    if len(levels) > MOST_CONDITIONS:
        caption += f" {MOST_CONDITIONS} of {len(levels)} {noun}s are shown; results.zarr has all."
    title = waves["title"] + waves.get("where", f" at {labels(result, 'channel')[channel]}")
    return Panel("conditions", plot, title, keys), waves, caption


def wave_plot(
    panel: str, waves: dict[str, Any], channel: int, unit: str, beneath: tuple[Any, ...] = ()
) -> Any:
    """Return a plot of the lines and bands of `waves` at one channel.

    `waves["mean"]` and `waves["interval"]` have the shape (level, channel, time). waves.js redraws
    the plot for the other channels.
    """
    times, ticked = np.array(waves["times"]), _n_ticked(waves)
    means = waves["mean"][:ticked, channel]
    intervals = np.nan_to_num(waves["interval"][:ticked, channel])
    lines, bands = [], []
    colours = waves["colours"][:ticked]
    for mean, interval in zip(means, intervals, strict=True):
        x, y = plots.trace(times, mean)
        middle, half = np.nan_to_num(y), plots.trace(times, interval)[1]
        lines.append({"x": x, "y": y})
        edge = np.r_[middle + half, (middle - half)[::-1]]
        bands.append({"x": np.r_[x, x[::-1]], "y": edge})
    layers = [
        *beneath,
        plots.rule(hv.HLine(0)),
        plots.rule(hv.VLine(0)),
        plots.layer(
            hv.Polygons(bands), f"{panel} bands", live=True,
            each={"fill_color": colours}, line_color=None,
            fill_alpha=0.18 if ticked <= TICKED_AT_FIRST else 0.07,
        ),
        plots.layer(
            hv.Path(lines), f"{panel} lines", live=True,
            each={"line_color": colours}, line_width=2,
        ),
        plots.rule(hv.VLine(0), f"{panel} cursor", color=plots.INK, visible=False),
    ]  # fmt: skip
    y_range = plots.value_range(means - intervals, means + intervals)
    axes = (plots.TIME_AXIS, waves["quantity"] + ("" if waves.get("unitless") else f" ({unit})"))
    plot = plots.draw(layers, plots.time_range(times), y_range, axes, 290)
    plots.link(plot, panel)
    if "where" not in waves and not waves.get("upright"):  # GFP and F have no polarity
        plots.orient(plot)
    return plot


def _n_ticked(waves: dict[str, Any]) -> int:
    """Return how many of the waveforms are drawn at first."""
    return len(waves["names"]) if len(waves["names"]) <= _ALL_TICKED else TICKED_AT_FIRST


def level_colours(levels: list[str], order: Sequence[str]) -> list[str]:
    """Return each level's colour.

    Colours are assigned in `order`, so a level has the same colour in all steps if there are
    enough.
    """
    colour_of = dict(zip(order, plots.COLOURS, strict=False))
    if colour_of.keys() >= set(levels):
        return [colour_of[level] for level in levels]
    return plots.COLOURS[: len(levels)]
