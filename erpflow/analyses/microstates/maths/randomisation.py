"""Test microstate measures by randomisation, corrected by the largest t.

A *cell* is one subject in one condition. A *tally* holds the sums from which the measures are
computed (see `segmentation`). Maps that were fitted to the grand averages of the conditions depend
on the condition labels, and would make noise look like a difference. Such maps are therefore fitted
and back-fitted again for every relabelling.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from erpflow.analyses.microstates.maths import dynamics, segmentation
from erpflow.analyses.microstates.maths.kmeans import fit_maps, pooled_samples
from erpflow.analyses.microstates.maths.segmentation import Rule
from erpflow.methods.relabel import (
    Draws,
    count_shuffles_within,
    is_symmetric_within,
    shuffles,
    sign_flips,
)


class Difference(NamedTuple):
    """This holds the difference between two levels, as three arrays of the same shape."""

    estimate: np.ndarray
    """This is the mean of the first level minus the mean of the second."""
    t: np.ndarray
    """This is the t statistic, or NaN where too few subjects have a value."""
    n: np.ndarray
    """This is the number of subjects who have a value."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """A comparison says which cells belong to each of two levels."""

    first: np.ndarray
    """These are the indices of the cells of the first level."""
    second: np.ndarray
    """These are the indices of the cells of the second level."""
    paired: bool
    """If this is true, `first[i]` and `second[i]` belong to the same subject."""
    blocks: np.ndarray | None = None
    """This gives the block of every cell. Independent groups are compared within the blocks."""

    def groups(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Return the compared cells, the group (0 or 1) of each, and the block of each."""
        cells = np.concatenate([self.first, self.second])
        groups = (np.arange(cells.size) >= self.first.size).astype(int)
        return cells, groups, None if self.blocks is None else self.blocks[cells]

    @property
    def mirrored(self) -> bool:
        """Return whether each relabelling has an opposite that swaps the two levels."""
        _, groups, blocks = self.groups()
        return is_symmetric_within(groups - 0.5, blocks)

    @property
    def n_relabellings(self) -> int:
        """Return the number of possible relabellings."""
        return 2**self.first.size if self.paired else count_shuffles_within(*self.groups()[1:])

    def relabelled(self, draws: Draws, number: int) -> "Comparison":
        """Return the comparison that results from relabelling `number` of `draws`."""
        cells, groups, blocks = self.groups()
        if self.paired:
            stays = sign_flips(self.first.size, draws, number, number + 1)[0] > 0
            first, second = np.where(stays, cells.reshape(2, -1), cells.reshape(2, -1)[::-1])
            return Comparison(first, second, True)
        sides = shuffles(groups, draws, number, number + 1, blocks)[0]
        return replace(self, first=cells[sides == 0], second=cells[sides == 1])

    def difference(self, values: np.ndarray) -> Difference:
        """Compare the two levels by a paired t, or by an independent t with pooled variance.

        `values` has shape (cell, ...), with NaN for missing values. The returned arrays have shape
        (...). The estimate and t are NaN unless at least half of the subjects, and at least two,
        have a value. For independent groups, this must hold in each group.
        """
        a, b = values[self.first], values[self.second]
        samples = [a - b] if self.paired else [a, b]
        n = np.array([np.isfinite(each).sum(axis=0) for each in samples])
        enough = np.all([k >= max(2, len(x) / 2) for k, x in zip(n, samples, strict=True)], axis=0)
        counts = np.where(enough, n, np.nan)
        means = np.array([np.nansum(each, axis=0) for each in samples]) / counts
        squares = sum(np.nansum((x - m) ** 2, axis=0) for x, m in zip(samples, means, strict=True))
        estimate = means[0] if self.paired else means[0] - means[1]
        error = np.sqrt(squares / (counts.sum(axis=0) - len(samples)) * (1 / counts).sum(axis=0))
        if self.blocks is not None:
            estimate, error = np.where(enough, self._within_blocks(values), np.nan)
        rounding = 1e-9 * np.nan_to_num(np.abs(values)).max(axis=0) + 1e-300
        return Difference(estimate, estimate / np.maximum(error, rounding), n.sum(axis=0))

    def _within_blocks(self, values: np.ndarray) -> np.ndarray:
        """Return the difference and its standard error (2, ...) in a model with a mean per block."""
        cells, groups, blocks = self.groups()
        assert blocks is not None
        y = values[cells].reshape(cells.size, -1)
        present = np.isfinite(y)
        members = (blocks == np.unique(blocks)[:, None]).astype(float)
        sizes = members @ present
        x, y = (
            present * (each - members.T @ (members @ each / np.maximum(sizes, 1)))
            for each in (present * (1 - groups)[:, None], np.where(present, y, 0))
        )
        spread, df = (x**2).sum(axis=0), sizes.sum(axis=0) - (sizes > 0).sum(axis=0) - 1
        spread = np.where((spread > 1e-9) & (df > 0), spread, np.nan)
        estimate = (x * y).sum(axis=0) / spread
        error = np.sqrt(((y - estimate * x) ** 2).sum(axis=0) / (np.maximum(df, 1) * spread))
        return np.reshape([estimate, error], (2, *values.shape[1:]))


