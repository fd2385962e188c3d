"""Average the channels of a region of interest (ROI) into one waveform."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import CHANNEL, DIMS, OBSERVATION, label_values
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.names import match_channels
from erpflow.ops.chunks.blocks import lazy_signal
from erpflow.ops.neighbours import remember_montage


def pool_channels(data: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """Return the data with the mean of its channels as its only channel, and a list of warnings.

    A channel that is bad in any recording of a subject is left out of all of that subject's means,
    so that their conditions are compared on the same channels. The region is marked bad only for a
    subject who has no good channel in it.
    """
    if len(set(data["unit"].values)) > 1:
        raise ErpflowError(
            "channels of several units have no mean.", "Choose one of the `types`.", "pool"
        )
    names, signal = data[CHANNEL].values, lazy_signal(data)
    coords: dict[str, Any] = {
        name: (CHANNEL, data[name].values[:1]) for name in ("channel_type", "unit")
    }
    coords[CHANNEL] = np.array([f"mean of {listing(names, 6)}"], dtype=object)
    pooled = data.drop_dims(CHANNEL).assign(signal=(DIMS, signal.mean(axis=1, keepdims=True)))
    if "bad" not in data:
        return pooled.assign_coords(coords), []

    everyone = np.full(data.sizes[OBSERVATION], "all", dtype=object)
    subject_of, subjects = pd.factorize(
        label_values(data, "subject") if "subject" in data.coords else everyone
    )
    bad = np.zeros((len(subjects), names.size), bool)
    np.logical_or.at(bad, subject_of, data["bad"].values)
    void = np.asarray(bad.all(axis=1, keepdims=True))
    if not (used := (~bad | void)[subject_of, :, None]).all():
        total = np.where(used, signal, 0).sum(axis=1, keepdims=True)
        pooled["signal"] = DIMS, total / used.sum(axis=1, keepdims=True).astype(signal.dtype)
    pooled["bad"] = DIMS[:2], void[subject_of]
    warnings = [
        _bad_channel_warning(subject, names, own)
        for subject, own in zip(subjects, bad, strict=True)
        if own.any()
    ]
    return pooled.assign_coords(coords), warnings


def pool_regions(
    data: xr.Dataset, regions: dict[str, list[str]]
) -> tuple[xr.Dataset, dict[str, list[str]], list[str]]:
    """Return the data with one channel per region, the channels of each region, and warnings."""
    data, names = remember_montage(data), list(data[CHANNEL].values)
    parts, members, warnings = [], {}, []
    for region, channels in regions.items():
        with errors_at_option("regions", region):
            part = data.isel({CHANNEL: list(match_channels(channels, names))})
        members[region] = list(part[CHANNEL].values)
        check_one_unit(data.sel({CHANNEL: [members[next(iter(members))][0], *members[region]]}))
        pooled, remarks = pool_channels(part)
        parts.append(pooled)
        warnings += [text.replace("the region", f"the region {region}") for text in remarks]
    joined = parts[0].isel({CHANNEL: [0] * len(parts)})
    for name in {"signal", "bad"} & set(joined):
        joined[name] = xr.Variable.concat([part.variables[name] for part in parts], CHANNEL)
    return joined.assign_coords({CHANNEL: np.array(list(regions), dtype=object)}), members, warnings


def check_one_unit(data: xr.Dataset, option: str = "regions") -> None:
    """Refuse channels of several units as the levels of one factor."""
    if len(units := dict.fromkeys(data["unit"].values)) > 1:
        raise ErpflowError(
            f"the {option} have several units ({listing(units)}), so they cannot be compared.",
            "List channels of one type.",
            option,
        )


def _bad_channel_warning(subject: str, names: np.ndarray, bad: np.ndarray) -> str:
    if bad.all():
        return (
            f"Every channel of the region is marked bad in subject {subject}, so it cannot be "
            "tested with them. Put `interpolate` first, or leave the subject out with `select`."
        )
    return (
        f"For subject {subject}, the region is the mean of {(~bad).sum()} of its {bad.size} "
        f"channels, without {listing(names[bad], 100)} (marked bad). To use all of them, put "
        "`interpolate` first."
    )
