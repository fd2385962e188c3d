"""The design of a linear mixed model, which all points share, and its sums over trials.

The model is y = Xb + Zu + e. X is the fixed design, and Z holds the columns of each random term,
repeated for every level of its grouping factor (Bates et al. 2015, J. Stat. Softw. 67(1)).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from erpflow.analyses.mixed_models.maths.products import Standardised, is_identified, standardise


class DesignError(ValueError):
    """The model cannot be fitted with this design, whatever the data are."""


@dataclass(frozen=True)
class RandomTerm:
    """One random term, such as `(1 + condition | subject)`.

    `codes` (trial,) gives the level of each trial. `columns` (trial, column) holds the predictors
    whose effects vary between levels. These effects are independent if `correlated` is false.
    """

    name: str
    codes: np.ndarray
    columns: np.ndarray
    correlated: bool = True


class MixedModel:
    """A fixed design of shape (trial, coefficient), with one or more random terms.

    `random` is the sparse matrix Z. Term t owns its columns `slices[t]`, in the order (column of
    the term, level). `codes[t]` numbers the `n_levels[t]` levels that occur, from zero.
    """

    def __init__(self, fixed: np.ndarray, terms: Sequence[RandomTerm]) -> None:
        self.fixed = np.asarray(fixed, float)
        self.terms = tuple(terms)
        self.n_trials, self.n_fixed = self.fixed.shape
        self.codes = [np.unique(term.codes, return_inverse=True)[1] for term in self.terms]
        self.n_levels = [int(codes.max(initial=-1)) + 1 for codes in self.codes]
        columns = [np.asarray(term.columns, float) for term in self.terms]
        self._check_fixed()
        for term, values, n_levels in zip(self.terms, columns, self.n_levels, strict=True):
            _check_term(term.name, values, n_levels)

        blocks = [_spread(*parts) for parts in zip(self.codes, columns, self.n_levels, strict=True)]
        ends = np.cumsum([block.shape[1] for block in blocks]).tolist()
        self.slices = [slice(*pair) for pair in zip([0, *ends[:-1]], ends, strict=True)]
        self.random = sparse.hstack(blocks, format="csr")
        self.n_random = ends[-1]
        self._design = sparse.hstack([sparse.csr_matrix(self.fixed), self.random], format="csr")
        self.standardised: Standardised = standardise(
            self.fixed, self.random, self.codes, columns, [term.correlated for term in self.terms]
        )

    def sums(self, y: np.ndarray, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Sum the data `y` (trial, point) of the trials `rows` into all that a fit needs.

        Each row of the result holds X'y, Z'y and y'y of one point. The sums of separate blocks of
        trials add up to the sums of all trials.
        """
        y = np.asarray(y, float)
        return np.column_stack([(self._design[rows].T @ y).T, np.einsum("tp,tp->p", y, y)])

    @cached_property
    def identified(self) -> bool:
        """Say whether the design can tell all variances and covariances from each other."""
        return is_identified(self.standardised.products)

    def _check_fixed(self) -> None:
        if not self.terms:
            raise DesignError("The model has no random term. Add one, such as (1 | subject).")
        if not self.n_fixed:
            raise DesignError("The model has no fixed effect. Keep at least the intercept.")
        if not np.isfinite(self.fixed).all():
            raise DesignError(
                "A fixed predictor is missing or infinite in some trials. Leave those trials out."
            )
        if self.n_trials <= self.n_fixed:
            raise DesignError(
                f"The model has {self.n_fixed} fixed coefficients but only {self.n_trials} trials. "
                "Use a model with fewer terms."
            )
        if _are_dependent(self.fixed):
            raise DesignError(
                "The fixed effects cannot be told apart, because one predictor is a combination of "
                "the others. Remove one of the terms that say the same."
            )


def _check_term(name: str, columns: np.ndarray, n_levels: int) -> None:
    n_trials, width = columns.shape
    if n_levels < 2:
        raise DesignError(
            f"The grouping factor {name!r} has only one level, so it has no variance. "
            "Remove its random term."
        )
    if not np.isfinite(columns).all():
        raise DesignError(
            f"A predictor in the random term of {name!r} is missing or infinite in some trials. "
            "Leave those trials out."
        )
    if not width or _are_dependent(columns):
        raise DesignError(
            f"The random effects of {name!r} cannot be told apart, because one predictor is zero "
            "or a combination of the others. Remove it from the random term."
        )
    if n_levels * width >= n_trials:
        raise DesignError(
            f"The random term of {name!r} has {n_levels * width} effects for only {n_trials} "
            "trials, so they cannot be told from noise. Remove a random slope, or the whole term."
        )


def _are_dependent(columns: np.ndarray) -> bool:
    """Say whether the columns are linearly dependent, whatever their units are."""
    lengths = np.linalg.norm(columns, axis=0)
    if not lengths.all():
        return True
    return bool(np.linalg.matrix_rank(columns / lengths, tol=1e-7) < columns.shape[1])


def _spread(codes: np.ndarray, columns: np.ndarray, n_levels: int) -> sparse.csr_matrix:
    """Give each level its own copy of a term's columns, which is zero in the other levels."""
    n_trials, width = columns.shape
    places = codes[:, None] + n_levels * np.arange(width)
    starts = width * np.arange(n_trials + 1)
    return sparse.csr_matrix(
        (columns.flatten(), places.ravel(), starts), shape=(n_trials, width * n_levels)
    )
