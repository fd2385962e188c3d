"""Read the design of an `anova` from the labels: its factors, its units and its model."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import helmert

from erpflow.core.dataset import as_text, find_label, label_names, label_values
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.names import natural_order
from erpflow.methods.design import Scheme
from erpflow.methods.linear import LinearDesign
from erpflow.ops.coefficients import MEAN, check_no_slope_among_means, kinds_of
from erpflow.ops.exclusions import excluded_subjects
from erpflow.ops.history_text import lacking_text
from erpflow.ops.inference.blocking import blocks_of, check_blocks
from erpflow.ops.inference.design_from_labels import (
    check_distinct_trials,
    pooling_error,
    subjects_of,
)
from erpflow.ops.inference.formulas import check_estimable
from erpflow.ops.inference.variances import Model
from erpflow.ops.picks import kept_now

_MOST_FACTORS = 6


@dataclass(frozen=True, eq=False)
class Factor:
    """A factor is a label whose levels are compared."""

    name: str
    """This is the name of the label."""
    levels: list[str]
    """These are its values, in natural order."""
    codes: np.ndarray
    """This gives each observation's index into `levels`, or -1 if it has no level."""


@dataclass(frozen=True, eq=False)
class Factorial:
    """This says how the observations enter an ANOVA. A *unit* is a subject, or a trial of one."""

    inner: list[Factor]
    """These factors vary within subjects."""
    outer: list[Factor]
    """These factors vary between units."""
    covariates: list[str]
    """These are the names of the covariates."""
    rows: np.ndarray
    """These are the observations of the units that have every cell, of shape (unit, cell)."""
    unit: str
    """This is "subject" or "trial"."""
    terms: dict[str, np.ndarray]
    """These are the columns (unit, column) of each term between units. The constant is ""."""
    blocks: np.ndarray | None
    """This is each unit's block, of shape (unit,)."""
    warnings: list[str]
    """These warnings name the subjects who were left out."""

    @property
    def factors(self) -> list[Factor]:
        """Return all factors, with those between units first."""
        return [*self.outer, *self.inner]

    def cells(self) -> tuple[list[str], np.ndarray]:
        """Return the names of the cells, and each observation's cell, or -1 if it has none."""
        codes = np.array([factor.codes for factor in self.factors])
        shape = [len(factor.levels) for factor in self.factors]
        cell_of = np.ravel_multi_index(tuple(codes), shape, mode="clip")
        names = ["/".join(cell) for cell in product(*(factor.levels for factor in self.factors))]
        return names, np.where((codes >= 0).all(axis=0), cell_of, -1)

    def strata(self) -> Iterator[tuple[np.ndarray, dict[str, str]]]:
        """Yield the contrasts (contrast, cell) of each combination of factors within subjects.

        With them come the effects that are tested on these contrasts: each one's name and term.
        """
        inner = self.inner
        for subset in (c for n in range(len(inner) + 1) for c in combinations(inner, n)):
            contrasts = np.ones((1, 1))
            for factor in inner:
                n = len(factor.levels)
                contrasts = np.kron(contrasts, helmert(n) if factor in subset else np.ones((1, n)))
            names = {":".join(filter(None, [t, *(f.name for f in subset)])): t for t in self.terms}
            yield contrasts, {name: term for name, term in names.items() if name}

    def model(self, term: str, keep: np.ndarray | None = None) -> Model:
        """Return a term's columns and those of all other terms, for the units in the mask `keep`.

        Covariates are centred on these units.
        """
        terms = {name: v if keep is None else v[keep] for name, v in self.terms.items()}
        terms |= {c: terms[c] - terms[c].sum() / max(len(terms[c]), 1) for c in self.covariates}
        tested = terms.pop(term)
        return tested, np.hstack([np.empty((len(tested), 0)), *terms.values()])

    def design(
        self, term: str, name: str, statistic: Any, q: int, keep: np.ndarray, scheme: Scheme
    ) -> LinearDesign:
        """Return the design that tests one effect on the kept units, with `q` contrasts per unit."""
        keep = keep[::q]
        names = [key or "Intercept" for key, columns in self.terms.items() for _ in columns.T]
        check_estimable(np.hstack(self.model("", keep)), names, f"the {keep.sum()} {self.unit}s")
        model, blocks = self.model(term, keep), None if self.blocks is None else self.blocks[keep]
        check_blocks(model, blocks, name)
        design = LinearDesign(*model, statistic if q > 1 else "f", q, scheme, blocks)
        n_tested = design.tested.shape[1]
        min_df = q + 1 if min(q, n_tested) > 1 else q
        if statistic == "hotelling" and keep.sum() - n_tested - design.nuisance.shape[1] < min_df:
            raise ErpflowError(
                f"too few subjects for Hotelling's T² of {name}: {keep.sum()}, for its {q} contrasts.",
                "Use `statistic: f`, or fewer levels.",
                "statistic",
            )
        return design


