"""Show the graph of neighbouring channels."""

import numpy as np
import xarray as xr

from erpflow import plot
from erpflow.core.errors import listing
from erpflow.engine.tables import labels
from erpflow.plot import kit
from erpflow.plot.graphs import links
from erpflow.report.figures.figure import Figure, Panel


def neighbours(result: xr.Dataset) -> Figure:
    """Return a figure of the sensors joined to their neighbours.

    The sensors are drawn on a circle if some have no position.
    """
    panel, result = Panel.of("graph", plot.neighbours(result)), kit.one_family(result)
    names, degree = np.array(labels(result, "channel"), dtype=object), links(result).sum(axis=1)
    caption = f"A channel has {degree.mean():.1f} neighbours on average ({degree.min()} to {degree.max()})."
    if not degree.all():
        caption += f" Without any: {listing(names[degree == 0])}."
    if not np.isfinite(kit.flat_positions(result)).all():
        caption += " Channels are drawn on a circle, because not every position is known."
    return Figure([panel], caption)
