"""Classify trials by their ERP covariances in tangent space (Barachant and Congedo 2014).

A trial's few filtered signals are stacked under prototypes, which are the waves of the ERPs or of
their difference. The covariance of that stack holds both how well the trial matches the prototypes
and how large it is. Its matrix logarithm about a reference makes it a vector for a linear model
(Barachant et al. 2013).
"""

from collections.abc import Callable

import numpy as np

from erpflow.analyses.tcwt.maths.pca_outliers import descending_eigen
from erpflow.analyses.tcwt.maths.spatial import within_blocks

_LOADING = 0.02
"""This is added to the diagonal of each covariance, whose signals have a variance of about 1."""
_PENALTIES = np.logspace(-2, 2.5, 10)
"""The ridge penalty is one of these multiples of the features' mean sum of squares."""


def matrix_function(
    matrices: np.ndarray, function: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Apply a function to the eigenvalues of symmetric matrices (..., row, column)."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors * function(values)[..., None, :] @ vectors.swapaxes(-1, -2)


def logarithms(matrices: np.ndarray) -> np.ndarray:
    """Return the logarithms of positive definite matrices (..., row, column)."""
    # With a huge artefact, rounding can make the smallest eigenvalue negative.
    return matrix_function(matrices, lambda x: np.log(np.maximum(x, 1e-15 * x[..., -1:])))


def erp_covariances(signals: np.ndarray, prototypes: np.ndarray) -> np.ndarray:
    """Return the covariances (trial, row, column) of prototypes stacked on each trial's signals.

    `signals` has the shape (trial, filter, coefficient), and `prototypes` (filter, coefficient).
    """
    stack = np.concatenate([np.broadcast_to(prototypes, signals.shape), signals], axis=1)
    return stack @ stack.swapaxes(1, 2) / stack.shape[2] + _LOADING * np.eye(stack.shape[1])


def tangent_vectors(covariances: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Map covariances (trial, row, column) to vectors (trial, feature).

    `reference` is the inverse root of the covariance at which the space is tangent. A vector's
    length is the Riemannian distance from that covariance.
    """
    rows, columns = np.triu_indices(len(reference))
    mapped = logarithms(reference @ covariances @ reference)
    return mapped[:, rows, columns] * np.where(rows == columns, 1, np.sqrt(2))


def ridge_direction(
    features: np.ndarray, classes: np.ndarray, weights: np.ndarray, blocks: np.ndarray
) -> np.ndarray:
    """Return the weights (feature,) of a ridge regression of class A on features (trial, feature).

    Each block has its own mean, and trials have `weights`. The penalty is the one with the least
    leave-one-out error, which follows from the leverages without refitting.
    """
    root = np.sqrt(weights)
    centred = within_blocks(features, weights, blocks) * root[:, None]
    target = within_blocks(1.0 * (classes == 0), weights, blocks) * root
    squares, axes = descending_eigen(centred.T @ centred)
    if not squares.size:
        return np.zeros(features.shape[1])
    components = centred @ (axes / np.sqrt(squares))
    products = target @ components
    penalties = _PENALTIES * squares.sum() / features.shape[1]
    shares = squares[:, None] / (squares[:, None] + penalties)
    residuals = target[:, None] - components @ (shares * products[:, None])
    leverages = components**2 @ shares + (weights / np.bincount(blocks, weights)[blocks])[:, None]
    errors = ((residuals / np.maximum(1 - leverages, 1e-6)) ** 2).sum(axis=0)
    return axes @ (products * np.sqrt(squares) / (squares + penalties[errors.argmin()]))
