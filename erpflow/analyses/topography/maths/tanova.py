"""Test whole scalp maps at each sample by permutation (TANOVA).

The statistic is like an F: it compares the GFP of the mean map, or of the mean difference map, with
the spread of the maps. At one sample, this F and the GFP put the relabellings in the same order.
Unlike the GFP, F can also be compared across samples.

A *unit* is a subject or a trial. The designs take observations of shape (unit × channel, sample),
or (unit × level × channel, sample) within subjects, and follow `erpflow.methods.design.Design`.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from erpflow.methods.design import Scale
from erpflow.methods.relabel import (
    Draws,
    count_shuffles_within,
    is_symmetric_within,
    shuffles,
    sign_flips,
)
from erpflow.methods.two_groups import Cells


def squared_length(maps: np.ndarray) -> np.ndarray:
    """Return the sum of squares (sample,) of maps of shape (..., channel, sample)."""
    flat = maps.reshape(-1, maps.shape[-1])
    return np.einsum("cs,cs->s", flat, flat)


def unit_mean(
    mean: np.ndarray, residuals: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the factor (sample,) that gives a mean map a true GFP of one, and its new residuals.

    `mean` has the shape (channel, sample), and `residuals` (unit, channel, sample). `variance`
    (sample,) is that of the mean, summed over channels. Where noise is most of the mean, its true
    length is taken as half of the observed one.

    A mean of fixed length cannot vary along itself, so that part of the residuals is shrunk, as far
    as the mean stands out from the noise. Otherwise the test would lose power. The residuals are
    not multiplied by the factor.
    """
    observed = squared_length(mean)
    observed = np.where(observed > 0, observed, np.nan)
    removed = 1 - np.sqrt(np.minimum(2 * variance / observed, 1))
    along = np.einsum("ucs,cs->us", residuals, mean) * (removed / observed)
    factor = np.sqrt(len(mean) / np.maximum(observed - variance, observed / 4))
    return factor, residuals - along[:, None] * mean


@dataclass(frozen=True, eq=False)
class MapDesign:
    """This holds what the designs share. On its own, it describes flips of the units' signs."""

    cell_of: np.ndarray
    """This gives each unit's cell, as in `methods.two_groups`. It is 0 for all in one group."""
    weights: np.ndarray = field(default_factory=lambda: np.ones(1))
    """Within subjects, these are the weights (level,) with which a unit's maps are added up."""
    rescaled: bool = False
    """If true, the maps have a GFP of one, and each level's maps are scaled by their mean's length.

    Noise shortens the mean of such maps, so levels that differ only in noise or strength would
    otherwise seem to differ in shape. Afterwards, the levels' means have a GFP of about one.
    """
    pooled_null: np.ndarray = field(default_factory=lambda: np.zeros(1))
    """Thresholds are taken from these statistics of all samples and many relabellings."""

    includes_observed = True
    """The first relabelling is the observed one."""
    caveat = ""
    """This design needs no warning."""
    dtype = np.float64
    """The scores are computed in double precision."""
    scale = Scale(gain=1 + 1e-9, slack=1e-9)
    """The score is F itself. A tiny margin makes a tie count as a tie despite rounding."""

    @property
    def exact(self) -> bool:
        """Return whether all relabellings are equally likely under the null hypothesis."""
        return not self.rescaled

    @property
    def description(self) -> str:
        """Return a phrase that says how the observations are relabelled."""
        return "flipped signs"

    @property
    def n_relabellings(self) -> int:
        """Return the number of possible relabellings."""
        return 2**self.cell_of.size

    @property
    def mirrored(self) -> bool:
        """Return whether each relabelling has an opposite one, which gives the same F."""
        return True

    def threshold(self, p: float, tail: int) -> float:
        """Return the F that a share `p` of the pooled null exceeds. `tail` is not used."""
        return float(np.quantile(self.pooled_null, 1 - p))

    def relabel(self, draws: Draws, start: int, stop: int) -> np.ndarray:
        """Return relabellings `start` to `stop` as signs (±1) of shape (resample, unit)."""
        return 1.0 * sign_flips(self.cell_of.size, draws, start, stop)

    def by_level(self, values: np.ndarray) -> np.ndarray:
        """Return the observations in the shape (unit, level, channel, sample)."""
        return values.reshape(self.cell_of.size, self.weights.size, -1, values.shape[-1])

    def prepare(self, values: np.ndarray) -> np.ndarray:
        """Convert the observations to the maps that are relabelled, (unit, channel, sample)."""
        contrast = np.zeros(self.by_level(values)[:, 0].shape)
        for weight, maps in zip(self.weights, self.by_level(values).swapaxes(0, 1), strict=True):
            if not self.rescaled:
                contrast += weight * maps
                continue
            mean = maps.mean(axis=0)
            variance = squared_length(maps - mean) / (len(maps) * (len(maps) - 1))
            factor, residuals = unit_mean(mean, maps - mean, variance)
            contrast += weight * factor * (mean + residuals)
        return contrast

    def difference(self, prepared: np.ndarray) -> np.ndarray:
        """Return the map (channel, sample) that is tested against zero."""
        return prepared.mean(axis=0)

    def score(self, relabellings: np.ndarray, prepared: np.ndarray, out: np.ndarray) -> None:
        """Write the F of each relabelling at each sample into `out`, of shape (resample, sample).

        `relabellings` comes from `relabel`, and `prepared` comes from `prepare`.
        """
        _pooled_f(relabellings, prepared, len(prepared), len(prepared) - 1, out)


