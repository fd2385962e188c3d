"""Fit a model of any kind to a set of trials, and give its weights on the channels."""

from typing import NamedTuple

import numpy as np

from erpflow.analyses.tcwt.maths import combined
from erpflow.analyses.tcwt.maths.discriminant import Model, Space
from erpflow.analyses.tcwt.maths.spatial import Filters, Reducer, within_blocks


class Fitted(NamedTuple):
    """This is a t-CWT model, with the spatial filters that come before it."""

    space: Space
    """The model works in this space, which is that of the filters' outputs if there are filters."""
    model: Model
    """This is the model of the wavelet features."""
    filters: Filters | None
    """These are the spatial filters, or None if the features are taken from the channels."""

    def scores(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the scores (trial,) of coefficients (trial, channel, coefficient)."""
        signals = coefficients if self.filters is None else self.filters.weights @ coefficients
        return self.space.project(signals) @ self.model.direction + self.model.offset

    def discriminant(self) -> tuple[np.ndarray, float]:
        """Return the discriminant as weights (channel, time) and a constant."""
        weights, constant = self.space.discriminant(self.model)
        return self._on_channels(weights), constant

    def component_weights(self) -> np.ndarray:
        """Return the weights (component, channel, time) that give the selected components."""
        space = self.space
        weights = np.tensordot(self.model.selected.T, space.axes, 1) * space.gains[:, None]
        return self._on_channels(weights @ space.settings.grid.fourier.forward.T)

    def _on_channels(self, weights: np.ndarray) -> np.ndarray:
        return weights if self.filters is None else self.filters.weights.T @ weights


def reducer_of(space: Space, coefficients: np.ndarray) -> Reducer | None:
    """Return the `Reducer` that the settings of the space ask for, or None if they ask for none."""
    n = space.settings.spatial_filters
    if space.settings.classifier == "combined":
        n = n or combined.N_FILTERS
    return Reducer(space, coefficients, n) if n else None


def fit_features(
    space: Space, reducer: Reducer | None, classes: np.ndarray, rows: np.ndarray
) -> Fitted:
    """Fit the filters, if any, and then the t-CWT model, to the trials in the mask `rows`."""
    filters = None
    if reducer is not None:
        filters = reducer.filters(classes, rows)
        space = reducer.through(filters.weights)
    return Fitted(space, space.fit(space.sums(classes, rows)), filters)


def score_pattern(
    coefficients: np.ndarray, scores: np.ndarray, rows: np.ndarray, blocks: np.ndarray
) -> np.ndarray:
    """Return the change (channel, coefficient) of the trials in `rows` per unit of their score.

    This is the pattern of Haufe et al. (2014), within blocks. It is zero if the score is constant.
    """
    centred = within_blocks(scores, 1.0 * rows, blocks) * rows
    varies = np.abs(centred).max() > 1e-9 * np.abs(scores).max()
    return np.tensordot(centred / (centred @ centred if varies else np.inf), coefficients, 1)
