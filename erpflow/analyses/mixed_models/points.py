"""Fit a mixed model at every channel and sample, from sums that are gathered block by block."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any
from uuid import uuid4

import dask
import numpy as np

from erpflow.analyses.mixed_models.design import MixedDesign, unidentified_error
from erpflow.analyses.mixed_models.maths.fitting import fit
from erpflow.analyses.mixed_models.maths.model import DesignError, MixedModel, RandomTerm
from erpflow.analyses.mixed_models.maths.nulls_scores import Scorer
from erpflow.core.resources import resources
from erpflow.plugins import ErpflowError, compute

_MOST_POINTS_IN_A_TASK = 250


@dataclass(frozen=True, eq=False)
class Fitted:
    """This holds the fits at all points. A point is a flat index into (channel, time)."""

    maps: dict[str, np.ndarray]
    """These are the numbers of each fit, with the point as their last axis."""
    scores: list[tuple[np.ndarray, Any]]
    """These are some points, each time with the scores that `correct` resamples."""


def model_of(design: MixedDesign) -> MixedModel:
    """Return the design as arrays, with one random term per set of correlated effects."""
    terms = [
        RandomTerm(grouping.name, grouping.codes, columns)
        for grouping in design.groupings
        for columns in np.split(grouping.columns, np.cumsum(grouping.blocks)[:-1], axis=1)
    ]
    remedy = "Simplify the random terms, for example by taking out a slope."
    try:
        model = MixedModel(design.matrix, terms)
    except DesignError as error:
        raise ErpflowError(f"the model cannot be fitted. {error}", remedy, "formula") from None
    if not model.identified:
        raise unidentified_error(design.groupings)
    return model


def fit_points(
    model: MixedModel, weights: np.ndarray, reml: bool, signal: Any, keep: np.ndarray
) -> Fitted:
    """Fit the model to the kept trials of a lazy signal (observation, channel, time).

    `weights` (df, coefficient) are tested. If the sums of all channels do not fit in memory, the
    trials are read several times.
    """
    scorer, (_, n_channels, n_samples) = Scorer(model, weights), signal.shape
    limits, n_sums = resources(), scorer.sums(np.zeros((1, 1)), np.array([0])).shape[1]
    per_pass = max(1, limits.working_bytes // 6 // (8 * n_sums * n_samples))
    per_point = 8 * n_sums * (model.n_fixed + 4)
    width = max(1, min(_MOST_POINTS_IN_A_TASK, limits.chunk_bytes // per_point))
    work = dask.delayed(partial(_fit_some, model, scorer, weights, reml), name=uuid4().hex)
    pieces, points = list[Any](), list[np.ndarray]()
    for first in range(0, n_channels, per_pass):
        sums = _gather_sums(scorer, signal[:, first : first + per_pass], keep, n_sums)
        starts = range(0, len(sums), width)
        pieces += compute(*(work(sums[i : i + width]) for i in starts), what="Fitting mixed models")
        points += np.split(first * n_samples + np.arange(len(sums)), starts[1:])
        del sums
    maps = {name: np.concatenate([m[name] for m, _ in pieces], axis=-1) for name in pieces[0][0]}
    return Fitted(maps, [(p, own) for p, (_, own) in zip(points, pieces, strict=True)])


def _gather_sums(scorer: Scorer, signal: Any, keep: np.ndarray, n_sums: int) -> np.ndarray:
    """Return the sums (point, sum) over the kept trials.

    A few blocks are read at a time and added to one total. In a single graph, dask would be free
    to read all the blocks before it adds the first.
    """
    limits, (_, n_channels, n_samples) = resources(), signal.shape
    total, row_of = np.zeros((n_channels * n_samples, n_sums)), np.cumsum(keep) - 1
    per_block = 8 * max(signal.chunks[0]) * len(total)
    n_blocks = max(1, limits.working_bytes // 6 // per_block)
    edges = np.cumsum([0, *signal.chunks[0]])
    for start, stop in pairwise([*edges[:-1:n_blocks], edges[-1]]):
        if not (own := keep[start:stop]).any():
            continue
        (values,) = compute(signal[start:stop], what="Summing over trials")
        values, rows = values.reshape(len(own), -1), row_of[start:stop][own]
        width = max(1, limits.chunk_bytes // 4 // (8 * max(n_sums, len(rows))))
        for first in range(0, len(total), width):
            with np.errstate(invalid="ignore"):
                total[first : first + width] += scorer.sums(
                    values[own, first : first + width], rows
                )
        del values
    return total


def _fit_some(
    model: MixedModel, scorer: Scorer, weights: np.ndarray, reml: bool, sums: np.ndarray
) -> tuple[dict[str, np.ndarray], Any]:
    """Fit the model at some points, and return the numbers to store and the scores."""
    fits = fit(model, scorer.for_fit(sums), reml, effects=True)
    if len(weights) == 1:
        t = fits.t_test(weights[0])
        maps = {"statistic": t.statistic, "df": t.df, "p": t.p}
        maps |= {"estimate": t.estimate, "standard_error": t.standard_error}
    else:
        f = fits.f_test(weights)
        maps = {"statistic": f.statistic, "df": f.df, "p": f.p}
    variances, correlations = [], []
    for covariance in fits.components:
        own = np.diagonal(covariance, axis1=1, axis2=2)
        first, second = np.triu_indices(own.shape[1], 1)
        product = own[:, first] * own[:, second]
        variances.append(own)
        scale = np.sqrt(np.where(product > 0, product, np.nan))
        correlations.append(np.clip(covariance[:, first, second] / scale, -1, 1))
    maps |= {
        "criterion": fits.criterion,
        "singular": fits.singular,
        "fixed_effect": fits.coefficients.T,
        "random_variance": np.hstack([*variances, fits.residual_variance[:, None]]).T,
        "random_correlation": np.hstack(correlations).T,
    }
    return maps, scorer.scores(sums, fits)
