"""Compute threshold-free cluster enhancement (Smith & Nichols 2009), without a step size.

A point's score is the integral, from zero to its height h, of extent(h)^E · h^H. The extent changes
only at the map's own values, so one pass from the highest point down gives it in closed form.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from erpflow.methods.clusters import Lattice
from erpflow.methods.compiling import compiled
from erpflow.methods.design import Scale
from erpflow.methods.student import extremity


@dataclass(frozen=True, eq=False)
class Tfce:
    """This `Summary` finds each map's largest TFCE. Positive and negative points never join."""

    lattice: Lattice
    """The lattice says which points touch."""
    tail: int
    """The tail is 0 for both sides, 1 for greater and -1 for less."""
    extent_power: float = 0.5
    """This is the exponent E of a cluster's extent."""
    height_power: float = 2.0
    """This is the exponent H of the height."""

    def __call__(self, scores: np.ndarray, scale: Scale) -> np.ndarray:
        """Reduce scores (resample, point) to the largest TFCE of each map (resample,)."""
        return np.array([self._enhance(row, scale)[1].max(initial=0) for row in scores])

    def transform(self, statistic: np.ndarray) -> np.ndarray:
        """Return the TFCE of one map (point,), with the shape and the signs of the statistic."""
        points, scores = self._enhance(statistic, Scale())
        enhanced = np.zeros(statistic.size)
        enhanced[points] = scores * np.sign(statistic[points])
        return enhanced

    @cached_property
    def _extents(self) -> np.ndarray:
        """Return extent^E for every extent from 0 to the number of points."""
        return np.arange(self.lattice.cells.size + 1.0) ** self.extent_power

    def _enhance(self, scores: np.ndarray, scale: Scale) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices of a map's points on the tested side, and their unsigned TFCE.

        `scores` has shape (point,). Both results are ordered from the highest point down.
        """
        heights = extremity(scores, self.tail)
        points = np.argsort(-heights.astype(np.float64))[: np.count_nonzero(heights > 0)]
        heights, power = scale.statistic(heights[points]), self.height_power + 1
        areas = (heights * heights * heights if power == 3 else heights**power) / power
        signs = np.where(scores[points] > 0, np.int32(1), np.int32(-1))
        return points, _integrate(points, signs, areas, self._extents, *self.lattice)


@compiled()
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
    """Return the TFCE (point,) of `points`, which are ordered from the highest down.

    `areas` (point,) holds the integral of h^H up to each point's height. Each point becomes the
    parent of the clusters that it touches, so a node of that tree is a cluster between its own
    height and its parent's.
    """
    n = points.size
    # A cell holds its point's index in `points` plus 1, with the sign of the point.
    grid = np.zeros(n_cells + 1, np.int32)
    # Clusters are joined by union-find, by size. Each root has its cluster's size and lowest point.
    owner = np.arange(n).astype(np.uint32)
    size, lowest = np.ones(n, np.uint32), owner.copy()
    parent, extent = np.full(n, n, np.uint32), np.empty(n, np.uint32)
    touching = np.empty(steps.size + 3, np.uint32)
    for i in range(n):
        cell, channel, sign = np.int64(cells[points[i]]), channels[points[i]], signs[i]
        # Half of the neighbours are not in the grid yet, so they are listed without a branch.
        n_touching = np.uint32(0)
        for link in range(np.int64(spans[channel, 0]) - 2, np.int64(spans[channel, 2])):
            link_number = link - np.int64(spans[channel, 0])
            # The two extra steps, -1 and 1, lead to the previous and the next sample.
            step = steps[np.uint32(link)] if link_number >= 0 else 2 * link_number + 3
            other = sign * grid[np.uint32(cell + step)]
            touching[n_touching] = other - 1
            n_touching = np.uint32(n_touching + (other > 0))
        root = np.uint32(i)
        for k in range(n_touching):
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
