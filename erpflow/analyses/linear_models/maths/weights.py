"""Fit robust linear models to the trials of one channel.

The methods follow Pernet et al., "Electroencephalography robust statistical linear modelling using
a single weight per trial".

`trials` has the shape (trial, sample), and `design` has the shape (trial, coefficient). A weight
multiplies its trial's row, as in their eq. 2, so the trial counts with the square of its weight.
Every tolerance is relative to the size of the data.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

_MAD_TO_SD = 1.4826
_EXPLAINED = 0.99
_FLOOR = 0.25  # This keeps a weight from reaching zero.
_BISQUARE = 4.685
_MAX_ITERATIONS = 100
# IRLS stops when the sum of squares changes by less than this share. For data in µV, this is close
# to the absolute limit that LIMO uses.
_CONVERGED = 3e-9


class Fit(NamedTuple):
    """This is a linear model that was fitted to one channel."""

    coefficients: np.ndarray
    """These are the estimates, of shape (coefficient, sample)."""
    weights: np.ndarray
    """These are the trials' weights, of shape (trial, 1), or (trial, sample) for IRLS."""


def _median(rows: np.ndarray) -> np.ndarray:
    """Return the median along the last axis, which is kept with length 1.

    A vectorised sort is several times faster than `np.median`.
    """
    ordered, n = np.sort(rows), rows.shape[-1]
    return (ordered[..., n // 2, None] + ordered[..., (n - 1) // 2, None]) / 2


def _robust_scores(rows: np.ndarray) -> np.ndarray:
    """Standardise each row of a 2-D array by its median and its median absolute deviation.

    Rows without any spread are left out of the result.
    """
    centred = rows - _median(rows)
    spread = _median(np.abs(centred))
    varies = spread[:, 0] > 1e-6 * spread.max(initial=0)
    return centred[varies] / (_MAD_TO_SD * spread[varies])


def _biweight(distance: np.ndarray, full: float, none: float) -> np.ndarray:
    """Return a weight for each distance: 1 up to `full`, and falling smoothly to 0 at `none`."""
    return (1 - np.clip((distance - full) / max(none - full, 1e-300), 0, 1) ** 2) ** 2


def pcp_weights(trials: np.ndarray) -> np.ndarray:
    """Weight trials (trial, sample) by principal component projection (Filzmoser et al. 2008).

    It returns weights between 0.04 and 1, of shape (trial,).
    """
    n = len(trials)
    samples = _robust_scores(np.ascontiguousarray(trials.T))
    if n < len(samples) <= 2 * n:
        samples = samples[::2]
    if not samples.size:
        return np.ones(n)
    centred = samples - samples.mean(axis=1, keepdims=True)
    if n >= len(samples):
        variances, axes = (part[..., ::-1] for part in np.linalg.eigh(centred @ centred.T))
    else:
        axes, lengths, _ = np.linalg.svd(centred, full_matrices=False)
        variances = lengths**2
    n_kept = np.count_nonzero(np.cumsum(variances) <= _EXPLAINED * variances.sum()) + 1
    squares = _robust_scores(np.ascontiguousarray(axes[:, :n_kept].T) @ samples) ** 2
    if not squares.size:
        return np.ones(n)

    def chi(share: float) -> float:
        """Return this quantile of the χ distribution, with one degree of freedom per component."""
        return float(np.sqrt(special.chdtri(len(squares), 1 - share)))

    def distances(importance: np.ndarray) -> np.ndarray:
        """Return the distances (trial,) for weights (component,), scaled to the median of χ."""
        raw = np.sqrt(importance**2 @ squares)
        return raw * chi(0.5) / np.median(raw)

    # Each component is weighted by the size of its excess kurtosis.
    location = distances(np.abs((squares**2).mean(axis=1) - 3))
    outer = chi(0.5) + 2.5 * _MAD_TO_SD * np.median(np.abs(location - chi(0.5)))
    by_location = _biweight(location, np.quantile(location, 1 / 3, method="hazen"), outer)
    by_scatter = _biweight(distances(np.ones(len(squares))), chi(0.25), chi(0.99))
    return (by_location + _FLOOR) * (by_scatter + _FLOOR) / (1 + _FLOOR) ** 2


def _leverage_factor(design: np.ndarray) -> np.ndarray:
    """Return the factor (trial, 1) that adjusts each trial's residuals for its leverage.

    A trial of high leverage pulls the fit towards itself, which makes its residuals too small.
    """
    residual_share = 1 - (np.linalg.qr(design)[0] ** 2).sum(axis=1, keepdims=True)
    return 1 / np.sqrt(np.where(residual_share > 1e-12, residual_share, 1.0))


def inverse(design: np.ndarray) -> np.ndarray:
    """Return the pseudo-inverse (coefficient, trial) of a design matrix of full rank.

    `np.linalg.pinv` would drop a direction if the columns differ greatly in scale.
    """
    basis, upper = np.linalg.qr(design)
    return np.linalg.solve(upper, basis.T)


def ols(design: np.ndarray, trials: np.ndarray) -> Fit:
    """Fit by ordinary least squares, and return a `Fit` whose weights are all 1."""
    return Fit(inverse(design) @ trials, np.ones((len(trials), 1)))


def wls(design: np.ndarray, trials: np.ndarray, symmetric: bool = False) -> Fit:
    """Fit by weighted least squares, and return a `Fit` with one weight per trial.

    The weights come from the residuals of an ordinary fit, adjusted for leverage. With `symmetric`,
    they do not depend on the sign of a trial's residuals.

    The paper first divides each sample by a robust scale. That step is left out, because the
    projection standardises each sample again.
    """
    residuals = (trials - design @ ols(design, trials).coefficients) * _leverage_factor(design)
    both = np.vstack([residuals, -residuals]) if symmetric else residuals
    weights = pcp_weights(both)[: len(trials), None]
    return Fit(inverse(weights * design) @ (weights * trials), weights)


def irls(design: np.ndarray, trials: np.ndarray) -> Fit:
    """Fit by iteratively reweighted least squares, and return a `Fit`.

    It has one bisquare weight per trial and sample. All samples stop at the same iteration.
    """
    basis, upper = np.linalg.qr(design)
    products = (basis[:, :, None] * basis[:, None]).reshape(len(design), -1)
    factor, samples, k = _leverage_factor(design).T, np.ascontiguousarray(trials.T), design.shape[1]
    start = samples @ basis
    # The OLS residuals are fitted in place of the data, so that the data's offset has no effect.
    initial = samples - start @ basis.T
    change, previous_total = np.zeros_like(start), np.inf
    for _ in range(_MAX_ITERATIONS):
        residuals = initial - change @ basis.T
        total = np.vdot(residuals, residuals)
        residuals *= factor
        scale = _median(np.abs(residuals)) / 0.6745
        scale = np.maximum(scale, max(1e-5 * scale.max(), 1e-150))
        weights = np.maximum(1 - np.minimum(np.abs(residuals) / (_BISQUARE * scale), 1) ** 2, 0)
        gram = (weights**2 @ products).reshape(len(samples), k, k) + 1e-12 * np.eye(k)
        change = np.linalg.solve(gram, ((weights**2 * initial) @ basis)[..., None])[..., 0]
        if abs(total - previous_total) <= _CONVERGED * total:
            break
        previous_total = total
    return Fit(np.linalg.solve(upper, (start + change).T), weights.T)


FITS = {"ols": ols, "wls": wls, "irls": irls}


def standard_errors(
    method: str, design: np.ndarray, trials: np.ndarray, fit: Fit, rows: np.ndarray
) -> np.ndarray:
    """Return the standard errors (row, sample) of linear combinations of the coefficients.

    `rows` holds the combinations, in the shape (row, coefficient). The errors are exact for OLS,
    and approximate for WLS and IRLS.
    """
    n, k = design.shape
    residuals, counts = trials - design @ fit.coefficients, fit.weights**2
    if method == "wls":
        # A sandwich estimator is used, because a weight says nothing about its trial's variance.
        influence = rows @ inverse(fit.weights * design) * fit.weights.T
        return np.sqrt(influence**2 @ (residuals * _leverage_factor(fit.weights * design)) ** 2)
    # This is the mean slope of the bisquare's influence function. It is 1 for OLS.
    slope = np.mean(fit.weights * (5 * fit.weights - 4), axis=0)
    variance = ((counts * residuals) ** 2).sum(axis=0) / (n - k) / slope**2
    return np.sqrt(np.outer(((rows @ inverse(design)) ** 2).sum(axis=1), variance))


def scores_for_testing(
    method: str, nuisance: np.ndarray, trials: np.ndarray, centred: bool
) -> np.ndarray:
    """Return the values (trial, sample) on which a term of a weighted model is tested.

    They are the weighted residuals of the model without the tested term, whose design is `nuisance`
    (trial, coefficient). For OLS, the trials are returned unchanged.

    The weights do not depend on the tested labels, and stay with their trials in a permutation. An
    ordinary test of these values is a robust score test. It estimates their variance from the
    values themselves, so its parametric p is valid too.

    `centred` says whether the nuisance terms centre the data. If they do not, the test is one of
    signs, so the weights must not depend on the signs.
    """
    if method == "ols":
        return trials
    fit = wls(nuisance, trials, not centred) if method == "wls" else irls(nuisance, trials)
    return fit.weights**2 * (trials - nuisance @ fit.coefficients)
