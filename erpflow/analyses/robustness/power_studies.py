"""Make the studies that estimate power, from the residuals of the real observations.

Shuffling would not do here. It turns a real effect into noise, and shuffling a subject's trials
removes the differences between subjects on which the power of a group's test depends. So the real
effects are subtracted, and each unit's residuals get a random sign, as in the wild bootstrap. A
*unit* is a subject, or a trial if the test is over trials.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.robustness.planted_effect import Effect
from erpflow.analyses.robustness.question import Question
from erpflow.core.dataset import DIMS, OBSERVATION, label_values
from erpflow.plugins import compute


@dataclass(frozen=True, eq=False)
class Noise:
    """This holds the real observations, split into fitted means and residuals."""

    question: Question
    """The question holds the observations and their design."""
    unit_of: np.ndarray
    """This gives the unit of each observation, as a number from 0."""
    part_of: np.ndarray
    """This numbers the part of the data whose model each observation belongs to.

    A part is a condition if the units are subjects, and otherwise a subject.
    """
    design: np.ndarray
    """The model of every part has these columns, of shape (observation, column)."""
    coefficients: np.ndarray
    """The fitted coefficients have the shape (part, column, channel, time)."""
    common: np.ndarray
    """Each part keeps this response, of shape (part, channel, time), in place of its means."""
    scale: np.ndarray
    """This factor (observation,) gives the residuals back the variance that the fit took."""

    @classmethod
    def of(cls, question: Question) -> Self:
        """Fit the means of the conditions and groups, and the slopes of the test's covariates."""
        signal, keep, unit_of = question.data["signal"].data, question.kept, question.unit_of
        if question.over_subjects:
            part_of = question.cells(question.conditions)
        else:
            part_of, keep = question.subject_of, keep & question.used
        design, scale = _design(question), np.ones(keep.size)
        fits, means = [], []
        for part in range(part_of.max() + 1):
            rows = np.flatnonzero(keep & (part_of == part))
            units = pd.factorize(unit_of[rows])[0]
            weight = 1 / np.bincount(units)[units]  # Every unit counts once.
            root = np.sqrt(weight)
            solver = np.linalg.pinv(root[:, None] * design[rows], rcond=1e-10) * root
            leverage = np.bincount(units, np.einsum("ij,ji->i", design[rows], solver))[units]
            scale[rows] = 1 / np.sqrt(np.where(leverage < 1 - 1e-8, 1 - leverage, 1))
            values = np.nan_to_num(signal[rows]) if rows.size else np.zeros((0, *signal.shape[1:]))
            fits.append(np.tensordot(solver, values, 1))
            means.append(np.tensordot(weight / (weight.sum() or 1), values, 1))
        coefficients, common = compute(np.stack(fits), np.stack(means), what="Fitting the means")
        if not question.compares:
            common = np.zeros_like(common)
        elif question.over_subjects:
            common[:] = common[np.unique(part_of[question.used & keep])].mean(axis=0)
        return cls(question, unit_of, part_of, design, coefficients, common, scale)

    @property
    def text(self) -> str:
        """Return a phrase that says how the studies are made."""
        unit = "subject" if self.question.over_subjects else [*self.question.wholes, "trial"][0]
        return (
            "subtracting the real differences between conditions and groups"
            if self.question.compares
            else "subtracting the real means"
        ) + f", and flipping the sign of each {unit}'s residuals at random"

    def study(
        self, sampled: str, size: int, effect: Effect, amplitude: float, random: np.random.Generator
    ) -> xr.Dataset:
        """Return a study of `size` "subjects" or "trials" whose only effect is the planted one."""
        data, n_units = self.question.data, self.unit_of.max() + 1
        # Signs alone would give every study the same sum of squares. In new samples it varies as χ².
        spread = np.sqrt(random.chisquare(n_units) / n_units)
        factor = spread * self.scale * random.choice([-1.0, 1.0], n_units)[self.unit_of]
        rows = draw(self.question, sampled, size, random)
        if rows.size < factor.size:
            data = data.isel({OBSERVATION: rows})
        rebuild = partial(self._rebuild, rows, factor, amplitude * effect.falls_on(data), effect)
        signal = data["signal"].data
        if isinstance(signal, da.Array):
            signal = signal.map_blocks(rebuild, meta=np.empty((0, 0, 0)))
        else:
            signal = rebuild(signal)
        return data.assign(signal=(DIMS, signal, data["signal"].attrs))

    def _rebuild(
        self,
        rows: np.ndarray,
        factor: np.ndarray,
        amplitudes: np.ndarray,
        effect: Effect,
        block: np.ndarray,
        block_info: Any = None,
    ) -> np.ndarray:
        """Return one block (observation, channel, time) of a study, from that of the real data."""
        ends = block_info[0]["array-location"] if block_info else [(0, n) for n in block.shape]
        own, channels, times = (slice(*pair) for pair in ends)
        rows, study = rows[own], amplitudes[own, None, None] * effect.shape[channels, times]
        for part in np.unique(self.part_of[rows]):
            here = self.part_of[rows] == part
            coefficients = self.coefficients[part][:, channels, times]
            residuals = block[here] - np.tensordot(self.design[rows[here]], coefficients, 1)
            study[here] += factor[rows[here], None, None] * residuals
            study[here] += self.common[part, channels, times]
        return study


def _design(question: Question) -> np.ndarray:
    """Return the columns (observation, column) of the test's cells, blocks and covariates."""
    names = [*question.tested, *question.blocks]
    if question.over_subjects:
        names = [name for name in names if name in question.between]
    crossed = [n for n in names if n in question.factors and n not in question.blocks]
    codes = [question.cells(crossed), question.cells([n for n in names if n in question.blocks])]
    columns = [each[:, None] == np.arange(each.max() + 1) for each in codes]
    for name in names:
        if name not in crossed and name not in question.blocks:
            values = question.data[name].values.astype(float)
            standard = (values - np.nanmean(values)) / np.nanstd(values)
            columns.append(np.nan_to_num(standard)[:, None])
    return np.hstack(columns, dtype=float)


def draw(question: Question, sampled: str, size: int, random: np.random.Generator) -> np.ndarray:
    """Return the indices of the observations of a smaller study, drawn without replacement.

    If `sampled` is "trials", up to `size` kept trials are drawn per subject and condition.
    Otherwise `size` subjects are drawn, evenly from the groups that the test compares.
    """
    order = random.permutation(question.subject_of.size)
    if sampled == "trials":
        order = order[question.kept[order]]
        cells = 2 * _trial_cells(question) + question.used
        return np.sort(order[pd.Series(order).groupby(cells[order]).cumcount() < size])
    first_rows = random.permutation(np.unique(question.subject_of, return_index=True)[1])
    groups = question.cells(question.groups)[first_rows]
    rank_in_group = pd.Series(groups).groupby(groups).cumcount()
    chosen = first_rows[np.argsort(rank_in_group.to_numpy(), kind="stable")[:size]]
    return np.flatnonzero(np.isin(question.subject_of, question.subject_of[chosen]))


def most_to_draw(question: Question, sampled: str, effect: Effect) -> int:
    """Return the number of subjects, or the most trials in a condition that gets the effect."""
    if sampled == "subjects":
        return len(set(label_values(question.data, "subject")))
    counted = effect.falls_on(question.data) & question.kept & question.used
    return int(np.bincount(_trial_cells(question)[counted], minlength=1).max())


def _trial_cells(question: Question) -> np.ndarray:
    return question.cells(["subject", *question.conditions])
