"""Turn model formulas into design matrices and hypotheses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from erpflow.core.dataset import as_text, find_label
from erpflow.core.errors import ErpflowError, counted, errors_at_option, listing
from erpflow.ops.inference.formula_syntax import (
    Formula,
    Part,
    expand_coefficients,
    expand_terms,
    label_on_the_left,
    parse_formula,
)
from erpflow.ops.inference.marginal_means import Margins, Test
from erpflow.ops.inference.predictors import Keep, read_predictor

__all__ = ["Formula", "Keep", "Model", "Term", "Test", "check_estimable"]

_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Term:
    """A term is one hypothesis. It splits the model into tested and nuisance columns."""

    text: str
    """This says in words what is tested."""
    tested: np.ndarray
    """These are the tested columns, of shape (observation, column)."""
    nuisance: np.ndarray
    """These are the other columns, of shape (observation, column)."""


class Model:
    """A model applies a formula to the labels of some observations.

    A label of text is categorical, and a label of numbers is a covariate. The labels in `blocks`
    join the model as one more factor. `tests` holds the test that will be run, if there is one.
    """

    def __init__(
        self,
        formula: str,
        labels: pd.DataFrame,
        tests: tuple[Test, ...] = (),
        blocks: list[str] | None = None,
    ) -> None:
        self.formula, self._tests, self._subjects = formula, tests, as_text(labels["subject"])
        safe_formula, variables = parse_formula(formula)
        with errors_at_option("formula"):
            named = [(function, find_label(name, labels.columns)) for function, name in variables]
            self.predictors = [read_predictor(f, name, labels[name]) for f, name in named]
        self.ignored_response = label_on_the_left(formula, labels.columns)
        self.formula_labels = [name for _, name in named]
        if blocks:
            self._add_blocks(labels, blocks)
        if not all(np.isfinite(each.values).any() for each in self.predictors):
            self.checked_keep(np.ones(len(labels), bool))
        n_levels = [len(predictor.levels) for predictor in self.predictors]
        self.coefficients = expand_coefficients(safe_formula, n_levels[: len(named)])
        self._n_of_formula = len(self.coefficients)
        self.terms = expand_terms(safe_formula, n_levels)
        self.blocks = np.nan_to_num(self.predictors[-1].values).astype(int) if blocks else None
        if blocks:
            self.coefficients += [(Part(len(named), i, True),) for i in range(1, n_levels[-1])]
            needed = self._without_redundant_blocks(
                self.matrix(np.arange(len(labels))), np.ones(len(self.coefficients), bool)
            )
            self.coefficients = [self.coefficients[i] for i in np.flatnonzero(needed)]
        self.margins = Margins(self.predictors, self.coefficients, self.terms)
        self.names = [self.margins.name_of(parts) for parts in self.coefficients]

    def _add_blocks(self, labels: pd.DataFrame, blocks: list[str]) -> None:
        with errors_at_option("blocks"):
            names = list(dict.fromkeys(find_label(name, labels.columns) for name in blocks))
        values = zip(*(as_text(labels[name]) for name in names), strict=True)
        joined = pd.Series(["/".join(each) if all(each) else "" for each in values], dtype=object)
        self.predictors.append(read_predictor("C", "/".join(names), joined))

    def _without_redundant_blocks(self, matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the mask `columns` without the blocks that the columns before them determine."""
        columns, scaled = columns.copy(), matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-30)
        for i in range(self._n_of_formula, len(columns)):
            earlier = scaled[:, :i][:, columns[:i]]
            rest = scaled[:, i] - earlier @ np.linalg.lstsq(earlier, scaled[:, i], rcond=None)[0]
            columns[i] = np.linalg.norm(rest) > 1e-7
        return columns

    @property
    def has_gaps(self) -> bool:
        """Return whether some observation lacks a value that the model can use."""
        return any(np.isnan(predictor.values).any() for predictor in self.predictors)

    def checked_keep(self, keep: np.ndarray) -> np.ndarray:
        """Return the mask `keep` (observation,), or refuse it if a kept one lacks a value."""
        for predictor in self.predictors:
            if (blank := predictor.blank & keep).any():
                raise ErpflowError(
                    f"{predictor.label} is missing for {counted(int(blank.sum()), 'observation')} "
                    f"of subject {listing(dict.fromkeys(self._subjects[blank]))}.",
                    "Fill it in, or leave them out with `select: {where: {"
                    + ", ".join(f"{name}: '*'" for name in predictor.label.split("/"))
                    + "}}`.",
                    "formula" if predictor.label in self.formula_labels else "blocks",
                )
            if np.isnan(predictor.values[keep]).any():
                raise ErpflowError(
                    f"{predictor.name} needs finite numbers, positive for log.",
                    "Correct its values.",
                    "formula",
                )
        return keep

    def matrix(self, rows: np.ndarray, keep: Keep = _ALL) -> np.ndarray:
        """Return the design matrix of these rows, of shape (observation, coefficient).

        Covariates are centred and scaled over the rows in `keep`.
        """
        values = [p.values[rows] if p.levels else p.numbers(rows, keep) for p in self.predictors]
        matrix = np.ones((len(rows), len(self.coefficients)))
        for column, parts in zip(matrix.T, self.coefficients, strict=True):
            for number, level, _ in parts:
                column *= values[number] if level is None else values[number] == level
        return matrix

    @cached_property
    def needed_levels(self) -> dict[int, set[str]]:
        """Return, by the number of each factor, the levels that every subject must have.

        These are the levels that the test names. Without a test, they are all levels, unless the
        factor is a nuisance: one that is only added to other terms, and is not `condition`.
        """
        factors = {n: p.levels for n, p in enumerate(self.predictors) if p.levels}
        if self._tests:
            question = self.margins.question(self._tests[0])
            return {n: {factors[n][i] for i in question.levels_used(n)} for n in factors}
        return {n: set() if self._is_nuisance(n) else set(factors[n]) for n in factors}

    def _is_nuisance(self, number: int) -> bool:
        if number == len(self.formula_labels):
            return True
        own = [part for parts in self.coefficients for part in parts if part.variable == number]
        return (
            self.predictors[number].label != "condition"
            and len(self.formula_labels) > 1
            and all(part.is_difference for part in own)
            and not any(number in term and len(term) > 1 for term in self.terms)
        )

    def fitted_columns(self, rows: np.ndarray, keep: Keep = _ALL) -> np.ndarray:
        """Return a mask (coefficient,) without the levels of a nuisance that rejection removed.

        If the first level is gone, the next one takes its place as the reference.
        """
        lost: set[Part] = set()
        for number, needed in self.needed_levels.items():
            predictor = self.predictors[number]
            present = predictor.present(rows, keep)
            absent = np.flatnonzero(~present).tolist()
            if present.any() and not any(predictor.levels[i] in needed for i in absent):
                lost |= {Part(number, i, False) for i in absent}
                lost |= {Part(number, i, True) for i in [*absent, int(present.argmax())]}
        columns = np.array([lost.isdisjoint(parts) for parts in self.coefficients])
        if not lost or len(columns) == self._n_of_formula or not len(rows[keep]):
            return columns
        return self._without_redundant_blocks(self.matrix(rows, keep)[keep], columns)

    def term(self, test: Test, rows: np.ndarray, keep: Keep = _ALL) -> Term:
        """Return the hypothesis that `test` names, for the observations in `rows`.

        `test` is a term of the formula, or a contrast of levels or coefficients. Either one
        compares marginal means. It may be None if there is only one term besides the intercept.
        """
        question, columns = self.margins.question(test), self.fitted_columns(rows, keep)
        weights = self.margins.weights(question, rows, keep)[:, columns]
        if np.abs(weights).max() < 1e-10:
            raise ErpflowError(
                f"the contrast {test} cannot be estimated: it cancels.", "Change it.", "test"
            )
        matrix = self.matrix(rows, keep)[:, columns]
        lengths = np.linalg.norm(matrix[keep], axis=0)  # A large covariate must not swamp others.
        matrix, weights = matrix / lengths, weights / lengths
        others = np.linalg.svd(weights)[2][len(weights) :].T
        text = self.margins.describe(question)
        return Term(text, matrix @ np.linalg.pinv(weights), matrix @ others)

    def check_levels(self, whose: str, nuisances_too: bool = False) -> None:
        """Refuse a factor with one level. `whose` names the owner of the observations."""
        for number, predictor in enumerate(self.predictors[: len(self.formula_labels)]):
            if len(predictor.levels) == 1 and (nuisances_too or self.needed_levels[number]):
                raise ErpflowError(
                    f"{predictor.name} has the one level {predictor.levels[0]!r} for {whose}.",
                    "Take it out of the formula, or leave them out.",
                    "formula",
                )

    def check(self, matrix: np.ndarray, whose: str, columns: Keep = _ALL) -> None:
        """Refuse a design matrix whose `columns` cannot be estimated.

        `whose` names the owner of the observations in the message.
        """
        check_estimable(matrix[:, columns], np.array(self.names)[columns].tolist(), whose)


