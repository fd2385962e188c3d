"""Draw the graph of neighbouring channels."""

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.core.errors import ErpflowError, listing
from erpflow.engine.tables import labels
from erpflow.plot import kit


def neighbours(data: kit.Data) -> hv.Overlay:
    """Draw the sensors joined to their neighbours, along which clusters can spread.

    The sensors are drawn on a circle if some have no position.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        A test that was corrected with `cluster` or `tfce`.

    Returns
    -------
    holoviews.Overlay
        The links are in the group "edges", and the channels in "sensors".

    Examples
    --------
    >>> plot.neighbours(results["p3"])  # doctest: +SKIP
    """
    data = kit.one_family(data)
    if "neighbours" not in data:
        raise ErpflowError(
            "these data hold no graph of neighbouring channels.",
            "Give a test that was corrected with `cluster` or `tfce`.",
        )
    names, linked = np.array(labels(data, "channel"), dtype=object), links(data)
    flat = kit.separate_coincident(kit.flat_positions(data))
    if not (placed := bool(np.isfinite(flat).all())):
        angle = np.linspace(0, 2 * np.pi, len(names), endpoint=False)
        flat = np.column_stack([np.sin(angle), np.cos(angle)])
    first, second = np.nonzero(np.triu(linked))
    edges = hv.Segments(np.hstack([flat[first], flat[second]]))
    described = [kit.dimension("channel", "Channel"), kit.dimension("neighbours", "Neighbours")]
    sensors = hv.Points(
        (*flat.T, names, [listing(names[row]) for row in linked]), kit.PLANE, described
    )
    layers = [
        *([kit.head_outline()] if placed else []),
        kit.layer(edges, "edges", color=kit.COLOURS[0], alpha=0.55, line_width=1.2),
        kit.layer(sensors, "sensors", hover=["channel", "neighbours"], color=kit.INK, size=8),
    ]
    return kit.head_frame(layers, kit.extent(flat), 300, "Neighbours")


def links(data: xr.Dataset) -> np.ndarray:
    """Return which pairs of different channels are neighbours, as booleans (channel, channel)."""
    linked = data["neighbours"].transpose("channel", "neighbour").values.astype(bool)
    return linked & ~np.eye(len(linked), dtype=bool)
