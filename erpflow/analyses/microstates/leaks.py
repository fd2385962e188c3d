"""Warn if a filter has spread an artefact out of the stretch that is marked bad.

Trials no longer say where those stretches were, so there the artefact is found by its size alone.
"""

from typing import Any

import numpy as np

from erpflow.analyses.microstates.inputs import StateStudy
from erpflow.core.errors import counted, listing
from erpflow.io.continuous import Recording
from erpflow.plugins import Continuous, compute

_LONGEST_REACH = 1.0  # seconds
# The samples beside bad stretches are suspect if they have this many times the others' power, and
# if their surplus is this share of the recording's variance.
_POWER_RATIO, _SURPLUS_SHARE = 3.0, 0.1
_TRIAL_RATIO = 5.0  # A trial is suspect if it has this many times the median power of its cell.


def leak_warnings(study: StateStudy, gfp: Any) -> list[str]:
    """Name the recordings or subjects of whose variance much seems to be artefact.

    `gfp` has the shape (observation, time), is NaN for unlabelled samples, and may be lazy.
    """
    if not isinstance(study.data, Continuous):
        return _large_trial_warnings(study, gfp) if study.single_trials else []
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


def _large_trial_warnings(study: StateStudy, gfp: Any) -> list[str]:
    """Name the subjects in whom a few trials hold much of the variance of some level."""
    totals, sizes = compute(
        np.nansum(gfp.astype(float) ** 2, axis=1),
        np.isfinite(gfp).sum(axis=1),
        what="Checking trials",
    )
    cell_of, subjects, _ = study.cells()
    shares: dict[str, float] = {}
    n_large = 0
    for cell in np.unique(cell_of[sizes > 0]):
        rows = (cell_of == cell) & (sizes > 0)
        usual = np.median(totals[rows] / sizes[rows]) * sizes[rows]
        large = totals[rows] > _TRIAL_RATIO * usual
        if (share := (totals[rows] - usual)[large].sum() / totals[rows].sum()) > _SURPLUS_SHARE:
            shares[subjects[cell]] = max(share, shares.get(subjects[cell], 0))
            n_large += int(large.sum())
    if not shares:
        return []
    return [
        f"Up to {max(shares.values()):.0%} of the variance of subject {listing(shares, 6)} lies in "
        f"{counted(n_large, 'trial')} with over {_TRIAL_RATIO:g} times the usual power. This may be "
        "artefact that was not marked, or that a filter spread out of a stretch marked bad. It can "
        "become a microstate, and it distorts the GEV and the mean GFP. Put `reject` before "
        f"`microstates`, or lengthen the marks by about {_LONGEST_REACH:g} s on each side."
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
