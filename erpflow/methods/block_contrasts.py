"""Compute t for a contrast of groups that allows for differences between blocks.

The estimate is that of the linear model with the groups and the blocks. A *cell* holds the units of
one group in one block, so the test needs only each cell's count, mean and sum of squares.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from erpflow.methods.blocks import basis_beyond, basis_of, group_model
from erpflow.methods.student import Contrast, contrast_of_means


def cells_of(groups: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Return each unit's cell (unit,), numbered from 0. It is -1 where the group is."""
    cells, used = np.full(groups.size, -1), groups >= 0
    cells[used] = np.unique((blocks * (groups.max() + 1) + groups)[used], return_inverse=True)[1]
    return cells


@dataclass(frozen=True, eq=False)
class BlockContrast:
    """This class turns a contrast of groups into one of cells. No cell of it is empty."""

    groups: np.ndarray
    """This is each unit's group, numbered from 0, of shape (unit,)."""
    weights: np.ndarray
    """This is each group's weight in the contrast, of shape (group,)."""
    blocks: np.ndarray
    """This is each unit's block, of shape (unit,)."""

    @cached_property
    def cells(self) -> np.ndarray:
        """Return each unit's cell, of shape (unit,)."""
        return cells_of(self.groups, self.blocks)

    @cached_property
    def model(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the tested column and the other columns, each of shape (unit, column)."""
        return group_model(self.groups, self.weights, self.blocks)

    @cached_property
    def cell_weights(self) -> np.ndarray:
        """Return each cell's weight (cell,). It is zero in a block that has only one group."""
        direction = basis_beyond(*self.model)[:, 0]
        weights = np.bincount(self.cells, direction / (direction @ self.model[0][:, 0]))
        return np.where(np.abs(weights) > 1e-9 * np.abs(weights).max(), weights, 0.0)

    def of_means(self, mean: np.ndarray, squares: np.ndarray, welch: bool) -> Contrast:
        """Return the contrast from means and sums of squares of shape (cell, channel, time).

        With `welch`, every cell has a variance of its own.
        """
        n, weights = np.bincount(self.cells), self.cell_weights
        if welch:
            used = weights != 0
            contrast = contrast_of_means(n[used], mean[used], squares[used], weights[used], True)
            complete = np.isfinite(mean).all(axis=0)
            return contrast._replace(estimate=np.where(complete, contrast.estimate, np.nan))
        basis = basis_of(np.hstack(self.model))[np.unique(self.cells, return_index=True)[1]]
        misfit = mean - np.tensordot(basis, np.tensordot(basis.T * n, mean, 1), 1)
        df = np.asarray(n.sum() - basis.shape[1], dtype=float)
        variance = (squares.sum(axis=0) + np.tensordot(n, misfit**2, 1)) / df
        error = np.sqrt(variance * (weights**2 / n).sum())
        return Contrast(np.tensordot(weights, mean, 1), error, df)
