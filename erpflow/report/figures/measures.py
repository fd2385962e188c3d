"""Draw a measure's values in each condition, one channel at a time."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from erpflow.engine.tables import labels, measures
from erpflow.report.figures import intervals, plots, waveforms
from erpflow.report.figures.figure import Control, Figure, Key, Panel
from erpflow.report.summary import level_noun

MOST_DOTS, MOST_VALUES = 200, 300_000
_BELOW = 0.22  # how far a condition's mean is drawn below its dots, in rows


def measured_values(result: xr.Dataset, order: Sequence[str] = ()) -> Figure:
    """Return a figure of a measure's values and means, with one row per condition.

    There is one dot per subject or, if there is only one subject, per observation. Conditions get
    their colours in `order`.
    """
    result = measures.with_own_means(measures.in_milliseconds(result))
    some = result.isel(level=slice(waveforms.MOST_CONDITIONS))
    levels, channels, units = (labels(some, name) for name in ("level", "channel", "unit"))
    by_subject = len(set(labels(result, "subject"))) > 1
    names, values, total = _dots(result, len(levels), by_subject)
    mean, half = (
        some[n].transpose("channel", "level", ...).values[..., 0] for n in ("erp", "erp_ci")
    )
    paired = by_subject and level_noun(result) == "condition"
    paired = paired and bool((np.isfinite(values).any(axis=0).sum(axis=1) > 1).any())
    # The golden ratio spreads any number of dots evenly, and keeps each one's place in all rows.
    offsets = 0.08 + 0.3 * ((0.5 + 0.618 * np.arange(len(names))) % 1 - 0.5)
    heights = offsets[:, None] - np.arange(len(levels))
    colours = waveforms.level_colours(levels, order)
    data: dict[str, Any] = {
        "levels": levels,
        "colours": colours,
        "channels": channels,
        "units": units,
        "names": names,
        "paired": paired,
        "below": _BELOW,
        "ink": plots.INK,
        "values": values,
        "heights": heights,
        "mean": mean,
        "half": half,
        "ranges": [_range(*own) for own in zip(values, mean - half, mean + half, strict=True)],
        "quantity": _quantity(result),
    }
    keys = [
        Key(f"{level} (n = {int(n):,})", colour)
        for level, n, colour in zip(levels, some["n"].values, colours, strict=True)
    ]
    panel = Panel("values", _plot(data), channels[0], keys)
    controls = [Control("channel", "Channel", channels, 0)] if len(channels) > 1 else []
    caption = _caption(result, by_subject, paired, len(names), total)
    return Figure([panel], caption, controls, "measures", data)


def _quantity(result: xr.Dataset) -> str:
    if level_noun(result) == "coefficient":
        return "Coefficient"
    if len(set(labels(result, "measure_name"))) > 1:
        return "Value"
    what = result.attrs["measure"]
    return next((n.title() for n in ("latency", "area", "amplitude") if n in what), "Value")


def _dots(result: xr.Dataset, n_levels: int, by_subject: bool) -> tuple[list[str], np.ndarray, int]:
    """Return the shown dots' names, their values (channel, dot, level), and the total number."""
    value, level = measures.measured(result)[0], measures.levels_of(result)
    usable = np.isfinite(value).any(axis=1) & (level < n_levels)
    if by_subject:
        value = np.where(measures.bad_channels(result), np.nan, value)
        dot, subjects = pd.factorize(pd.Series(labels(result, "subject")))
        names = [f"Subject {name}" for name in subjects]
    else:
        dot = pd.Series(usable).groupby(level).cumsum().to_numpy() - 1
        names = [""] * max(1, int(dot[usable].max(initial=0)) + 1)
    n_shown = min(len(names), MOST_DOTS, max(1, MOST_VALUES // (value.shape[1] * n_levels)))
    shown = np.linspace(0, len(names) - 1, n_shown).round().astype(int)
    means = pd.DataFrame(value[usable]).groupby([dot[usable], level[usable]]).mean()
    cells = means.reindex(pd.MultiIndex.from_product([shown.tolist(), range(n_levels)]))
    values = cells.to_numpy().T.reshape(-1, n_shown, n_levels)
    return [names[place] for place in shown], values, len(names)


def _range(*values: np.ndarray) -> list[float]:
    """Return a range around the values. It need not hold zero, which may be far from a latency."""
    every = np.concatenate([part.ravel() for part in values])
    every = every[np.isfinite(every)] if np.isfinite(every).any() else np.zeros(1)
    margin = 0.06 * np.ptp(every) or 1.0
    return [float(every.min() - margin), float(every.max() + margin)]


def _plot(data: dict[str, Any]) -> Any:
    """Draw the first channel. measures.js redraws the plot for the others."""
    values, heights, mean, half = data["values"][0], data["heights"], data["mean"], data["half"]
    rows, many = -np.arange(len(data["levels"])) - _BELOW, len(values) > 40
    lines = list(zip(values, heights, strict=True)) if data["paired"] else []
    ink = [plots.INK] * rows.size
    layers = [
        plots.rule(hv.VLine(0)),
        plots.layer(
            hv.Path(lines), "pairs", live=True,
            color=plots.GREY, line_width=1, line_alpha=0.25 if many else 0.55,
        ),
        intervals.dots(
            "dots", values.ravel(), heights.ravel(), data["colours"] * len(values),
            live=True, size=5 if many else 7, fill_alpha=0.7,
        ),
        intervals.bars(
            "intervals", [mean[0] - half[0], rows, mean[0] + half[0], rows], ink,
            live=True, line_width=3,
        ),
        intervals.dots("means", mean[0], rows, ink, live=True, size=11, line_color="white"),
    ]  # fmt: skip
    axis = f"{data['quantity']} ({data['units'][0]})"
    plot = intervals.on_rows(layers, data["levels"], tuple(data["ranges"][0]), axis, 100)
    plot.height = max(plot.height, 80 + 50 * rows.size)
    plot.xaxis[0].name = "values axis"
    plots.link(plot, "values")
    return plot


def _caption(result: xr.Dataset, by_subject: bool, paired: bool, shown: int, total: int) -> str:
    noun, over = level_noun(result), result.attrs["erp_over"]
    dot = "subject" if by_subject else "average" if "n_trials" in result else "trial"
    dot = "fit" if noun == "coefficient" and not by_subject else dot
    parts = [f"The {result.attrs['measure']}. Each coloured dot is one {dot}"]
    if "jackknife" in result.attrs:
        parts.append("'s retrieved jackknife score, which is no measurement of that subject")
    cells = len(set(zip(labels(result, "subject"), measures.levels_of(result), strict=False)))
    if by_subject and cells < result.sizes["observation"]:
        parts.append(f", as the mean of their values in the {noun}")
    parts.append("; lines join a subject's values." if paired else ".")
    if over == "nothing":
        parts.append(" Black dots are the means, which have no interval.")
    else:
        parts.append(
            f" Black dots are the means, with 95% intervals over {over}; their overlap is not a test."
        )
    if shown < total:
        parts.append(
            f" {shown:,} of up to {total:,} {dot}s per {noun} are drawn, evenly spread; the means "
            "include all of them."
        )
    if (n := result.sizes["level"]) > waveforms.MOST_CONDITIONS:
        parts.append(f" {waveforms.MOST_CONDITIONS} of {n} {noun}s are shown; the table has all.")
    return "".join(parts)
