"""Build the fixed and the random part of a mixed model from the trials' labels."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from erpflow.analyses.mixed_models.syntax import RandomTerm, split_formula
from erpflow.core.dataset import as_text, find_label
from erpflow.core.errors import ErpflowError, counted, errors_at_option, in_words, listing
from erpflow.ops.inference.formulas import Model, Test


@dataclass(frozen=True, eq=False)
class Grouping:
    """This is a grouping factor, such as the subject, with all of its random effects."""

    labels: tuple[str, ...]
    """These labels, taken together, tell its levels apart."""
    codes: np.ndarray
    """This is the number of each trial's level, counted from 0 without a gap."""
    columns: np.ndarray
    """These are the columns (trial, effect) whose coefficients differ between the levels."""
    effects: list[str]
    """These are the names of the columns, such as "Intercept"."""
    blocks: list[int]
    """These are the sizes of the runs of columns whose effects may be correlated."""

    @property
    def name(self) -> str:
        """Return the name that results give it, such as "subject" or "school:class"."""
        return ":".join(self.labels)

    @property
    def n_levels(self) -> int:
        """Return the number of levels."""
        return int(self.codes.max()) + 1

    def divides_like(self, codes: np.ndarray) -> bool:
        """Return whether these numbers of levels, one per trial, form the same sets of trials."""
        n_pairs = np.unique(codes * self.n_levels + self.codes).size
        return bool(n_pairs == self.n_levels == codes.max() + 1)


@dataclass(frozen=True, eq=False)
class MixedDesign:
    """This is a mixed model of some trials, with the question that is asked of it."""

    model: Model
    """This is the fixed part."""
    matrix: np.ndarray
    """This is the design matrix of the fixed part, of shape (trial, coefficient)."""
    groupings: list[Grouping]
    """These are the grouping factors, in the order of the formula."""
    weights: np.ndarray
    """These combinations of coefficients, of shape (df, coefficient), are compared with zero."""
    text: str
    """This says in words what is tested."""


def complete_trials(formula: str, labels: pd.DataFrame, keep: np.ndarray | None) -> np.ndarray:
    """Refuse kept trials that lack a label of the model, and return a mask of those to model.

    `keep` is None while it is not known which trials are rejected. A trial may then lack a
    predictor, as a trial without a response lacks its time, but it must have its grouping labels.
    """
    fixed, terms = split_formula(formula)
    usable = np.ones(len(labels), bool) if keep is None else keep.copy()
    subjects = as_text(labels["subject"])
    for name in dict.fromkeys(name for term in terms for name in _found(term, labels)):
        if (blank := (as_text(labels[name]) == "") & usable).any():
            raise ErpflowError(
                f"the grouping label {name} is missing for {counted(int(blank.sum()), 'trial')} of "
                f"subject {listing(dict.fromkeys(subjects[blank]))}.",
                f"Fill it in, or leave them out with `select: {{where: {{{name}: '*'}}}}`.",
                "formula",
            )
    for part in dict.fromkeys([fixed, *(term.effects for term in terms)]):
        model = Model(part, labels)
        if keep is not None:
            model.checked_keep(keep)
        for predictor in model.predictors:
            usable &= np.isfinite(predictor.values)
    return usable


def read_design(formula: str, test: Test, labels: pd.DataFrame, whose: str) -> MixedDesign:
    """Return the design of these trials, or refuse it if it cannot be fitted.

    Every trial must have all the labels of the formula. `whose` names the trials in messages.
    """
    if len(labels) < 3:
        problem = f"{whose} is too small for a mixed model."
        raise ErpflowError(problem, "Select more trials, or reject fewer.")
    fixed, terms = split_formula(formula)
    model, rows = Model(fixed, labels, (test,)), np.arange(len(labels))
    matrix = _checked_matrix(model, rows, whose)
    by_factor: dict[frozenset[str], list[RandomTerm]] = {}
    for term in terms:
        by_factor.setdefault(frozenset(_found(term, labels)), []).append(term)
    groupings = [_read_grouping(own, labels, whose) for own in by_factor.values()]
    _check_groupings(groupings, matrix, whose)
    with errors_at_option("test"):
        question = model.margins.question(test)
    weights = model.margins.weights(question, rows, slice(None))
    if np.abs(weights).max() < 1e-10:
        problem = f"the contrast {test} cannot be estimated: it cancels."
        raise ErpflowError(problem, "Change it.", "test")
    return MixedDesign(model, matrix, groupings, weights, model.margins.describe(question))


