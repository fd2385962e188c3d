"""Warn if a filter has spread an artefact out of the stretch that is marked bad."""

from typing import Any

import numpy as np

from erpflow.analyses.microstates.inputs import StateStudy
from erpflow.core.errors import listing
from erpflow.io.continuous import Recording
from erpflow.plugins import Continuous, compute

_LONGEST_REACH = 1.0  # seconds
# The samples beside bad stretches are suspect if they have this many times the others' power, and
# if their surplus is this share of the recording's variance.
_POWER_RATIO, _SURPLUS_SHARE = 3.0, 0.1


def leak_warnings(study: StateStudy, gfp: Any) -> list[str]:
    """Name the filtered recordings in which much variance lies just beside the bad stretches.

    `gfp` has the shape (observation, time), is NaN for unlabelled samples, and may be lazy.
    """
    if not isinstance(study.data, Continuous):
        return []
    shares = {}
    for row, recording in enumerate(study.data.recordings):
        if not len(recording.bad_spans) or not (near := _beside_bad_stretches(recording)).any():
            continue
        (values,) = compute(gfp[row, : near.size], what="Checking bad stretches")
        power = np.asarray(values) ** 2
        beside, others = (power[mask & np.isfinite(power)] for mask in (near, ~near))
        if beside.size and others.size and beside.mean() > _POWER_RATIO * others.mean():
            share = beside.size * (beside.mean() - others.mean()) / (beside.sum() + others.sum())
            if share > _SURPLUS_SHARE:
                shares[recording.name] = share
    if not shares:
        return []
    return [
        f"Up to {max(shares.values()):.0%} of the variance of {listing(shares, 6)} seems to be "
        "artefact that a filter spread out of the stretches marked bad. It can become a microstate, "
        "and it distorts the GEV and the mean GFP. Lengthen these marks by about "
        f"{_LONGEST_REACH:g} s on each side."
    ]


def _beside_bad_stretches(recording: Recording) -> np.ndarray:
    """Return a mask (time,) of the samples that a filter reaches from a bad stretch."""
    masks = []
    for stream, start in zip(recording.streams, recording.starts, strict=True):
        near = np.zeros(stream.n_samples, bool)
        if reach := min(stream.margin, round(_LONGEST_REACH * recording.rate)):
            for first, end in np.round((recording.bad_spans - start) * recording.rate).astype(int):
                if end > 0 and first < near.size:
                    near[max(first - reach, 0) : end + reach] = True
        masks.append(near)
    return np.concatenate(masks)
