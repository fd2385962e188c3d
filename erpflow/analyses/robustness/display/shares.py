"""Build the report's map of the share of a sweep's variants in which each point is significant."""

from typing import Any

import numpy as np
import xarray as xr

from erpflow.analyses.robustness.display.reading import at_anchor
from erpflow.analyses.robustness.display.sweep_plots import variant_shares
from erpflow.core.holds import is_measure
from erpflow.engine.tables import labels, milliseconds, plane
from erpflow.plot import kit
from erpflow.report.figures.figure import Figure, Key, Panel


def shares(finding: xr.Dataset) -> Figure:
    """Draw the share of significant variants as an image of channels by times.

    If there is only one time, as for a measure, draw one dot per channel.
    """
    drawing, (finding, where) = variant_shares(finding), at_anchor(finding)
    finding = kit.in_scalp_order(finding)
    share, covering = 100 * plane(finding["share"]), plane(finding["n_covering"])
    channels, times = labels(finding, "channel"), milliseconds(finding["time"])
    noun = "channel" if is_measure(finding) else "point"
    fewest, most = covering[covering > 0].min(), covering.max()
    number = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    caption = (
        f"Each share is computed over the variants that test the {noun} ({number}; hover for the "
        "number). It is not a probability, and does not establish where or when there is an effect."
    )
    if where:
        caption += (
            f" The map is at the strongest effect{where}; the table of shares has all points."
        )
    if "small_sample" in finding and finding["small_sample"].any():
        caption += " Variants with a much smaller sample are left out."
    if times.size == 1:
        return Figure([Panel.of("shares", drawing)], caption)

    keys = [Key("tested in no variant", kit.MISSING)] if np.isnan(share).any() else []
    panel = Panel.of("shares", drawing, keys=keys, live=["share"], linked=True)
    data: dict[str, Any] = {"channels": channels, "times": times.tolist()}
    data |= {"sides": list(kit.time_range(times)), "share": share, "covering": covering}
    return Figure([panel], caption, [], "shares", data)
