"""Compute cluster depth tests (Frossard & Renaud 2022, NeuroImage 247, 118824).

A cluster here is a run of samples beyond the threshold in one channel. A point's depth is its
position in its cluster. The point is compared with the resampled statistics at the same depth in
any cluster. Depth is counted once from the first sample and once from the last, and the larger p is
kept. Points that only border on a true effect then gain nothing from it.
"""

from dataclasses import dataclass

import numpy as np

from erpflow.methods.clusters import Lattice
from erpflow.methods.compiling import compiled
from erpflow.methods.design import Scale
from erpflow.methods.student import extremity


@dataclass(frozen=True, eq=False)
class ClusterDepth:
    """This `Summary` finds each map's most extreme statistic at each depth in a cluster."""

    lattice: Lattice
    """The lattice says where the tested points lie."""
    n_samples: int
    """This is the number of samples per channel, and so the greatest possible depth."""
    threshold: float
    """A point enters a cluster if its statistic is at least this extreme."""
    tail: int
    """The tail is 0 for both sides, 1 for greater and -1 for less."""

    def __call__(self, scores: np.ndarray, scale: Scale) -> np.ndarray:
        """Reduce scores (resample, point) to extreme statistics of shape (resample, end, depth).

        End 0 counts depth from a cluster's first sample, and end 1 from its last. A depth that no
        cluster reaches has the value 0.
        """
        extremes = _extremes_by_depth(
            scores, self.lattice.cells, scale.score(self.threshold), self.tail, self.n_samples
        )
        return np.where(extremes > 0, scale.statistic(extremes), 0.0)

    def p_values(self, statistic: np.ndarray, null: np.ndarray) -> np.ndarray:
        """Return the adjusted p of each point of `statistic` (point,), or 1 outside any cluster.

        `null` has shape (resample, end, depth).
        """
        heights, p = extremity(statistic, self.tail), np.ones(statistic.size)
        starts, stops = _find_runs(statistic, self.lattice.cells, self.threshold, self.tail)
        greatest_depth = max(np.count_nonzero(null.any(axis=(0, 1))), 1)
        ends = [_StepDown(null[:, end, :greatest_depth].T) for end in (0, 1)]
        for start, stop in zip(starts, stops, strict=True):
            run = heights[start:stop]
            p[start:stop] = np.maximum(ends[0].adjust(run), ends[1].adjust(run[::-1])[::-1])
        return p


class _StepDown:
    """This class applies Troendle's (1995) step-down to the smallest p over depths."""

    def __init__(self, null: np.ndarray) -> None:
        """Rank the null distribution, of shape (depth, resample), at each depth."""
        self.ordered = np.sort(null)
        self.n = null.shape[1]
        self.counts = np.array([self._count_at_least(depth, row) for depth, row in enumerate(null)])
        from_here_on = np.minimum.accumulate(self.counts[::-1])[::-1]
        self.beyond = np.vstack([from_here_on, np.full(self.n, self.n)])

    def _count_at_least(self, depth: int, values: np.ndarray) -> np.ndarray:
        """Return for each value how many resamples are at least as extreme at this depth."""
        return self.n - np.searchsorted(self.ordered[depth], values)

    def adjust(self, run: np.ndarray) -> np.ndarray:
        """Return the adjusted p-values of one cluster's extremities. Both have shape (depth,)."""
        counts = np.array([self._count_at_least(depth, value) for depth, value in enumerate(run)])
        smallest, adjusted = self.beyond[run.size], np.empty(run.size)
        order = np.argsort(counts, kind="stable")
        for depth in order[::-1]:
            smallest = np.minimum(smallest, self.counts[depth])
            adjusted[depth] = np.count_nonzero(smallest <= counts[depth]) / self.n
        adjusted[order] = np.maximum.accumulate(adjusted[order])
        return adjusted


@compiled()
def _find_runs(
    scores: np.ndarray, cells: np.ndarray, threshold: float, tail: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the starts and exclusive stops (cluster,) of the clusters in one map (point,)."""
    starts, stops, n = np.empty(scores.size, np.int64), np.empty(scores.size, np.int64), 0
    for point in range(scores.size):
        if (abs(scores[point]) if tail == 0 else tail * scores[point]) >= threshold:
            follows = n > 0 and stops[n - 1] == point and cells[point] == cells[point - 1] + 1
            if not (follows and (scores[point] > 0) == (scores[point - 1] > 0)):
                starts[n] = point
                n += 1
            stops[n - 1] = point + 1
    return starts[:n], stops[:n]


@compiled()
def _extremes_by_depth(
    scores: np.ndarray, cells: np.ndarray, threshold: float, tail: int, n_samples: int
) -> np.ndarray:
    """Return the largest absolute scores (resample, end, depth) of maps (resample, point)."""
    extremes = np.zeros((len(scores), 2, n_samples))
    for resample in range(len(scores)):
        row, (from_head, from_tail) = (
            scores[resample],
            (extremes[resample, 0], extremes[resample, 1]),
        )
        starts, stops = _find_runs(row, cells, threshold, tail)
        for run in range(starts.size):
            for depth in range(stops[run] - starts[run]):
                from_head[depth] = max(from_head[depth], abs(row[starts[run] + depth]))
                from_tail[depth] = max(from_tail[depth], abs(row[stops[run] - 1 - depth]))
    return extremes