def _found(term: RandomTerm, labels: pd.DataFrame) -> tuple[str, ...]:
    with errors_at_option("formula"):
        return tuple(dict.fromkeys(find_label(name, labels.columns) for name in term.grouping))


def _checked_matrix(model: Model, rows: np.ndarray, whose: str) -> np.ndarray:
    model.check_levels(whose, nuisances_too=True)
    matrix = model.matrix(rows)
    with errors_at_option("formula"):
        model.check(matrix, whose)
    return matrix


def _read_grouping(terms: list[RandomTerm], labels: pd.DataFrame, whose: str) -> Grouping:
    """Return one grouping factor with the columns of all the terms that name it."""
    names, rows = _found(terms[0], labels), np.arange(len(labels))
    levels = pd.MultiIndex.from_arrays([as_text(labels[name]) for name in names])
    codes = levels.factorize(sort=True)[0]
    columns, effects, blocks = list[np.ndarray](), list[str](), list[int]()
    for term in terms:
        model = Model(term.effects, labels)
        matrix = _checked_matrix(model, rows, whose)
        columns.append(matrix if term.correlated else _centred_contrasts(model, rows))
        effects += model.names
        blocks += [len(model.names)] if term.correlated else [1] * len(model.names)
    return Grouping(names, codes, np.hstack(columns), effects, blocks)


def _centred_contrasts(model: Model, rows: np.ndarray) -> np.ndarray:
    """Return the columns of a term with `||`, in which differences between levels are centred.

    With codes of 0 and 1, an uncorrelated slope would force the first level to vary least. Centred
    codes keep each slope a difference from the first level, and make the intercept their mean.
    """
    matrix = np.ones((len(rows), len(model.coefficients)))
    for column, parts in zip(matrix.T, model.coefficients, strict=True):
        for number, level, is_difference in parts:
            predictor = model.predictors[number]
            if level is None:
                column *= predictor.numbers(rows, slice(None))
            else:
                column *= (predictor.values == level) - is_difference / len(predictor.levels)
    return matrix


def _check_groupings(groupings: list[Grouping], matrix: np.ndarray, whose: str) -> None:
    """Refuse random effects whose variances the trials cannot tell apart."""
    for place, grouping in enumerate(groupings):
        name, n_levels, n = grouping.name, grouping.n_levels, len(matrix)
        if n_levels == 1:
            raise ErpflowError(
                f"the grouping factor {name} has only one level in {whose}, so its variance "
                "cannot be estimated.",
                "Take its term out of the formula, or select more of its levels.",
                "formula",
            )
        if (n_effects := n_levels * len(grouping.effects)) >= n:
            raise ErpflowError(
                f"{name} has {n_effects:,} random effects ({len(grouping.effects)} for each of "
                f"{n_levels:,} levels), but there are only {n:,} observations, so they cannot be "
                "told from the noise.",
                f"Give {name} fewer random slopes, or take its term out. If the data are averages, "
                "fit the single trials instead.",
                "formula",
            )
        scaled = grouping.columns / np.linalg.norm(grouping.columns, axis=0)
        if np.linalg.matrix_rank(scaled, tol=1e-9) < len(grouping.effects):
            raise ErpflowError(
                f"the random effects of {name} ({listing(grouping.effects)}) determine each other.",
                "Name each effect in one term only. A term has an intercept unless it begins with "
                "`0 +`. For effects without correlations, write one term with `||`.",
                "formula",
            )
        _check_slopes(grouping)
        if n_levels <= matrix.shape[1] and _is_fixed_too(grouping, matrix):
            raise ErpflowError(
                f"the fixed effects already give each level of {name} its own mean, so nothing is "
                "left for its random effects.",
                f"Take {name} out of the fixed or of the random part.",
                "formula",
            )
        for other in groupings[:place]:
            if grouping.divides_like(other.codes) and set(other.effects) & set(grouping.effects):
                raise ErpflowError(
                    f"{other.name} and {name} divide the trials in the same way, so their "
                    "variances cannot be told apart.",
                    "Take one of them out of the formula.",
                    "formula",
                )


