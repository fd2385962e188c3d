"""Draw single trials at one channel as an image, sorted by any label."""

import re
from typing import Any, Literal

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.chance import is_decoding
from erpflow.core.computing import compute
from erpflow.core.dataset import find_label, kept, label_names, label_values
from erpflow.core.errors import ErpflowError, counted, errors_at_option
from erpflow.core.names import natural_order
from erpflow.engine.tables import milliseconds
from erpflow.ops.overview import level_names
from erpflow.plot import kit
from erpflow.plot.trial_rows import BATCH, row_means, row_spans

_MOST_GROUPS = 30
_NAMES_A_TIME = re.compile(r"(^|_)(rt|latency|delay|ms)(_|$)|(reaction|response)_?time", re.I)
_SURELY_MS = 20  # No usual delay within a trial lasts this many seconds.


def trials(
    data: kit.Data,
    *,
    channel: kit.Names = None,
    conditions: kit.Names = None,
    subject: str | None = None,
    window: kit.Window = None,
    sort_by: str | None = None,
    sort_unit: Literal["s", "ms", "none"] | None = None,
    smooth: int = 1,
    rejected: Literal["omit", "mark"] = "omit",
    limit: float | None = None,
) -> hv.Overlay:
    """Draw each trial at one channel as a row of colours, with the first trial at the bottom.

    This is also called an ERP image. With over 1,000 trials, each row is the mean of neighbouring
    ones. Trials are left out if a chosen channel is bad in them, or if they lack a value of
    `sort_by`. Sorting and smoothing can make patterns in noise, so the image is not a test.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        Trials or averages, either stored or as an operator returned them.
    channel : str or list of str, optional
        A channel, or several whose mean is drawn. By default it is the channel of the run's test,
        or else the one where the conditions differ most.
    conditions : str or list of str, optional
        The conditions to draw, by default all.
    subject : str, optional
        One subject to draw, by default all.
    window : pair of times, optional
        The times to draw, such as `["-100 ms", "600 ms"]`. By default it is the whole epoch.
    sort_by : str, optional
        Any label, such as "condition" or "rt". By default the trials keep their order.
    sort_unit : "s", "ms" or "none", optional
        The unit of `sort_by` if it is a time from the event, which is then drawn as a line. By
        default, a name with "rt", "latency", "delay" or "response_time" is a time: in ms if the
        name says so or its median is over 20, and otherwise in seconds. The legend says which.
    smooth : int
        The number of neighbouring trials in a moving average. It does not join the values of a
        label with up to 30 names, such as conditions.
    rejected : "omit" or "mark"
        Whether rejected trials are left out, or are drawn with a mark at the right edge.
    limit : float, optional
        The end of the colour scale. By default 98% of the values lie within it.

    Returns
    -------
    holoviews.Overlay
        An Image in the group "trials", and any Curve of the sorting time in the group "sorted by".

    Examples
    --------
    >>> plot.trials(trials, channel="Pz", sort_by="rt", smooth=10)  # doctest: +SKIP
    """
    _check_options(sort_by, sort_unit, smooth, rejected, limit)
    whole, data = kit.as_dataset(data), kit.observations(data, subject)
    picks, place = kit.pick_mean(kit.means(whole, subject) if channel is None else data, channel)
    if conditions is not None:
        levels = level_names(data)
        known = list(dict.fromkeys(levels))
        chosen = [known[i] for i in kit.pick_names(known, conditions, "condition", "conditions")]
        data = data.isel(observation=np.flatnonzero(np.isin(levels, chosen)))
    data = data.isel(channel=picks, time=kit.pick_window(data["time"], window))
    keys, groups, sort_by = _sorting_keys(data, sort_by)

    waves, keep = data["signal"].data.mean(axis=1), kept(data)
    if waves.size <= BATCH:
        waves, keep = compute(waves, keep, what="Reading trials")
    else:
        (keep,) = compute(keep, what="Finding the rejected trials")
    reasons = {"rejected": ~keep & (rejected == "omit"), f"without {sort_by}": np.isnan(keys)}
    if "bad" in data:
        reasons["with a bad channel"] = data["bad"].values.any(axis=1)
    order, left_out = _shown(keys, reasons)
    noun, n = "average" if "n_trials" in data else "trial", order.size
    first, end = row_spans(n, smooth, keys[order] if groups else np.zeros(n))
    values = row_means(waves, order, first, end)

    ends, z = kit.time_range(milliseconds(data["time"])), kit.amplitude(data, 0)
    y = kit.dimension(noun, f"{noun.capitalize()}s" + (f", sorted by {sort_by}" if sort_by else ""))
    image = hv.Image(values[::-1], [kit.TIME, y], [z], bounds=(ends[0], 0.5, ends[1], n + 0.5))
    sizes = np.abs(values[np.isfinite(values)])
    limit = limit or (float(np.percentile(sizes, 98)) if sizes.size else 0) or kit.magnitude(sizes)
    layers = [
        kit.layer(
            image, "trials", hover=[kit.TIME.name, y.name, z.name], colour_bar=z.pprint_label,
            clipping_colors={"NaN": kit.MISSING},
            **kit.colour_scale(limit, is_decoding(data) or not kit.is_of_whole_maps(data)),
        ),
        kit.rule(hv.VLine(0), color=kit.INK),
    ]  # fmt: skip
    options: dict[str, Any] = {}
    if groups:
        _, starts, counts = np.unique(keys[order], return_index=True, return_counts=True)
        names = [groups[int(key)] for key in keys[order][starts]]
        options["yticks"] = list(zip((starts + (counts + 1) / 2).tolist(), names, strict=True))
        layers.append(kit.rule(hv.HLines(starts[1:] + 0.5), "borders", color=kit.INK))
    if sort_by and (unit := _unit_of_time(data, sort_by, sort_unit)):
        layers.append(_sorting_line(keys[order], sort_by, unit, y))
    if (marked := np.flatnonzero(~keep[order]) + 1).size:
        marks = hv.Points(
            (np.full(marked.size, ends[1] - 0.012 * np.ptp(ends)), marked), [kit.TIME, y]
        )
        style: dict[str, Any] = {"color": "black", "marker": "x", "size": 6, "line_width": 1}
        layers.append(kit.layer(marks, "rejected", label="rejected", **style))
    width = int((end - first).max())
    title = f"{f'Subject {subject}, ' if subject is not None else ''}{place}: {counted(n, noun)}"
    title += f", mean of {width} per row" * (width > 1) + f" (left out: {left_out})" * bool(
        left_out
    )
    return kit.frame(
        layers, kit.TIME, y, title=title, xlim=ends, ylim=(0.5, n + 0.5), height=420,
        legend="bottom", **options,
    )  # fmt: skip


