"""Cluster depth tests (Frossard & Renaud 2022, NeuroImage 247, 118824).

A cluster here is a run of samples beyond the threshold in one channel. A point is set against the
resampled statistics at the same depth in any cluster, counted from its first sample and again from
its last, and keeps the larger p. Points that only border on a true effect then gain nothing from it.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from erpflow.methods.clusters import Lattice
from erpflow.methods.design import Scale
from erpflow.methods.student import extremity


@dataclass(frozen=True, eq=False)
class ClusterDepth:
    """As a summary, each map's most extreme statistic at each depth, as (resample, end, depth)."""

    lattice: Lattice
    n_samples: int
    threshold: float
    tail: int

    def __call__(self, scores: np.ndarray, scale: Scale) -> np.ndarray:
        deepest = _deepest(
            scores, self.lattice.cells, scale.score(self.threshold), self.tail, self.n_samples
        )
        return np.where(deepest > 0, scale.statistic(deepest), 0.0)

    def p_values(self, statistic: np.ndarray, null: np.ndarray) -> np.ndarray:
        """1 outside any cluster."""
        heights, p = extremity(statistic, self.tail), np.ones(statistic.size)
        starts, stops = _runs(statistic, self.lattice.cells, self.threshold, self.tail)
        reached = max(np.count_nonzero(null.any(axis=(0, 1))), 1)
        ends = [_StepDown(null[:, end, :reached].T) for end in (0, 1)]
        for start, stop in zip(starts, stops, strict=True):
            run = heights[start:stop]
            p[start:stop] = np.maximum(ends[0].adjust(run), ends[1].adjust(run[::-1])[::-1])
        return p


class _StepDown:
    """Troendle's (1995) step-down on the smallest p over depths. `null` is (depth, resample)."""

    def __init__(self, null: np.ndarray) -> None:
        self.ordered = np.sort(null)
        self.n = null.shape[1]
        self.counts = np.array([self._at_least(depth, row) for depth, row in enumerate(null)])
        from_here_on = np.minimum.accumulate(self.counts[::-1])[::-1]
        self.beyond = np.vstack([from_here_on, np.full(self.n, self.n)])

    def _at_least(self, depth: int, values: np.ndarray) -> np.ndarray:
        return self.n - np.searchsorted(self.ordered[depth], values)

    def adjust(self, run: np.ndarray) -> np.ndarray:
        counts = np.array([self._at_least(depth, value) for depth, value in enumerate(run)])
        smallest, adjusted = self.beyond[run.size], np.empty(run.size)
        order = np.argsort(counts, kind="stable")
        for depth in order[::-1]:
            smallest = np.minimum(smallest, self.counts[depth])
            adjusted[depth] = np.count_nonzero(smallest <= counts[depth]) / self.n
        adjusted[order] = np.maximum.accumulate(adjusted[order])
        return adjusted


@njit(cache=True, nogil=True)
def _runs(
    scores: np.ndarray, cells: np.ndarray, threshold: float, tail: int
) -> tuple[np.ndarray, np.ndarray]:
    starts, stops, n = np.empty(scores.size, np.int64), np.empty(scores.size, np.int64), 0
    for point in range(scores.size):
        if (abs(scores[point]) if tail == 0 else tail * scores[point]) >= threshold:
            follows = n > 0 and stops[n - 1] == point and cells[point] == cells[point - 1] + 1
            if not (follows and (scores[point] > 0) == (scores[point - 1] > 0)):
                starts[n] = point
                n += 1
            stops[n - 1] = point + 1
    return starts[:n], stops[:n]


@njit(cache=True, nogil=True)
def _deepest(
    scores: np.ndarray, cells: np.ndarray, threshold: float, tail: int, n_samples: int
) -> np.ndarray:
    deepest = np.zeros((len(scores), 2, n_samples))
    for resample in range(len(scores)):
        row, (from_head, from_tail) = scores[resample], (deepest[resample, 0], deepest[resample, 1])
        starts, stops = _runs(row, cells, threshold, tail)
        for run in range(starts.size):
            for depth in range(stops[run] - starts[run]):
                from_head[depth] = max(from_head[depth], abs(row[starts[run] + depth]))
                from_tail[depth] = max(from_tail[depth], abs(row[stops[run] - 1 - depth]))
    return deepest
