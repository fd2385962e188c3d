"""Compute counts, means and sums of squares of groups, in blocks that merge in any order."""

from typing import NamedTuple

import numpy as np

from erpflow.methods.compiling import compiled


class Moments(NamedTuple):
    """This tuple holds the moments of one group of observations."""

    n: int
    """This is the number of observations."""
    mean: np.ndarray
    """This is their mean, in the shape of one observation."""
    squares: np.ndarray
    """This is the sum of squared deviations from `mean`, in the same shape."""

    def merge(self, other: "Moments") -> "Moments":
        """Return the moments of both sets of observations together.

        This is Chan's update, which stays accurate under a large offset.
        """
        n = self.n + other.n
        step = other.mean - self.mean
        return Moments(
            n,
            self.mean + step * (other.n / n),
            self.squares + other.squares + step**2 * (self.n * other.n / n),
        )


def moments(values: np.ndarray, rows: np.ndarray) -> Moments:
    """Return the moments of some rows of `values` (observation, ...), over the first axis.

    `rows` holds at least one index.
    """
    flat = np.ascontiguousarray(values, dtype=np.float64).reshape(len(values), -1)
    mean, squares = np.zeros((2, flat.shape[1]))
    _accumulate(flat, rows, mean, squares)
    return Moments(len(rows), mean.reshape(values.shape[1:]), squares.reshape(values.shape[1:]))


@compiled()
def _accumulate(
    values: np.ndarray, rows: np.ndarray, mean: np.ndarray, squares: np.ndarray
) -> None:
    """Fill `mean` and `squares` (point,), which start at zero, from rows of `values` (row, point).

    Welford's recurrence needs one pass, and gives exactly zero squares for a constant.
    """
    for seen in range(rows.size):
        row, share = values[rows[seen]], 1.0 / (seen + 1)
        for point in range(mean.size):
            step = row[point] - mean[point]
            mean[point] += step * share
            squares[point] += step * (row[point] - mean[point])
