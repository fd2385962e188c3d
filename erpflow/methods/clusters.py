"""Clusters of points beyond a threshold (Groppe, Urbach & Kutas 2011, cluster steps 2-6).

Two points touch if they are one channel at adjacent samples, or neighbouring channels at one
sample. Positive and negative points never join.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from erpflow.methods.design import Scale


class Lattice(NamedTuple):
    """Where the tested points lie, and which of them touch.

    The grid has a row for each channel, with a spare cell in front so that no cluster runs from
    the end of one row into the next. A channel's neighbours are held as steps in that grid, those
    to earlier channels first.
    """

    cells: np.ndarray  # (point) place in the grid
    channels: np.ndarray  # (point)
    steps: np.ndarray  # (link)
    spans: np.ndarray  # (channel, 3) its first link, its first to a later channel, and the end
    n_cells: int

    @classmethod
    def build(cls, tested: np.ndarray, neighbours: np.ndarray) -> "Lattice":
        """From `tested` (channel, time) and the symmetric `neighbours` (channel, channel)."""
        row = tested.shape[1] + 1
        channels, samples = np.nonzero(tested)
        linked = neighbours & ~np.eye(len(neighbours), dtype=bool)
        source, target = np.nonzero(linked)
        ends = np.cumsum(linked.sum(axis=1))
        starts = ends - linked.sum(axis=1)
        return cls(
            (channels * row + samples + 1).astype(np.uint32),
            channels.astype(np.uint32),
            ((target - source) * row).astype(np.int64),
            np.column_stack([starts, starts + np.tril(linked).sum(axis=1), ends]).astype(np.uint32),
            len(tested) * row,
        )


class Clusters(NamedTuple):
    """Of one map, strongest first. `labels` (point) count from 1, with 0 outside any cluster."""

    labels: np.ndarray
    mass: np.ndarray
    size: np.ndarray
    strength: np.ndarray


@dataclass(frozen=True, eq=False)
class LargestCluster:
    """Each map's largest cluster mass or size, of either sign unless `tail` names one."""

    lattice: Lattice
    threshold: float
    tail: int
    min_neighbours: int = 0
    by_size: bool = False

    def __call__(self, scores: np.ndarray, scale: Scale) -> np.ndarray:
        return self._run(scores, scale)[0]

    def clusters(self, statistic: np.ndarray) -> Clusters:
        """All the clusters of one map of the statistic."""
        _, points, roots, mass = self._run(statistic[None], Scale())
        found, member_of, size = np.unique(roots, return_inverse=True, return_counts=True)
        strength = size.astype(float) if self.by_size else mass[found]
        order = np.lexsort((-mass[found], -strength))
        labels = np.zeros(statistic.size, np.int32)
        labels[points] = np.argsort(order)[member_of] + 1
        signed = np.bincount(member_of, statistic[points], minlength=found.size)
        return Clusters(labels, signed[order], size[order], strength[order])

    def _run(self, scores: np.ndarray, scale: Scale) -> tuple[np.ndarray, ...]:
        return _largest_clusters(
            scores,
            *self.lattice,
            scale.score(self.threshold),
            self.tail,
            self.min_neighbours,
            self.by_size,
            float(scale.gain),
            float(scale.df),
            float(scale.slack),
        )


@njit(cache=True, nogil=True)
def _beyond(
    scores: np.ndarray, threshold: float, tail: int, flags: np.ndarray, points: np.ndarray
) -> int:
    """List the points at or beyond the threshold. No branch depends on the data."""
    high = threshold if tail >= 0 else np.inf
    low = -threshold if tail <= 0 else -np.inf
    for point in range(scores.size):
        flags[point] = (scores[point] >= high) | (scores[point] <= low)
    n = np.uint32(0)
    for point in range(scores.size):
        points[n] = point
        n = np.uint32(n + flags[point])
    return int(n)


@njit(cache=True, nogil=True)
def _prune(
    scores: np.ndarray,
    points: np.ndarray,
    cells: np.ndarray,
    channels: np.ndarray,
    steps: np.ndarray,
    spans: np.ndarray,
    least: int,
    grid: np.ndarray,
) -> int:
    """Step 3: drop points with too few like-signed neighbouring channels, until none has."""
    for point in points:
        grid[cells[point]] = 1 if scores[point] > 0 else -1
    n, before = points.size, -1
    while n != before:
        before, n = n, 0
        for point in points[:before]:
            cell, channel, alike = cells[point], channels[point], 0
            for link in range(spans[channel, 0], spans[channel, 2]):
                alike += grid[cell + steps[link]] == grid[cell]
            if alike >= least:
                points[n] = point
                n += 1
            else:
                grid[cell] = 0
    for point in points[:n]:
        grid[cells[point]] = 0
    return n


@njit(cache=True, nogil=True, error_model="numpy")
def _largest_clusters(
    scores: np.ndarray,
    cells: np.ndarray,
    channels: np.ndarray,
    steps: np.ndarray,
    spans: np.ndarray,
    n_cells: int,
    threshold: float,
    tail: int,
    min_neighbours: int,
    by_size: bool,
    gain: float,
    df: float,
    slack: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Union-find over the points beyond the threshold.

    Returns each map's largest strength and, of the last map, those points, their roots, and the
    strength at each root.
    """
    n_points = scores.shape[1]
    largest = np.zeros(len(scores))
    flags = np.empty(n_points, np.uint8)
    points = np.empty(n_points + 1, np.uint32)
    parent = np.empty(n_points, np.uint32)
    strength = np.empty(n_points)
    grid = np.zeros(n_cells, np.int32)  # ±(place in `points` + 1), signed like the score
    n = 0
    for resample in range(len(scores)):
        row = scores[resample]
        n = _beyond(row, threshold, tail, flags, points)
        if min_neighbours:
            n = _prune(row, points[:n], cells, channels, steps, spans, min_neighbours, grid)
        for i in range(n):
            point = points[i]
            cell, channel = cells[point], channels[point]
            sign = 2 * np.int32(row[point] > 0) - 1
            strength[i] = (abs(row[point]) + slack) * gain
            grid[cell] = sign * (i + 1)
            earlier = sign * grid[np.uint32(cell - 1)]
            root = parent[np.uint32(i - 1)] if earlier > 0 else np.uint32(i)
            parent[i] = root
            for link in range(spans[channel, 0], spans[channel, 1]):
                beside = sign * grid[np.uint32(cell + steps[link])]
                if beside > 0:
                    other = parent[np.uint32(beside - 1)]
                    while parent[other] != other:
                        parent[other] = parent[parent[other]]
                        other = parent[other]
                    parent[max(root, other)] = min(root, other)
                    parent[i] = root = min(root, other)
        if by_size:
            strength[:n] = 1.0
        elif df:
            for i in range(n):
                strength[i] *= np.sqrt(df / max(1.0 - strength[i] ** 2, 1e-300))
        best = 0.0
        for i in range(n):  # a parent precedes its children, so one sweep finds every root
            parent[i] = root = parent[parent[i]]
            strength[root] += strength[i] * (root != i)
            best = max(best, strength[root])
            grid[cells[points[i]]] = 0
        largest[resample] = best
    return largest, points[:n], parent[:n], strength[:n]
