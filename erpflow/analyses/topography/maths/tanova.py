"""Test whole scalp maps at each sample by permutation (TANOVA).

The statistic is like an F: it compares the GFP of the mean map, or of the mean difference map, with
the spread of the maps. At one sample, this F and the GFP put the relabellings in the same order.
Unlike the GFP, F can also be compared across samples.
"""

from dataclasses import dataclass, field

import numpy as np

from erpflow.methods.design import Scale
from erpflow.methods.relabel import Draws, count_shuffles, shuffles, sign_flips


@dataclass(frozen=True, eq=False)
class MapDesign:
    """This design tests one group of maps against zero, or two groups against each other.

    A *unit* is a subject or a trial, and has one map per sample. The observations have shape (unit
    × channel, sample). The class follows the protocol `erpflow.methods.design.Design`.
    """

    groups: np.ndarray
    """This gives the group of each unit, 0 or 1. It is 0 for all in a test against zero."""
    pooled_null: np.ndarray = field(default_factory=lambda: np.zeros(1))
    """Thresholds are taken from these statistics of all samples and many relabellings."""

    exact = includes_observed = True
    """All relabellings are equally likely under the null, and the first is the observed one."""
    caveat = ""
    """This design needs no warning."""
    dtype = np.float64
    """The scores are computed in double precision."""
    scale = Scale(gain=1 + 1e-9, slack=1e-9)
    """The score is F itself. A tiny margin makes a tie count as a tie despite rounding."""

    @property
    def shuffled(self) -> bool:
        """Return whether there are two groups, so that labels are shuffled instead of signs
        flipped.
        """
        return bool(self.groups.any())

    @property
    def description(self) -> str:
        """Return a phrase that says how the observations are relabelled."""
        return "shuffled labels" if self.shuffled else "flipped signs"

    @property
    def n_relabellings(self) -> int:
        """Return the number of possible relabellings."""
        sizes = np.bincount(self.groups).tolist()
        return count_shuffles(sizes) if self.shuffled else 2**self.groups.size

    @property
    def mirrored(self) -> bool:
        """Return whether each relabelling has an opposite one, which gives the same F."""
        return not self.shuffled or 2 * self.groups.sum() == self.groups.size

    def threshold(self, p: float, tail: int) -> float:
        """Return the F that a share `p` of the pooled null exceeds. `tail` is not used."""
        return float(np.quantile(self.pooled_null, 1 - p))

    def relabel(self, draws: Draws, start: int, stop: int) -> np.ndarray:
        """Return relabellings `start` to `stop` as signs (±1) of shape (resample, unit)."""
        if self.shuffled:
            return 1.0 - 2 * shuffles(self.groups, draws, start, stop)
        return 1.0 * sign_flips(self.groups.size, draws, start, stop)

    def prepare(self, values: np.ndarray) -> np.ndarray:
        """Convert observations (unit × channel, sample) to scaled maps (unit, channel, sample).

        After scaling, the squared length of a signed sum of the maps is the share of the sum of
        squares that this relabelling explains. Maps of two groups are centred first.
        """
        n, maps = self.groups.size, values.reshape(self.groups.size, -1, values.shape[1])
        balance = n
        if self.shuffled:
            maps, balance = maps - maps.mean(axis=0), 4 * np.bincount(self.groups).prod() / n
        total = np.einsum("ucs,ucs->s", maps, maps)
        return np.ascontiguousarray(maps / np.sqrt(balance * np.where(total > 0, total, np.nan)))

    def score(self, relabellings: np.ndarray, prepared: np.ndarray, out: np.ndarray) -> None:
        """Write the F of each relabelling at each sample into `out`, of shape (resample, sample).

        `relabellings` comes from `relabel`, and `prepared` comes from `prepare`.
        """
        out[:] = 0
        for channel in range(prepared.shape[1]):
            out += (relabellings @ prepared[:, channel]) ** 2
        n_groups = 2 if self.shuffled else 1
        out *= (self.groups.size - n_groups) / np.maximum(1 - out, 1e-12)
