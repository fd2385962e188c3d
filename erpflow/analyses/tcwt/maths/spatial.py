"""Reduce the channels to a few xDAWN spatial filters (Rivet et al. 2009).

The filters maximise the power of the ERP difference, relative to the power of the trials. They use
the classes, so they are fitted again for each training set and for each relabelling.

Coefficients have the shape (trial, channel, coefficient). `classes`, `blocks`, weights and masks
have the shape (trial,).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from erpflow.analyses.tcwt.maths.discriminant import Space
from erpflow.analyses.tcwt.maths.pca_outliers import descending_eigen, kept_axes

SPATIAL_SHRINKAGE = 1e-3
"""A covariance of channels is shrunk at least this far towards the identity."""
_BATCH = 128  # Trials are copied this many at a time, to bound the memory.


class Filters(NamedTuple):
    """These are spatial filters, with the best one first. Those beyond the data's rank are zero."""

    weights: np.ndarray
    """These are the weights (filter, channel) for unscaled channels."""
    patterns: np.ndarray
    """These are the maps (filter, channel) of what the filters extract (Haufe et al. 2014)."""


def batches(n: int) -> Iterator[slice]:
    """Yield the slices that divide `n` trials into small batches."""
    return (slice(first, first + _BATCH) for first in range(0, n, _BATCH))


def block_means(values: np.ndarray, weights: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Return the weighted means (block, ...) of values (trial, ...). An empty block has zeros."""
    members = (blocks == np.arange(blocks.max() + 1)[:, None]) * weights
    totals = members.sum(axis=1, keepdims=True)
    return np.tensordot(members / np.where(totals > 0, totals, 1), values, 1)


def within_blocks(values: np.ndarray, weights: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Return values (trial, ...) minus the weighted mean of their block."""
    return values - block_means(values, weights, blocks)[blocks]


def difference_weights(classes: np.ndarray, weights: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Return the factors (trial,) whose sum over trials estimates class A minus B within blocks.

    They are all zero if no block has both classes.
    """
    centred = within_blocks(1.0 * (classes == 0), weights, blocks)
    total = weights @ centred**2
    return weights * centred / (total if total > 1e-12 else np.inf)


def whitener(covariance: np.ndarray, n_samples: float, shrinkage: float) -> np.ndarray:
    """Return the symmetric inverse root of a covariance that is shrunk towards the identity.

    The shrinkage is raised to the number of variables per sample, if that is larger. Directions in
    which the data do not vary, as after an average reference or ICA, get a weight of zero.
    """
    values, vectors = descending_eigen(covariance)
    real = values > 1e-10 * values.max(initial=0)
    values, vectors = values[real], vectors[:, real]
    share = min(max(shrinkage, values.size / n_samples), 1)
    shrunk = (1 - share) * values + share * values.sum() / max(values.size, 1)
    return vectors / np.sqrt(shrunk) @ vectors.T


def strongest_axes(difference: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the `n` strongest maps and waves of a whitened difference (channel, coefficient).

    Their shapes are (n, channel) and (n, coefficient). Those beyond the rank are zero.
    """
    left, sizes, right = np.linalg.svd(difference, full_matrices=False)
    rank = min(n, int((sizes > 1e-8 * sizes[0]).sum()))
    maps, waves = np.zeros((n, len(left))), np.zeros((n, right.shape[1]))
    maps[:rank], waves[:rank] = left.T[:rank], right[:rank]
    return maps, waves


@dataclass(frozen=True, eq=False)
class Reducer:
    """This fits spatial filters to the trials of a `Space`, and gives the space of their outputs."""

    space: Space
    """This is the space of the channels. Its scaling, blocks and outliers are kept."""
    coefficients: np.ndarray
    """The space was built from these coefficients."""
    n_filters: int
    """This many filters are fitted, or as many as there are channels if those are fewer."""

    @cached_property
    def _covariance(self) -> np.ndarray:
        """Return the covariance (channel, channel) of the scaled samples, which uses no classes."""
        space, inside = self.space, ~self.space.outlier
        centres = block_means(self.coefficients, 1.0 * inside, space.blocks)
        if space.settings.against_zero:
            centres[:] = 0
        products = np.zeros((space.gains.size,) * 2)
        for batch in batches(inside.size):
            trials = (self.coefficients[batch] - centres[space.blocks[batch]])[inside[batch]]
            products += np.tensordot(trials, trials, ((0, 2), (0, 2)))
        n_samples = inside.sum() * space.settings.grid.fourier.n_samples
        return products * np.outer(space.gains, space.gains) / n_samples

    @cached_property
    def _whitener(self) -> np.ndarray:
        n_values = (~self.space.outlier).sum() * self.coefficients.shape[2]
        return whitener(self._covariance, n_values, SPATIAL_SHRINKAGE)

    def filters(
        self, classes: np.ndarray, rows: np.ndarray, signs: np.ndarray | int = 1
    ) -> Filters:
        """Fit the filters to the trials in the mask `rows`, each multiplied by its sign.

        Each filter's output has a variance of 1, and the largest value of its pattern is positive.
        """
        space = self.space
        factors = (
            rows / rows.sum()
            if space.settings.against_zero
            else difference_weights(classes, 1.0 * rows, space.blocks)
        )
        difference = np.tensordot(factors * signs, self.coefficients, 1) * space.gains[:, None]
        n = min(self.n_filters, space.gains.size)
        weights = strongest_axes(self._whitener @ difference, n)[0] @ self._whitener
        spread = np.sqrt(((weights @ self._covariance) * weights).sum(axis=1, keepdims=True))
        weights /= np.where(spread > 0, spread, 1)
        covariances = weights @ self._covariance
        patterns = np.linalg.pinv(covariances @ weights.T, hermitian=True) @ covariances
        sign = np.sign(patterns[np.arange(n), np.abs(patterns).argmax(axis=1)])[:, None]
        return Filters(sign * weights * space.gains, sign * patterns / space.gains)

    def through(self, weights: np.ndarray) -> Space:
        """Return the space of the outputs of filters (filter, channel), which act as its channels."""
        space, outputs = self.space, weights @ self.coefficients
        flat = outputs.reshape(len(outputs), -1)
        mean = flat[~space.outlier].mean(axis=0)
        if space.settings.against_zero:
            mean[:] = 0
        flat -= mean
        axes = kept_axes(flat[~space.outlier], space.settings.criterion)
        return replace(
            space,
            axes=axes.reshape(len(axes), *outputs.shape[1:]),
            gains=np.ones(len(weights)),
            origin=axes @ mean,
            scores=flat @ axes.T,
        )
