"""Compare two groups within blocks, such as sessions, from the means of their cells.

A *cell* is one group in one block, and has the number `2 * block + group`. The difference between
the groups is the one that a linear model with a term for the blocks estimates.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Cells:
    """This class weights the cells of two groups. Without blocks, there are just two cells."""

    n: np.ndarray
    """These are the numbers of units, of shape (block, group). A cell may be empty."""

    @classmethod
    def count(cls, cell_of: np.ndarray) -> "Cells":
        """Count the units, given each unit's cell of shape (unit,)."""
        return cls(np.bincount(cell_of, minlength=cell_of.max() // 2 * 2 + 2).reshape(-1, 2))

    @cached_property
    def information(self) -> np.ndarray:
        """Return the inverse variance (block,) of each block's difference, for noise of variance 1.

        It is zero in a block that lacks one of the groups.
        """
        return self.n.prod(axis=1) / np.maximum(self.n.sum(axis=1), 1)

    @cached_property
    def shares(self) -> np.ndarray:
        """Return each block's share (block,) in the difference between the groups."""
        return self.information / self.information.sum()

    @property
    def weights(self) -> np.ndarray:
        """Return the weights (cell,) of the cells' means in the first group minus the second."""
        return np.outer(self.shares, [1, -1]).ravel()

    @property
    def pooled_df(self) -> int:
        """Return the error degrees of freedom of the model with blocks and groups."""
        return int(self.n.sum() - self.n.any(axis=1).sum() - 1)

    @property
    def group_df(self) -> np.ndarray:
        """Return each group's degrees of freedom (group,) about the means of its cells."""
        return np.maximum(self.n - 1, 0).sum(axis=0)

    @property
    def mean_variances(self) -> np.ndarray:
        """Return the variance (group,) of each group's weighted mean, for noise of variance 1."""
        return self.shares**2 @ (1 / np.maximum(self.n, 1))

    @property
    def square_factors(self) -> np.ndarray:
        """Return the factors (group,) from a sum of squares within cells to a mean's variance."""
        return self.mean_variances / self.group_df

    @property
    def smaller_size(self) -> int:
        """Return the size of the smaller group, less one unit for each further cell that it has."""
        return int(self.group_df.min()) + 1