def check_estimable(matrix: np.ndarray, names: list[str], whose: str) -> None:
    """Refuse a design matrix (observation, coefficient) that cannot be estimated.

    That is so if a cell is empty, terms determine each other, or no degree of freedom is left for
    the error.
    """
    lengths = np.linalg.norm(matrix, axis=0)
    if len(matrix) and not lengths.all():
        raise ErpflowError(
            f"{listing(np.array(names)[lengths == 0])} cannot be estimated for {whose}: the cell is "
            "empty, or the covariate does not vary.",
            "Simplify the model, reject fewer trials, or leave the subject out.",
        )
    if len(matrix) <= len(names):
        raise ErpflowError(
            f"too few observations: {whose} has {len(matrix)} for the {len(names)} coefficients "
            f"{listing(names)}.",
            "Simplify the model.",
        )
    _, singular_values, axes = np.linalg.svd(matrix / lengths, full_matrices=False)
    if (lost := singular_values < 1e-9 * singular_values[0]).any():
        dependent = np.array(names)[np.abs(axes[lost]).max(axis=0) > 1e-6]
        raise ErpflowError(
            f"the design is rank-deficient for {whose}: {listing(dependent)} determine each other, "
            "as they do when a cell is empty or a covariate is constant.",
            "Drop one of these terms.",
        )
