"""Show the null distribution of each method that resamples."""

import xarray as xr

from erpflow import plot
from erpflow.plot import kit
from erpflow.plot.thresholds import resampled_methods
from erpflow.report.figures.figure import Figure, Panel
from erpflow.report.whole_maps import point_noun


def nulls(result: xr.Dataset) -> Figure:
    """Return histograms of the resampled extremes, with the critical and the observed value."""
    result = kit.read_test(result, with_axis=True)
    methods = resampled_methods(result)
    caption = "The extreme of each relabelling of the data, as a magnitude."
    if any(result["method_kind"].sel({"method": method}) != "tfce" for method in methods):
        caption += " An observed value beyond the critical one is significant."
    if "tfce" in result:
        caption += (
            f" A {point_noun(result)}'s TFCE p is the share of these extremes that reach its score."
        )
    panels = [
        Panel.of(f"null{place}", plot.null_distribution(result, correction=method), height=220)
        for place, method in enumerate(methods)
    ]
    return Figure(panels, caption)
