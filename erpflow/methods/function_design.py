"""Relabellings for any statistic that is given as a plain function.

This suits a new test. The built-in tests have faster designs of their own.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from erpflow.methods.design import Scale
from erpflow.methods.relabel import Draws, count_shuffles, shuffles, sign_flips

Statistic = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Takes values (unit, point) and each unit's group (unit,), and returns the statistic (point,)."""


@dataclass(frozen=True, eq=False)
class FunctionDesign:
    """A `Design` that flips the signs of one group's units, or shuffles several groups' labels."""

    statistic: Statistic
    groups: np.ndarray
    """Each unit's group, from 0."""
    critical: Callable[[float], float]
    """Takes an uncorrected p, and returns the size of the statistic that has it."""
    exact: bool = True

    includes_observed = True
    caveat = ""
    dtype = np.float64
    scale = Scale(slack=1e-9)

    @property
    def shuffled(self) -> bool:
        """Whether there are several groups."""
        return bool(self.groups.any())

    @property
    def description(self) -> str:
        """What is done to the observations, for a sentence."""
        return "shuffled labels" if self.shuffled else "flipped signs"

    @property
    def n_relabellings(self) -> int:
        """How many relabellings there are in all."""
        sizes = np.bincount(self.groups).tolist()
        return count_shuffles(sizes) if self.shuffled else 2**self.groups.size

    @property
    def mirrored(self) -> bool:
        """Whether each relabelling has an opposite: all signs flipped, or equal groups swapped."""
        sizes = np.bincount(self.groups)
        return not self.shuffled or (sizes.size == 2 and sizes[0] == sizes[1])

    def threshold(self, p: float, tail: int) -> float:
        """Return the size of the statistic that has this uncorrected p-value."""
        return float(self.critical(p))

    def relabel(self, draws: Draws, start: int, stop: int) -> np.ndarray:
        """Return groups or signs, of shape (resample, unit)."""
        if self.shuffled:
            return shuffles(self.groups, draws, start, stop)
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
