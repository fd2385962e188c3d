"""Compute the null distributions of all corrections in one pass, and p-values from them."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from erpflow.methods.design import Design, Scale
from erpflow.methods.relabel import Draws
from erpflow.methods.t_designs import SignedSum
from erpflow.methods.tmax import MOST_TABULATED, RankedExtreme, update_top_signed_sums

Summary = Callable[[np.ndarray, Scale], np.ndarray]
"""A summary reduces scores (resample, point) to one number or one array per resample.

Its result is on the scale of the statistic.
"""


def summarise_resamples(
    design: Design,
    blocks: Iterable[np.ndarray],
    n_points: int,
    summaries: Sequence[Summary],
    draws: Draws,
    span: tuple[int, int],
    batch: int,
) -> list[np.ndarray]:
    """Return one array per summary, with the resamples in `span` along its first axis.

    `blocks` are the prepared observations, split along their last axis into `n_points` points in
    all. They are read once per `batch` of resamples, and only one batch of maps is held at a time.
    """
    start, stop = span
    extremes = [summary for summary in summaries if isinstance(summary, RankedExtreme)]
    if len(extremes) == len(summaries) and _can_tabulate(design):
        signs = design.relabel(draws, start, stop)
        top = np.full((stop - start, max(extreme.rank for extreme in extremes)), -np.inf)
        for block in blocks:
            update_top_signed_sums(signs, block, extremes[0].tail, top)
        return [design.scale.statistic(top[:, extreme.rank - 1]) for extreme in extremes]

    scale = design.scale
    nulls: list[list[np.ndarray]] = [[] for _ in summaries]
    buffer = np.empty((min(batch, stop - start), n_points), design.dtype)
    for first in range(start, stop, batch):
        relabellings = design.relabel(draws, first, min(first + batch, stop))
        maps, filled = buffer[: len(relabellings)], 0
        for block in blocks:
            design.score(relabellings, block, maps[:, filled : filled + block.shape[-1]])
            filled += block.shape[-1]
        for null, summary in zip(nulls, summaries, strict=True):
            null.append(summary(maps, scale))
    return [np.concatenate(null) for null in nulls]


def _can_tabulate(design: Design) -> bool:
    """Return whether the design suits the tables of `update_top_signed_sums`."""
    return isinstance(design, SignedSum) and design.groups.size <= MOST_TABULATED


def share_at_least(null: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Return the permutation p of each observed value, in the shape of `observed`.

    It is the share of the null distribution (resample,) that is at or beyond the value.
    """
    return (null.size - np.searchsorted(np.sort(null), observed, side="left")) / null.size


def critical_value(null: np.ndarray, alpha: float) -> float:
    """Return the value that must be strictly exceeded for a permutation p of at most `alpha`.

    `null` has shape (resample,).
    """
    allowed = np.count_nonzero(np.arange(1, null.size + 1) / null.size <= alpha)
    return float(np.sort(null)[::-1][allowed])


def smallest_p(design: Design, draws: Draws, two_sided: bool) -> float:
    """Return the smallest p-value that these resamples can give.

    The observed labelling always counts. In a two-sided test that uses all relabellings, so does
    its opposite, if it has one.
    """
    return (2 if draws.enumerated and two_sided and design.mirrored else 1) / draws.size
