"""Fit a mixed model at every channel and sample, from sums that are gathered block by block."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from erpflow.analyses.mixed_models.design import MixedDesign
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
    others: tuple[Any, ...]
    """These are the other arrays that were computed in the same pass over the trials."""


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
        problem = "these trials cannot tell the variances of the random effects apart."
        raise ErpflowError(problem, remedy, "formula")
    return model


def fit_points(
    model: MixedModel,
    weights: np.ndarray,
    reml: bool,
    signal: Any,
    keep: np.ndarray,
    others: tuple[Any, ...],
) -> Fitted:
    """Fit the model to the kept trials of a lazy signal (observation, channel, time).

    `weights` (df, coefficient) are tested. The lazy `others` are computed while the trials are read.
    If the sums of all channels do not fit in memory, the trials are read several times.
    """
    scorer, (_, n_channels, n_samples) = Scorer(model, weights), signal.shape
    n_sums = scorer.sums(np.zeros((1, 1)), np.array([0])).shape[1]
    limits, per_channel = resources(), 8 * n_sums * n_samples
    per_pass = max(1, limits.working_bytes // 4 // per_channel)
    per_task = max(1, min(limits.chunk_bytes // 4 // per_channel, n_channels // 4))
    per_point = 8 * n_sums * (model.n_fixed + 4)
    width = max(1, min(_MOST_POINTS_IN_A_TASK, limits.chunk_bytes // per_point))
    work = dask.delayed(partial(_fit_some, model, scorer, weights, reml), name=uuid4().hex)
    pieces, points = list[Any](), list[np.ndarray]()
    for first in range(0, n_channels, per_pass):
        part = signal if per_pass >= n_channels else signal[:, first : first + per_pass]
        lazy = _lazy_sums(scorer, part, keep, per_task, n_sums)
        computed = compute(*lazy, *others, what="Summing over trials")
        sums, others = computed[: len(lazy)], computed[len(lazy) :]
        runs = [each[i : i + width] for each in sums for i in range(0, len(each), width)]
        pieces += compute(*(work(run) for run in runs), what="Fitting mixed models")
        ends = np.cumsum([len(run) for run in runs])
        points += np.split(first * n_samples + np.arange(ends[-1]), ends[:-1])
        del computed, sums, runs
    maps = {name: np.concatenate([m[name] for m, _ in pieces], axis=-1) for name in pieces[0][0]}
    return Fitted(maps, [(p, own) for p, (_, own) in zip(points, pieces, strict=True)], others)


def _lazy_sums(scorer: Scorer, signal: Any, keep: np.ndarray, width: int, n_sums: int) -> list[Any]:
    """Return the sums (point, sum) of each run of up to `width` channels, as lazy arrays.

    Each block of trials is added to a running total, so only one total per run is in memory.
    """
    edges, row_of = np.cumsum([0, *signal.chunks[0]]), np.cumsum(keep) - 1
    blocks = [
        (i, keep[start:stop], row_of[start:stop][keep[start:stop]])
        for i, (start, stop) in enumerate(pairwise(edges))
        if keep[start:stop].any()
    ]
    totals = []
    for chunk, size in enumerate(signal.chunks[1]):
        for first in range(0, size, width):
            name, channels = f"sums-{uuid4().hex}", slice(first, min(first + width, size))
            graph: dict[Any, Task] = {}
            total = None
            for i, kept_here, rows in blocks:
                key = (name, 0, 0) if i == blocks[-1][0] else (f"partial-{name}", i)
                add = partial(_add_block, scorer, kept_here, rows, channels)
                graph[key] = Task(key, add, TaskRef((signal.name, i, chunk, 0)), total)
                total = TaskRef(key)
            chunks = (((channels.stop - first) * signal.shape[2],), (n_sums,))
            layers = HighLevelGraph.from_collections(name, graph, [signal])
            totals.append(da.Array(layers, name, chunks, meta=np.empty((0, 0))))
    return totals


def _add_block(
    scorer: Scorer,
    keep: np.ndarray,
    rows: np.ndarray,
    channels: slice,
    block: np.ndarray,
    total: np.ndarray | None,
) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        sums: np.ndarray = scorer.sums(block[keep, channels].reshape(len(rows), -1), rows)
        if total is not None:
            sums += total
    return sums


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
