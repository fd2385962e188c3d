"""Estimate the errors of a weighted fit from each trial's influence on it.

A trial changes an estimate by its own weighted residual. It also moves the fit, and so changes the
weights of all the other trials. The squares of these influences add up to the estimate's variance.
Influences come from the residuals of the whole model, so no true effect can change them.

`trials` has the shape (trial, sample), `design` has the shape (trial, coefficient), and
`combinations` of the coefficients have the shape (combination, coefficient).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from erpflow.analyses.linear_models.maths.weights import Fit, inverse

_MEDIAN_INFLUENCE = np.sqrt(np.pi / 2)  # One value moves a median of n by this many SDs, over n.
_NEGLIGIBLE = 1e-9
_SMALL_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Geometry:
    """This class holds what follows from the design alone, and is the same at every channel."""

    design: np.ndarray
    """This is the design matrix, of full rank."""
    combinations: np.ndarray
    """These are the combinations of coefficients that are estimated."""

    @cached_property
    def basis(self) -> np.ndarray:
        """Return an orthonormal basis of the design, of shape (trial, coefficient)."""
        return np.linalg.qr(self.design)[0]

    @cached_property
    def shares(self) -> np.ndarray:
        """Return each trial's share in each unweighted estimate, of shape (combination, trial)."""
        return self.combinations @ inverse(self.design)

    @cached_property
    def directions(self) -> np.ndarray:
        """Return the combinations in the coordinates of `basis`, in the same shape."""
        return self.shares @ self.basis

    @cached_property
    def leverage(self) -> np.ndarray:
        """Return each trial's leverage in the unweighted fit, of shape (trial,)."""
        return (self.basis**2).sum(axis=1)

    @cached_property
    def centred(self) -> tuple[np.ndarray, np.ndarray]:
        """Return two factors (trial, column) of the hat matrix with its columns centred.

        Their product `first @ second.T` says how a trial moves the centred residuals of the others.
        """
        centred = self.basis - self.basis.mean(axis=0)
        _, lengths, axes = np.linalg.svd(centred, full_matrices=False)
        axes = axes[lengths > _NEGLIGIBLE].T
        return centred @ axes, self.basis @ axes

    @cached_property
    def estimable(self) -> np.ndarray:
        """Return a mask (combination,) of the estimates whose error the residuals can show.

        They cannot if a trial has a coefficient to itself, as in a condition with one trial.
        """
        alone = np.abs(self.shares[:, self.leverage > 1 - _NEGLIGIBLE]).sum(axis=1)
        return alone <= 1e-6 * np.abs(self.shares).max(axis=1)

    @cached_property
    def each_df(self) -> np.ndarray:
        """Return the degrees of freedom that the design leaves each estimate (combination,)."""
        return np.array([self._df(row[None]) for row in self.shares])

    @cached_property
    def joint_df(self) -> float:
        """Return the degrees of freedom that the design leaves a test of all combinations."""
        return self._df(self.shares)

    def _df(self, shares: np.ndarray) -> float:
        """Return the degrees of freedom of the sandwich covariance of unweighted estimates.

        They match its variance under normal noise to that of a Wishart matrix. For one estimate,
        this is Satterthwaite's approximation.
        """
        m = len(shares)
        rows = np.linalg.qr(shares.T)[0] * np.sqrt(_inflation(self.leverage))[:, None]
        lengths = (rows**2).sum(axis=1)
        products = [lengths, *(a * b for a in rows.T for b in rows.T)]
        variance = sum(
            each**2 @ (1 - 2 * self.leverage) + (((self.basis.T * each) @ self.basis) ** 2).sum()
            for each in products
        )
        return float(m * (m + 1) / max(variance, _NEGLIGIBLE))

    @cached_property
    def fewest_trials(self) -> float:
        """Return how many trials the less well measured side of the combinations rests on.

        For a difference of two conditions, it is the number of trials in the smaller one. Trials
        with unequal shares, as in a slope, count as fewer.
        """
        if not self.estimable.all():
            return 1.0
        sides = [
            side
            for row in self.shares
            for side in (row[row > 0], row[row < 0])
            if side @ side >= 0.25 * row @ row
        ]
        return min(self.each_df.min() + 1, *(side.sum() ** 2 / (side @ side) for side in sides))