@dataclass(frozen=True, eq=False)
class Refit:
    """This holds what is needed to repeat the whole analysis of some ERPs with other labels."""

    erps: np.ndarray
    """The ERPs have shape (observation, time, channel)."""
    cell_of: np.ndarray
    """This gives the cell of each observation."""
    cell_means: np.ndarray
    """The mean ERPs of the cells have shape (cell, time, channel)."""
    level_of: np.ndarray
    """This gives the level of each cell, or -1 if the cell is empty."""
    rule: Rule
    """The rule says how samples are labelled."""
    n_states: int
    """This is the number of maps to fit."""
    restarts: int
    """This is the number of random starts of k-means."""
    seed: int
    """This is the seed of the random starts."""
    start: np.ndarray | None = None
    """If these maps (state, channel) are given, k-means starts from them, and not at random."""

    def sums(self, observed: Comparison, relabelled: Comparison) -> np.ndarray:
        """Fit and back-fit the maps as if the cells had the levels in `relabelled`.

        Return the tally of each cell, with shape (cell, state, sum).
        """
        levels = self.level_of.copy()
        levels[relabelled.first] = self.level_of[observed.first[0]]
        levels[relabelled.second] = self.level_of[observed.second[0]]
        members = levels == np.unique(levels[levels >= 0])[:, None]
        grand = np.tensordot(members / members.sum(axis=1, keepdims=True), self.cell_means, 1)
        samples = pooled_samples(grand)[0]
        signed = self.rule.signed
        maps = fit_maps(samples, self.n_states, self.restarts, self.seed, signed, self.start).maps
        each = segmentation.back_fit_each(self.erps, maps, self.rule).sums
        sums = np.zeros((self.level_of.size, *each.shape[1:]))
        np.add.at(sums, self.cell_of, each)
        return sums


def tested_values(sums: np.ndarray, rate: float, n_channels: int) -> np.ndarray:
    """Compute the values to test from tallies of shape (cell, state, sum).

    Return shape (cell, row, state). There is one row per measure, followed by one row per state for
    the transitions from that state, and one per state for their excess over those expected. The
    last row has the entropy in its first column.
    """
    moves = np.where(np.eye(sums.shape[1]), np.nan, segmentation.transitions(sums))
    entropy = np.full_like(moves[:, :1], np.nan)
    entropy[:, 0, 0] = dynamics.entropy(sums)
    measures = segmentation.measures(sums, rate, n_channels, 0.0)
    # Without rounding, an excess that is zero but for the last digit could have a large t.
    excess = np.round(moves - dynamics.expected_transitions(sums), 12)
    return np.concatenate([measures, moves, excess, entropy], axis=1)


def largest_t(
    comparison: Comparison,
    source: np.ndarray | Refit,
    rate: float,
    n_channels: int,
    draws: Draws,
    span: range,
) -> np.ndarray:
    """Compute the largest absolute t over the states, for each relabelling in `span`.

    `source` is either the fixed tallies, of shape (cell, state, sum), or a `Refit` that fits the
    maps again for each relabelling. Return shape (resample, row), with the rows of `tested_values`.
    """
    fixed = None if isinstance(source, Refit) else tested_values(source, rate, n_channels)
    largest = []
    for number in span:
        relabelled, values = comparison.relabelled(draws, number), fixed
        if isinstance(source, Refit):
            values = tested_values(source.sums(comparison, relabelled), rate, n_channels)
        assert values is not None
        largest.append(np.nan_to_num(np.abs(relabelled.difference(values).t)).max(axis=1))
    return np.array(largest)
