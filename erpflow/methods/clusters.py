"""Find clusters of points beyond a threshold (Groppe, Urbach & Kutas 2011, cluster steps 2-6).

Two points touch if they are one channel at adjacent samples, or neighbouring channels at one
sample. With one more axis, adjacent values of it touch too. Positive and negative points never join.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from erpflow.methods.compiling import compiled
from erpflow.methods.design import Scale


class Lattice(NamedTuple):
    """A lattice records where the tested points lie, and which of them touch.

    The points lie in a flattened grid with one row per channel. Each row starts with a spare cell,
    so that no cluster runs from the end of one row into the next. A *link* leads from a channel to
    one of its neighbours. Each channel's links to earlier channels come first.
    """

    cells: np.ndarray
    """This is each point's index in the grid, of shape (point,)."""
    channels: np.ndarray
    """This is each point's channel, of shape (point,)."""
    steps: np.ndarray
    """This is the offset in the grid that each link leads to, of shape (link,)."""
    spans: np.ndarray
    """These indices into `steps` have shape (channel, 5).

    They give a channel's first link, its first link to a later channel, and the end of its links.
    The last two give the start and the end of its links along an extra axis.
    """
    n_cells: int
    """This is the number of cells in the grid."""

    @classmethod
    def build(cls, tested: np.ndarray, neighbours: np.ndarray, n_values: int = 1) -> "Lattice":
        """Return the lattice of the points that are True in `tested` (channel, time).

        `neighbours` is a symmetric boolean matrix of shape (channel, channel). With an extra axis,
        `tested` has `n_values` consecutive rows for each of those channels, and each row counts as
        a channel of the lattice. Only the links are listed, so no matrix over all rows is needed.
        """
        row = tested.shape[1] + 1
        channels, samples = np.nonzero(tested)
        rows = np.arange(len(tested)).reshape(len(neighbours), n_values)
        one, other = np.nonzero(neighbours & ~np.eye(len(neighbours), dtype=bool))
        source = np.concatenate([rows[one], rows[:, 1:], rows[:, :-1]], axis=None)
        target = np.concatenate([rows[other], rows[:, :-1], rows[:, 1:]], axis=None)
        links = np.sort(source * rows.size + target)
        source, target = np.divmod(links, rows.size)
        own = rows.ravel()
        first = own - own % n_values
        bounds = np.column_stack([0 * own, own, 0 * own + rows.size, first, first + n_values])
        return cls(
            (channels * row + samples + 1).astype(np.uint32),
            channels.astype(np.uint32),
            ((target - source) * row).astype(np.int64),
            np.searchsorted(links, own[:, None] * rows.size + bounds).astype(np.uint32),
            len(tested) * row,
        )


class Clusters(NamedTuple):
    """This tuple holds the clusters of one map, the strongest first."""

    labels: np.ndarray
    """This is each point's cluster, of shape (point,). It counts from 1, with 0 for no cluster."""
    mass: np.ndarray
    """This is the signed sum of the statistic in each cluster, of shape (cluster,)."""
    size: np.ndarray
    """This is the number of points in each cluster, of shape (cluster,)."""
    strength: np.ndarray
    """This is what is tested, either the absolute mass or the size, of shape (cluster,)."""


