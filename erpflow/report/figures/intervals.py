"""Draw a measure's estimates with their intervals, one row per channel."""

import pandas as pd

from erpflow.plot import kit
from erpflow.plot.dots import forest as forest_plot
from erpflow.report.figures.figure import Figure, Panel


def channel_estimates(points: pd.DataFrame, axis: str) -> Figure:
    """Return a figure of a measure's estimate at each channel, with one panel per unit.

    `points` is the test's table of points, with the further columns `lower` and `upper`.
    """
    panels = []
    for place, (unit, rows) in enumerate(points.groupby("unit", sort=False)):
        x = kit.dimension("estimate", axis.removesuffix(f" ({unit})"), str(unit))
        value, lower, upper = rows[["estimate", "lower", "upper"]].to_numpy(float).T
        drawing = forest_plot(list(rows["channel"]), value, lower, upper, x)
        panels.append(Panel.of(f"estimates{place}", drawing))
    caption = (
        "The estimate at each channel, with its 95% interval. The intervals are not corrected, so "
        "one that leaves out zero is no finding."
    )
    return Figure(panels, caption)