def unspanned(matrix: np.ndarray, own: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return a mask of the columns of `matrix` that those of `own` do not span in some level.

    Both have one row per trial, and `codes` is the number of each trial's level.
    """
    own, largest = own / np.abs(own).max(axis=0), np.zeros(matrix.shape[1])
    for rows in np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1]):
        rest = matrix[rows] - own[rows] @ np.linalg.lstsq(own[rows], matrix[rows], rcond=1e-10)[0]
        largest = np.maximum(largest, np.abs(rest).max(axis=0))
    return np.asarray(largest > 1e-7 * np.abs(matrix).max(axis=0))


def unidentified_error(groupings: list[Grouping]) -> ErpflowError:
    """Return the error for variances that cannot be told apart, with the slopes that cause it."""
    problem = "these trials cannot tell the variances of the random effects apart"
    for each in groupings:
        idle = [
            effect
            for i, effect in enumerate(each.effects)
            if i and not unspanned(each.columns[:, [i]], each.columns[:, :i], each.codes)[0]
        ]
        if idle:
            return ErpflowError(
                f"{problem}: within each level of {each.name}, the other effects already "
                f"determine {in_words(idle)}.",
                f"Take those slopes out of the term of {each.name}. A predictor that is constant "
                "within its levels needs no slope there, not even in an interaction.",
                "formula",
            )
    terms = "; ".join(f"{listing(each.effects)} by {each.name}" for each in groupings)
    remedy = "Simplify the random terms, for example by taking out a slope."
    return ErpflowError(f"{problem} ({terms}).", remedy, "formula")


def _within_levels(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return columns (trial, column) less their mean in each level of a grouping factor."""
    return values - pd.DataFrame(values).groupby(codes).transform("mean").to_numpy()


def _check_slopes(grouping: Grouping) -> None:
    """Refuse a slope beside an intercept if its predictor varies within no level."""
    spread = np.abs(_within_levels(grouping.columns, grouping.codes)).max(axis=0)
    constant = spread <= 1e-10 * np.abs(grouping.columns).max(axis=0)
    slopes = [e for e, is_so in zip(grouping.effects, constant, strict=True) if is_so]
    if "Intercept" in slopes and len(slopes) > 1:
        slopes.remove("Intercept")
        verb, they, them = ("does", "it", "it") if len(slopes) == 1 else ("do", "they", "them")
        raise ErpflowError(
            f"{in_words(slopes)} {verb} not vary within any level of {grouping.name}, so {they} "
            "cannot have a random slope there.",
            f"Take {them} out of the term of {grouping.name}, and out of the interactions in that "
            f"term. The random intercept allows for {them}.",
            "formula",
        )


def _is_fixed_too(grouping: Grouping, matrix: np.ndarray) -> bool:
    own = (grouping.codes[:, None] == np.arange(grouping.n_levels)) * grouping.columns[:, :1]
    rest = own - matrix @ np.linalg.lstsq(matrix, own, rcond=None)[0]
    return bool(np.abs(rest).max() < 1e-8 * np.abs(own).max())
