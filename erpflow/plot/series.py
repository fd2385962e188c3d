"""Draw scalp maps at several times or over several windows."""

from collections.abc import Sequence
from typing import Any, Literal

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.core.errors import ErpflowError
from erpflow.engine.tables import labels, milliseconds
from erpflow.plot import cells, kit, maps, sampled
from erpflow.plot.differences import refuse_measure
from erpflow.plot.kit.arguments import check_limit

_PER_ROW, _CAPTION, _SHRINK = 6, 0.4, 0.45  # heads; head radii for a caption; size of the sensors


def scalp_series(
    data: kit.Data,
    *,
    times: Sequence[kit.Time] | None = None,
    windows: Sequence[Sequence[kit.Time]] | None = None,
    conditions: kit.Names = None,
    contrast: sampled.Contrast = None,
    quantity: Literal["estimate", "statistic"] | None = None,
    subject: str | None = None,
    correction: str | None = None,
    family: str | None = None,
    channel_type: str | None = None,
    limit: float | None = None,
) -> hv.Overlay:
    """Draw scalp maps at several times, or averaged over several windows, on one colour scale.

    Without `times` and `windows`, the tested window or else the epoch after time zero is divided
    into six windows. Each map is drawn as by `scalp_map`.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        Trials, averages or a test, either stored or as an operator returned them.
    times : list of times, optional
        The times, such as `["200 ms", "300 ms", "400 ms"]`.
    windows : list of pairs of times, optional
        The windows to average over instead.
    conditions : str or list of str, optional
        The conditions to draw, each in its own row. By default, trials and averages show all
        conditions, and a test shows its own `quantity`.
    contrast : str or mapping, optional
        A difference between the conditions' means to draw instead, such as "target - standard".
    quantity : "estimate" or "statistic", optional
        What a test shows: by default its estimate, or its statistic if it has none.
    subject : str, optional
        One subject to draw instead of the mean over subjects.
    correction : str, optional
        The correction of a test, by default its first, or "uncorrected". A sensor is dark if it is
        significant at the time, or at any time in the window. The window's mean was not tested.
    family : str, optional
        The effect or subject of a test that has several, by default the first.
    channel_type : str, optional
        The type of sensor to draw, such as "mag". By default it is the one that was tested.
    limit : float, optional
        The value at the end of the colour scale, by default the largest that is drawn.

    Returns
    -------
    holoviews.Overlay
        For each head, an Image in the group "map" and the sensors' values in the group "dots".

    Examples
    --------
    >>> plot.scalp_series(results["p3"], times=["200 ms", "300 ms", "400 ms"])  # doctest: +SKIP
    """
    refuse_measure(kit.as_dataset(data))
    notes = cells.pooling_notes(data, subject)
    data, found = maps.read_maps(data, conditions, contrast, quantity, subject, correction, family)
    stretches = _stretches(found.seconds, times, windows)
    layout, group = maps.placed_sensors(data, channel_type, kit.opening(data, correction)[0])
    values = np.stack([found.values[..., samples].mean(axis=-1) for samples in stretches], axis=1)
    largest = check_limit(limit) or kit.magnitude(values[..., group["channels"]])
    scale = kit.colour_scale(largest, found.signed)
    unit = labels(data, "unit")[group["channels"][0]] if found.has_unit else ""
    is_mean = times is None and not found.has_unit
    z = kit.dimension("value", f"Mean {found.label}" if is_mean else found.label, unit)

    half, several = kit.head_limit(layout["radius"]), len(found.names) > 1
    columns, rows = min(len(stretches), _PER_ROW), -(-len(stretches) // _PER_ROW)
    step = 2 * half + _CAPTION
    block = rows * step + (_CAPTION if several else 0)
    layers: list[Any] = []
    captions = []
    for index, (name, own) in enumerate(zip(found.names, values, strict=True)):
        if several:
            captions.append((half * (columns - 1), half + _CAPTION / 2 - index * block, name))
        for place, samples in enumerate(stretches):
            row, column = divmod(place, _PER_ROW)
            at = 2 * half * column, -(index * block + row * step)
            marked = (
                np.zeros((own.shape[1], 1), bool)
                if found.marked is None
                else found.marked[:, samples]
            )
            layers += kit.map_layers(
                group, own[place], layout["radius"], z, scale, at=at, colour_bar=not layers, shrink=_SHRINK
            )  # fmt: skip
            missing = np.isnan(own[place]) if np.isnan(own[place]).any() else None
            layers += kit.sensor_layers(
                group, np.asarray(marked.any(axis=1)), missing=missing, at=at, shrink=_SHRINK
            )
            when = kit.time_text(milliseconds(found.seconds)[samples])
            when = when if "−" in when else when.replace(" to ", "–")
            captions.append((at[0], at[1] - half - _CAPTION / 4, when))
    text = hv.Labels(captions, kit.PLANE, "caption")
    layers.append(kit.layer(text, "names", text_font_size="10px", text_color=kit.INK))
    width, height, top = (
        2 * half * columns,
        block * len(found.names),
        half + (_CAPTION if several else 0),
    )
    who = f"Subject {subject}" if subject is not None else ""
    who = who or (kit.family_text(data) if data.attrs.get("family_of") == "subject" else "")
    title = ", ".join(filter(None, [who, "" if several else sampled.with_minus(found.names[0])]))
    pixels = 140 / (2 * half)
    return kit.frame(
        layers, *kit.PLANE, title=cells.titled(title, notes), equal=True, axes=False,
        xlim=(-half, width - half), ylim=(top - height, top),
        width=round(pixels * width), height=round(pixels * height),
    )  # fmt: skip


def _stretches(
    seconds: xr.DataArray,
    times: Sequence[kit.Time] | None,
    windows: Sequence[Sequence[kit.Time]] | None,
) -> list[slice]:
    """Return the samples of each map."""
    if times is not None and windows is not None:
        raise ErpflowError("both `times` and `windows` are given.", "Give only one.", "windows")
    if times is not None:
        asked: Any = [times] if np.ndim(times) == 0 else times
        samples = [kit.pick_time(seconds, t) for t in asked]
        found = [slice(sample, sample + 1) for sample in samples]
    elif windows is not None:
        found = [kit.pick_window(seconds, window, "windows") for window in windows]
    else:
        later = np.flatnonzero(milliseconds(seconds) >= 0)
        parts = np.array_split(later if later.size else np.arange(seconds.size), _PER_ROW)
        found = [slice(part[0], part[-1] + 1) for part in parts if part.size]
    if not found:
        raise ErpflowError(
            "no time is given.", "Name at least one, or leave the list out.", "times"
        )
    return found
