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

    @cached_property
    def _steps(self) -> np.ndarray:
        """Return the offsets (channel, link) from a cell to all the cells that it touches.

        Rows are filled up with zeros, because a loop of constant length runs faster.
        """
        first, end = self.lattice.spans[:, [0, 2]].T.astype(np.int64)
        steps = np.zeros((first.size, 2 + (end - first).max()), np.int32)
        steps[:, :2] = -1, 1
        steps[:, 2:][np.arange(steps.shape[1] - 2) < (end - first)[:, None]] = self.lattice.steps
        return steps

    def _enhance(self, scores: np.ndarray, scale: Scale) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices of a map's points on the tested side, and their unsigned TFCE.

        `scores` has shape (point,). Both results are ordered from the highest point down.
        """
        heights = extremity(scores, self.tail)
        points = _highest_first(heights)
        heights, power = scale.statistic(heights[points]), self.height_power + 1
        areas = (heights * heights * heights if power == 3 else heights**power) / power
        cells, channels, _, _, n_cells = self.lattice
        places = cells.take(points), channels.take(points), scores.take(points) > 0
        # Arrays are made here, because making them in a kernel is slow to compile.
        n, enhanced = points.size, np.zeros(points.size + 1)
        grid, cluster_of = np.zeros(n_cells + 1, np.uint32), np.zeros((n + 1, 2), np.uint32)
        workspace = grid, cluster_of, *np.empty((5, n + 1), np.uint32)
        _integrate(*places, areas, self._extents, self._steps, workspace, enhanced)
        return points, enhanced[:n]


def _highest_first(heights: np.ndarray) -> np.ndarray:
    """Return the indices of the positive heights (point,), from the highest down."""
    n = np.count_nonzero(heights > 0)
    if heights.dtype != np.float32:
        return np.argsort(-heights.astype(np.float64))[:n]
    # The bits of positive numbers have the order of the numbers. With the index in the lower half
    # of each key, a plain sort does the work of `argsort` several times faster.
    keys = np.fmax(heights, 0).view(np.int32).astype(np.int64) << 32
    keys |= np.arange(heights.size)
    keys.sort()
    return keys[::-1][:n] & 0xFFFFFFFF


@compiled()
def _integrate(
    cells: np.ndarray,
    channels: np.ndarray,
    is_positive: np.ndarray,
    areas: np.ndarray,
    extents: np.ndarray,
    steps: np.ndarray,
    workspace: tuple[np.ndarray, ...],
    scores: np.ndarray,
) -> None:
    """Fill `scores` (point + 1,) with the TFCE of points that are ordered from the highest down.

    The first four arguments have shape (point,). `areas` holds the integral of h^H up to each
    point's height. Each point becomes the parent of the clusters that it touches, so a node of that
    tree is a cluster between its own height and its parent's.
    """
    n = cells.size
    # A point that touches no higher one is a peak. Peaks are numbered from 1, and a cluster has the
    # number of one of its peaks. A cell holds a peak of its cluster, or 0 until it is reached.
    # `cluster_of` (peak, sign) has 0 for the other sign. `next_peak` makes a ring of each cluster.
    grid, cluster_of, next_peak, size, lowest, parent, extent = workspace
    n_peaks = np.uint32(0)
    for i in range(n):
        cell, channel, side = np.int64(cells[i]), channels[i], np.uint32(is_positive[i])
        # Most points touch one cluster. The largest and the smallest number show that without a
        # branch; subtracting 1 turns the 0 of an empty cell into the largest unsigned number.
        own, least = np.uint32(0), np.uint32(0xFFFFFFFF)
        for link in range(steps.shape[1]):
            other = cluster_of[grid[np.uint32(cell + steps[channel, link])], side]
            own, least = max(own, other), min(least, np.uint32(other - 1))
        if own == 0:
            own = n_peaks = np.uint32(n_peaks + 1)
            cluster_of[own, side] = next_peak[own] = own
            size[own] = 0
        else:
            parent[lowest[own]] = i
            for link in range(steps.shape[1] if least + 1 != own else 0):
                other = cluster_of[grid[np.uint32(cell + steps[channel, link])], side]
                if (other != 0) & (other != own):
                    parent[lowest[other]] = i
                    if size[other] > size[own]:
                        own, other = other, own
                    size[own] += size[other]
                    peak = other
                    while cluster_of[peak, side] != own:  # The smaller cluster is renumbered.
                        cluster_of[peak, side] = own
                        peak = next_peak[peak]
                    next_peak[own], next_peak[other] = next_peak[other], next_peak[own]
        size[own] += 1
        grid[np.uint32(cell)], lowest[own], extent[i], parent[i] = own, i, size[own], n
    for i in range(n - 1, -1, -1):
        below = areas[parent[i]] if parent[i] < n else 0.0
        scores[i] = scores[parent[i]] + extents[extent[i]] * (areas[i] - below)
