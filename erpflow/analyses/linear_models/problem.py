"""Describe one linear model of one set of observations, before and after rejection."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from erpflow.analyses.linear_models.maths.influence import Geometry
from erpflow.analyses.linear_models.maths.weights import inverse
from erpflow.core.errors import ErpflowError
from erpflow.methods.design import Scheme
from erpflow.methods.influence import InfluenceDesign
from erpflow.methods.linear import LinearDesign
from erpflow.ops.inference.formulas import Keep, Model, Term, Test

_MIN_WEIGHTED_TRIALS = 10


@dataclass(frozen=True, eq=False)
class Problem:
    """This describes one model to fit to a set of observations."""

    model: Model
    """This holds the formula and the labels of all observations."""
    rows: np.ndarray
    """These are the indices of the observations to fit."""
    method: str
    """This is "ols", "wls" or "irls"."""
    whose: str
    """Messages name the observations with this text, such as "subject 3"."""
    tests: tuple[Test, ...] = ()
    """This holds the one test to run, or is empty if there is none."""
    keep: Keep = field(default_factory=lambda: slice(None))
    """This selects the `rows` that are not rejected. By default, it selects all of them."""
    _cache_by_keep: dict[bytes, "Problem"] = field(default_factory=dict, init=False)

    @cached_property
    def matrix(self) -> np.ndarray:
        """Return the design matrix (row, coefficient), or raise an error if it cannot be fitted."""
        matrix = self.model.matrix(self.rows, self.keep)
        self.model.check(matrix[self.keep], self.whose, self.columns)
        n, k = len(matrix[self.keep]), self.columns.sum()
        if self.method != "ols" and n < max(_MIN_WEIGHTED_TRIALS, 2 * k):
            raise ErpflowError(
                f"{self.whose} has {n} trials for {k} coefficients, too few to weigh.",
                f"Weights need at least {_MIN_WEIGHTED_TRIALS} trials, and two per coefficient. "
                "Use `method: ols`.",
                "method",
            )
        return matrix

    @cached_property
    def columns(self) -> np.ndarray:
        """Return a mask (coefficient,) of what is fitted. Rejection may remove a whole run."""
        return self.model.fitted_columns(self.rows, self.keep)

    @cached_property
    def fitted_matrix(self) -> np.ndarray:
        """Return the part of the design matrix that is fitted: the kept rows and the `columns`."""
        return self.matrix[self.keep][:, self.columns]

    @cached_property
    def of_coefficients(self) -> Geometry:
        """Return the geometry of the fitted coefficients."""
        return Geometry(self.fitted_matrix, np.eye(self.columns.sum()))

    @cached_property
    def of_term(self) -> Geometry:
        """Return the geometry of the combinations of coefficients that are tested."""
        assert self.term is not None
        whole = np.hstack([self.term.tested, self.term.nuisance])[self.keep]
        return Geometry(self.fitted_matrix, inverse(whole)[: self.n_tested] @ self.fitted_matrix)

    @property
    def n_tested(self) -> int:
        """Return the number of tested columns: 0 without a test, 1 for t, and more for F."""
        return self.term.tested.shape[1] if self.term else 0

    @cached_property
    def term(self) -> Term | None:
        """Return the term that is tested, or None if there is no test."""
        return self.model.term(self.tests[0], self.rows, self.keep) if self.tests else None

    def validate(self) -> Self:
        """Build the matrix and the term, so that any error is raised early, and return self."""
        _ = self.matrix, self.term
        return self

    def after_rejection(self, keep: np.ndarray) -> "Problem":
        """Return the problem in which only the rows in the mask `keep` count.

        The model is built as if the rejected observations did not exist, but they keep their rows
        in the matrix.
        """
        if keep.all():
            return self
        if (key := keep.tobytes()) not in self._cache_by_keep:
            whose = f"{self.whose}, after rejection,"
            if keep.sum() < 2:
                self.model.check(self.matrix[keep], whose)
            self._cache_by_keep[key] = replace(self, keep=keep, whose=whose).validate()
        return self._cache_by_keep[key]

    def kept_matrix(self, keep: np.ndarray) -> np.ndarray:
        """Return the design matrix (row, coefficient) that is built from the kept rows."""
        return self.after_rejection(keep).matrix

    def design(self, keep: np.ndarray, scheme: Scheme) -> LinearDesign:
        """Return the design that tests the term on the kept rows, by t (one column) or by F."""
        term = self.after_rejection(keep).term
        assert term is not None
        statistic: Any = "t" if term.tested.shape[1] == 1 else "f"
        blocks = None if self.model.blocks is None else self.model.blocks[self.rows][keep]
        return LinearDesign(term.tested[keep], term.nuisance[keep], statistic, 1, scheme, blocks)

    def influence_design(self, keep: np.ndarray, scheme: Scheme) -> InfluenceDesign:
        """Return the design that resamples a weighted test. `keep` has shape (row × column,)."""
        m, kept_rows = self.n_tested, keep[:: self.n_tested]
        df = max(self.after_rejection(kept_rows).of_term.joint_df - m + 1, 1)
        return InfluenceDesign(int(kept_rows.sum()), m, df, scheme)

    def shapes(self, n_samples: int) -> dict[str, tuple[int, ...]]:
        """Return the name and the shape of each array that is computed for one channel.

        `fitted` holds the estimates and their standard errors. It has one row per coefficient, and
        a last row for the tested combination. `df` holds the degrees of freedom of those errors. A
        weighted test adds its `statistic`, the trials' `mean`, and their `influences`.
        """
        n, k = self.matrix.shape
        shapes: dict[str, tuple[int, ...]] = {"fitted": (2, k + 1, n_samples), "mean_weight": (n,)}
        shapes["df"] = (k + 1,)
        if self.method != "ols":
            shapes |= {"variance": (1,), "erps": (2, n_samples), "metrics": (2, 3, n // 10 + 1)}
        if self.method != "ols" and self.term:
            shapes |= {"statistic": (n_samples,), "mean": (n_samples,)}
            shapes["influences"] = (n, self.n_tested, n_samples)
        return shapes | ({"weight": (n, n_samples)} if self.method == "irls" else {})
