"""Fit microstate maps for each number of states, and compute the criteria for choosing a number."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from erpflow.analyses.microstates.blocks import map_blocks
from erpflow.analyses.microstates.inputs import StateStudy
from erpflow.analyses.microstates.maths import kmeans, segmentation
from erpflow.analyses.microstates.maths.criteria import cluster_criteria
from erpflow.analyses.microstates.maths.segmentation import Rule
from erpflow.core.errors import ErpflowError, counted
from erpflow.ops.chunks.blocks import group_moments, lazy_signal
from erpflow.plugins import compute


@dataclass(frozen=True)
class Search:
    """A search holds the settings for fitting maps."""

    candidates: range
    """These are the numbers of states to try."""
    restarts: int
    """This is the number of random starts of k-means."""
    seed: int
    """This is the seed of the random starts."""
    rule: Rule
    """The rule says how samples are labelled."""
    criterion: str = "mcv"
    """This names the criterion that chooses the number of states."""
    start: np.ndarray | None = None
    """If these maps (state, channel) are given, k-means starts from them, and not at random."""


class TooFewSamples(ErpflowError):
    """This is raised if there are fewer usable samples than the states need."""


class CandidateFits(NamedTuple):
    """This holds the fits to one set of data. Each field has one entry per number of states."""

    maps: list[np.ndarray]
    """Each set of maps has shape (state, channel)."""
    values: dict[str, np.ndarray]
    """These are the explained share of the variance, `candidate_r2`, and the criteria."""


def grand_averages(study: StateStudy, keep: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compute the grand average of each level that has an observation in `keep`.

    Each subject has the same weight. Return the averages, of shape (level, channel, time), and the
    indices of their levels.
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


def fit_candidates(
    sequences: np.ndarray, search: Search, smooth: bool, whose: str
) -> CandidateFits:
    """Fit maps to `sequences` (sequence, time, channel) for each candidate number of states.

    If `smooth` is true, the sequences are ERPs, and R² and the modified criterion are computed from
    smoothed labels. Otherwise there is one sequence, which holds the samples that were drawn for
    the fit. `whose` names the data in an error message.
    """
    samples, times = kmeans.pooled_samples(sequences) if smooth else (sequences[0], None)
    if len(samples) <= search.candidates[-1]:
        raise TooFewSamples(
            f"{counted(len(samples), 'sample')} of {whose} can be used, too few for "
            f"{counted(search.candidates[-1], 'state')}; the others are flat, missing or rejected.",
            "Ask for fewer `states`, or widen the `window`."
            if len(samples)
            else "Check the rejection limits, or leave them out with `select`.",
        )
    inputs = [(n, samples, times, search) for n in search.candidates]
    maps = list(map_blocks(_fit, inputs, "Fitting microstates"))
    rule, counts = search.rule if smooth else search.rule.unsmoothed, np.array(search.candidates)
    sums = np.array(
        [segmentation.totals(segmentation.segment(sequences, each, rule).sums) for each in maps]
    )
    _, power, explained = sums.sum(axis=2).T
    variance = np.maximum(power - explained, 1e-12 * power) / (len(samples) * rule.dimensions)
    subspace = kmeans.subspace_variance(samples, counts, rule.dimensions)
    mcv, gcv = (kmeans.cross_validated(v, counts, rule.dimensions) for v in (variance, subspace))
    values = {"candidate_r2": explained / power, "mcv": mcv, "gcv": gcv}
    if counts.size > 1:
        values |= cluster_criteria(samples, maps, rule.signed, rule.dimensions)
    return CandidateFits(maps, values)


def _fit(n: int, samples: np.ndarray, times: np.ndarray | None, search: Search) -> np.ndarray:
    signed = search.rule.signed
    maps = kmeans.fit_maps(samples, n, search.restarts, search.seed, signed, search.start).maps
    return kmeans.sort_and_orient_maps(maps, samples, signed, times)
