"""Measure how far the data are from what a test assumes. Values have shape (unit, point)."""

import numpy as np
from scipy import special

from erpflow.methods.blocks import basis_beyond, basis_of, indicators
from erpflow.methods.relabel import Draws, sign_flips
from erpflow.methods.student import BOTH

_HARMLESS_INFLATION = 1.04
_MANY_POINTS = 10
_FLIPS = Draws(200, False, 0)
_FLIP_ROUNDS = (slice(0, 16), slice(16, 64), slice(64, None))
_BLOCK_VALUES = 2**15  # So many values at a time stay in the processor's cache.


def variance_inflation(
    values: np.ndarray, tested: np.ndarray, nuisance: np.ndarray, checks: int = 1
) -> float:
    """Return the factor by which unequal variances make a pooled t², T² or F too large, or NaN.

    `tested` and `nuisance` are the columns of the model, of shape (unit, column). The factor is
    the ratio of the expected mean squares of effect and error (Box 1954), with each unit's variance
    estimated from its residuals at all points. It counts if it is above 1.04, and the units that
    weigh most in the effect are significantly noisier than the others. Groups of equal size have a
    ratio of 1, but their extremes over many points can still be too large, which counts too.
    `checks` is the number of such checks that share the 5% of false alarms.
    """
    effect, model = basis_beyond(tested, nuisance), basis_of(np.hstack([nuisance, tested]))
    free = 1 - (model**2).sum(axis=1)
    residuals, informative = _scaled_residuals(values, model), free > 1e-8
    if not residuals.size or not effect.size or informative.sum() < 3:
        return np.nan
    power = (residuals[informative] ** 2).mean(axis=1) / free[informative]
    in_effect, in_error = (effect[informative] ** 2).sum(axis=1), free[informative]
    if in_effect.sum() < 1e-8:
        return np.nan
    in_effect, in_error = in_effect / in_effect.sum(), in_error / in_error.sum()
    inflation = (in_effect @ power) / (in_error @ power)
    if inflation > _HARMLESS_INFLATION:
        r = np.corrcoef(in_effect - in_error, power)[0, 1]
        t = r * np.sqrt((power.size - 2) / max(1 - r**2, 1e-12))
        if t > special.ndtri(1 - 0.05 / checks):
            return float(inflation)
    if residuals.shape[1] < _MANY_POINTS:
        return np.nan
    extremes = inflation * _tail_inflation(power, effect[informative], free.sum(), 0.005 / checks)
    return float(extremes) if extremes > _HARMLESS_INFLATION else np.nan


def _tail_inflation(power: np.ndarray, effect: np.ndarray, df: float, alpha: float) -> float:
    """Return the factor on t² near t = 3.6 that comes from pooling unequal variances, or NaN.

    Variances whose squared coefficient of variation is c divide the degrees of freedom by 1 + c,
    which raises the quantiles of t² by (t² + 1) c / (2 df). Shuffling mixes the variances, which
    lowers those of the null distribution by about as much. The result is NaN unless the units'
    `power` (unit,) depends on the columns `effect` at the level `alpha`.
    """
    basis = basis_beyond(effect, np.ones((power.size, 1)))
    k, relative = basis.shape[1], power / power.mean() - 1
    explained, total = ((relative @ basis) ** 2).sum(), (relative**2).sum()
    if not k or power.size <= k + 1 or total < 1e-12:
        return np.nan
    p = special.betainc((power.size - k - 1) / 2, k / 2, max(1 - explained / total, 0))
    return 1 + 14 * explained / power.size / df if p < alpha else np.nan


