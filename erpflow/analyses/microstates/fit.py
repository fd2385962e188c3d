"""Microstate maps for each number of states, and the criteria that choose among them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from erpflow.analyses.microstates.blocks import over_blocks
from erpflow.analyses.microstates.inputs import StateStudy
from erpflow.analyses.microstates.maths import kmeans, segmentation
from erpflow.analyses.microstates.maths.segmentation import Rule
from erpflow.core.errors import ErpflowError, counted
from erpflow.ops.chunks.blocks import group_moments, lazy_signal
from erpflow.plugins import compute


@dataclass(frozen=True)
class Search:
    candidates: range
    restarts: int
    seed: int
    rule: Rule


class Fitted(NamedTuple):
    """Along the candidate numbers of states."""

    maps: list[np.ndarray]
    r2: np.ndarray
    mcv: np.ndarray
    gcv: np.ndarray


def grand_averages(study: StateStudy, keep: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the levels that have any kept observation, which are returned too: (level, channel, time).

    Each subject counts once.
    """
    assert isinstance(study.data, xr.Dataset)
    if not keep.any():
        return np.zeros((0, len(study.channels), study.data.sizes["time"])), np.zeros(0, int)
    cell_of, _, cell_levels = study.cells()
    cells, own = np.unique(cell_of[keep], return_inverse=True)
    levels, level_of = np.unique(cell_levels[cells], return_inverse=True)
    means = group_moments(lazy_signal(study.data)[keep], own, np.ones(own.size, bool))[1]
    grand = group_moments(means, level_of, np.ones(cells.size, bool))[1]
    return compute(grand, what="Averaging")[0], levels


def fit_candidates(sequences: np.ndarray, search: Search, smooth: bool, whose: str) -> Fitted:
    """To (sequence, time, channel). Of ERPs, the criteria are of smoothed labels; otherwise
    the one sequence is of drawn samples.
    """
    samples, times = kmeans.pooled_samples(sequences) if smooth else (sequences[0], None)
    if len(samples) <= search.candidates[-1]:
        raise ErpflowError(
            f"{counted(len(samples), 'sample')} of {whose} can be used, too few for "
            f"{counted(search.candidates[-1], 'state')}; the others are flat, missing or rejected.",
            "Ask for fewer `states`, or widen the `window`."
            if len(samples)
            else "Check the rejection limits, or leave them out with `select`.",
        )
    inputs = [(n, samples, times, search) for n in search.candidates]
    maps = list(over_blocks(_fit, inputs, "Fitting microstates"))
    rule, counts = search.rule if smooth else search.rule.unsmoothed, np.array(search.candidates)
    sums = np.array(
        [segmentation.totals(segmentation.segment(sequences, each, rule).sums) for each in maps]
    )
    _, power, explained = sums.sum(axis=2).T
    variance = np.maximum(power - explained, 1e-12 * power) / (len(samples) * rule.dimensions)
    subspace = kmeans.subspace_variance(samples, counts, rule.dimensions)
    mcv, gcv = (kmeans.cross_validated(v, counts, rule.dimensions) for v in (variance, subspace))
    return Fitted(maps, explained / power, mcv, gcv)


def _fit(n: int, samples: np.ndarray, times: np.ndarray | None, search: Search) -> np.ndarray:
    signed = search.rule.signed
    maps = kmeans.fit_maps(samples, n, search.restarts, search.seed, signed).maps
    return kmeans.arranged(maps, samples, signed, times)


def chosen(fits: Sequence[Fitted]) -> int:
    """The place of the least modified criterion; of several subjects, of its geometric mean."""
    return int(np.log([fit.mcv for fit in fits]).sum(axis=0).argmin())
