"""Refuse a fit whose responses cannot be told apart, and warn of one that is doubtful."""

import numpy as np
import pandas as pd

from erpflow.analyses.overlap.fitting import FATES, LOSSES, Fit
from erpflow.analyses.overlap.problem import Problem
from erpflow.core.dataset import as_text
from erpflow.core.errors import ErpflowError, listing
from erpflow.core.quantities import milliseconds

DOUBTFUL_INFLATION, MOST_INFLATION = 5.0, 20.0
"""These limit how many times noisier than a plain average an estimate may be."""

_REMEDY = (
    "Responses can be separated only if the intervals between their events vary. Model events "
    "that always come together as one condition, with a window that covers both. In a regular "
    "stream, choose a window that is shorter than the interval."
)


def check_fit(problem: Problem, fit: Fit) -> None:
    """Refuse a fit that has no samples, or whose design is singular or nearly so."""
    if not fit.seconds[0]:
        lost = [f"{n}: {s:.4g} s" for n, s in zip(FATES, fit.seconds, strict=True) if s]
        raise ErpflowError(
            f"no sample of {problem.whose} is left to fit ({listing(lost)}).",
            "Check that the events lie within the recording. Mark a channel that is empty or noisy "
            "throughout with `mark_bad`, or raise `reject`.",
        )
    worst = fit.solution.inflation.max()
    if fit.solution.is_singular or not worst <= MOST_INFLATION:
        _check_shared_events(problem)
        why = (
            "the design is rank-deficient"
            if fit.solution.is_singular
            else f"the design is nearly singular, and noise would grow {worst:.0f} times"
        )
        raise ErpflowError(
            f"{_responses(problem, fit, min(MOST_INFLATION, worst) / 2)} cannot be told apart from "
            f"what overlaps there, for {problem.whose}: {why}.",
            _REMEDY,
        )


def _check_shared_events(problem: Problem) -> None:
    """Refuse predictors that determine each other because events are in several conditions."""
    shared = as_text(problem.events.get("shared_trial", [])) != ""
    if not shared.any():
        return
    onsets = [(n, at) for n, each in enumerate(problem.recordings) for at in each.events.index]
    event_of = pd.MultiIndex.from_tuples(onsets).factorize()[0]
    joined = np.zeros(problem.expansion.matrix.shape)
    np.add.at(joined, event_of, problem.expansion.matrix)
    joined /= np.maximum(np.linalg.norm(joined, axis=0), 1e-300)
    if np.linalg.matrix_rank(joined, tol=1e-6) < len(joined.T):
        conditions = listing(dict.fromkeys(as_text(problem.events["condition"])[shared]))
        raise ErpflowError(
            f"the same events are in several conditions ({conditions}) for {problem.whose}, so "
            "their responses cannot be told apart.",
            "Put each event into one condition. Combine the waveforms afterwards, with "
            "`difference` or in the contrast.",
            "conditions",
        )


def _responses(problem: Problem, fit: Fit, limit: float) -> str:
    """Name the coefficients, with their times, whose noise grows by more than `limit`."""
    marked = ~(fit.solution.inflation <= limit)
    return listing(
        f"{name} ({milliseconds(*problem.times[own][[0, -1]])})"
        for name, own in zip(problem.coefficients.names, marked, strict=True)
        if own.any()
    )


def fit_warnings(problem: Problem, fit: Fit) -> list[str]:
    """Return the warnings about one subject's fit."""
    texts, whose, names = [], problem.whose, problem.channels.names
    if (worst := fit.solution.inflation.max()) > DOUBTFUL_INFLATION:
        texts.append(
            f"For {whose}, {_responses(problem, fit, DOUBTFUL_INFLATION)} can hardly be told apart "
            f"from what overlaps there: noise is up to {worst:.0f} times that of a plain average, "
            "because the intervals between events vary little."
        )
    lost = fit.seconds[1 : 1 + len(LOSSES)].sum()
    if (share := lost / (lost + fit.seconds[0])) > 0.25:
        texts.append(f"For {whose}, {share:.0%} of the time within the windows was left out.")
    if fit.has_offset.any():
        texts.append(
            f"For {whose}, the mean of {listing(names[fit.has_offset])} is far from zero. The model "
            "has no constant, so this distorts the waveforms in a way that `baseline` does not "
            "undo. Put `filter: {highpass: 0.1 Hz}` before `deconvolve`."
        )
    missing = np.isnan(fit.solution.coefficients)
    empty = missing.all(axis=(0, 2))
    if (empty & ~problem.channels.bad).any():
        channels = listing(names[empty & ~problem.channels.bad])
        texts.append(f"For {whose}, {channels} had missing samples, and got no coefficients.")
    if (unseen := (missing.all(axis=1) & problem.expansion.lags).any(axis=1)).any():
        texts.append(
            f"For {whose}, no sample was left for some or all times of "
            f"{listing(problem.coefficients.names[unseen])}. These values are missing."
        )
    return texts
