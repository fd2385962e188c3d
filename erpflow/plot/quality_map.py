"""Draw the noise or the size of every subject's channels as a map."""

from typing import Any, Literal

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.palettes import Blues256

from erpflow.core.errors import ErpflowError, listing
from erpflow.engine.tables import labels
from erpflow.ops.quality.measuring import SENSOR, SUBJECT, UNIT, has_subject_waves
from erpflow.ops.quality.stored import VALUES, compute_quality, ranked_cells, stored_quality
from erpflow.plot import kit

MEASURES = ("size", "noise")
OUTLIER_COLOUR = "#d55e00"
_PALETTE = list(Blues256[::-4])
_TOP = 4  # The colours end at this multiple of the median.
_MOST_TICKS = 64


def channel_quality(
    data: kit.Data,
    *,
    measure: Literal["size", "noise"] | None = None,
    channels: kit.Names = None,
    relative: bool = False,
) -> hv.Overlay:
    """Draw a map with one row per subject and one column per channel, and frame the outliers.

    The size is the standard deviation over time of a subject's averages. The noise is their
    standard error or, without one, their standard deviation before time zero. Without such samples
    either, it is their change from sample to sample. A cell is grey if the channel is marked bad
    or the subject has no data left. The colours end at four times the median.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        Trials or averages, or a stored step that has the table `quality`.
    measure : "size" or "noise", optional
        What the colours show. By default it is that of the worst outlier, or else the size.
    channels : str or list of str, optional
        The channels to draw. By default they are all brain channels in one unit, which is that of
        the worst outlier or else the first. With `relative`, they are all brain channels.
    relative : bool
        Whether to show each value as a multiple of what is usual for its subject and channel.

    Returns
    -------
    holoviews.Overlay
        An Image in the group "cells", with column c at x = c and row r at y = -r. The frames are
        the Rectangles in the group "outliers", whichever measure made them stand out.

    Examples
    --------
    >>> plot.channel_quality(results["erps"], measure="noise")  # doctest: +SKIP
    """
    if measure not in (None, *MEASURES):
        raise ErpflowError(f"measure cannot be {measure!r}.", "Give 'size' or 'noise'.", "measure")
    quality = read_quality(data)
    worst = next(iter(ranked_cells(quality)), None)
    measure = measure or ("noise" if worst and worst.measure == "noise" else "size")
    units = quality[UNIT].values
    picks = kit.pick_channels(quality.rename({SENSOR: "channel"}), channels)
    if channels is None and not relative:
        picks = np.flatnonzero(units == (worst.unit if worst else units[0])).tolist()
    if len(set(units[picks])) > 1 and not relative:
        raise ErpflowError(
            f"channels in {listing(dict.fromkeys(units[picks]))} cannot share a colour scale.",
            "Choose channels of one type, or add `relative=True`.",
            "channels",
        )
    quality = quality.isel({SENSOR: picks})
    subjects, names = labels(quality, SUBJECT), labels(quality, SENSOR)
    values, z, top = colour_values(quality, measure, relative)
    x, y = kit.dimension("channel", "Channel"), kit.dimension("subject", "Subject")
    ends = (-0.5, len(names) - 0.5)
    bar = z.pprint_label + (f", darkest ≥ {top:.3g}" if (values > top).any() else "")
    layers = [
        kit.layer(
            kit.row_image(values, ends, z, x, y), "cells", hover=[z.name], cmap=_PALETTE,
            clim=(0, top), clipping_colors={"NaN": kit.MISSING}, colour_bar=bar,
        )
    ]  # fmt: skip
    if frames := _frames(quality):
        boxes = hv.Rectangles(frames, vdims=[y, x])
        style: dict[str, Any] = {"fill_color": None, "line_color": OUTLIER_COLOUR, "line_width": 2}
        layers.append(kit.layer(boxes, "outliers", hover=[y.name, x.name], **style))
    ticks = list(enumerate(names))[:: -(-len(names) // _MOST_TICKS)]
    return kit.frame(
        layers, x, y, title=f"{measure.capitalize()} of each subject's channels", xlim=ends,
        rows=subjects, xticks=ticks, xrotation=90, legend=False,
        width=max(480, 200 + 13 * len(ticks)), height=70 + kit.rows_height(len(subjects), 18),
    )  # fmt: skip


def read_quality(data: kit.Data) -> xr.Dataset:
    """Return the quality that a step has stored, or else compute it from the signal."""
    data = kit.as_dataset(data)
    # Operators may have changed a signal since its quality was stored.
    if VALUES in data and not has_subject_waves(data):
        return stored_quality(data)
    if kit.has_observations(data) and has_subject_waves(whole := kit.observations(data)):
        return compute_quality(whole)
    stored = kit.source(data)
    steps = [name for name, step in stored[0].children.items() if VALUES in step] if stored else []
    raise ErpflowError(
        "these data hold no subjects' waveforms at brain channels, nor a record of their quality.",
        f"Give the step {listing(steps)}." if steps else "Give trials or subjects' averages.",
    )


def colour_values(
    quality: xr.Dataset, measure: str, relative: bool
) -> tuple[np.ndarray, hv.Dimension, float]:
    """Return the map's values (subject, channel), their dimension and the end of their scale."""
    name, label = (f"{measure}_ratio", f"Relative {measure}") if relative else (measure, measure)
    values, unit = quality[name].values, "times the usual" if relative else labels(quality, UNIT)[0]
    positive = values[values > 0]
    top = _TOP * (float(np.median(positive)) if positive.size and not relative else 1.0)
    return values, kit.dimension(name, label.capitalize(), unit), top


def _frames(quality: xr.Dataset) -> list[tuple[float, float, float, float, str, str]]:
    """Return the corners, subject and channel of a box around each outlying cell, row or column."""
    rows, columns = quality.indexes[SUBJECT], quality.indexes[SENSOR]
    frames = []
    for cell in ranked_cells(quality):
        subject, channel = cell.key
        left, right = [columns.get_loc(channel)] * 2 if channel else (0, len(columns) - 1)
        top, bottom = [rows.get_loc(subject)] * 2 if subject else (0, len(rows) - 1)
        corners = (left - 0.5, -bottom - 0.5, right + 0.5, 0.5 - top)
        frames.append((*corners, subject or "all", channel or "all"))
    return frames
