"""A permutation test of whole maps at each sample (TANOVA).

The statistic is the GFP of the mean (difference) map, set against the maps' spread in the manner of
an F. At one sample the two order the relabellings alike, and F can be compared across samples.
"""

from dataclasses import dataclass, field

import numpy as np

from erpflow.methods.design import Scale
from erpflow.methods.relabel import Draws, count_shuffles, shuffles, sign_flips


@dataclass(frozen=True, eq=False)
class MapDesign:
    """One group of maps against zero, or two groups. Observations are (unit × channel, sample).

    `pooled_null` holds statistics of all samples and many relabellings, to take thresholds from.
    """

    groups: np.ndarray
    pooled_null: np.ndarray = field(default_factory=lambda: np.zeros(1))

    exact = includes_observed = True
    caveat = ""
    dtype = np.float64
    scale = Scale(gain=1 + 1e-9, slack=1e-9)

    @property
    def shuffled(self) -> bool:
        return bool(self.groups.any())

    @property
    def description(self) -> str:
        return "shuffled labels" if self.shuffled else "flipped signs"

    @property
    def n_relabellings(self) -> int:
        sizes = np.bincount(self.groups).tolist()
        return count_shuffles(sizes) if self.shuffled else 2**self.groups.size

    @property
    def mirrored(self) -> bool:
        return not self.shuffled or 2 * self.groups.sum() == self.groups.size

    def threshold(self, p: float, tail: int) -> float:
        return float(np.quantile(self.pooled_null, 1 - p))

    def relabel(self, draws: Draws, start: int, stop: int) -> np.ndarray:
        if self.shuffled:
            return 1.0 - 2 * shuffles(self.groups, draws, start, stop)
        return 1.0 * sign_flips(self.groups.size, draws, start, stop)

    def prepare(self, values: np.ndarray) -> np.ndarray:
        """(unit, channel, sample), scaled so that a signed sum's square is the share explained."""
        n, maps = self.groups.size, values.reshape(self.groups.size, -1, values.shape[1])
        balance = n
        if self.shuffled:
            maps, balance = maps - maps.mean(axis=0), 4 * np.bincount(self.groups).prod() / n
        total = np.einsum("ucs,ucs->s", maps, maps)
        return np.ascontiguousarray(maps / np.sqrt(balance * np.where(total > 0, total, np.nan)))

    def score(self, relabellings: np.ndarray, prepared: np.ndarray, out: np.ndarray) -> None:
        out[:] = 0
        for channel in range(prepared.shape[1]):
            out += (relabellings @ prepared[:, channel]) ** 2
        out *= (self.groups.size - 1 - self.shuffled) / np.maximum(1 - out, 1e-12)
