"""Fit and apply the combined classifier, which adds three standardised scores with equal weights.

The first is a linear discriminant of trials that are whitened in space and time. The other two
come from ERP covariances in tangent space. One of them uses the xDAWN filters of the whitened
difference, and the other those of each class's own ERP, without whitening in time.
A cross-validation inside the training trials turns the sum into the log odds of class A.

A fitted model is a mapping of plain arrays, whose names and dimensions are in `STORED`.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from erpflow.analyses.tcwt.maths import tangent
from erpflow.analyses.tcwt.maths.blocks import consecutive_folds
from erpflow.analyses.tcwt.maths.discriminant import Settings
from erpflow.analyses.tcwt.maths.fourier import Fourier
from erpflow.analyses.tcwt.maths.scaling import typical_amplitudes
from erpflow.analyses.tcwt.maths.separable import Training, Whitening, fit_whitening, typical
from erpflow.analyses.tcwt.maths.spatial import (
    SPATIAL_SHRINKAGE,
    batches,
    difference_weights,
    strongest_axes,
    whitener,
    within_blocks,
)

N_FILTERS = 4
"""This many spatial filters are used, unless the settings give another number."""
MOST_FILTERS = 8
"""The scores use at most this many filters, because a covariance's size grows with the square."""
INNER_FOLDS = 4
"""The cross-validation inside the training trials has this many folds."""

_COEFFICIENT, _WHITENED = "combined_coefficient", "combined_whitened"
_PARTS = ("combined_difference", "combined_classes")
STORED = {
    "intercept": (),
    "combined_fourier": ("time", _COEFFICIENT),
    "combined_spatial": ("combined_source", "channel"),
    "combined_linear": ("combined_source", _WHITENED),
    **{
        f"{part}_{name}": dimensions
        for part in _PARTS
        for name, dimensions in {
            "centre": ("channel", _COEFFICIENT),
            "temporal": (_COEFFICIENT, _WHITENED),
            "filters": (f"{part}_signal", "channel"),
            "prototypes": (f"{part}_signal", _WHITENED),
            "reference": (f"{part}_row", f"{part}_column"),
            "weights": (f"{part}_feature",),
        }.items()
    },
}
"""These are the arrays of a model and their dimensions.

The linear part shares the centre and the temporal whitening of the part of the difference.
"""

Arrays = Mapping[str, np.ndarray]


