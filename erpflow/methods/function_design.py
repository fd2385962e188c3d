"""Resample any statistic that is given as a plain function.

This suits a new test. The built-in tests have faster designs of their own.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from erpflow.methods.design import Scale
from erpflow.methods.relabel import (
    Draws,
    count_shuffles_within,
    is_symmetric_within,
    shuffles,
    sign_flips,
)

Statistic = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""This function maps values (unit, point) and the units' groups (unit,) to a statistic (point,)."""


@dataclass(frozen=True, eq=False)
class FunctionDesign:
    """This `Design` flips the signs of one group's units, or shuffles several groups' labels."""

    statistic: Statistic
    """This function computes the test's statistic."""
    groups: np.ndarray
    """This is each unit's group, numbered from 0, of shape (unit,)."""
    critical: Callable[[float], float]
    """This function takes an uncorrected p, and returns the size of the statistic that has it."""
    exact: bool = True
    """If True, the null hypothesis makes all relabellings equally likely."""
    blocks: np.ndarray | None = None
    """This is each unit's block (unit,), within which labels are shuffled."""

    includes_observed = True
    caveat = ""
    dtype = np.float64
    scale = Scale(slack=1e-9)

    @property
    def shuffled(self) -> bool:
        """Return whether labels are shuffled, which they are if there are several groups."""
        return bool(self.groups.any())

    @property
    def description(self) -> str:
        """Return a phrase that says what is done to the observations."""
        if not self.shuffled:
            return "flipped signs"
        return "shuffled labels" if self.blocks is None else "shuffled labels within blocks"

    @property
    def n_relabellings(self) -> int:
        """Return the number of possible relabellings."""
        if self.shuffled:
            return count_shuffles_within(self.groups, self.blocks)
        return 2**self.groups.size

    @property
    def mirrored(self) -> bool:
        """Return whether each relabelling has an opposite.

        The opposite flips all signs, or swaps two groups of equal size.
        """
        return not self.shuffled or is_symmetric_within(self.groups - 0.5, self.blocks)

    def threshold(self, p: float, tail: int) -> float:
        """Return the size of the statistic that has this uncorrected p-value."""
        return float(self.critical(p))

    def relabel(self, draws: Draws, start: int, stop: int) -> np.ndarray:
        """Return groups or signs, of shape (resample, unit)."""
        if self.shuffled:
            return shuffles(self.groups, draws, start, stop, self.blocks)
        return sign_flips(self.groups.size, draws, start, stop)

    def prepare(self, values: np.ndarray) -> np.ndarray:
        """Return the values (unit, point) in double precision."""
        return np.asarray(values, float)

    def score(self, relabellings: np.ndarray, prepared: np.ndarray, out: np.ndarray) -> None:
        """Fill `out`, of shape (resample, point), with the statistic of each relabelling."""
        for scores, labels in zip(out, relabellings, strict=True):
            if self.shuffled:
                scores[:] = self.statistic(prepared, labels)
            else:
                scores[:] = self.statistic(prepared * labels[:, None], self.groups)
        # A relabelling without a statistic counts as no evidence, and must not hide other points.
        out[np.isnan(out)] = 0.0
