"""Randomisation tests of microstate measures, corrected by the largest t.

A *cell* is one subject in one condition. Maps that were fitted to the conditions' grand averages
have seen the labels, and would make noise look like a difference; they are fitted again, and
back-fitted again, for every relabelling.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from erpflow.analyses.microstates.maths import segmentation
from erpflow.analyses.microstates.maths.kmeans import fit_maps, pooled_samples
from erpflow.analyses.microstates.maths.segmentation import Rule
from erpflow.methods.relabel import Draws, count_shuffles, shuffles, sign_flips


class Difference(NamedTuple):
    estimate: np.ndarray
    t: np.ndarray
    n: np.ndarray
    """The subjects who have the value."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """The cells of two levels; if `paired`, place by place of one subject."""

    first: np.ndarray
    second: np.ndarray
    paired: bool

    @property
    def n_relabellings(self) -> int:
        sizes = [self.first.size, self.second.size]
        return 2 ** sizes[0] if self.paired else count_shuffles(sizes)

    def relabelled(self, draws: Draws, number: int) -> "Comparison":
        cells = np.concatenate([self.first, self.second])
        if self.paired:
            stays = sign_flips(self.first.size, draws, number, number + 1)[0] > 0
            first, second = np.where(stays, cells.reshape(2, -1), cells.reshape(2, -1)[::-1])
            return Comparison(first, second, True)
        sides = shuffles(np.arange(cells.size) >= self.first.size, draws, number, number + 1)[0]
        return Comparison(cells[sides == 0], cells[sides == 1], False)

    def difference(self, values: np.ndarray) -> Difference:
        """Of (cell, ...), where NaN is absent. There is no t unless half the subjects have a value."""
        a, b = values[self.first], values[self.second]
        samples = [a - b] if self.paired else [a, b]
        n = np.array([np.isfinite(each).sum(axis=0) for each in samples])
        enough = np.all([k >= max(2, len(x) / 2) for k, x in zip(n, samples, strict=True)], axis=0)
        counts = np.where(enough, n, np.nan)
        means = np.array([np.nansum(each, axis=0) for each in samples]) / counts
        squares = sum(np.nansum((x - m) ** 2, axis=0) for x, m in zip(samples, means, strict=True))
        estimate = means[0] if self.paired else means[0] - means[1]
        error = np.sqrt(squares / (counts.sum(axis=0) - len(samples)) * (1 / counts).sum(axis=0))
        rounding = 1e-9 * np.nan_to_num(np.abs(values)).max(axis=0) + 1e-300
        return Difference(estimate, estimate / np.maximum(error, rounding), n.sum(axis=0))


@dataclass(frozen=True, eq=False)
class Refit:
    """The whole analysis of some ERPs, which are (observation, time, channel)."""

    erps: np.ndarray
    cell_of: np.ndarray
    cell_means: np.ndarray
    level_of: np.ndarray
    """(cell), or -1 if it is empty."""
    rule: Rule
    n_states: int
    restarts: int
    seed: int

    def sums(self, observed: Comparison, relabelled: Comparison) -> np.ndarray:
        """Each cell's tally, had these been the labels."""
        levels = self.level_of.copy()
        levels[relabelled.first] = self.level_of[observed.first[0]]
        levels[relabelled.second] = self.level_of[observed.second[0]]
        members = levels == np.unique(levels[levels >= 0])[:, None]
        grand = np.tensordot(members / members.sum(axis=1, keepdims=True), self.cell_means, 1)
        samples = pooled_samples(grand)[0]
        maps = fit_maps(samples, self.n_states, self.restarts, self.seed, self.rule.signed).maps
        each = segmentation.segment(self.erps, maps, self.rule).sums
        sums = np.zeros((self.level_of.size, *each.shape[1:]))
        np.add.at(sums, self.cell_of, each)
        return sums


def tested_values(sums: np.ndarray, rate: float, n_channels: int) -> np.ndarray:
    """(cell, row, state): a row a measure, then a row for the transitions from each state."""
    moves = np.where(np.eye(sums.shape[1]), np.nan, segmentation.transitions(sums))
    return np.concatenate([segmentation.measures(sums, rate, n_channels, 0.0), moves], axis=1)


def largest_t(
    comparison: Comparison,
    source: np.ndarray | Refit,
    rate: float,
    n_channels: int,
    draws: Draws,
    span: range,
) -> np.ndarray:
    """(resample, row of `tested_values`), from the cells' fixed tallies or by fitting again."""
    fixed = None if isinstance(source, Refit) else tested_values(source, rate, n_channels)
    largest = []
    for number in span:
        relabelled, values = comparison.relabelled(draws, number), fixed
        if isinstance(source, Refit):
            values = tested_values(source.sums(comparison, relabelled), rate, n_channels)
        assert values is not None
        largest.append(np.nan_to_num(np.abs(relabelled.difference(values).t)).max(axis=1))
    return np.array(largest)
