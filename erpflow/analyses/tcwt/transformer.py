"""Provide t-CWT features as a scikit-learn transformer."""

from typing import Any, Self

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from erpflow.analyses.tcwt.fourier_space import fourier_of
from erpflow.analyses.tcwt.maths import cross_validation
from erpflow.analyses.tcwt.maths.blocks import cell_counts
from erpflow.analyses.tcwt.maths.discriminant import Settings, Space
from erpflow.analyses.tcwt.maths.fitting import fit_features
from erpflow.analyses.tcwt.maths.spatial import Reducer
from erpflow.analyses.tcwt.maths.wavelets import LogGrid
from erpflow.analyses.tcwt.options import Scale, filters_of, scaling_of
from erpflow.core.errors import ErpflowError


class TCWTFeatures(TransformerMixin, BaseEstimator):
    """Extract the wavelet transform of trials at the extrema of their t-scalogram.

    Trials have the shape (trial, channel, time). `rate` and `cutoff` are in hertz, and the fades
    are in seconds. The other parameters are those of the operator `tcwt`. Arrays have no units, so
    use `scale="channels"` if the channels are of several types. The features are those of the
    scaled channels.

    Fitting uses the labels, so it belongs inside the cross-validation of a pipeline. After fitting,
    `channels_`, `scales_` and `shifts_` give each feature's channel index, its scale in seconds,
    and its time in seconds from the first sample. `gains_` gives the factor of each channel.

    With `spatial_filters`, the features come from the outputs of that many xDAWN filters, and
    `channels_` gives each feature's filter. `filters_` then holds their weights and `patterns_` their
    scalp patterns, both of shape (filter, channel). Otherwise, both are None.
    """

    def __init__(
        self,
        rate: float,
        cutoff: float = 25,
        variance: Any = 0.99,
        points_per_scale: int = 15,
        c: float = 2.7,
        fade_in: float | None = None,
        fade_out: float | None = None,
        scale: Scale = "auto",
        spatial_filters: int | None = None,
    ) -> None:
        self.rate, self.cutoff, self.variance, self.c = rate, cutoff, variance, c
        self.points_per_scale, self.fade_in, self.fade_out = points_per_scale, fade_in, fade_out
        self.scale, self.spatial_filters = scale, spatial_filters

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickled transformer. One from before `spatial_filters` existed has none."""
        fitted = {"filters_": None, "patterns_": None} if "space_" in state else {}
        super().__setstate__({"spatial_filters": None} | fitted | state)

    def fit(self, X: Any, y: Any = None, blocks: Any = None) -> Self:
        """Find the features in `X`, of shape (trial, channel, time), and return the transformer.

        `y` has the shape (trial,), and holds one or two classes. With one class or without `y`, the
        trials are tested against zero. `blocks` (trial,) gives each trial's run or session, if two
        classes are to be compared within those.
        """
        trials = np.asarray(X, dtype=float)
        classes = np.unique(np.zeros(len(trials)) if y is None else y, return_inverse=True)[1]
        if trials.ndim != 3 or classes.max() > 1 or not np.isfinite(trials).all():
            raise ErpflowError(
                "the input does not fit.",
                "Give finite values of shape (trial, channel, time), with one or two classes.",
            )
        n_filters = filters_of(self.spatial_filters, "", classes.max() + 1, trials.shape[1])
        axis = xr.Dataset(coords={"time": np.arange(trials.shape[2]) / self.rate})
        grid = LogGrid(
            fourier_of(axis, self.cutoff, self.fade_in, self.fade_out), self.points_per_scale
        )
        settings = Settings(
            grid,
            self.variance,
            self.c,
            against_zero=not classes.any(),
            scaling=scaling_of(self.scale),
        )
        if blocks is not None:
            blocks = np.unique(blocks, return_inverse=True)[1]
            if blocks.shape != classes.shape or not cell_counts(classes, blocks).all(axis=1).any():
                raise ErpflowError(
                    "the blocks do not fit.",
                    "Give one block per trial. At least one block must have both classes.",
                )
        coefficients = trials @ grid.fourier.forward
        space = Space.of(coefficients, settings, None, blocks)
        self.gains_ = space.gains
        try:
            training = cross_validation.training_trials(space, classes, classes >= 0)
        except cross_validation.TooFewTrials as error:
            raise ErpflowError(
                f"too few trials: {error.args[0]}.",
                f"A class needs {cross_validation.MIN_TRAINING_TRIALS}.",
            ) from None
        reducer = Reducer(space, coefficients, n_filters) if n_filters else None
        self.space_, model, filters = fit_features(space, reducer, classes, training)
        self.filters_ = None if filters is None else filters.weights
        self.patterns_ = None if filters is None else filters.patterns
        self.channels_, vertices = model.extrema
        self.scales_, self.shifts_ = grid.scales[vertices], grid.shifts[vertices]
        self.shape_ = trials.shape[1:]
        self.loadings_ = self.space_.loadings(self.channels_, vertices)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Return the features (trial, feature) of trials `X` of shape (trial, channel, time)."""
        check_is_fitted(self)
        trials, space = np.asarray(X, dtype=float), self.space_
        if trials.shape[1:] != self.shape_:
            problem = (
                f"trials are {trials.shape[1:]}, where the features were fitted to {self.shape_}."
            )
            raise ErpflowError(problem, "Give the same channels and times.")
        if self.filters_ is not None:
            trials = self.filters_ @ trials
        components = space.project(trials @ space.settings.grid.fourier.forward) + space.origin
        return components @ self.loadings_.T
