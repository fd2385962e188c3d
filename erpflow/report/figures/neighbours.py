"""Draw the graph of neighbouring channels."""

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.core.errors import listing
from erpflow.engine.tables import labels
from erpflow.report.figures import head, plots
from erpflow.report.figures.figure import Figure, Panel


def neighbours(result: xr.Dataset) -> Figure:
    """Return a figure of the sensors joined to their neighbours.

    The sensors are drawn on a circle if some have no position.
    """
    names = np.array(labels(result, "channel"), dtype=object)
    linked = result["neighbours"].transpose("channel", "neighbour").values.astype(bool)
    linked &= ~np.eye(len(names), dtype=bool)
    flat = head.separate_coincident(head.flat_positions(result))
    placed = bool(np.isfinite(flat).all())
    if not placed:
        angle = np.linspace(0, 2 * np.pi, len(names), endpoint=False)
        flat = np.column_stack([np.sin(angle), np.cos(angle)])
    first, second = np.nonzero(np.triu(linked))
    degree = linked.sum(axis=1)
    edges = hv.Segments(np.hstack([flat[first], flat[second]]))
    layers = [
        *([head.outline()] if placed else []),
        plots.layer(edges, "edges", color=plots.COLOURS[0], alpha=0.55, line_width=1.2),
        plots.layer(hv.Points(flat), "sensors", color=plots.INK, size=8),
    ]
    plot = head.draw_head(layers, head.extent(flat), 300)
    plot.select_one({"name": "sensors"}).data_source.data.update(
        channel=list(names), neighbours=[listing(names[row]) for row in linked]
    )
    plots.tooltips(plot, "sensors", [("Channel", "@channel"), ("Neighbours", "@neighbours")])

    caption = f"A channel has {degree.mean():.1f} neighbours on average ({degree.min()} to {degree.max()})."
    if not degree.all():
        caption += f" Without any: {listing(names[degree == 0])}."
    if not placed:
        caption += " Channels are drawn on a circle, because not every position is known."
    return Figure([Panel("graph", plot, "Neighbours")], caption)
