"""Regress a continuous signal on the times of events (Smith & Kutas, 2015).

Each coefficient has one unknown for each lag in its window. The time-expanded design has one row
per sample and one column per unknown. It is sparse, and only a block of its rows exists at a time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

_RIDGE = 1e-9  # It only serves to find out which unknowns of a singular design are undetermined.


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
    """This gathers the normal equations, block by block."""

    def __init__(self, expansion: Expansion, n_channels: int) -> None:
        self.expansion = expansion
        n_coefficients, n_lags = expansion.lags.shape
        n = int(expansion.lags.sum())
        self._column = np.cumsum(expansion.lags).reshape(expansion.lags.shape) - 1
        self.gram = np.zeros((n, n))
        self.products = np.zeros((n, n_channels))
        self.plain_gram = np.zeros((n_lags, n_coefficients, n_coefficients))

    def add(self, cover: Cover, samples: np.ndarray, usable: np.ndarray) -> None:
        """Add a block of `samples` (channel, time), of which the mask `usable` (time,) counts."""
        which, lag, sample = (each[usable[cover.sample]] for each in cover[1:])
        predictors = self.expansion.matrix[cover.events]
        entries = sparse.csr_array(predictors)[which].tocoo()
        design = sparse.csr_array(
            (entries.data, (sample[entries.row], self._column[entries.col, lag[entries.row]])),
            shape=(usable.size, len(self.gram)),
        )
        self.gram += (design.T.tocsr() @ design).toarray()
        self.products += design.T @ np.ascontiguousarray(samples.T)
        seen = np.zeros((len(self.plain_gram), len(predictors)))
        seen[lag, which] = 1
        for row, column in enumerate(predictors.T):
            own = np.flatnonzero(column)
            self.plain_gram[:, row] += seen[:, own] @ (column[own, None] * predictors[own])

    def solve(self, width: int) -> Solution:
        """Solve the equations, which uses them up.

        The inflation of white noise is the larger of two: that of a single lag, and that of a mean
        over `width` lags. The second shows slow errors, and does not depend on the sampling rate.
        """
        lags, gram = self.expansion.lags, self.gram
        lengths = np.sqrt(gram.diagonal())
        is_seen = lengths > 0
        lengths[~is_seen] = 1
        gram /= lengths
        gram /= lengths[:, None]
        np.fill_diagonal(gram, 1)
        factor, failed = lapack.dpotrf(gram.T, lower=True)
        if failed:
            del factor
            np.fill_diagonal(gram, 1 + _RIDGE)
            factor, _ = lapack.dpotrf(gram.T, lower=True, overwrite_a=True)
        root, _ = lapack.dtrtri(factor, lower=True, overwrite_c=True)
        root *= is_seen / lengths  # Now root.T @ root is the inverse of the Gram matrix.

        known = np.zeros(lags.shape, bool)
        known[lags] = is_seen
        estimates, products = np.zeros((2, *lags.shape, self.products.shape[1]))
        estimates[lags], products[lags] = root.T @ (root @ self.products), self.products
        plain_inverse = _scaled_inverses(self.plain_gram)
        plain = np.einsum("lpq,qlc->plc", plain_inverse, products)
        estimates[~known] = plain[~known] = np.nan

        plain_variance = np.einsum("lpp->pl", plain_inverse)[lags]
        coefficient, lag = np.nonzero(lags)
        is_new = (np.diff(coefficient, prepend=-1) != 0) | (lag % width == 0)
        edges = np.flatnonzero(is_new)
        summed = np.add.reduceat(root.T, edges)
        single = _ratio(np.einsum("ij,ij->j", root, root), plain_variance)
        slow = _ratio((summed**2).sum(axis=1), np.add.reduceat(plain_variance, edges))
        inflation = np.zeros(lags.shape)
        inflation[lags] = np.sqrt(np.maximum(single, slow[np.cumsum(is_new) - 1]))
        return Solution(estimates.swapaxes(1, 2), plain.swapaxes(1, 2), inflation, bool(failed))


def _scaled_inverses(grams: np.ndarray) -> np.ndarray:
    """Return the pseudo-inverses of a stack of Gram matrices, whatever their columns' units."""
    lengths = np.sqrt(np.einsum("lpp->lp", grams))
    scale = _ratio(np.ones_like(lengths), lengths)
    both = scale[:, :, None] * scale[:, None]
    return np.linalg.pinv(grams * both, 1e-12, hermitian=True) * both


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)