class Wald(NamedTuple):
    """This tuple holds a test of one or several combinations at one channel."""

    statistic: np.ndarray
    """This is t for one combination and F for several, of shape (sample,)."""
    df: float
    """These are the degrees of freedom of the error."""
    error: np.ndarray
    """This is the standard error (sample,). For F, it is the geometric mean over directions."""
    influences: np.ndarray
    """These influences (trial, combination, sample) are orthonormal at each sample."""


def ordinary_errors(geometry: Geometry, trials: np.ndarray, fit: Fit) -> tuple[np.ndarray, ...]:
    """Return the classical standard errors (combination, sample) of OLS, and their df."""
    df = len(trials) - geometry.design.shape[1]
    variance = ((trials - geometry.design @ fit.coefficients) ** 2).sum(axis=0) / df
    errors = np.sqrt(np.outer((geometry.shares**2).sum(axis=1), variance))
    return errors, np.full(len(errors), float(df))


def standard_errors(geometry: Geometry, trials: np.ndarray, fit: Fit) -> tuple[np.ndarray, ...]:
    """Return a weighted fit's standard errors (combination, sample) and their df (combination,)."""
    errors, df = [], []
    for influence in influences(geometry, trials, fit, jointly=False):
        squares = np.square(influence, out=influence)
        variance = squares.sum(axis=0)
        varies = _varies(variance)
        shares = squares @ np.where(varies, 1 / np.where(varies, variance, 1), 0)
        errors.append(np.sqrt(variance))
        df.append(varies.sum() ** 2 / (shares @ shares) if varies.any() else np.nan)
    known = np.where(geometry.estimable, 1, np.nan)
    return np.array(errors) * known[:, None], np.minimum(df, geometry.each_df) * known


def wald_test(geometry: Geometry, trials: np.ndarray, fit: Fit) -> Wald:
    """Test that all combinations are zero. The statistic is NaN where there is no test.

    The result does not depend on which combinations are chosen to express the same hypothesis.
    """
    m = len(geometry.combinations)
    # After this change of axes, the unweighted estimates would be uncorrelated and equally precise.
    upper = np.linalg.qr(geometry.shares.T)[1]
    change = np.linalg.inv(upper.T) * np.sign(upper[0, 0])
    raw = np.array(list(influences(geometry, trials, fit, jointly=True)))
    by_sample = np.tensordot(change, raw, 1).transpose(2, 0, 1)
    variances, axes = np.linalg.eigh(by_sample @ by_sample.swapaxes(1, 2))
    tested = _varies(variances[:, 0]) & (variances[:, 0] > 1e-12 * variances[:, -1])
    tested &= geometry.estimable.all()
    variances = np.where(tested[:, None], variances, np.inf)
    whitener = axes / np.sqrt(variances)[:, None] @ axes.swapaxes(1, 2)
    whitened = (whitener @ by_sample).transpose(2, 1, 0)
    missing = np.where(tested, 1, np.nan)
    if not tested.any():
        return Wald(missing, np.nan, missing, whitened)

    # Each trial's mean share in the covariance gives the df, as in Krishnamoorthy and Yu's T² test.
    shares = np.einsum("nas,nbs->nab", whitened, whitened) / tested.sum()
    spread = (shares**2).sum() + (np.trace(shares, axis1=1, axis2=2) ** 2).sum()
    df = max(min(m * (m + 1) / spread, geometry.joint_df), m) - m + 1
    effect = np.einsum("sab,bs->as", whitener, change @ geometry.combinations @ fit.coefficients)
    statistic = effect[0] if m == 1 else (effect**2).sum(axis=0) * df / (m * (df + m - 1))
    error = np.exp(np.log(np.sqrt(variances) * np.abs(np.diag(upper))).mean(axis=1))
    return Wald(statistic * missing, df, error * missing, whitened)


