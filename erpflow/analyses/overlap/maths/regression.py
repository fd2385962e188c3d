"""Regress a continuous signal on the times of events (Smith & Kutas, 2015).

Each coefficient has one unknown for each lag in its window. The time-expanded design has one row
per sample and one column per unknown. It is sparse, and is never built: only its
cross-products are gathered, from the stretches that are not zero.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

_RIDGE = 1e-9  # It only serves to find out which unknowns of a singular design are undetermined.
_TOGETHER = 16  # Each run is paired with this many later ones at a time.
_SINGULAR = 1e8  # A variance that grows by more than this is set by rounding error.


@dataclass(frozen=True, eq=False)
class Expansion:
    """This describes the events and unknowns. Lags count from the earliest of all windows."""

    matrix: np.ndarray
    """These are the events' predictors, of shape (event, coefficient)."""
    event_lags: np.ndarray
    """These are the first lag and the end of each event's window, of shape (event, 2)."""
    lags: np.ndarray
    """This mask of shape (coefficient, lag) marks the unknowns."""

    def cover(self, events: np.ndarray, starts: np.ndarray, n_samples: int) -> "Cover":
        """Return where the windows of these events lie in a block of `n_samples` samples.

        `starts` (event,) holds the sample of each event's lag 0, counted from the block's start.
        """
        lags = np.arange(self.lags.shape[1])
        first, end = self.event_lags[events].T
        low, high = np.maximum(first, -starts), np.minimum(end, n_samples - starts)
        near = np.flatnonzero(low < high)
        which, lag = np.nonzero((lags >= low[near, None]) & (lags < high[near, None]))
        return Cover(events[near], which, lag, starts[near][which] + lag)


class Cover(NamedTuple):
    """This lists every pair of an event and a sample that lies in its window."""

    events: np.ndarray
    """These are the numbers of the events that reach into the block."""
    which: np.ndarray
    """This is each pair's place in `events`."""
    lag: np.ndarray
    sample: np.ndarray


class Solution(NamedTuple):
    """This holds the estimates, which are NaN where there is no unknown or no sample of it."""

    coefficients: np.ndarray
    """These are corrected for overlap, and have the shape (coefficient, channel, lag)."""
    plain: np.ndarray
    """These come from the same model fitted at each lag by itself, as to epochs."""
    inflation: np.ndarray
    """This is the ratio of the two estimates' noise, of shape (coefficient, lag)."""
    is_singular: bool