def _pooled_f(
    signs: np.ndarray, maps: np.ndarray, balance: float, df: int, out: np.ndarray
) -> None:
    """Write F into `out`. A signed sum's square over `balance` is the explained sum of squares."""
    out[:] = 0
    for channel in range(maps.shape[1]):
        out += (signs @ maps[:, channel]) ** 2
    total = squared_length(maps)
    out /= balance * np.where(total > 0, total, np.nan)
    out *= df / np.maximum(1 - out, 1e-12)


class PooledGroups(MapDesign):
    """This design compares two equally noisy groups, by shuffling their labels within blocks."""

    @cached_property
    def cells(self) -> Cells:
        """Return the sizes and weights of the cells."""
        return Cells.count(self.cell_of)

    @property
    def description(self) -> str:
        """Return a phrase that says how the observations are relabelled."""
        return "shuffled labels" + (" within blocks" if len(self.cells.n) > 1 else "")

    @property
    def n_relabellings(self) -> int:
        """Return the number of possible relabellings."""
        return count_shuffles_within(self.cell_of % 2, self.cell_of // 2)

    @property
    def mirrored(self) -> bool:
        """Return whether each relabelling has an opposite one, which gives the same F."""
        return is_symmetric_within(1 - 2 * (self.cell_of % 2), self.cell_of // 2)

    def relabel(self, draws: Draws, start: int, stop: int) -> np.ndarray:
        """Return relabellings as signs (resample, unit), with +1 for the first group."""
        blocks = self.cell_of // 2 if len(self.cells.n) > 1 else None
        return 1.0 - 2 * shuffles(self.cell_of % 2, draws, start, stop, blocks)

    def prepare(self, values: np.ndarray) -> np.ndarray:
        """Return the maps (unit, channel, sample) without their block's mean."""
        maps, blocks = self.by_level(values)[:, 0].copy(), self.cell_of // 2
        for block in np.unique(blocks):
            maps[blocks == block] -= maps[blocks == block].mean(axis=0)
        return maps

    def difference(self, prepared: np.ndarray) -> np.ndarray:
        """Return the first group's mean map minus the second's, of shape (channel, sample)."""
        return prepared[self.cell_of % 2 == 0].sum(axis=0) / self.cells.information.sum()

    def score(self, relabellings: np.ndarray, prepared: np.ndarray, out: np.ndarray) -> None:
        """Write the F of each relabelling at each sample into `out`, (resample, sample)."""
        balance = 4 * self.cells.information.sum()
        _pooled_f(relabellings, prepared, balance, self.cells.pooled_df, out)


class WelchGroups(MapDesign):
    """This design compares two groups that may differ in noise, by flipping residuals' signs.

    F is the squared length of the difference over the sum of the two means' variances. Shuffled
    labels would not do, even with this F, if one group's extra noise lies in a few directions.
    """

    @cached_property
    def cells(self) -> Cells:
        """Return the sizes and weights of the cells."""
        return Cells.count(self.cell_of)

    @property
    def exact(self) -> bool:
        """Return False, because the groups' common mean is estimated first."""
        return False

    @property
    def description(self) -> str:
        """Return a phrase that says how the observations are relabelled."""
        return "flipped signs of residuals"

    def prepare(self, values: np.ndarray) -> np.ndarray:
        """Return the maps (unit, channel, sample) without the common mean of their block.

        In that mean, each group is weighted by the precision of its own mean.
        """
        maps, cells, groups = self.by_level(values)[:, 0], self.cells, self.cell_of % 2
        means = np.zeros((cells.n.size, *maps.shape[1:]))
        for cell in np.unique(self.cell_of):
            means[cell] = maps[self.cell_of == cell].mean(axis=0)
        residuals = maps - means[self.cell_of]
        means, variances = means.reshape(-1, 2, *maps.shape[1:]), np.empty((2, maps.shape[2]))
        for group, df in enumerate(cells.group_df):
            own = residuals[groups == group]
            if self.rescaled:
                mean = np.tensordot(cells.shares, means[:, group], 1)
                variance = cells.square_factors[group] * squared_length(own)
                factor, own = unit_mean(mean, own, variance)
                residuals[groups == group] = own = own * factor
                means[:, group] *= factor
            variances[group] = squared_length(own) / df
        precisions = cells.n[:, :, None] / np.maximum(variances, 1e-100)
        precisions /= np.maximum(precisions.sum(axis=1, keepdims=True), 1e-300)
        means -= np.einsum("bgs,bgcs->bcs", precisions, means)[:, None]
        return residuals + means[self.cell_of // 2, groups]

    def difference(self, prepared: np.ndarray) -> np.ndarray:
        """Return the first group's mean map minus the second's, of shape (channel, sample)."""
        weights = self.cells.weights[self.cell_of] / self.cells.n.ravel()[self.cell_of]
        return np.tensordot(weights, prepared, 1)

    def score(self, relabellings: np.ndarray, prepared: np.ndarray, out: np.ndarray) -> None:
        """Write the F of each relabelling at each sample into `out`, (resample, sample)."""
        cells, sizes = self.cells, self.cells.n.ravel()
        factors, weights = cells.square_factors, cells.weights
        total = factors[self.cell_of % 2] @ np.einsum("ucs,ucs->us", prepared, prepared)
        members = {cell: self.cell_of == cell for cell in np.flatnonzero(sizes)}
        signs = {cell: relabellings[:, rows] / sizes[cell] for cell, rows in members.items()}
        variance = np.tile(total, (len(out), 1))
        out[:] = 0
        for channel in range(prepared.shape[1]):
            difference = np.zeros(out.shape)
            for cell, rows in members.items():
                mean = signs[cell] @ prepared[rows, channel]
                difference += weights[cell] * mean
                variance -= factors[cell % 2] * sizes[cell] * mean**2
            out += difference**2
        out /= np.maximum(variance, 1e-12 * np.where(total > 0, total, np.nan))
