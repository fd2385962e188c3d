"""Show a measure's values in each condition, one channel at a time."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from erpflow.engine.tables import labels, measures
from erpflow.plot import cells, kit
from erpflow.plot.dots import BELOW, draw_dots, measure_dots
from erpflow.report.figures import waveforms
from erpflow.report.figures.figure import Control, Figure, Key, Panel
from erpflow.report.summary import level_noun


def measured_values(result: xr.Dataset, order: Sequence[str] = ()) -> Figure:
    """Return a figure of a measure's values and means, with one row per condition.

    There is one dot per subject or, if there is only one subject, per observation. Conditions get
    their colours in `order`, by default that of the run. measures.js draws the other channels.
    """
    order = order or kit.level_order(result)
    result = measures.with_own_means(measures.in_milliseconds(result))
    found = measure_dots(result, list(range(min(result.sizes["level"], waveforms.MOST_CONDITIONS))))
    channels, units = labels(result, "channel"), labels(result, "unit")
    colours = kit.pick_colours(found.levels, None, list(order)[: len(kit.COLOURS)])
    data: dict[str, Any] = {
        "levels": found.levels,
        "colours": colours,
        "channels": channels,
        "units": units,
        "names": found.names,
        "paired": found.paired,
        "below": BELOW,
        "values": found.values,
        "heights": found.heights,
        "mean": found.mean,
        "half": found.half,
        "ranges": [list(found.limits(channel)) for channel in range(len(channels))],
        "quantity": found.quantity,
    }
    keys = [
        Key(f"{level} (n = {int(n):,})", colour)
        for level, n, colour in zip(found.levels, result["n"].values, colours, strict=False)
    ]
    drawing = draw_dots(found, colours, units[0], channels[0])
    live = ["dots", "pairs", "means", "intervals"]
    panel = Panel.of("values", drawing, keys=keys, live=live, linked=True)
    panel.plot.xaxis[0].name = "values axis"
    controls = [Control("channel", "Channel", channels, 0)] if len(channels) > 1 else []
    caption = _caption(result, found.by_subject, found.paired, len(found.names), found.total)
    return Figure([panel], caption, controls, "measures", data)


def _caption(result: xr.Dataset, by_subject: bool, paired: bool, shown: int, total: int) -> str:
    noun, over = level_noun(result), result.attrs["erp_over"]
    dot = "subject" if by_subject else "average" if "n_trials" in result else "trial"
    dot = "fit" if noun == "coefficient" and not by_subject else dot
    parts = [f"The {result.attrs['measure']}. Each coloured dot is one {dot}"]
    if "jackknife" in result.attrs:
        parts.append("'s retrieved jackknife score, which is no measurement of that subject")
    n_cells = len(set(zip(labels(result, "subject"), measures.levels_of(result), strict=False)))
    if by_subject and n_cells < result.sizes["observation"]:
        parts.append(f", as the mean of their values in the {noun}")
    parts.append("; lines join a subject's values." if paired else ".")
    if (chosen := cells.of_signal(result, None, None, None, None)) and chosen.pooled and by_subject:
        parts.append(f" Each is a {'; '.join(chosen.remarks())}.")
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
