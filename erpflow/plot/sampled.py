"""Find the subjects' or trials' waveforms behind a step, and take contrasts of them."""

import re
from fractions import Fraction

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.core.axes import extra_axis
from erpflow.core.chance import tests_chance
from erpflow.core.computing import compute
from erpflow.core.dataset import kept, label_values
from erpflow.core.errors import errors_at_option
from erpflow.engine.tables import labels
from erpflow.methods import student
from erpflow.ops.attached import linked_observations
from erpflow.ops.inference.contrasts import contrast_weights, parse_contrast
from erpflow.ops.inference.design_from_labels import read_layout
from erpflow.ops.preprocessing.average import average
from erpflow.plot import kit
from erpflow.plot.kit.slices import sliced_like

Contrast = str | dict[str, float] | None
"""A contrast as `ttest` takes it: `a - b`, `a`, or a mapping of conditions to weights."""
Weights = dict[str, float]


def read_weights(contrast: Contrast, levels: list[str], by: str = "condition") -> Weights:
    """Return the weight of each level in a contrast."""
    with errors_at_option("contrast"):
        parsed = parse_contrast(contrast)
    return contrast_weights(parsed, levels, by)


def tested_weights(test: xr.Dataset) -> Weights | None:
    """Return the weights of a test's contrast, or None if it is not one of the test's levels."""
    levels, text = labels(test, "level"), str(test.attrs.get("contrast", ""))
    if text in levels:
        return {text: 1.0}
    terms = (rf"(- |\+ |)(?:([0-9.e+-]+) × )?{re.escape(level)}" for level in levels)
    if not (found := re.fullmatch(" ".join(terms), text)):
        return None
    weights = {}
    for level, sign, size in zip(levels, found.groups()[::2], found.groups()[1::2], strict=True):
        rounded = float(size or 1)  # The text has four digits, so 0.3333 stands for 1/3.
        simple = float(Fraction(rounded).limit_denominator(24))
        weight = simple if f"{simple:.4g}" == f"{rounded:.4g}" else rounded
        weights[level] = -weight if sign == "- " else weight
    return weights


def tested_quantity(test: xr.Dataset, channel: int = 0) -> tuple[hv.Dimension, float]:
    """Return the dimension and the origin of a test's own estimate, as `kit.shown_values` does.

    Only an estimate that was tested against chance is an AUC. A model's term may merely bear the
    name of a condition.
    """
    weights = tested_weights(test) or {}
    is_plain = tests_chance(test) or round(sum(weights.values()), 3) == 0
    if kit.spectral_kind(test) and test.attrs.get("design") == "one-sample" and len(weights) == 1:
        is_plain = True  # One condition was tested against its baseline.
    return kit.shown_values(test, channel, weights if is_plain else {})


def with_minus(text: str) -> str:
    """Return the text of a contrast with true minus signs."""
    return text.replace(" - ", " − ")


def weighted_means(means: xr.Dataset, weights: Weights) -> np.ndarray:
    """Return the contrast of the conditions' mean waveforms, of shape (channel, epoch_time)."""
    erp = means["erp"].sel(level=list(weights)).transpose("level", "channel", "epoch_time")
    return np.tensordot(list(weights.values()), erp.values, 1)


def per_subject(waves: xr.Dataset) -> xr.Dataset:
    """Return one average per subject and condition or, for one subject, the observations."""
    subjects, names = labels(waves, "subject"), labels(waves, "condition")
    if len(set(subjects)) > 1 and len(set(zip(subjects, names, strict=True))) < len(names):
        return average(waves)
    return waves


