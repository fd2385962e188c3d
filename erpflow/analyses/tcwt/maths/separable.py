"""Whiten trials with a covariance that is a product of a spatial and a temporal one.

Such a covariance has few parameters, so few trials can estimate it (Huizenga et al. 2002). A trial
with more than the median power gets less weight, as under a heavy-tailed distribution.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from erpflow.analyses.tcwt.maths.spatial import (
    SPATIAL_SHRINKAGE,
    batches,
    block_means,
    difference_weights,
    whitener,
    within_blocks,
)

_TEMPORAL_SHRINKAGE = 1e-2
_PASSES = 3  # The two covariances and the trials' weights are estimated in turn this many times.
_LEAST_GAIN = 0.02  # No frequency's power is weighted by less than this share of the largest gain.


@dataclass(frozen=True, eq=False)
class Training:
    """These are the training trials. They are read in batches, and never copied as a whole."""

    coefficients: np.ndarray
    """These are all trials, of shape (trial, channel, coefficient). They must be finite."""
    rows: np.ndarray
    """These are the indices of the training trials."""
    classes: np.ndarray
    """This gives each training trial's class, 0 or 1."""
    blocks: np.ndarray
    """This gives each training trial's block as a number."""

    def of(self, mask: np.ndarray) -> "Training":
        """Return the training trials that are in the mask."""
        return Training(self.coefficients, self.rows[mask], self.classes[mask], self.blocks[mask])

    def read(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield each batch's place among the training trials, and a copy of its coefficients."""
        return ((batch, self.coefficients[self.rows[batch]]) for batch in batches(self.rows.size))

    def total(self, factors: np.ndarray) -> np.ndarray:
        """Return the sum (channel, coefficient) of the trials, each multiplied by its factor."""
        sums = (np.tensordot(factors[batch], trials, 1) for batch, trials in self.read())
        return sum(sums, np.zeros(()))

    def block_means(self, weights: np.ndarray) -> np.ndarray:
        """Return the blocks' weighted means, of shape (block, channel, coefficient)."""
        shares = weights / np.bincount(self.blocks, weights)[self.blocks]
        means = np.zeros((self.blocks.max() + 1, *self.coefficients.shape[1:]))
        for batch, trials in self.read():
            present, places = np.unique(self.blocks[batch], return_inverse=True)
            totals = np.bincount(places, shares[batch])[:, None, None]
            means[present] += block_means(trials, shares[batch], places) * totals
        return means


class Whitening(NamedTuple):
    """This is a fitted whitening. A trial becomes `spatial @ (trial - centre) @ temporal`."""

    spatial: np.ndarray
    """This matrix (channel, channel) includes the scaling of the channels."""
    temporal: np.ndarray
    """This matrix has the shape (coefficient, coefficient)."""
    centre: np.ndarray
    """This point (channel, coefficient) lies midway between the classes."""
    difference: np.ndarray
    """This is class A minus class B after whitening, of shape (channel, coefficient)."""
    weights: np.ndarray
    """These are the training trials' weights, between 0 and 1."""


def typical(values: np.ndarray) -> float:
    """Return the median of the positive values, or 1 if there is none."""
    return float(np.median(values[values > 0])) if (values > 0).any() else 1.0


def _first_weights(training: Training) -> np.ndarray:
    """Return weights (trial,) from the channels' powers, which need no covariance.

    A first covariance without weights would include the artefacts, and whitening with it would
    hide them.
    """
    centre = np.median(
        training.coefficients[training.rows[:: -(-training.rows.size // 64)]], axis=0
    )
    powers = np.vstack([((trials - centre) ** 2).sum(axis=2) for _, trials in training.read()])
    sizes = (powers / [typical(channel) for channel in powers.T]).sum(axis=1)
    return 1 / np.maximum(sizes / typical(sizes), 1)


def fit_whitening(training: Training, gains: np.ndarray) -> Whitening:
    """Fit the whitening of trials whose channels are multiplied by `gains` (channel,).

    The whitened coefficients are then weighted by the size of the effect at their frequency.
    """
    n, (n_channels, n_coefficients) = training.rows.size, training.coefficients.shape[1:]
    classes, blocks = training.classes, training.blocks
    weights, temporal = _first_weights(training), np.eye(n_coefficients)

    def residuals() -> Iterator[tuple[slice, np.ndarray]]:
        """Yield batches of the scaled trials, less the present means of their block and class."""
        for batch, trials in training.read():
            trials -= means[blocks[batch]] + side[batch, None, None] * difference
            yield batch, trials * gains[:, None]

    for _ in range(_PASSES):
        factors, means = difference_weights(classes, weights, blocks), training.block_means(weights)
        side = within_blocks(1.0 * (classes == 0), weights, blocks)
        difference, root = training.total(factors), np.sqrt(weights)[:, None, None]
        products = np.zeros((n_channels, n_channels))
        for batch, trials in residuals():
            trials = trials @ temporal * root[batch]
            products += np.tensordot(trials, trials, ((0, 2), (0, 2)))
        spatial = whitener(products / n, n * n_coefficients, SPATIAL_SHRINKAGE)
        products = np.zeros((n_coefficients, n_coefficients))
        for batch, trials in residuals():
            signals = (spatial @ trials * root[batch]).reshape(-1, n_coefficients)
            products += signals.T @ signals
        temporal = whitener(products / n, n * n_channels, _TEMPORAL_SHRINKAGE)
        powers = np.vstack([((spatial @ r @ temporal) ** 2).sum(axis=1) for _, r in residuals()])
        sizes = powers.sum(axis=1)
        weights = 1 / np.maximum(sizes / typical(sizes), 1)

    share_of_a = weights @ (classes == 0) / weights.sum()
    centre = training.total(weights / weights.sum()) + (0.5 - share_of_a) * difference
    spatial = spatial * gains
    effect = ((spatial @ difference @ temporal) ** 2).sum(axis=0)
    gain = frequency_gains(effect, factors**2 @ powers)
    temporal, sizes = temporal * np.sqrt(gain), powers @ gain
    # The median trial gets a mean square of 1 in the directions that hold data.
    rank = max(np.linalg.matrix_rank(spatial / gains, hermitian=True), 1)
    temporal = temporal * np.sqrt(rank * n_coefficients / typical(sizes))
    return Whitening(spatial, temporal, centre, spatial @ difference @ temporal, weights)


def frequency_gains(effect: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return Wiener gains (coefficient,) for an estimated difference, with the largest near 1.

    `effect` is the difference's power at each coefficient, and `noise` is the power that sampling
    error alone would give. The excess is assumed not to rise with frequency. Without these gains,
    whitening would give most weight to high frequencies, where an ERP has little but noise.
    """
    from scipy.optimize import isotonic_regression

    excess = isotonic_regression((effect - noise) / (noise.mean() or 1), increasing=False).x
    excess = np.maximum(excess, 0)
    gain = excess / (excess + 1 + 2 * excess.mean()) + 1e-9
    return gain / gain.max() + _LEAST_GAIN
