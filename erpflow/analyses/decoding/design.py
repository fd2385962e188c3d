"""Read from the labels which trials each classifier gets, and find designs that would mislead."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.decoding.maths import folds
from erpflow.analyses.decoding.options import Folds
from erpflow.core.dataset import CHANNEL, OBSERVATION, label_values
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.ops.inference.class_imbalance import RARELY, imbalance_p, imbalance_warning
from erpflow.ops.inference.contrasts import contrast_weights
from erpflow.ops.preprocessing.average import number_cells
from erpflow.ops.waves import known_levels

IN_STRETCHES = (
    "The trials of a class come in stretches. If they were recorded in this order, slow "
    "changes of the signal can be decoded as if they were the class, and an AUC above 0.5 "
    "does not show a response to the class. A baseline or a high-pass filter lessens that."
)


@dataclass(frozen=True, eq=False)
class Cell:
    """A cell holds the trials that are decoded together, such as those of one subject's session."""

    name: str
    """This names the cell in messages, as in "subject 3, session pre"."""
    members: np.ndarray
    """These are the indices of all its observations, whatever their class."""
    rows: np.ndarray
    """These are the indices of its observations that belong to a class."""
    classes: np.ndarray
    """This numbers the class of each of the `rows` from 0."""
    n_classes: int
    groups: np.ndarray | None
    """With `leave_out`, this numbers that label's value in each of the `rows`."""
    good: np.ndarray
    """This mask (channel,) marks the channels that are bad in none of the `rows`."""
    validate: Folds
    seed: int

    @property
    def within(self) -> np.ndarray:
        """Return, for each of the `rows`, the number of the group within which an AUC compares it."""
        return np.zeros(self.rows.size, int) if self.groups is None else self.groups

    @property
    def has_many_folds(self) -> bool:
        """Return whether there are more than two folds, which skews the AUC of noise to the left."""
        return ((self.validate.folds or 0) if self.groups is None else len(set(self.groups))) > 2

    def folds(self, keep: np.ndarray) -> np.ndarray:
        """Return the held-out trials (fold, kept trial), for a mask `keep` of the `rows`."""
        if self.groups is not None:
            return folds.folds_of_groups(self.groups[keep])
        # Each cell has its own folds, which do not depend on who else is in the study.
        random = np.random.default_rng([self.seed, zlib.crc32(self.name.encode())])
        n_folds, repeats = self.validate.folds or 0, self.validate.repeats
        return folds.random_folds(self.classes[keep], n_folds, repeats, random)

    def count_folds(self, keep: np.ndarray) -> int:
        """Return the number of folds that can be scored. With 0, the cell cannot be decoded."""
        if not self.good.any():
            return 0
        shares = folds.fold_shares(self.classes[keep], self.n_classes, self.folds(keep))
        return int(shares.any(axis=1).sum())


def read_classes(
    data: xr.Dataset, contrast: Any, classes: list[str] | dict[str, list[str]] | None, by: str
) -> dict[str, list[str]]:
    """Return each class's name, with the values of the label `by` that belong to it."""
    if (contrast is None) == (classes is None):
        raise ErpflowError(
            "exactly one of `contrast` and `classes` is needed.",
            "Write `contrast: a - b` for two classes, or `classes: [a, b, c]` for more.",
            "contrast",
        )
    known = known_levels(data, by)
    if classes is None:
        weights = contrast_weights(contrast, known, by)
        if sorted(weights.values()) != [-1, 1]:
            raise ErpflowError(
                "a classifier tells classes apart, so the contrast must be `a - b`.",
                "For more classes, write `classes: [a, b, c]`. To join conditions, write "
                "`classes: {first: [a, b], second: c}`.",
                "contrast",
            )
        return {level: [level] for level in sorted(weights, key=lambda level: -weights[level])}

    def level(given: str) -> str:
        try:
            return next(iter(contrast_weights({given: 1.0}, known, by)))
        except ErpflowError as error:
            raise ErpflowError(error.problem, error.remedy, "classes") from None

    if isinstance(classes, dict):
        found = [(name, [level(given) for given in own]) for name, own in classes.items()]
    else:
        found = [(level(given), [level(given)]) for given in classes]
    levels = pd.Index([value for _, own in found for value in own])
    if levels.has_duplicates:
        problem = f"{listing(levels[levels.duplicated()].unique())} is named twice."
        raise ErpflowError(problem, "Put each value into one class.", "classes")
    if len(found) < 2:
        raise ErpflowError("there are fewer than two classes.", "Name two or more.", "classes")
    return dict(found)