@dataclass(frozen=True, eq=False)
class LargestCluster:
    """This `Summary` finds the largest cluster mass or size of each map."""

    lattice: Lattice
    """The lattice says which points touch."""
    threshold: float
    """A point enters a cluster if its statistic is at least this extreme."""
    tail: int
    """The tail is 0 for clusters of either sign, 1 for positive and -1 for negative ones."""
    min_neighbours: int = 0
    """A point needs this many neighbouring channels beyond the threshold, with the same sign."""
    by_size: bool = False
    """If True, a cluster's strength is its number of points instead of its mass."""

    def __call__(self, scores: np.ndarray, scale: Scale) -> np.ndarray:
        """Reduce scores (resample, point) to the largest cluster strengths (resample,)."""
        return self._find_clusters(scores, scale)[0]

    def clusters(self, statistic: np.ndarray) -> Clusters:
        """Return all the clusters of one map of the statistic, which has shape (point,)."""
        _, points, roots, mass = self._find_clusters(statistic[None], Scale())
        found, member_of, size = np.unique(roots, return_inverse=True, return_counts=True)
        strength = size.astype(float) if self.by_size else mass[found]
        order = np.lexsort((-mass[found], -strength))
        labels = np.zeros(statistic.size, np.int32)
        labels[points] = np.argsort(order)[member_of] + 1
        signed = np.bincount(member_of, statistic[points], minlength=found.size)
        return Clusters(labels, signed[order], size[order], strength[order])

    def _find_clusters(self, scores: np.ndarray, scale: Scale) -> tuple[np.ndarray, ...]:
        """Find the clusters in scores (resample, point).

        Returns each map's largest strength (resample,), and three arrays that describe the last
        map: its points beyond the threshold, their clusters' numbers, and each number's strength.
        """
        # Scores are compared fastest in their own precision. Rounding up lets the same ones pass.
        exact = scale.score(self.threshold)
        threshold = np.float32(exact) if scores.dtype == np.float32 else exact
        if float(threshold) < exact:
            threshold = np.nextafter(threshold, np.float32(np.inf))
        # Arrays are made here, because making them in a kernel is slow to compile.
        cells, channels, steps, spans, n_cells = self.lattice
        largest, (strength, heights) = np.zeros(len(scores)), np.empty((2, cells.size + 1))
        points, roots, parent = np.empty((3, cells.size + 2), np.uint32)
        flags = np.zeros(-(-cells.size // 8), np.uint64)
        n = _largest_clusters(
            scores,
            (cells, channels, steps, spans),
            (threshold, self.tail, self.by_size),
            self.min_neighbours or None,
            (float(scale.gain), float(scale.df), float(scale.slack)),
            (flags.view(np.uint8), flags, np.zeros(n_cells, np.int32), parent, heights),
            (largest, points, roots, strength),
        )
        return largest, points[:n], roots[:n], strength


@compiled()
def _list_points_beyond(
    scores: np.ndarray,
    threshold: float,
    tail: int,
    flags: np.ndarray,
    words: np.ndarray,
    octets: np.ndarray,
    points: np.ndarray,
) -> int:
    """Write the indices of the scores (point,) that reach the threshold to `points`.

    Returns their number. `flags` has a byte for each point, and zeros up to a multiple of eight.
    `words` is the same memory in sets of eight, so that sets without any flag can be passed over.
    These and `octets` are working space. For speed, no branch depends on the data.
    """
    above, below = tail >= 0, tail <= 0
    for point in range(scores.size):
        score = scores[point]
        flags[point] = (above & (score >= threshold)) | (below & (score <= -threshold))
    n_octets = np.uint32(0)
    for octet in range(words.size):
        octets[n_octets] = octet
        n_octets = np.uint32(n_octets + (words[octet] != 0))
    n = np.uint32(0)
    for i in range(n_octets):
        word, first = words[octets[i]], 8 * octets[i]
        for byte in range(8):  # numba runs only on machines that store the lowest byte first.
            points[n] = first + byte
            n = np.uint32(n + ((word >> np.uint64(8 * byte)) & np.uint64(1)))
    return int(n)


@compiled()
def _drop_isolated_points(
    scores: np.ndarray,
    points: np.ndarray,
    cells: np.ndarray,
    channels: np.ndarray,
    steps: np.ndarray,
    spans: np.ndarray,
    min_neighbours: int,
    grid: np.ndarray,
) -> int:
    """Drop points with too few neighbouring channels of the same sign, until none is left to drop.

    This is step 3 of the paper. The remaining indices into `scores` (point,) move to the front of
    `points`, and their number is returned. `grid` (cell,) is zero before and after.
    """
    for point in points:
        grid[cells[point]] = 1 if scores[point] > 0 else -1
    n, before = points.size, -1
    while n != before:
        before, n = n, 0
        for point in points[:before]:
            cell, channel, n_same_sign = cells[point], channels[point], 0
            for link in range(spans[channel, 0], spans[channel, 2]):
                if not spans[channel, 3] <= link < spans[channel, 4]:
                    n_same_sign += grid[cell + steps[link]] == grid[cell]
            if n_same_sign >= min_neighbours:
                points[n] = point
                n += 1
            else:
                grid[cell] = 0
    for point in points[:n]:
        grid[cells[point]] = 0
    return n


@compiled(error_model="numpy")
def _largest_clusters(
    scores: np.ndarray,
    lattice: tuple[np.ndarray, ...],
    rule: tuple[float, int, bool],
    min_neighbours: int | None,
    scale: tuple[float, float, float],
    workspace: tuple[np.ndarray, ...],
    outputs: tuple[np.ndarray, ...],
) -> int:
    """Find the clusters in scores (resample, point) by union-find, and fill the `outputs`.

    Returns the number of points in the clusters of the last map. A *run* is a row of adjacent
    samples of one channel and sign, and a cluster has the number of its first run. If
    `min_neighbours` is None, the code that drops points is not compiled.
    """
    cells, channels, steps, spans = lattice
    threshold, tail, by_size = rule
    gain, df, slack = scale
    # A cell of the grid holds 16 times its run's number. Of the four bits below that, one of the
    # lower two gives its sign. If it starts its run, one of the upper two gives the sign again.
    flags, words, grid, parent, heights = workspace
    largest, points, runs, strength = outputs
    n = 0
    for resample in range(len(scores)):
        row = scores[resample]
        n = _list_points_beyond(row, threshold, tail, flags, words, runs, points)
        if min_neighbours is not None:
            n = _drop_isolated_points(
                row, points[:n], cells, channels, steps, spans, min_neighbours, grid
            )
        run, expected, parent[1] = np.uint32(0), np.int64(-1), 1
        for i in range(n):
            point = points[i]
            cell, channel, sign = np.int64(cells[point]), channels[point], 1 + (row[point] > 0)
            starts = np.int64(2 * cell + sign != expected)
            run, expected = np.uint32(run + starts), 2 * cell + sign + 2
            heights[i], runs[i], parent[np.uint32(run + 1)] = row[point], run, run + 1
            grid[np.uint32(cell)] = 16 * run + sign + 4 * sign * starts
            # Two runs are joined only where the later of them starts.
            wanted = sign if starts else 4 * sign
            link, end = spans[channel, 0], spans[channel, 1]
            while link < end:
                beside = grid[np.uint32(cell + steps[link])]
                link = np.uint32(link + 1)
                if beside & wanted:
                    one, other = parent[run], parent[np.uint32(beside >> 4)]
                    while parent[other] != other:
                        parent[other] = parent[parent[other]]
                        other = parent[other]
                    parent[max(one, other)] = parent[run] = min(one, other)
        for i in range(n):
            heights[i] = 1.0 if by_size else (abs(heights[i]) + slack) * gain
        if df and not by_size:
            for i in range(n):
                heights[i] *= np.sqrt(df / max(1.0 - heights[i] ** 2, 1e-300))
        for i in range(1, run + 1):  # A parent precedes its children, so one pass finds every root.
            parent[i], strength[i] = parent[parent[i]], 0.0
        best = 0.0
        for i in range(n):
            runs[i] = root = parent[runs[i]]
            strength[root] += heights[i]
            best = max(best, strength[root])
            grid[cells[points[i]]] = 0
        largest[resample] = best
    return n