def fit(
    coefficients: np.ndarray,
    classes: np.ndarray,
    rows: np.ndarray,
    settings: Settings,
    blocks: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """Fit a model to the trials in the mask `rows`, and return its arrays.

    `coefficients` has the shape (trial, channel, coefficient). The other trials and their classes
    have no influence on the model.
    """
    blocks = np.zeros(classes.size, int) if blocks is None else blocks
    training = Training(coefficients, np.flatnonzero(rows), classes[rows], blocks[rows])
    gains = np.ones(coefficients.shape[1])
    if settings.scaling:
        gains = settings.scaling.gains(typical_amplitudes(coefficients[rows]))
    n_filters = min(settings.spatial_filters or N_FILTERS, MOST_FILTERS, gains.size)
    unfading = without_fades(settings.grid.fourier)
    folds, held_out = consecutive_folds(training.classes, INNER_FOLDS), np.empty(rows.sum())
    for fold in np.unique(folds):
        inner = _fit_parts(training.of(folds != fold), gains, n_filters, unfading)
        held_out[folds == fold] = np.concatenate(
            [score(trials, inner) for _, trials in training.of(folds == fold).read()]
        )
    slope, midpoint = _calibration(held_out, training.classes, training.blocks)
    model = _fit_parts(training, gains, n_filters, unfading)
    return model | {
        "intercept": slope * (model["intercept"] - midpoint),
        "combined_linear": slope * model["combined_linear"],
        **{f"{part}_weights": slope * model[f"{part}_weights"] for part in _PARTS},
        "combined_fourier": settings.grid.fourier.forward,
    }


def score(coefficients: np.ndarray, model: Arrays) -> np.ndarray:
    """Return the scores (trial,) of finite coefficients (trial, channel, coefficient)."""
    scores = np.full(len(coefficients), float(model["intercept"]))
    for batch in batches(len(coefficients)):
        trials = coefficients[batch]
        centred = trials - model["combined_difference_centre"]
        whitened = model["combined_spatial"] @ centred @ model["combined_difference_temporal"]
        scores[batch] += _linear_scores(whitened, model["combined_linear"])
        for part in _PARTS:
            centred = trials - model[f"{part}_centre"]
            signals = model[f"{part}_filters"] @ centred @ model[f"{part}_temporal"]
            covariances = tangent.erp_covariances(signals, model[f"{part}_prototypes"])
            vectors = tangent.tangent_vectors(covariances, model[f"{part}_reference"])
            scores[batch] += vectors @ model[f"{part}_weights"]
    return scores


def score_epochs(epochs: np.ndarray, model: Arrays) -> np.ndarray:
    """Return the log odds (trial,) of epochs (trial, channel, time). An epoch with NaN gets NaN."""
    finite, scores = np.isfinite(epochs).all(axis=(1, 2)), np.full(len(epochs), np.nan)
    scores[finite] = score(epochs[finite] @ model["combined_fourier"], model)
    return scores


def linear_weights(model: Arrays) -> np.ndarray:
    """Return the weights (channel, time) of the linear part, for a trial of ordinary size."""
    in_time = model["combined_fourier"] @ model["combined_difference_temporal"]
    return model["combined_spatial"].T @ model["combined_linear"] @ in_time.T


def filters_per_class(n_filters: int, n_channels: int) -> int:
    """Return the number of filters that are fitted to the ERP of each class."""
    return max(min(n_filters, N_FILTERS, n_channels // 2), 1)


def without_fades(fourier: Fourier) -> np.ndarray:
    """Return the matrix (coefficient, coefficient) that undoes the fades and removes a trial's mean.

    The fades are undone by least squares, as far as the coefficients allow. A constant becomes
    exactly zero. The mean is mostly slow noise, and would otherwise dominate the covariances.
    """
    unfaded = replace(fourier, fade_in=0, fade_out=0).forward.copy()
    unfaded[:, 0] = 0
    matrix, constant = np.linalg.pinv(fourier.forward, 1e-3) @ unfaded, fourier.forward.sum(axis=0)
    return matrix - np.outer(constant, constant @ matrix) / (constant @ constant)


def _linear_scores(whitened: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Project whitened trials on the weights, and shrink the scores of unusually large trials."""
    return np.tensordot(whitened, weights, 2) / np.maximum((whitened**2).mean(axis=(1, 2)), 1)


def _fit_parts(
    training: Training, gains: np.ndarray, n_filters: int, unfading: np.ndarray
) -> dict[str, np.ndarray]:
    """Fit the three parts, each with an SD of 1 in the training trials, and return their arrays."""
    whitening = fit_whitening(training, gains)
    spatial, temporal, centre, difference, weights = whitening
    maps, waves = strongest_axes(difference, n_filters)
    difference = maps.T @ maps @ difference  # The weaker axes hold mostly sampling error.
    whitened = (spatial @ (x - centre) @ temporal for _, x in training.read())
    projections, powers = np.hstack(
        [[np.tensordot(x, difference, 2), (x**2).mean(axis=(1, 2))] for x in whitened]
    )
    size = np.sqrt(typical(powers))
    linear = projections / size / np.maximum(powers / size**2, 1)
    model = {
        "intercept": np.zeros(()),
        "combined_spatial": spatial / size,
        "combined_linear": difference / _spread(linear, weights, training),
    }
    of_classes = _class_filters(training, whitening, gains, n_filters, unfading)
    views = (centre, temporal, maps @ spatial, waves), (0 * centre, unfading, *of_classes)
    for part, view in zip(_PARTS, views, strict=True):
        arrays = _fit_covariances(training, weights, *view)
        model["intercept"] += arrays.pop("intercept")
        model |= {f"{part}_{name}": values for name, values in arrays.items()}
    return model


def _class_filters(
    training: Training,
    whitening: Whitening,
    gains: np.ndarray,
    n_filters: int,
    unfading: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the xDAWN filters (filter, channel) of both classes' ERPs, and their waves."""
    weights, products = whitening.weights, np.zeros((gains.size, gains.size))
    for batch, trials in training.read():
        signals = trials @ unfading * (np.sqrt(weights[batch])[:, None] * gains)[..., None]
        products += np.tensordot(signals, signals, ((0, 2), (0, 2)))
    n_values = weights.sum() * len(unfading)
    spatial = whitener(products / n_values, n_values, SPATIAL_SHRINKAGE) * gains
    half = training.total(difference_weights(training.classes, weights, training.blocks)) / 2
    n = filters_per_class(n_filters, gains.size)
    erps = whitening.centre + half, whitening.centre - half
    maps, waves = zip(*(strongest_axes(spatial @ erp @ unfading, n) for erp in erps), strict=True)
    return np.vstack(maps) @ spatial, np.vstack(waves)


def _fit_covariances(
    training: Training,
    trial_weights: np.ndarray,
    centre: np.ndarray,
    temporal: np.ndarray,
    filters: np.ndarray,
    waves: np.ndarray,
) -> dict[str, np.ndarray]:
    """Fit a ridge regression to the ERP covariances of `filters @ (trial - centre) @ temporal`."""
    prototypes = waves * np.sqrt(waves.shape[1])
    signals = np.concatenate([filters @ (x - centre) @ temporal for _, x in training.read()])

    def covariances(batch: slice) -> np.ndarray:
        return tangent.erp_covariances(signals[batch], prototypes)

    n, shares = len(signals), trial_weights / trial_weights.sum()
    parts = (np.tensordot(shares[b], tangent.logarithms(covariances(b)), 1) for b in batches(n))
    mean = np.asarray(sum(parts))
    reference = tangent.matrix_function(mean, lambda x: np.exp(-x / 2))  # The log-Euclidean mean.
    vectors = np.vstack([tangent.tangent_vectors(covariances(b), reference) for b in batches(n)])
    weights = tangent.ridge_direction(vectors, training.classes, trial_weights, training.blocks)
    weights /= _spread(vectors @ weights, trial_weights, training)
    return {
        "intercept": -shares @ vectors @ weights,
        "centre": centre,
        "temporal": temporal,
        "filters": filters,
        "prototypes": prototypes,
        "reference": reference,
        "weights": weights,
    }


def _spread(scores: np.ndarray, weights: np.ndarray, training: Training) -> float:
    """Return the weighted SD of the training scores within blocks, or infinity if they are equal."""
    spread = np.sqrt(weights @ within_blocks(scores, weights, training.blocks) ** 2 / weights.sum())
    return float(spread) if spread > 1e-9 * np.abs(scores).max() else np.inf


def _calibration(
    scores: np.ndarray, classes: np.ndarray, blocks: np.ndarray
) -> tuple[float, float]:
    """Return the slope and the midpoint that turn held-out scores into log odds at equal priors.

    The classes' distance is its posterior mean given that it is not negative. So a model without
    an effect gives small scores, but never reverses their order.
    """
    ones = np.ones(scores.size)
    factors = difference_weights(classes, ones, blocks)
    distance, side = factors @ scores, within_blocks(1.0 * (classes == 0), ones, blocks)
    residuals = within_blocks(scores, ones, blocks) - side * distance
    variance = residuals @ residuals / max(scores.size - np.unique(blocks).size - 1, 1)
    midpoint = float(scores.mean() + (0.5 - (classes == 0).mean()) * distance)
    error = np.sqrt(variance * (factors @ factors))
    if not error > 0:
        return 0.0, midpoint
    distance += error * np.sqrt(2 / np.pi) / special.erfcx(-distance / error / np.sqrt(2))
    return float(distance / variance), midpoint
