"""Threshold-free cluster enhancement (Smith & Nichols 2009), without a step size.

A point's score is the integral, from zero to its height h, of extent(h)^E · h^H. The extent changes
only at the map's own values, so one pass from the highest point down gives it in closed form.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit

from erpflow.methods.clusters import Lattice
from erpflow.methods.design import Scale
from erpflow.methods.student import extremity


@dataclass(frozen=True, eq=False)
class Tfce:
    """As a summary, each map's largest score. Positive and negative points never join."""

    lattice: Lattice
    tail: int
    extent_power: float = 0.5
    height_power: float = 2.0

    def __call__(self, scores: np.ndarray, scale: Scale) -> np.ndarray:
        return np.array([self._enhance(row, scale)[1].max(initial=0) for row in scores])

    def transform(self, statistic: np.ndarray) -> np.ndarray:
        """The score of every point, signed like the statistic."""
        points, scores = self._enhance(statistic, Scale())
        enhanced = np.zeros(statistic.size)
        enhanced[points] = scores * np.sign(statistic[points])
        return enhanced

    @cached_property
    def _extents(self) -> np.ndarray:
        return np.arange(self.lattice.cells.size + 1.0) ** self.extent_power

    def _enhance(self, scores: np.ndarray, scale: Scale) -> tuple[np.ndarray, np.ndarray]:
        heights = extremity(scores, self.tail)
        points = np.argsort(-heights.astype(np.float64))[: np.count_nonzero(heights > 0)]
        heights, power = scale.statistic(heights[points]), self.height_power + 1
        areas = (heights * heights * heights if power == 3 else heights**power) / power
        signs = np.where(scores[points] > 0, np.int32(1), np.int32(-1))
        return points, _integrate(points, signs, areas, self._extents, *self.lattice)


@njit(cache=True, nogil=True)
def _integrate(
    points: np.ndarray,
    signs: np.ndarray,
    areas: np.ndarray,
    extents: np.ndarray,
    cells: np.ndarray,
    channels: np.ndarray,
    steps: np.ndarray,
    spans: np.ndarray,
    n_cells: int,
) -> np.ndarray:
    """Points arrive highest first. Each becomes the parent of the clusters that it touches, so a
    node of that tree is a cluster between its own height and its parent's.
    """
    n = points.size
    grid = np.zeros(n_cells + 1, np.int32)  # ±(place in `points` + 1), signed like the point
    owner = np.arange(n).astype(np.uint32)  # union-find, by size
    size, lowest = np.ones(n, np.uint32), owner.copy()  # of the set that each root stands for
    parent, extent = np.full(n, n, np.uint32), np.empty(n, np.uint32)
    touching = np.empty(steps.size + 3, np.uint32)
    for i in range(n):
        cell, channel, sign = np.int64(cells[points[i]]), channels[points[i]], signs[i]
        found = np.uint32(
            0
        )  # listed without a branch, since half of the neighbours are not there yet
        for link in range(np.int64(spans[channel, 0]) - 2, np.int64(spans[channel, 2])):
            before = link - np.int64(spans[channel, 0])
            step = steps[np.uint32(link)] if before >= 0 else 2 * before + 3  # -1 and 1: in time
            other = sign * grid[np.uint32(cell + step)]
            touching[found] = other - 1
            found = np.uint32(found + (other > 0))
        root = np.uint32(i)
        for k in range(found):
            other_root = owner[owner[touching[k]]]
            while owner[other_root] != other_root:
                other_root = owner[other_root]
            owner[touching[k]] = other_root
            if other_root != root:
                parent[lowest[other_root]] = i
                if size[other_root] >= size[root]:
                    root, other_root = other_root, root
                owner[other_root] = root
                size[root] += size[other_root]
        lowest[root], extent[i] = i, size[root]
        grid[cell] = sign * (i + 1)
    scores = np.zeros(n + 1)
    for i in range(n - 1, -1, -1):
        below = areas[parent[i]] if parent[i] < n else 0.0
        scores[i] = scores[parent[i]] + extents[extent[i]] * (areas[i] - below)
    return scores[:n]