def tested_waves(test: xr.Dataset, picks: list[int]) -> xr.Dataset | None:
    """Return the observations that entered a test, at the picked channels.

    They come from its link or an earlier stored step, and only if they give its means again.
    Otherwise the result is None. The label `condition` holds the test's levels.
    """
    stored, linked = kit.source(test), linked_observations(test)
    steps = [node.to_dataset() for node in stored[0].children.values()] if stored else []
    steps += [] if linked is None else [linked]
    if not steps or "cell_used" not in test or "by" not in test.attrs:
        return None
    history, factors = list(test.attrs["history"]), test.attrs["by"].split(" × ")
    channels, levels = [labels(test, "channel")[i] for i in picks], labels(test, "level")
    cells = zip(labels(test, "cell_subject"), labels(test, "cell_level"), strict=True)
    used = {cell for cell, is_used in zip(cells, test["cell_used"].values, strict=True) if is_used}
    erp = test["erp"].isel(channel=picks).transpose("level", "channel", "epoch_time").values
    for whole in reversed(steps):
        own = list(whole.attrs.get("history", ()))
        if "signal" not in whole or own != history[: len(own)]:
            continue
        step = sliced_like(whole, test)
        if (
            extra_axis(step)
            or not {"subject", *factors} <= set(step.coords)
            or not set(channels) <= set(labels(step, "channel"))
            or not np.array_equal(step["time"], test["epoch_time"])
        ):
            continue
        some = kit.computed(kit.observations(step.sel(channel=channels)))
        names = joined_labels(some, test.attrs["by"])
        rows = np.array([cell in used for cell in zip(labels(some, "subject"), names, strict=True)])
        rows &= np.asarray(kept(some))
        if not np.array_equal([(names[rows] == level).sum() for level in levels], test["n"]):
            continue
        some = with_levels(some, names).isel(observation=np.flatnonzero(rows))
        signal = some["signal"].data
        means = [signal[names[rows] == level].mean(axis=0, dtype=float) for level in levels]
        if agree(np.array(compute(*means, what="Computing the plot")), erp):
            return some
    return None


def mean_of_channels(waves: xr.Dataset, name: str) -> xr.Dataset:
    """Return observations with one channel, which is the mean of theirs and has this name."""
    if waves.sizes["channel"] == 1:
        return waves
    own = [key for key, values in waves.data_vars.items() if "channel" in values.dims]
    one = waves.drop_vars(own).isel(channel=[0]).assign_coords(channel=np.array([name], object))
    one["signal"] = waves["signal"].variable.mean("channel", skipna=False, keepdims=True)
    if "bad" in waves:
        one["bad"] = waves["bad"].variable.any("channel", keepdims=True)
    return one


def usable_waves(waves: xr.Dataset) -> xr.Dataset:
    """Return the mean of the channels in memory, without rejected observations.

    Among several subjects, those in whom a channel is bad are left out too.
    """
    one = kit.computed(mean_of_channels(waves, "mean"))
    usable = np.asarray(kept(one))
    if "bad" in one and len(set(labels(one, "subject"))) > 1:
        usable = usable & ~one["bad"].values.astype(bool).ravel()
    signal = one["signal"].isel(observation=np.flatnonzero(usable))
    (values,) = compute(signal.data, what="Computing the plot")
    return xr.Dataset({"signal": (signal.dims, np.asarray(values, float))}, signal.coords)


def contrast_of(
    usable: xr.Dataset, weights: Weights, welch: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return a contrast of `usable_waves` and half of its 95% interval, as `ttest` has them.

    Both have the shape (time,). The interval is NaN if a level has fewer than two observations.
    """
    signal, names = usable["signal"].values[:, 0], label_values(usable, "condition")
    rows = [names == level for level in weights]
    if min(own.sum() for own in rows) < 2 or "subject" not in usable.coords:
        nothing = np.full(signal.shape[1], np.nan)
        means = [signal[own].mean(axis=0) if own.any() else nothing for own in rows]
        return np.tensordot(list(weights.values()), means, 1), nothing
    layout = read_layout(usable, weights, "condition")
    units = layout.units(signal)
    groups = [units[layout.groups == group] for group in range(layout.group_weights.size)]
    n = np.array([len(group) for group in groups])
    mean = np.array([group.mean(axis=0) for group in groups])
    squares = np.array([len(group) * group.var(axis=0) for group in groups])
    found = student.contrast_of_means(n, mean, squares, layout.group_weights, welch)
    return found.estimate, found.standard_error * student.critical_t(0.05, found.df, student.BOTH)


def agree(found: np.ndarray, stored: np.ndarray) -> bool:
    """Return whether values equal the stored ones, up to rounding, wherever those exist."""
    known = np.isfinite(stored)
    return bool(np.allclose(found[known], stored[known], rtol=0, atol=1e-4 * kit.magnitude(stored)))


def joined_labels(data: xr.Dataset, by: str) -> np.ndarray:
    """Return each observation's cell, such as "pre/target" for "session × condition"."""
    columns = [label_values(data, name) for name in by.split(" × ")]
    return np.array(["/".join(parts) for parts in zip(*columns, strict=True)], dtype=object)


def with_levels(data: xr.Dataset, names: np.ndarray) -> xr.Dataset:
    """Return the data with these conditions, which no other label then divides."""
    data = data.assign_coords(condition=("observation", names))
    dividing = ("wave_labels", "site_label", "averaged_by")
    data.attrs = {key: value for key, value in data.attrs.items() if key not in dividing}
    data.encoding = {}
    return data
