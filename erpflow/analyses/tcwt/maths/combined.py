"""Fit and apply the combined classifier, which adds three standardised scores with equal weights.

The first is a linear discriminant of trials that are whitened in space and time. The other two
come from ERP covariances of xDAWN filters in tangent space, with and without the whitening in time.
A cross-validation inside the training trials turns the sum into the log odds of class A.

A fitted model is a mapping of plain arrays, whose names and dimensions are in `STORED`.
"""

from collections.abc import Mapping

import numpy as np
from scipy import special

from erpflow.analyses.tcwt.maths import tangent
from erpflow.analyses.tcwt.maths.blocks import consecutive_folds
from erpflow.analyses.tcwt.maths.discriminant import Settings
from erpflow.analyses.tcwt.maths.scaling import typical_amplitudes
from erpflow.analyses.tcwt.maths.separable import Training, Whitening, fit_whitening, typical
from erpflow.analyses.tcwt.maths.spatial import (
    batches,
    difference_weights,
    strongest_axes,
    within_blocks,
)

N_FILTERS = 4
"""This many spatial filters are used, unless the settings give another number."""
MOST_FILTERS = 8
"""The covariances use at most this many filters, because their size grows with the square."""
INNER_FOLDS = 4
"""The cross-validation inside the training trials has this many folds."""

_PART, _FILTER, _COEFFICIENT = "combined_part", "combined_signal", "combined_coefficient"
STORED = {
    "intercept": (),
    "combined_fourier": ("time", _COEFFICIENT),
    "combined_centre": (_PART, "channel", _COEFFICIENT),
    "combined_spatial": ("combined_source", "channel"),
    "combined_temporal": (_PART, _COEFFICIENT, "combined_whitened"),
    "combined_linear": ("combined_source", "combined_whitened"),
    "combined_filters": (_PART, _FILTER, "channel"),
    "combined_prototypes": (_PART, _FILTER, "combined_whitened"),
    "combined_reference": (_PART, "combined_row", "combined_column"),
    "combined_weights": (_PART, "combined_feature"),
}
"""These are the arrays of a model and their dimensions. Part 0 is the one whitened in time."""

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
    folds, held_out = consecutive_folds(training.classes, INNER_FOLDS), np.empty(rows.sum())
    for fold in np.unique(folds):
        inner = _fit_parts(training.of(folds != fold), gains, n_filters)
        held_out[folds == fold] = np.concatenate(
            [score(trials, inner) for _, trials in training.of(folds == fold).read()]
        )
    slope, midpoint = _calibration(held_out, training.classes, training.blocks)
    model = _fit_parts(training, gains, n_filters)
    return model | {
        "intercept": slope * (model["intercept"] - midpoint),
        "combined_linear": slope * model["combined_linear"],
        "combined_weights": slope * model["combined_weights"],
        "combined_fourier": settings.grid.fourier.forward,
    }


def score(coefficients: np.ndarray, model: Arrays) -> np.ndarray:
    """Return the scores (trial,) of finite coefficients (trial, channel, coefficient)."""
    scores = np.full(len(coefficients), float(model["intercept"]))
    for batch in batches(len(coefficients)):
        trials = coefficients[batch]
        centred = trials - model["combined_centre"][0]
        whitened = model["combined_spatial"] @ centred @ model["combined_temporal"][0]
        scores[batch] += _linear_scores(whitened, model["combined_linear"])
        for part, filters in enumerate(model["combined_filters"]):
            centred = trials - model["combined_centre"][part]
            signals = filters @ centred @ model["combined_temporal"][part]
            covariances = tangent.erp_covariances(signals, model["combined_prototypes"][part])
            vectors = tangent.tangent_vectors(covariances, model["combined_reference"][part])
            scores[batch] += vectors @ model["combined_weights"][part]
    return scores


def score_epochs(epochs: np.ndarray, model: Arrays) -> np.ndarray:
    """Return the log odds (trial,) of epochs (trial, channel, time). An epoch with NaN gets NaN."""
    finite, scores = np.isfinite(epochs).all(axis=(1, 2)), np.full(len(epochs), np.nan)
    scores[finite] = score(epochs[finite] @ model["combined_fourier"], model)
    return scores


def linear_weights(model: Arrays) -> np.ndarray:
    """Return the weights (channel, time) of the linear part, for a trial of ordinary size."""
    in_time = model["combined_fourier"] @ model["combined_temporal"][0]
    return model["combined_spatial"].T @ model["combined_linear"] @ in_time.T


def _linear_scores(whitened: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Project whitened trials on the weights, and shrink the scores of unusually large trials."""
    return np.tensordot(whitened, weights, 2) / np.maximum((whitened**2).mean(axis=(1, 2)), 1)


def _fit_parts(training: Training, gains: np.ndarray, n_filters: int) -> dict[str, np.ndarray]:
    """Fit the three parts, each with an SD of 1 in the training trials, and return their arrays."""
    both, spatial_only = (fit_whitening(training, gains, in_time) for in_time in (True, False))

    def whitened() -> list[np.ndarray]:
        """Return each trial's projection on the difference and its mean square, batch by batch."""
        each = (both.spatial @ (x - both.centre) @ both.temporal for _, x in training.read())
        return [np.array([np.tensordot(x, both.difference, 2), (x**2).mean((1, 2))]) for x in each]

    projections, powers = np.hstack(whitened())
    size = np.sqrt(typical(powers))
    linear = projections / size / np.maximum(powers / size**2, 1)
    parts = [_fit_covariances(training, each, n_filters) for each in (both, spatial_only)]
    model = {name: np.array([part[name] for part in parts]) for name in parts[0]}
    return model | {
        "intercept": model["intercept"].sum(),
        "combined_spatial": both.spatial / size,
        "combined_linear": both.difference / _spread(linear, both.weights, training),
    }


def _fit_covariances(
    training: Training, whitening: Whitening, n_filters: int
) -> dict[str, np.ndarray]:
    """Fit xDAWN filters to whitened trials, and a ridge regression to their ERP covariances."""
    maps, waves = strongest_axes(whitening.difference, n_filters)
    filters, prototypes = maps @ whitening.spatial, waves * np.sqrt(waves.shape[1])
    signals = np.concatenate(
        [filters @ (x - whitening.centre) @ whitening.temporal for _, x in training.read()]
    )

    def covariances(batch: slice) -> np.ndarray:
        return tangent.erp_covariances(signals[batch], prototypes)

    n, shares = len(signals), whitening.weights / whitening.weights.sum()
    parts = (np.tensordot(shares[b], tangent.logarithms(covariances(b)), 1) for b in batches(n))
    mean = np.asarray(sum(parts))
    reference = tangent.matrix_function(mean, lambda x: np.exp(-x / 2))  # The log-Euclidean mean.
    vectors = np.vstack([tangent.tangent_vectors(covariances(b), reference) for b in batches(n)])
    weights = tangent.ridge_direction(vectors, training.classes, whitening.weights, training.blocks)
    weights /= _spread(vectors @ weights, whitening.weights, training)
    return {
        "intercept": -shares @ vectors @ weights,
        "combined_centre": whitening.centre,
        "combined_temporal": whitening.temporal,
        "combined_filters": filters,
        "combined_prototypes": prototypes,
        "combined_reference": reference,
        "combined_weights": weights,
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