def influences(
    geometry: Geometry, trials: np.ndarray, fit: Fit, jointly: bool
) -> Iterator[np.ndarray]:
    """Yield the trials' influences (trial, sample) on each combination in turn.

    Only with `jointly` are the influences of WLS linear in the combinations, as a test of several
    needs. Without it, a faster form is used, which is the same for the mean of a condition.
    """
    residuals = geometry.design @ fit.coefficients
    np.subtract(trials, residuals, out=residuals)
    if fit.projection is None:
        return _irls_influences(geometry, residuals, fit.weights)
    return _wls_influences(geometry, residuals, fit, jointly)


def _irls_influences(
    geometry: Geometry, residuals: np.ndarray, weights: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield the influences on an M-estimate, with a slope of its own for each part of the model."""
    basis, k = geometry.basis, geometry.basis.shape[1]
    products = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    slopes = weights * (5 * weights - 4)  # This is the slope of the bisquare's influence function.
    curvature = (slopes.T @ products).reshape(-1, k, k) + 1e-12 * np.eye(k)
    pulls = weights**2 * residuals * _inflation(geometry.leverage)[:, None]
    for solved in np.linalg.solve(curvature, geometry.directions.T[None]).transpose(2, 1, 0):
        yield (basis @ solved) * pulls


def _wls_influences(
    geometry: Geometry, residuals: np.ndarray, fit: Fit, jointly: bool
) -> Iterator[np.ndarray]:
    """Yield each trial's direct influence, less what it does through the other trials' weights.

    A trial shifts the others' scores in two ways: through the unweighted fit whose residuals are
    projected, and through the medians on which the scores are centred.
    """
    assert fit.projection is not None
    basis, counts, gradient = geometry.basis, fit.weights[:, 0] ** 2, fit.projection.gradient
    solved = np.linalg.solve((basis.T * counts) @ basis, basis.T)
    direct = counts * _inflation(counts * np.einsum("nk,kn->n", basis, solved))
    scores = fit.projection.scores - fit.projection.scores.mean(axis=0)
    scores *= _inflation(geometry.leverage)[:, None]
    # The median trial's score is zero but for rounding, which must not decide its sign.
    signs = (fit.projection.scores > 5e-10).view(np.int8) - (fit.projection.scores < -5e-10)
    of_median = signs * (_MEDIAN_INFLUENCE / len(basis))
    own_fit, own_median = (np.einsum("np,np->n", gradient, x) for x in (scores, of_median))
    moved, moving = geometry.centred
    for shares in geometry.directions @ solved:
        if jointly:
            own = np.einsum("nk,nk->n", moved, moving) * own_fit + own_median
            slopes = shares * gradient.T
            indirect = of_median @ (slopes @ residuals)
            for others, trial in zip(moved.T, moving.T, strict=True):
                indirect += (trial[:, None] * scores) @ ((slopes * others) @ residuals)
            own *= shares
        else:
            # One mean slope stands for all trials. Those of a negligible share are left out of it.
            parts = np.where(shares**2 > _SMALL_SHARE * np.mean(shares**2), shares**2, 0)
            rows, parts = parts > 0, parts / parts.sum()
            slope = (parts[rows] * gradient[rows].T) @ residuals[rows]
            by_fit, by_median = moving @ (shares @ moved), shares.sum()
            shifts = by_fit[:, None] * scores
            shifts += by_median * of_median
            indirect = shifts @ slope
            own = parts * (by_fit * own_fit + by_median * own_median)
        # The sums above run over all trials, so `own` takes a trial's effect on itself out again.
        influence = (shares * direct + own)[:, None] * residuals
        influence -= indirect
        yield influence


def _inflation(leverage: np.ndarray) -> np.ndarray:
    """Return the factor (trial,) that turns a residual into the error of a trial left out."""
    return 1 / np.where(leverage < 1 - _NEGLIGIBLE, 1 - leverage, 1.0)


def _varies(variance: np.ndarray) -> np.ndarray:
    """Return a mask of the samples whose variance (sample,) is more than rounding error."""
    return variance > 1e-20 * variance.max()