def read_factorial(
    data: xr.Dataset,
    within: list[str] | None,
    between: list[str] | None,
    covariates: list[str] | None,
    blocks: list[str] | None,
) -> Factorial:
    """Return the design that the options of `anova` describe, or refuse it."""
    inner, outer = _read_factors(data, within, "within"), _read_factors(data, between, "between")
    names = [factor.name for factor in (*outer, *inner)]
    with errors_at_option("covariates"):
        covariates = [find_label(given, label_names(data)) for given in covariates or ()]
    if repeated := [name for name in covariates if [*names, *covariates].count(name) > 1]:
        raise ErpflowError(
            f"{repeated[0]} is in the model twice, so its terms would determine each other.",
            "Name it once, as a factor or as a covariate.",
            "covariates",
        )
    if not 0 < len(set(names)) == len(names) <= _MOST_FACTORS:
        raise ErpflowError(
            f"the factors are {listing(names)}.",
            f"Name from 1 to {_MOST_FACTORS} under `within` and `between`, each once.",
        )
    included = _labelled_observations(data, inner, outer, covariates)
    rows, unit, warnings = _rows_per_unit(data, included, inner, outer)
    terms = _between_model(data, rows[:, 0], outer, covariates, unit)
    codes = _unit_blocks(data, blocks, rows, bool(outer or covariates))
    return Factorial(inner, outer, covariates, rows, unit, terms, codes, warnings)


def _read_factors(data: xr.Dataset, names: list[str] | None, option: str) -> list[Factor]:
    factors = []
    for place, given in enumerate(names or ()):
        with errors_at_option(option, place):
            name = find_label(given, label_names(data))
            texts = label_values(data, name)
            # Among the coefficients of a `glm`, the slope of a covariate is not a cell.
            if name != "term" and "term" in data.coords and "glm_method" in data.attrs:
                texts = np.where(texts == label_values(data, "term"), "", texts)
            is_mean = kinds_of(data) == MEAN
            if name == "term":
                check_no_slope_among_means(data, texts != "")
            elif option == "within" and (texts[is_mean] != "").any():
                texts = np.where(is_mean, texts, "")
            levels = sorted(set(texts) - {""}, key=natural_order)
            if len(levels) < 2:
                raise ErpflowError(
                    f"{name} has the levels: {listing(levels)}.", "A factor needs two."
                )
        factors.append(Factor(name, levels, pd.Index(levels).get_indexer(texts)))
    return factors


def _labelled_observations(
    data: xr.Dataset, inner: list[Factor], outer: list[Factor], covariates: list[str]
) -> np.ndarray:
    """Return the indices of the observations that have a value of every factor and covariate.

    Only a rejected observation may lack a covariate, or a factor between units.
    """
    subjects = subjects_of(data)
    included = np.all([f.codes >= 0 for f in inner] or [subjects != ""], axis=0)
    gaps: dict[Any, tuple[str, np.ndarray]] = {
        ("between", place): (f"{f.name} is missing", f.codes < 0) for place, f in enumerate(outer)
    }
    for place, name in enumerate(covariates):
        unknown = ~np.isfinite(_numbers(label_values(data, name)))
        gaps["covariates", place] = f"{name} is missing or no number", unknown
    lacking = included & np.any([gap for _, gap in gaps.values()], axis=0)
    needed = lacking & kept_now(data) if lacking.any() else lacking
    for option, (problem, gap) in gaps.items():
        if (gap & needed).any():
            raise ErpflowError(
                f"{problem} for subject {listing(dict.fromkeys(subjects[gap & needed]))}.",
                "Fill it in, or leave them out with `select`.",
                option,
            )
    return np.flatnonzero(included & ~lacking)


def _numbers(texts: np.ndarray) -> np.ndarray:
    return np.asarray(pd.to_numeric(texts, errors="coerce"), dtype=float)


