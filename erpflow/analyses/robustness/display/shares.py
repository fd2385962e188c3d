"""Draw the share of a sweep's variants in which each point is significant."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.palettes import Blues9, interp_palette

from erpflow.analyses.robustness.sweep_findings import lacks_correction
from erpflow.core.holds import is_measure
from erpflow.engine.tables import labels, milliseconds, plane
from erpflow.report.figures import head, intervals, plots
from erpflow.report.figures.figure import Figure, Key, Panel

_PALETTE = list(interp_palette(("#ffffff", *Blues9[-3::-1]), 101))


def shares(finding: xr.Dataset) -> Figure:
    """Draw the share of significant variants as an image of channels by times.

    If there is only one time, as for a measure, draw one dot per channel.
    """
    finding = head.in_scalp_order(finding)
    share, covering = 100 * plane(finding["share"]), plane(finding["n_covering"])
    channels, times = labels(finding, "channel"), milliseconds(finding["time"])
    noun = "channel" if is_measure(finding) else "point"
    state = "has an uncorrected p ≤ alpha" if lacks_correction(finding) else "is significant"
    title = f"Share of variants in which each {noun} {state}"
    fewest, most = covering[covering > 0].min(), covering.max()
    number = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    caption = (
        f"Each share is computed over the variants that test the {noun} ({number}; hover for the "
        "number). It is not a probability, and does not establish where or when there is an effect."
    )
    if "small_sample" in finding and finding["small_sample"].any():
        caption += " Variants with a much smaller sample are left out."
    if times.size == 1:
        tips = [
            f"{name}\n{own:.0f}% of {n:,}"
            for name, own, n in zip(channels, share[:, 0], covering[:, 0], strict=True)
        ]
        y, colours = -np.arange(len(channels)), [plots.COLOURS[0]] * len(channels)
        layers = [
            intervals.bars("stems", [0 * y, y, share[:, 0], y], colours),
            intervals.dots("share", share[:, 0], y, colours, tips),
        ]
        plot = intervals.on_rows(layers, channels, (-2, 102), "Variants (%)", 30)
        intervals.show_tips(plot, "share")
        return Figure([Panel("shares", plot, title)], caption)

    x, rows = plots.time_range(times), len(channels)
    image = plots.layer(
        hv.Image(share, bounds=(x[0], 0.5 - rows, x[1], 0.5)), "share", live=True,
        cmap=_PALETTE, clim=(0, 100), clipping_colors={"NaN": plots.MISSING},
    )  # fmt: skip
    plot = intervals.on_rows([image], channels, x, plots.TIME_AXIS, 24)
    plot.update(height=plot.height + 60, outline_line_color=plots.GREY)
    plots.colour_bar(plot, "share", "Variants (%)", "below")
    plots.link(plot, "shares")
    keys = [Key("tested in no variant", plots.MISSING)] if np.isnan(share).any() else []
    data: dict[str, Any] = {"channels": channels, "times": times.tolist(), "sides": list(x)}
    data |= {"share": share, "covering": covering}
    return Figure([Panel("shares", plot, title, keys)], caption, [], "shares", data)
