"""Counts, means and sums of squares of groups, from blocks that can be merged in any order."""

from typing import NamedTuple

import numpy as np
from numba import njit


class Moments(NamedTuple):
    """Of one group: `squares` is the sum of squared deviations from `mean`."""

    n: int
    mean: np.ndarray
    squares: np.ndarray

    def merge(self, other: "Moments") -> "Moments":
        """Chan's update, which stays accurate under a large offset."""
        n = self.n + other.n
        step = other.mean - self.mean
        return Moments(
            n,
            self.mean + step * (other.n / n),
            self.squares + other.squares + step**2 * (self.n * other.n / n),
        )


def moments(values: np.ndarray, rows: np.ndarray) -> Moments:
    """The moments of the given rows (at least one) of `values`, over the first axis."""
    flat = np.ascontiguousarray(values, dtype=np.float64).reshape(len(values), -1)
    mean, squares = np.zeros((2, flat.shape[1]))
    _accumulate(flat, rows, mean, squares)
    return Moments(len(rows), mean.reshape(values.shape[1:]), squares.reshape(values.shape[1:]))


@njit(cache=True, nogil=True)
def _accumulate(
    values: np.ndarray, rows: np.ndarray, mean: np.ndarray, squares: np.ndarray
) -> None:
    """Welford's recurrence: one pass, and exactly zero squares for a constant."""
    for seen in range(rows.size):
        row, share = values[rows[seen]], 1.0 / (seen + 1)
        for point in range(mean.size):
            step = row[point] - mean[point]
            mean[point] += step * share
            squares[point] += step * (row[point] - mean[point])