def _rows_per_unit(
    data: xr.Dataset, included: np.ndarray, inner: list[Factor], outer: list[Factor]
) -> tuple[np.ndarray, str, list[str]]:
    """Return the observations' indices in the shape (unit, cell), the unit's name, and warnings.

    The unit is "subject", or "trial" if there is only one subject. Subjects who lack a cell are
    left out, unless they are the majority.
    """
    subjects = subjects_of(data)
    subject_of, names = pd.factorize(subjects)
    subject_of = subject_of[included]
    if len(names) == 1:
        if inner:
            remedy = "One subject's trials differ `between` one another; list the factors there."
            raise ErpflowError(
                "too few subjects for factors within subjects: there is one.", remedy, "within"
            )
        check_distinct_trials(data, included)
        return included[:, None], "trial", []
    shape = [len(factor.levels) for factor in inner] or [1]
    codes = [f.codes[included] for f in inner] or [np.zeros_like(included)]
    cell_of = np.ravel_multi_index(codes, shape)
    counts = np.zeros((len(names), np.prod(shape)), int)
    np.add.at(counts, (subject_of, cell_of), 1)
    if counts.max() > 1:
        by = ", ".join(factor.name for factor in inner or outer)
        subject, within = names[counts.max(axis=1).argmax()], [factor.name for factor in inner]
        error = pooling_error(data, by, subject, counts.max(), within)
        if "n_trials" not in data:  # A plain `average` would lose the other factors.
            kept_labels = ", ".join(["subject", *(factor.name for factor in inner)])
            error.remedy = (
                f"Reduce each subject first, with `average: {{by: [{kept_labels}]}}` or `glm`."
            )
        raise error
    complete, warnings = np.asarray(counts.all(axis=1)), []
    wanted = ~np.isin(names, list(excluded_subjects(data)))
    if inner and not complete[wanted].all():
        factors, cells = [f.name for f in inner], list(product(*(f.levels for f in inner)))
        empty = [
            f"subject {names[s]} lacks {lacking_text(factors, cells, own == 0)}"
            for s, own in enumerate(counts)
            if wanted[s] and not own.all()
        ]
        if complete[wanted].sum() < max(2, wanted.sum() / 2):
            raise ErpflowError(
                f"cells are empty: {listing(empty, 6)}.",
                "Leave those subjects out with `select`. If each subject has only one level of a "
                "factor, it goes under `between`.",
                "within",
            )
        warnings.append(f"Subjects were left out of the test: {'; '.join(empty)}.")
    rows = np.zeros(counts.shape, int)
    rows[subject_of, cell_of] = included
    rows, names = rows[complete], names[complete]
    for factor in outer:
        if (varies := np.ptp(factor.codes[rows], axis=1) > 0).any():
            problem = f"{factor.name} varies within subject {listing(names[varies])}."
            raise ErpflowError(problem, "List it under `within`.", "between")
    return rows, "subject", warnings


def _between_model(
    data: xr.Dataset, first: np.ndarray, outer: list[Factor], covariates: list[str], unit: str
) -> dict[str, np.ndarray]:
    """Return each between-unit term's columns, of shape (unit, column).

    Factors are effect-coded. The name of the constant is the empty string.
    """
    present = set(zip(*(factor.codes[first] for factor in outer), strict=True))
    for cell in product(*(range(len(factor.levels)) for factor in outer)) if outer else ():
        if cell not in present:
            cell_text = ", ".join(
                f"{f.name} {f.levels[i]}" for f, i in zip(outer, cell, strict=True)
            )
            raise ErpflowError(
                f"a cell is empty: no {unit} has {cell_text}.", "Drop a factor.", "between"
            )
    model = {}
    for subset in (c for n in range(len(outer) + 1) for c in combinations(outer, n)):
        columns = np.ones((first.size, 1))
        for factor in subset:
            coded = helmert(len(factor.levels)).T[factor.codes[first]]
            columns = (columns[:, :, None] * coded[:, None]).reshape(first.size, -1)
        model[":".join(factor.name for factor in subset)] = columns
    subjects = subjects_of(data)
    for place, given in enumerate(covariates):
        with errors_at_option("covariates", place):
            texts = label_values(data, given)
            by_subject = pd.Series(texts).where(texts != "").groupby(as_text(subjects))
            if unit == "subject" and (by_subject.nunique() > 1).any():
                raise ErpflowError(
                    f"{given} varies within subjects.", "Put it in the formula of a `glm`."
                )
        model[given] = _numbers(texts[first])[:, None]
    return model


def _unit_blocks(
    data: xr.Dataset, blocks: list[str] | None, rows: np.ndarray, compares_units: bool
) -> np.ndarray | None:
    """Return each unit's block. Effects within subjects already stay within each subject."""
    if (codes := blocks_of(data, blocks, rows.ravel())) is None:
        return None
    if not compares_units and {find_label(b, label_names(data)) for b in blocks or ()} == {
        "subject"
    }:
        return None
    if (varies := np.ptp(codes[rows], axis=1) > 0).any():
        raise ErpflowError(
            f"{listing(blocks or ())} varies within subject "
            f"{listing(subjects_of(data)[rows[varies, 0]])}, but a block holds whole subjects.",
            "Remove `blocks`. If every cell was recorded at each of its levels, average by that "
            "label too, and list it under `within`.",
            "blocks",
        )
    return np.asarray(codes[rows[:, 0]])