def harmful_skewness(
    values: np.ndarray, groups: np.ndarray, weights: np.ndarray, tail: int, n_tests: int
) -> float:
    """Return the skewness of a contrast of group means if it harms a t test, and otherwise NaN.

    A skewness s of the estimate multiplies the two tails of t near z by about exp(∓s z³ / 3), so it
    does most harm to the far tails that a correction for `n_tests` points looks at. The residuals'
    skewness must also exceed what flipping their signs gives. Both its mean over the points and its
    mean square are tried, since its sign may differ by channel.
    """
    model, width = basis_of(indicators(groups)), max(16, _BLOCK_VALUES // groups.size)
    signs = sign_flips(groups.size, _FLIPS, 0, _FLIPS.size).astype(float)
    # Neighbouring points are alike, so about one in five counts as a test of its own.
    z = -special.ndtri((0.025 if tail == BOTH else 0.05) / max(1, n_tests / 5))
    harmless = (0.7 if tail == BOTH else 0.3) / (z**3 / 3)
    common, power = np.zeros((2, _FLIPS.size))
    for flips in _FLIP_ROUNDS:
        estimates = [np.empty(0)]
        for start in range(0, values.shape[1], width):
            residuals = _scaled_residuals(values[:, start : start + width], model)
            of_block, flipped = _skewness(residuals, groups, weights, signs[flips])
            estimates.append(of_block)
            common[flips] += flipped.sum(axis=1)
            power[flips] += np.einsum("fp,fp->f", flipped, flipped)
        if not (of_estimate := np.concatenate(estimates)).size:
            return np.nan
        size = 0.0 if tail * of_estimate.mean() > 0 else abs(of_estimate.mean())
        is_common = (np.abs(common) >= abs(common[0]) * (1 - 1e-9)).mean() <= 0.015
        is_strong = (power >= power[0] * (1 - 1e-9)).mean() <= 0.01
        # More flips can only raise these shares, so symmetric noise is mostly cleared by the first.
        if not is_strong and not (is_common and size > harmless):
            return np.nan
    if not is_common:
        size = np.sqrt((of_estimate**2).mean() * max(1 - power[1:].mean() / power[0], 0))
    return float(size) if size > harmless else np.nan


def _skewness(
    residuals: np.ndarray, groups: np.ndarray, weights: np.ndarray, signs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the skewness of the estimate (point,), and that of the residuals (flip, point).

    `signs` has shape (flip, unit). The second result is a sum over the groups, weighted by size.
    """
    sizes = np.bincount(groups, minlength=weights.size)
    variance, third = np.zeros((2, residuals.shape[1]))
    flipped = np.zeros((len(signs), residuals.shape[1]))
    for group in np.flatnonzero((sizes > 1) & (weights != 0)):
        n, own, flips = sizes[group], residuals[groups == group], signs[:, groups == group]
        powers = own * own
        variance += weights[group] ** 2 / n**2 * powers.sum(axis=0)
        third += weights[group] ** 3 / n**3 * np.einsum("up,up->p", powers, own)
        # An outlier shifts the mean, about which even symmetric noise would then look skewed.
        ordered = own.T.copy()
        ordered.sort()
        own -= (ordered[:, n // 2] + ordered[:, (n - 1) // 2]) / 2
        square = np.multiply(own, own, out=powers).mean(axis=0)
        powers *= own
        mean, cube = flips / n @ own, flips @ powers
        spread = square - mean**2
        cube -= mean * (2 * n * spread + n * square)
        np.maximum(spread, 1e-6, out=spread)
        flipped += cube / (spread * np.sqrt(spread))
    variance = np.maximum(variance, 1e-100)
    return third / (variance * np.sqrt(variance)), flipped


def _scaled_residuals(values: np.ndarray, model: np.ndarray) -> np.ndarray:
    """Return the residuals of an orthonormal model, with a mean square of 1 at each point.

    Points that are flat or have a missing value are left out.
    """
    values = np.asarray(values, dtype=float)
    largest = np.maximum(values.max(axis=0, initial=0), -values.min(axis=0, initial=0))
    if not (present := np.isfinite(largest)).all():
        values, largest = values[:, present], largest[present]
    residuals = np.dot(model, model.T @ values)
    np.subtract(values, residuals, out=residuals)
    spread = np.sqrt(np.einsum("up,up->p", residuals, residuals) / len(values))
    if not (varies := spread > 1e-9 * largest).all():
        residuals, spread = residuals[:, varies], spread[varies]
    residuals /= spread
    return residuals