class Sums:
    """This gathers the normal equations, block by block.

    While two windows overlap, both lags advance together. The pair therefore adds one number to a
    stretch of a diagonal of the Gram matrix. Only the two ends of that stretch are written down,
    and `solve` fills it in by a running sum along the diagonals.
    """

    def __init__(self, expansion: Expansion, n_channels: int) -> None:
        self.expansion = expansion
        n_coefficients, n_lags = expansion.lags.shape
        n = int(expansion.lags.sum())
        self._column = np.cumsum(expansion.lags).reshape(expansion.lags.shape) - 1
        # In the running sums, a large covariate's rounding error must not swamp a small one.
        self._scale = np.abs(expansion.matrix).max(axis=0)
        self._steps = np.zeros((n, n))
        self._products = np.zeros((n_coefficients, n_channels, n_lags))
        self._plain_gram = np.zeros((n_lags, n_coefficients, n_coefficients))

    def add(self, cover: Cover, samples: np.ndarray, usable: np.ndarray) -> None:
        """Add a block of `samples` (channel, time), of which the mask `usable` (time,) counts."""
        is_used = usable[cover.sample]
        which, lag, sample = (each[is_used] for each in cover[1:])
        predictors = self.expansion.matrix[cover.events] / self._scale
        seen = np.zeros((len(self._plain_gram), len(predictors)))
        seen[lag, which] = 1
        for row, column in enumerate(predictors.T):
            own = np.flatnonzero(column)
            self._plain_gram[:, row] += seen[:, own] @ (column[own, None] * predictors[own])

        # A run is an unbroken part of one event's window, for one predictor that is not zero.
        is_first = (np.diff(which, prepend=-1) != 0) | (np.diff(lag, prepend=-2) != 1)
        first = np.flatnonzero(is_first)
        order = np.argsort(sample[first], kind="stable")
        first, sizes = first[order], np.diff(first, append=which.size)[order]
        part, coefficient = np.nonzero(predictors[which[first]])
        first, sizes = first[part], sizes[part]
        values, lag, sample = predictors[which[first], coefficient], lag[first], sample[first]
        runs = (each.tolist() for each in (coefficient, values, lag, sample, sizes))
        for i, value, at, start, n in zip(*runs, strict=True):
            stretch = samples[:, start : start + n]
            self._products[i, :, at : at + n] += stretch if value == 1 else value * stretch
        self._add_pairs(values, self._column[coefficient, lag], sample, sample + sizes)

    def _add_pairs(
        self, values: np.ndarray, columns: np.ndarray, starts: np.ndarray, ends: np.ndarray
    ) -> None:
        """Mark the upper triangle for every two runs that overlap. `starts` must be sorted."""
        n_later = np.searchsorted(starts, ends) - np.arange(starts.size)
        steps, n = self._steps.reshape(-1), len(self._steps)
        for nearest in range(0, n_later.max(), _TOGETHER):
            one, distance = np.nonzero(n_later[:, None] > nearest + np.arange(_TOGETHER))
            distance += nearest
            other = one + distance
            pair = columns[one] + starts[other] - starts[one], columns[other]
            row, column = np.minimum(*pair), np.maximum(*pair)
            product = values[one] * values[other] * (1 + (distance > 0) * (row == column))
            length = np.minimum(ends[one], ends[other]) - starts[other]
            np.add.at(steps, row * n + column, product)
            inside = column + length < n
            np.add.at(steps, ((row + length) * n + column + length)[inside], -product[inside])

    def solve(self, width: int) -> Solution:
        """Solve the equations, which uses them up.

        The inflation of white noise is judged on means over `width` lags, which show slow errors
        whatever the sampling rate, and on single lags.
        """
        lags, gram = self.expansion.lags, self._steps
        squares = np.einsum("lpp->pl", self._plain_gram)
        known, weights = squares > 0, _ratio(np.ones(len(gram)), np.sqrt(squares[lags]))
        running = np.zeros(len(gram))
        for i, row in enumerate(gram):
            running[: len(gram) - i] += row[i:]
            row[i:] = running[: len(gram) - i] * (weights[i] * weights[i:])
        np.fill_diagonal(gram, np.where(known[lags], gram.diagonal(), 1))
        factor, failed = lapack.dpotrf(gram.T, lower=True, clean=False)
        if failed:
            del factor
            np.fill_diagonal(gram, gram.diagonal() + _RIDGE)
            factor, _ = lapack.dpotrf(gram.T, lower=True, clean=False, overwrite_a=True)

        products = self._products.swapaxes(1, 2)
        estimates = np.zeros(products.shape)
        solved, _ = lapack.dpotrs(factor, products[lags] * weights[:, None], lower=True)
        estimates[lags] = solved * weights[:, None]
        plain_inverse = _scaled_inverses(self._plain_gram)
        plain = (plain_inverse @ products.swapaxes(0, 1)).swapaxes(0, 1)
        estimates[~known] = plain[~known] = np.nan

        plain_variance = np.einsum("lpp->pl", plain_inverse)[lags]
        coefficient, lag = np.nonzero(lags)
        is_new = (np.diff(coefficient, prepend=-1) != 0) | (lag % width == 0)
        means = np.cumsum(is_new) - 1
        # A pivot gives a lower bound of its unknown's variance, which finds any exact dependence.
        single = _ratio((weights / factor.diagonal()) ** 2, plain_variance)
        is_singular = bool(failed) or single.max() > _SINGULAR
        means = np.arange(means.size) if is_singular else means
        slow = _ratio(_variances(factor, weights, means), np.bincount(means, plain_variance))
        inflation = np.zeros(lags.shape)
        inflation[lags] = np.sqrt(np.maximum(single, slow[means]))
        scale = self._scale[:, None, None]
        return Solution(
            estimates.swapaxes(1, 2) / scale, plain.swapaxes(1, 2) / scale, inflation, is_singular
        )


def _variances(factor: np.ndarray, weights: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the variance of each group's weighted sum, from the Gram matrix's Cholesky factor."""
    sums = np.zeros((weights.size, groups[-1] + 1), order="F")
    sums[np.arange(weights.size), groups] = weights
    solved, _ = lapack.dtrtrs(factor, sums, lower=True, overwrite_b=True)
    return np.einsum("ij,ij->j", solved, solved)


def _scaled_inverses(grams: np.ndarray) -> np.ndarray:
    """Return the pseudo-inverses of a stack of Gram matrices, whatever their columns' units."""
    lengths = np.sqrt(np.einsum("lpp->lp", grams))
    scale = _ratio(np.ones_like(lengths), lengths)
    both = scale[:, :, None] * scale[:, None]
    return np.linalg.pinv(grams * both, 1e-12, hermitian=True) * both


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)
