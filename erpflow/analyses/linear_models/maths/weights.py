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


class Projection(NamedTuple):
    """This tuple holds the weights from a principal component projection, and what decides them."""

    weights: np.ndarray
    """These are the trials' weights, of shape (trial,)."""
    scores: np.ndarray
    """These are the robustly standardised scores, of shape (trial, component)."""
    gradient: np.ndarray
    """This is the gradient of each trial's squared weight in its scores, in the same shape.

    The components, their scales and the cut-offs of the distances are held fixed.
    """


class Fit(NamedTuple):
    """This is a linear model that was fitted to one channel."""

    coefficients: np.ndarray
    """These are the estimates, of shape (coefficient, sample)."""
    weights: np.ndarray
    """These are the trials' weights, of shape (trial, 1), or (trial, sample) for IRLS."""
    projection: Projection | None = None
    """This is the projection that gave the weights of WLS. The other methods have none."""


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
    ordered, n = np.sort(rows), rows.shape[1]
    median = (ordered[:, n // 2, None] + ordered[:, (n - 1) // 2, None]) / 2
    ordered -= median
    # The k + 1 values nearest to the median are adjacent once sorted, which saves a second sort.
    below = -ordered[:, : n // 2 + 1]
    low, high = (
        np.maximum(below[:, : n - k], ordered[:, k:]).min(axis=1, keepdims=True)
        for k in ((n - 1) // 2, n // 2)
    )
    spread = (low + high) / 2
    varies = spread[:, 0] > 1e-6 * spread.max(initial=0)
    scores = np.subtract(rows, median, out=ordered)
    scores = scores if varies.all() else scores[varies]
    scores /= _MAD_TO_SD * spread[varies]
    return scores


def _biweight(distance: np.ndarray, full: float, none: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a weight for each distance, and the weight's slope divided by the distance.

    The weight is 1 up to `full`, and falls smoothly to 0 at `none`.
    """
    width = max(none - full, 1e-300)
    position = np.clip((distance - full) / width, 0, 1)
    slope = -4 * position * (1 - position**2) / width
    return (1 - position**2) ** 2, slope / np.maximum(distance, full)


def pcp_weights(trials: np.ndarray) -> np.ndarray:
    """Weight trials (trial, sample) by principal component projection (Filzmoser et al. 2008).

    It returns weights between 0.04 and 1, of shape (trial,).
    """
    return _project(trials).weights


def _project(trials: np.ndarray) -> Projection:
    """Return the weights of trials (trial, sample), with their scores and gradients."""
    n = len(trials)
    unweighted = Projection(np.ones(n), np.zeros((n, 0)), np.zeros((n, 0)))
    samples = _robust_scores(np.ascontiguousarray(trials.T))
    if n < len(samples) <= 2 * n:
        samples = samples[::2]
    if not samples.size:
        return unweighted
    centred = samples - samples.mean(axis=1, keepdims=True)
    if n >= len(samples):
        variances, axes = (part[..., ::-1] for part in np.linalg.eigh(centred @ centred.T))
    else:
        axes, lengths, _ = np.linalg.svd(centred, full_matrices=False)
        variances = lengths**2
    n_kept = np.count_nonzero(np.cumsum(variances) <= _EXPLAINED * variances.sum()) + 1
    scores = _robust_scores(np.ascontiguousarray(axes[:, :n_kept].T) @ samples)
    squares = scores**2
    if not squares.size:
        return unweighted

    def chi(share: float) -> float:
        """Return this quantile of the χ distribution, with one degree of freedom per component."""
        return float(np.sqrt(special.chdtri(len(squares), 1 - share)))

    middle = chi(0.5)

    def distances(importance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the distances (trial,) for weights (component,), scaled to the median of χ.

        The factors (component,) of the squared scores in the squared distance are returned too.
        """
        raw = np.sqrt(importance**2 @ squares)
        scale = middle / _median(raw)[0]
        return raw * scale, (importance * scale) ** 2

    # Each component is weighted by the size of its excess kurtosis.
    location, location_factors = distances(np.abs(np.einsum("cn,cn->c", squares, squares) / n - 3))
    scatter, scatter_factors = distances(np.ones(len(squares)))
    inner = np.quantile(location, 1 / 3, method="hazen")
    outer = middle + 2.5 * _MAD_TO_SD * _median(np.abs(location - middle))[0]
    by_location, location_slope = _biweight(location, inner, outer)
    by_scatter, scatter_slope = _biweight(scatter, chi(0.25), chi(0.99))
    weights = (by_location + _FLOOR) * (by_scatter + _FLOOR) / (1 + _FLOOR) ** 2
    relative_slopes = np.column_stack(
        [location_slope / (by_location + _FLOOR), scatter_slope / (by_scatter + _FLOOR)]
    )
    factors = np.array([location_factors, scatter_factors])
    gradient = factors.T @ (2 * weights[:, None] ** 2 * relative_slopes).T
    gradient *= scores
    return Projection(weights, scores.T, gradient.T)


def _leverage_factor(basis: np.ndarray) -> np.ndarray:
    """Return the factor (trial, 1) that adjusts each trial's residuals for its leverage.

    `basis` (trial, coefficient) is an orthonormal basis of the design. A trial of high leverage
    pulls the fit towards itself, which makes its residuals too small.
    """
    residual_share = 1 - (basis**2).sum(axis=1, keepdims=True)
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


def wls(design: np.ndarray, trials: np.ndarray) -> Fit:
    """Fit by weighted least squares, and return a `Fit` with one weight per trial.

    The weights come from the residuals of an ordinary fit, adjusted for leverage.

    The paper first divides each sample by a robust scale. That step is left out, because the
    projection standardises each sample again.
    """
    residuals = design @ ols(design, trials).coefficients
    np.subtract(trials, residuals, out=residuals)
    residuals *= _leverage_factor(np.linalg.qr(design)[0])
    projection = _project(residuals)
    weights = projection.weights[:, None]
    return Fit((inverse(weights * design) * weights.T) @ trials, weights, projection)


def irls(design: np.ndarray, trials: np.ndarray) -> Fit:
    """Fit by iteratively reweighted least squares, and return a `Fit`.

    It has one bisquare weight per trial and sample. All samples stop at the same iteration.
    """
    basis, upper = np.linalg.qr(design)
    products = (basis[:, :, None] * basis[:, None]).reshape(len(design), -1)
    factor, samples, k = _leverage_factor(basis).T, np.ascontiguousarray(trials.T), design.shape[1]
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