def read_cells(
    data: xr.Dataset,
    class_of: np.ndarray,
    n_classes: int,
    per: list[str],
    validate: Folds,
    seed: int,
) -> list[Cell]:
    """Return one cell per combination of the labels `per`. `class_of` is -1 outside the classes."""
    try:
        cell_of, first = number_cells(data, per)
    except ErpflowError as error:
        raise ErpflowError(error.problem, error.remedy, "per") from None
    values = {name: label_values(data, name) for name in per}
    left_out = None
    if validate.leave_out:
        with errors_at_option("validate", "leave_out"):
            left_out = label_values(data, validate.leave_out)
    bad = data["bad"].transpose(OBSERVATION, CHANNEL).values.astype(bool) if "bad" in data else None
    cells = []
    for number, row in enumerate(first):
        members = np.flatnonzero(cell_of == number)
        rows = members[class_of[members] >= 0]
        name = ", ".join(f"{label} {own[row]}" for label, own in values.items())
        groups = None
        if left_out is not None:
            groups = pd.factorize(left_out[rows])[0]
            if len(set(class_of[rows])) == n_classes:
                _check_groups(left_out[rows], class_of[rows], str(validate.leave_out), name)
        good = np.ones(data.sizes[CHANNEL], bool)
        if bad is not None:
            good &= ~bad[rows].any(axis=0)
        cells.append(
            Cell(name, members, rows, class_of[rows], n_classes, groups, good, validate, seed)
        )
    return cells


def _check_groups(values: np.ndarray, classes: np.ndarray, label: str, whose: str) -> None:
    if label == "subject":
        problem = "classifiers are trained and tested within one subject, so none can be left out."
        remedy = "Remove `validate`. To classify across subjects, use `tcwt` with this `validate`."
    elif (values == "").any():
        problem = f"{label} is missing for {(values == '').sum()} trials of {whose}."
        remedy = f"Give them a value, or leave them out with `select: {{where: {{{label}: '*'}}}}`."
    elif len(set(values)) < 2:
        problem = f"{whose} has only one {label}, so leaving it out leaves nothing to train on."
        remedy = (
            f"Write `per: {label}` in place of `validate`, and `average` the scores. That also "
            f"compares trials only within a {label}. Or leave this subject out with `select`."
        )
    elif pd.Series(classes).groupby(values).nunique().max() < 2:
        problem = f"no {label} of {whose} has two classes, and an AUC needs two in each fold."
        remedy = (
            f"Leave out a label that joins one {label} of each class. With random folds, any "
            f"difference between the {label}s would be decoded as if it were the class."
        )
    else:
        return
    raise ErpflowError(problem, remedy, ("validate", "leave_out"))


def design_warnings(data: xr.Dataset, cell: Cell, names: list[str]) -> list[str]:
    """Return the warnings about a cell that its labels give, before any trial is rejected."""
    whose = f"S{cell.name[1:]}"
    if not cell.good.any():
        return [f"{whose} was not decoded, because all its channels are marked bad."]
    counts = np.bincount(cell.classes, minlength=cell.n_classes)
    if not cell.count_folds(np.ones(cell.rows.size, bool)):
        found = listing(f"{n} of {name}" for n, name in zip(counts, names, strict=True))
        return [
            f"{whose} was not decoded, because it has too few trials ({found}). Each class needs "
            f"{folds.LEAST_TRAINING} for training, besides those that are held out."
        ]
    texts = []
    if not cell.good.all():
        bad = listing(data[CHANNEL].values[~cell.good])
        texts.append(f"{whose} was decoded without the channels that are marked bad: {bad}.")
    for label, (chi2, df) in imbalances(data, cell).items():
        if imbalance_p(chi2, df) < RARELY:
            return [*texts, imbalance_warning(label)]
    return [*texts, IN_STRETCHES] if _comes_in_stretches(cell.classes, cell.within) else texts


def imbalances(data: xr.Dataset, cell: Cell) -> dict[str, tuple[float, int]]:
    """Return the χ² and its df for how the classes depend on the session and on the run."""
    found, codes = {}, np.zeros(cell.rows.size, int)
    for label in ("session", "run"):
        if label in data.coords:
            # Run 1 of one session is not run 1 of another.
            own = pd.factorize(label_values(data, label)[cell.rows])[0]
            codes = pd.factorize(codes * own.size + own)[0]
            if own.any():
                found[label] = _chi_squared(cell, codes)
    return found


def _chi_squared(cell: Cell, codes: np.ndarray) -> tuple[float, int]:
    """Return the χ² of the classes against `codes` within the folds' groups, and its df."""
    statistic, df, within = 0.0, 0, cell.within
    for group in np.unique(within):
        table = np.zeros((codes.max() + 1, cell.n_classes))
        np.add.at(table, (codes[within == group], cell.classes[within == group]), 1)
        table = table[np.ix_(table.any(axis=1), table.any(axis=0))]
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
        # With this factor the mean is exactly df in a random order, so many can be added up.
        statistic += ((table - expected) ** 2 / expected).sum() * (1 - 1 / table.sum())
        df += (table.shape[0] - 1) * (table.shape[1] - 1)
    return float(statistic), df


def _comes_in_stretches(classes: np.ndarray, within: np.ndarray) -> bool:
    """Return whether the class changes far less often than it would in a random order."""
    found, expected = 0, 0.0
    for group in np.unique(within):
        own = classes[within == group]
        found += int((own[1:] != own[:-1]).sum())
        expected += own.size - (np.bincount(own) ** 2).sum() / own.size
    return bool(found < expected / 2 and expected - found > 3 * np.sqrt(expected))