def _check_options(
    sort_by: str | None, sort_unit: str | None, smooth: int, rejected: str, limit: float | None
) -> None:
    kit.pick_names(["omit", "mark"], rejected, "choice", "rejected")
    kit.pick_names(["s", "ms", "none"], sort_unit, "unit", "sort_unit")
    if sort_unit and not sort_by:
        raise ErpflowError("`sort_unit` needs `sort_by`.", "Name a label such as rt.", "sort_by")
    if not isinstance(smooth, int | np.integer) or smooth < 1:
        remedy = "Give a whole number of trials, such as 10. With 1, nothing is smoothed."
        raise ErpflowError(f"smooth cannot be {smooth!r}.", remedy, "smooth")
    if limit is not None and not (isinstance(limit, int | float | np.number) and limit > 0):
        remedy = "Give a positive number in the unit of the channel, such as 20."
        raise ErpflowError(f"limit cannot be {limit!r}.", remedy, "limit")


def _sorting_keys(data: xr.Dataset, sort_by: str | None) -> tuple[np.ndarray, list[str], str]:
    """Return a number per trial, the names that the numbers stand for if few, and the label."""
    if sort_by is None:
        return np.zeros(data.sizes["observation"]), [], ""
    with errors_at_option("sort_by"):
        name = find_label(str(sort_by), label_names(data))
    if data[name].dtype.kind in "iuf" and name not in ("subject", "condition"):
        return data[name].values.astype(float), [], name
    texts = label_values(data, name)
    names = sorted(set(texts) - {""}, key=natural_order)
    places = pd.Index(names).get_indexer(texts)
    return np.where(places < 0, np.nan, places), names if len(names) <= _MOST_GROUPS else [], name


def _shown(keys: np.ndarray, reasons: dict[str, np.ndarray]) -> tuple[np.ndarray, str]:
    """Return the trials that are drawn, in their order, and a text that counts the others."""
    shown, counts = np.ones(keys.size, bool), []
    for reason, applies in reasons.items():
        if n := int((shown & applies).sum()):
            counts.append(f"{n:,} {reason}")
        shown &= ~applies
    if not shown.any():
        raise ErpflowError(
            f"no trial is left to draw ({', '.join(counts)}).",
            'Choose another `channel` or `sort_by`, or give `rejected="mark"`.',
        )
    rows = np.flatnonzero(shown)
    return rows[np.argsort(keys[rows], kind="stable")], ", ".join(counts)


def _unit_of_time(data: xr.Dataset, name: str, given: str | None) -> str | None:
    is_number = data[name].dtype.kind in "iuf" and name not in ("subject", "condition")
    if given in ("s", "ms") and not is_number:
        remedy = "Leave out `sort_unit`, or sort by a label of numbers."
        raise ErpflowError(f"{name} holds names, and not times.", remedy, "sort_unit")
    if given or not is_number or not _NAMES_A_TIME.search(name):
        return None if given == "none" else given
    if re.search(r"(^|_)(log|z|rank|bin|centred|centered)(_|$)", name, re.I):
        return None
    is_large = np.nanmedian(np.abs(data[name].values)) > _SURELY_MS
    return "ms" if is_large or "ms" in name.lower().split("_") else "s"


def _sorting_line(values: np.ndarray, name: str, unit: str, y: hv.Dimension) -> hv.Curve:
    rows = np.unique(np.linspace(0, values.size - 1, 2000).round().astype(int))
    line = hv.Curve((values[rows] * (1000 if unit == "s" else 1), rows + 1), kit.TIME, y)
    label = f"{name} (read in {unit})"
    return kit.layer(line, "sorted by", label=label, color="black", line_width=2)
