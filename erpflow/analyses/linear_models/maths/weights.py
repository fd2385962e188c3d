"""Robust fits of one channel's trials (Pernet et al., "Electroencephalography robust statistical
linear modelling using a single weight per trial").

Data are (trial, sample) and designs (trial, coefficient). A weight multiplies its trial's row, as
in their eq. 2, so the trial counts with its square. Every tolerance is relative to the data.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

_MAD_TO_SD = 1.4826
_EXPLAINED = 0.99
_FLOOR = 0.25  # keeps a weight from reaching zero
_BISQUARE = 4.685
_MOST_PASSES = 100
_CONVERGED = 3e-9  # of the sum of squares; about LIMO's absolute limit, for data in µV


class Fit(NamedTuple):
    coefficients: np.ndarray
    """(coefficient, sample)"""
    weights: np.ndarray
    """(trial, 1), or (trial, sample) for IRLS."""


def _median(rows: np.ndarray) -> np.ndarray:
    """Along the last axis. A vectorised sort is several times faster than `np.median`."""
    ordered, n = np.sort(rows), rows.shape[-1]
    return (ordered[..., n // 2, None] + ordered[..., (n - 1) // 2, None]) / 2


def _robust_scores(rows: np.ndarray) -> np.ndarray:
    """Each row less its median, over its robust spread; rows without a spread are dropped."""
    centred = rows - _median(rows)
    spread = _median(np.abs(centred))
    varies = spread[:, 0] > 1e-6 * spread.max(initial=0)
    return centred[varies] / (_MAD_TO_SD * spread[varies])


def _biweight(distance: np.ndarray, full: float, none: float) -> np.ndarray:
    """1 up to `full`, falling smoothly to 0 at `none`."""
    return (1 - np.clip((distance - full) / max(none - full, 1e-300), 0, 1) ** 2) ** 2


def pcp_weights(trials: np.ndarray) -> np.ndarray:
    """Weights in [0.04, 1] by principal component projection (Filzmoser et al. 2008)."""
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
        return float(np.sqrt(special.chdtri(len(squares), 1 - share)))

    def distances(importance: np.ndarray) -> np.ndarray:
        raw = np.sqrt(importance**2 @ squares)
        return raw * chi(0.5) / np.median(raw)

    location = distances(np.abs((squares**2).mean(axis=1) - 3))  # by each component's kurtosis
    outer = chi(0.5) + 2.5 * _MAD_TO_SD * np.median(np.abs(location - chi(0.5)))
    by_location = _biweight(location, np.quantile(location, 1 / 3, method="hazen"), outer)
    by_scatter = _biweight(distances(np.ones(len(squares))), chi(0.25), chi(0.99))
    return (by_location + _FLOOR) * (by_scatter + _FLOOR) / (1 + _FLOOR) ** 2


def _leverage_factor(design: np.ndarray) -> np.ndarray:
    """Trials of high leverage pull the fit towards them, which hides their residuals."""
    left = 1 - (np.linalg.qr(design)[0] ** 2).sum(axis=1, keepdims=True)
    return 1 / np.sqrt(np.where(left > 1e-12, left, 1.0))


def inverse(design: np.ndarray) -> np.ndarray:
    """The pseudo-inverse at full rank. `pinv` would drop a direction if columns differ in scale."""
    basis, upper = np.linalg.qr(design)
    return np.linalg.solve(upper, basis.T)


def ols(design: np.ndarray, trials: np.ndarray) -> Fit:
    return Fit(inverse(design) @ trials, np.ones((len(trials), 1)))


def wls(design: np.ndarray, trials: np.ndarray, symmetric: bool = False) -> Fit:
    """One weight a trial, from its adjusted residuals. `symmetric` weights ignore their sign.

    The paper first divides each sample by a robust scale, which the projection undoes.
    """
    residuals = (trials - design @ ols(design, trials).coefficients) * _leverage_factor(design)
    both = np.vstack([residuals, -residuals]) if symmetric else residuals
    weights = pcp_weights(both)[: len(trials), None]
    return Fit(inverse(weights * design) @ (weights * trials), weights)


def irls(design: np.ndarray, trials: np.ndarray) -> Fit:
    """Bisquare weights for each trial and sample; all samples stop at the same pass."""
    basis, upper = np.linalg.qr(design)
    products = (basis[:, :, None] * basis[:, None]).reshape(len(design), -1)
    factor, samples, k = _leverage_factor(design).T, np.ascontiguousarray(trials.T), design.shape[1]
    start = samples @ basis
    initial = samples - start @ basis.T  # fitted in place of the data, to be free of its offset
    change, before = np.zeros_like(start), np.inf
    for _ in range(_MOST_PASSES):
        residuals = initial - change @ basis.T
        total = np.vdot(residuals, residuals)
        residuals *= factor
        scale = _median(np.abs(residuals)) / 0.6745
        scale = np.maximum(scale, max(1e-5 * scale.max(), 1e-150))
        weights = np.maximum(1 - np.minimum(np.abs(residuals) / (_BISQUARE * scale), 1) ** 2, 0)
        gram = (weights**2 @ products).reshape(len(samples), k, k) + 1e-12 * np.eye(k)
        change = np.linalg.solve(gram, ((weights**2 * initial) @ basis)[..., None])[..., 0]
        if abs(total - before) <= _CONVERGED * total:
            break
        before = total
    return Fit(np.linalg.solve(upper, (start + change).T), weights.T)


FITS = {"ols": ols, "wls": wls, "irls": irls}


def standard_errors(
    method: str, design: np.ndarray, trials: np.ndarray, fit: Fit, rows: np.ndarray
) -> np.ndarray:
    """Of the combinations `rows` of the coefficients, as (row, sample); approximate unless OLS."""
    n, k = design.shape
    residuals, counts = trials - design @ fit.coefficients, fit.weights**2
    if method == "wls":  # a sandwich, since a weight says nothing of its trial's variance
        influence = rows @ inverse(fit.weights * design) * fit.weights.T
        return np.sqrt(influence**2 @ (residuals * _leverage_factor(fit.weights * design)) ** 2)
    slope = np.mean(fit.weights * (5 * fit.weights - 4), axis=0)  # of the bisquare; 1 for OLS
    variance = ((counts * residuals) ** 2).sum(axis=0) / (n - k) / slope**2
    return np.sqrt(np.outer(((rows @ inverse(design)) ** 2).sum(axis=1), variance))


def scores_for_testing(
    method: str, nuisance: np.ndarray, trials: np.ndarray, centred: bool
) -> np.ndarray:
    """What a weighted test is run on: the weighted residuals of the model without the tested term.

    Their weights have not seen the tested labels, and travel with their trials. An ordinary test
    of them is a robust score test: it judges their variance from themselves, so its parametric p
    holds as well. Unless the nuisance terms have `centred` them, signs are what is tested, and the
    weights must not depend on those.
    """
    if method == "ols":
        return trials
    fit = wls(nuisance, trials, not centred) if method == "wls" else irls(nuisance, trials)
    return fit.weights**2 * (trials - nuisance @ fit.coefficients)
