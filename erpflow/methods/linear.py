"""Test one term of a linear model, and resample that test (Freedman & Lane 1983).

Each unit has one value per point or, for an effect within subjects, several contrasts. Values have
shape (unit × contrast, point), with the contrasts of one unit in adjacent rows.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from erpflow.methods import student
from erpflow.methods.blocks import basis_beyond, indicators, with_block_columns
from erpflow.methods.compiling import compiled
from erpflow.methods.design import Scale, Scheme
from erpflow.methods.relabel import (
    Draws,
    bootstraps,
    count_shuffles_within,
    is_symmetric_within,
    shuffles,
    sign_flips,
)

Statistic = Literal["t", "f", "hotelling"]
_T, _HOTELLING = 0, 2


class Observed(NamedTuple):
    """This tuple holds the test of the observed labels. Each array has shape (point,)."""

    statistic: np.ndarray
    """This is t or F. Hotelling's T² is converted to F."""
    size: np.ndarray
    """This is the root mean square of the effect."""
    spread: np.ndarray
    """This is the root mean square of the error."""


@dataclass(frozen=True, eq=False)
class LinearDesign:
    """This `Design` tests some columns of a linear model, given the other columns.

    `tested` and `nuisance` must be of full rank together.
    """

    tested: np.ndarray
    """These are the columns that are tested, of shape (unit, column)."""
    nuisance: np.ndarray
    """These are the other columns of the model, of shape (unit, column)."""
    statistic: Statistic
    """This names the statistic to compute."""
    n_contrasts: int = 1
    """This is the number of contrasts per unit."""
    scheme: Scheme = "auto"
    """The scheme says how to resample."""
    blocks: np.ndarray | None = None
    """This is each unit's block (unit,). The blocks join `nuisance`, and shuffles stay in them."""

    dtype = np.float64
    scale = Scale(slack=1e-9)
    caveat = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "nuisance", with_block_columns(self.nuisance, self.blocks))

    @cached_property
    def centred(self) -> bool:
        """Return whether the nuisance terms include a constant."""
        ones = np.ones(len(self.tested))
        return bool(np.allclose(self._nuisance_basis @ (ones @ self._nuisance_basis), ones))

    @property
    def shuffled(self) -> bool:
        """Return whether units are shuffled.

        Shuffling cannot change a mean, so a test of a mean flips signs instead.
        """
        return self.centred and self.scheme in ("auto", "permutation")

    @property
    def includes_observed(self) -> bool:
        """Return whether relabelling 0 gives the observed statistic. In a bootstrap it does not."""
        return self.scheme != "bootstrap"

    @property
    def description(self) -> str:
        """Return a phrase that says what is done to the observations."""
        if self.scheme == "bootstrap":
            return "bootstrapped residuals"
        if self.shuffled:
            within = "" if self.blocks is None else " within blocks"
            if self.exact:
                return f"shuffled labels{within}"
            return f"shuffled residuals{within}, after Freedman and Lane"
        return "flipped signs of residuals" if self.nuisance.size else "flipped signs"

    @property
    def exact(self) -> bool:
        """Return whether the null hypothesis makes all relabellings equally likely.

        It does not if anything is estimated first, or if several contrasts must be symmetric
        together.
        """
        if self.shuffled:
            return self.nuisance.shape[1] == self._unmoved.shape[1]
        return self.includes_observed and not self.nuisance.size and self.n_contrasts == 1

    @cached_property
    def n_relabellings(self) -> int:
        """Return the number of possible relabellings. For the bootstrap, 2⁶⁴ stands for it."""
        if self.shuffled:
            return count_shuffles_within(self._distinct_rows[1], self.blocks)
        return 2 ** len(self.tested) if self.includes_observed else 2**64

    @property
    def mirrored(self) -> bool:
        """Return whether each relabelling has an opposite that negates the effect."""
        if not self.shuffled:
            return self.includes_observed
        return self._basis.shape[1] == 1 and is_symmetric_within(self._basis[:, -1], self.blocks)

    @property
    def df(self) -> tuple[int, int]:
        """Return the degrees of freedom of the effect and of the error.

        With several tested columns and several contrasts, Hotelling's T² becomes the
        Hotelling-Lawley trace, and these are Pillai and Samson's approximation.
        """
        k, q = self.tested.shape[1], self.n_contrasts
        df_residual = len(self.tested) - k - self.nuisance.shape[1]
        if self.statistic == "hotelling":
            return k * q, min(k, q) * (df_residual - q - 1) + 2
        return k * q, df_residual * q

    def p_value(self, statistic: np.ndarray, tail: int) -> np.ndarray:
        """Return the parametric p-values, in the shape of `statistic`. Only t uses `tail`."""
        if self.statistic == "t":
            return student.p_value(statistic, np.array(self.df[1]), tail)
        return np.clip(special.fdtrc(*self.df, statistic), np.finfo(float).tiny, 1.0)

    def threshold(self, p: float, tail: int) -> float:
        """Return the extremity of the statistic that has this uncorrected p-value."""
        if self.statistic == "t":
            return float(student.critical_t(p, self.df[1], tail))
        return float(special.fdtri(*self.df, 1 - p))

    def observe(self, values: np.ndarray) -> Observed:
        """Return the test of values (unit × contrast, point) with the observed labels.

        Hotelling's statistic is NaN where the covariance of the contrasts is singular.
        """
        residuals = self._remove_nuisance(values)
        basis = self._basis[:, -self.tested.shape[1] :]
        effect = np.tensordot(basis, residuals, (0, 0))
        error = residuals - np.tensordot(basis, effect, 1)
        explained, unexplained = (np.einsum("ucp,ucp->p", x, x) for x in (effect, error))
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = explained / unexplained
            if self.statistic == "hotelling":
                whitener, invertible = _whitening_matrices(error)
                whitened = np.einsum("pdc,kcp->kdp", whitener, effect)
                ratio = np.where(invertible, (whitened**2).sum(axis=(0, 1)), np.nan)
        statistic = ratio * self._f_factor
        if self.statistic == "t":
            statistic = np.sign(effect[0, 0]) * np.sqrt(statistic)
        return Observed(
            statistic, np.sqrt(explained / len(values)), np.sqrt(unexplained / len(values))
        )

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """Return the residuals of the whole model, of shape (unit × contrast, point) as given."""
        reduced, basis = self._remove_nuisance(values), self._basis[:, -self.tested.shape[1] :]
        error = reduced - np.tensordot(basis, np.tensordot(basis, reduced, (0, 0)), 1)
        return error.reshape(values.shape)

    def relabel(self, draws: Draws, start: int, stop: int) -> np.ndarray:
        """Return the model's basis after each relabelling, of shape (resample, column, unit).

        The basis is relabelled instead of the data. For the bootstrap, an extra last column counts
        how often each unit was drawn.
        """
        n = len(self.tested)
        if self.shuffled:
            first, kinds = self._distinct_rows
            return np.ascontiguousarray(
                self._basis[first][shuffles(kinds, draws, start, stop, self.blocks)].swapaxes(1, 2)
            )
        if self.includes_observed:
            return sign_flips(n, draws, start, stop)[:, None] * self._basis.T
        drawn = (bootstraps(n, draws, start, stop) + n * np.arange(stop - start)[:, None]).ravel()
        columns = [*self._basis.T, np.ones(n)]
        sums = [np.bincount(drawn, np.tile(column, stop - start), drawn.size) for column in columns]
        return np.stack([each.reshape(-1, n) for each in sums], axis=1)

    def prepare(self, values: np.ndarray) -> np.ndarray:
        """Return the residuals to resample, of shape (unit, contrast, point).

        Each point has a sum of squares of 1 or, for Hotelling's T², is whitened.
        """
        residuals = self._remove_nuisance(values)
        if not self.includes_observed:  # Centre the residuals, so that the null hypothesis holds.
            residuals -= np.tensordot(self._basis, np.tensordot(self._basis, residuals, (0, 0)), 1)
            residuals -= residuals.mean(axis=0)
        if self.statistic == "hotelling":
            return np.ascontiguousarray(
                np.einsum("pdc,ucp->udp", _whitening_matrices(residuals)[0], residuals)
            )
        return np.ascontiguousarray(
            residuals / np.sqrt(np.einsum("ucp,ucp->p", residuals, residuals))
        )

    def score(self, relabellings: np.ndarray, prepared: np.ndarray, out: np.ndarray) -> None:
        """Fill `out`, of shape (resample, point), with the statistic of each relabelling."""
        n, q, n_points = prepared.shape
        width = self._basis.shape[1]
        # Working on `step` resamples at a time limits the memory that the projections take.
        step = max(1, 2**19 // (width * q * n_points), min(n, 64) // width)
        for first in range(0, len(out), step):
            batch = relabellings[first : first + step]
            projections = batch[:, :width].reshape(-1, n) @ prepared.reshape(n, -1)
            totals = (
                np.ones((1, n_points))
                if self.includes_observed
                else batch[:, -1] @ (prepared**2).sum(axis=1)
            )
            kind = ("t", "f", "hotelling").index(self.statistic)
            projections = projections.reshape(len(batch), width, q, n_points)
            out[first : first + step] = _statistics_from_projections(
                projections, totals, self.tested.shape[1], self._f_factor, kind
            )

    @property
    def _f_factor(self) -> float:
        """Return the factor that turns the ratio of explained to residual variation into F."""
        smaller = (
            min(self.tested.shape[1], self.n_contrasts) if self.statistic == "hotelling" else 1
        )
        return self.df[1] / (smaller * self.df[0])

    @cached_property
    def _nuisance_basis(self) -> np.ndarray:
        """Return an orthonormal basis of the nuisance columns, of shape (unit, column)."""
        return np.linalg.qr(self.nuisance)[0]

    @cached_property
    def _unmoved(self) -> np.ndarray:
        """Return the columns (unit, column) that no shuffle changes: the blocks, or the constant."""
        return indicators(np.zeros(len(self.tested)) if self.blocks is None else self.blocks)

    @cached_property
    def _basis(self) -> np.ndarray:
        """Return an orthonormal basis of the model (unit, column), with the tested part last.

        Shuffled residuals stay centred in each block, so the basis for shuffling leaves out the
        constant and the blocks.
        """
        constant = self._unmoved if self.shuffled else self._unmoved[:, :0]
        others = basis_beyond(self._nuisance_basis, constant)
        basis, upper = np.linalg.qr(np.hstack([constant, others, self.tested]))
        return np.ascontiguousarray((basis * np.sign(np.diag(upper)))[:, constant.shape[1] :])

    @cached_property
    def _distinct_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the first unit of each distinct model row (row,), and each unit's row (unit,)."""
        model = np.hstack([self.nuisance, self.tested])
        rounded = np.round(model / np.abs(model).max(axis=0), 12) + 0.0
        _, first, kinds = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
        return first, kinds.ravel()

    def _remove_nuisance(self, values: np.ndarray) -> np.ndarray:
        """Return the values without their nuisance part, of shape (unit, contrast, point)."""
        values = values.reshape(len(self.tested), -1)
        residuals = values - self._nuisance_basis @ (self._nuisance_basis.T @ values)
        return residuals.reshape(len(self.tested), self.n_contrasts, -1)


def _whitening_matrices(residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrices that make the contrasts of residuals (unit, contrast, point) orthonormal.

    They have shape (point, contrast, contrast). A second array (point,) says where one exists.
    """
    by_point = residuals.transpose(2, 1, 0)
    eigenvalues, axes = np.linalg.eigh(by_point @ by_point.swapaxes(1, 2))
    invertible = eigenvalues[:, 0] > 1e-12 * eigenvalues[:, -1]
    lengths = np.sqrt(np.where(invertible[:, None], eigenvalues, 1.0))
    return axes.swapaxes(1, 2) / lengths[..., None], invertible


@compiled(error_model="numpy")
def _statistics_from_projections(
    projections: np.ndarray, totals: np.ndarray, n_tested: int, factor: float, kind: int
) -> np.ndarray:
    """Return the statistic (resample, point) from projections (resample, column, contrast, point).

    The last `n_tested` columns are the effect. `totals` holds the total sums of squares, of shape
    (resample, point) or (1, point).
    """
    n_resamples, width, n_contrasts, n_points = projections.shape
    out = np.zeros((n_resamples, n_points))
    for resample in range(n_resamples):
        each, row, total = projections[resample], out[resample], totals[resample % len(totals)]
        if kind == _HOTELLING and width > 1 and n_contrasts > 1:
            _add_hotelling_trace(each, n_tested, row)
            row *= factor
            continue
        others = np.zeros(n_points)
        for column in range(width):
            sums = row if column >= width - n_tested else others
            for contrast in range(n_contrasts):
                for point in range(n_points):
                    sums[point] += each[column, contrast, point] ** 2
        for point in range(n_points):
            row[point] *= factor / max(total[point] - others[point] - row[point], 1e-30)
        if kind == _T:
            for point in range(n_points):
                row[point] = np.copysign(np.sqrt(row[point]), each[width - 1, 0, point])
    return out


@compiled(error_model="numpy")
def _add_hotelling_trace(projections: np.ndarray, n_tested: int, out: np.ndarray) -> None:
    """Add tr(E⁻¹H) of whitened data to `out` (point,), from projections (column, contrast, point).

    By Woodbury's identity it is the tested part of the trace of (I − G)⁻¹, minus `n_tested`, where
    G holds the projections' inner products.
    """
    width, n_contrasts, n_points = projections.shape
    matrix = np.zeros((width, width, n_points))
    for i in range(width):
        matrix[i, i] = 1.0
        for j in range(width):
            for contrast in range(n_contrasts):
                for point in range(n_points):
                    matrix[i, j, point] -= (
                        projections[i, contrast, point] * projections[j, contrast, point]
                    )
    for pivot in range(width):  # Invert in place by Gauss-Jordan, for all points at once.
        inverse = 1 / np.maximum(matrix[pivot, pivot], 1e-30)
        matrix[pivot, pivot] = 1.0
        for j in range(width):
            matrix[pivot, j] *= inverse
        for i in range(width):
            if i != pivot:
                share = matrix[i, pivot].copy()
                matrix[i, pivot] = 0.0
                for j in range(width):
                    for point in range(n_points):
                        matrix[i, j, point] -= share[point] * matrix[pivot, j, point]
    for i in range(width - n_tested, width):
        out += matrix[i, i] - 1.0
