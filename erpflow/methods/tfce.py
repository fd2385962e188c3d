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
        points, power = _highest_first(extremity(scores, self.tail)), self.height_power + 1
        cells, channels, _, _, n_cells = self.lattice
        # Arrays are made here, because making them in a kernel is slow to compile.
        n = points.size
        areas, enhanced = np.empty((2, n + 1))
        own_cells, own_channels, sides, *lists = np.empty((8, n + 1), np.uint32)
        places = own_cells[:n], own_channels, sides
        conversion = float(scale.gain), float(scale.df), float(scale.slack)
        _look_up(points, scores, cells, channels, conversion, power == 3, places, areas)
        if power != 3:
            areas[:n] = areas[:n] ** power / power
        grid, cluster_of = np.zeros(n_cells + 1, np.uint32), np.empty(2 * n + 2, np.uint32)
        _integrate(*places, areas, self._extents, self._steps, (grid, cluster_of, *lists), enhanced)
        return points, enhanced[:n]


def _highest_first(heights: np.ndarray) -> np.ndarray:
    """Return the indices of the positive heights (point,), from the highest down."""
    if heights.dtype != np.float32:
        return np.argsort(-heights.astype(np.float64))[: np.count_nonzero(heights > 0)]
    # The bits of positive numbers have the order of the numbers. With the index in the lower half
    # of each key, a plain sort does the work of `argsort` several times faster.
    keys = np.empty(heights.size + 1, np.int64)
    keys = keys[: _make_keys(heights, heights.view(np.int32), keys)]
    keys.sort()
    return keys.view(np.uint32)[::2][::-1]  # numba runs only where the lower half comes first.


@compiled()
def _make_keys(heights: np.ndarray, bits: np.ndarray, keys: np.ndarray) -> int:
    """Write a key for each positive height (point,) to `keys`, and return their number."""
    n = np.uint32(0)
    for point in range(heights.size):
        keys[n] = (np.int64(bits[point]) << 32) | point
        n = np.uint32(n + (heights[point] > 0))
    return int(n)


@compiled(error_model="numpy")
def _look_up(
    points: np.ndarray,
    scores: np.ndarray,
    cells: np.ndarray,
    channels: np.ndarray,
    scale: tuple[float, float, float],
    cubed: bool,
    places: tuple[np.ndarray, ...],
    heights: np.ndarray,
) -> None:
    """Fill `places` with the cell, channel and side of each of the `points`, and `heights`.

    A height h is converted as by `Scale.statistic`. With `cubed`, it then becomes h³ / 3.
    """
    (own_cells, own_channels, sides), (gain, df, slack) = places, scale
    for i in range(points.size):
        point = np.uint32(points[i])
        own_cells[i], own_channels[i], sides[i] = cells[point], channels[point], scores[point] > 0
        heights[i] = (abs(scores[point]) + slack) * gain
    for i in range(points.size if df else 0):
        heights[i] *= np.sqrt(df / max(1.0 - heights[i] ** 2, 1e-300))
    for i in range(points.size if cubed else 0):
        heights[i] = heights[i] * heights[i] * heights[i] / 3


@compiled()
def _integrate(
    cells: np.ndarray,
    channels: np.ndarray,
    sides: np.ndarray,
    areas: np.ndarray,
    extents: np.ndarray,
    steps: np.ndarray,
    workspace: tuple[np.ndarray, ...],
    scores: np.ndarray,
) -> None:
    """Fill `scores` (point + 1,) with the TFCE of points that are ordered from the highest down.

    The first four arguments have shape (point,). A side is 1 for a positive point, and `areas` holds
    the integral of h^H up to each point's height, with one spare place at the end. Each point
    becomes the parent of the clusters that it touches, so a node of that tree is a cluster between
    its own height and its parent's.
    """
    n = cells.size
    # A point that touches no higher one is a peak. Peaks are numbered from 1, and a cluster has the
    # number of one of its peaks. A cell holds twice a peak of its cluster, or 0 until it is reached.
    # `cluster_of` has a place for each peak and side, with 0 for the other side. `next_peak` makes a
    # ring of each cluster.
    grid, cluster_of, next_peak, size, lowest, parent, extent = workspace
    n_peaks = cluster_of[0] = cluster_of[1] = np.uint32(0)
    for i in range(n):
        cell, channel, side = np.int64(cells[i]), channels[i], sides[i]
        # Most points touch one cluster. The largest and the smallest number show that without a
        # branch; subtracting 1 turns the 0 of an empty cell into the largest unsigned number.
        own, least = np.uint32(0), np.uint32(0xFFFFFFFF)
        for link in range(steps.shape[1]):
            other = cluster_of[grid[np.uint32(cell + steps[channel, link])] | side]
            own, least = max(own, other), min(least, np.uint32(other - 1))
        if own == 0:
            own = n_peaks = np.uint32(n_peaks + 1)
            cluster_of[2 * own + side] = next_peak[own] = own
            cluster_of[2 * own + 1 - side] = size[own] = 0
        else:
            parent[lowest[own]] = i
            for link in range(steps.shape[1] if least + 1 != own else 0):
                other = cluster_of[grid[np.uint32(cell + steps[channel, link])] | side]
                if (other != 0) & (other != own):
                    parent[lowest[other]] = i
                    if size[other] > size[own]:
                        own, other = other, own
                    size[own] += size[other]
                    peak = other
                    while cluster_of[2 * peak + side] != own:  # The smaller one is renumbered.
                        cluster_of[2 * peak + side] = own
                        peak = next_peak[peak]
                    next_peak[own], next_peak[other] = next_peak[other], next_peak[own]
        size[own] += 1
        grid[np.uint32(cell)], lowest[own], extent[i], parent[i] = 2 * own, i, size[own], n
    areas[n] = scores[n] = 0.0
    for i in range(n - 1, -1, -1):
        scores[i] = scores[parent[i]] + extents[extent[i]] * (areas[i] - areas[parent[i]])
