"""Measure how far the data are from what a test assumes. Values have shape (unit, point)."""

import numpy as np

from erpflow.methods.blocks import basis_beyond, basis_of

_HARMLESS_INFLATION = 1.04
_ONE_SIDED_5_PERCENT = 1.645


def variance_inflation(values: np.ndarray, tested: np.ndarray, nuisance: np.ndarray) -> float:
    """Return the factor by which unequal variances make a pooled t², T² or F too large.

    `tested` and `nuisance` are the columns of the model, of shape (unit, column). The factor is
    the ratio of the expected mean squares of effect and error (Box 1954), with each unit's variance
    estimated from its residuals at all points. The result is NaN unless the factor is above 1.04
    and the units that weigh most in the effect are significantly noisier than the others.
    """
    effect, model = basis_beyond(tested, nuisance), basis_of(np.hstack([nuisance, tested]))
    free = 1 - (model**2).sum(axis=1)
    residuals, informative = _scaled_residuals(values, model), free > 1e-8
    if not residuals.size or not effect.size or informative.sum() < 3:
        return np.nan
    power = (residuals[informative] ** 2).mean(axis=1) / free[informative]
    in_effect, in_error = (effect[informative] ** 2).sum(axis=1), free[informative]
    if in_effect.sum() < 1e-8:
        return np.nan
    in_effect, in_error = in_effect / in_effect.sum(), in_error / in_error.sum()
    inflation = (in_effect @ power) / (in_error @ power)
    if inflation <= _HARMLESS_INFLATION:
        return np.nan
    r = np.corrcoef(in_effect - in_error, power)[0, 1]
    t = r * np.sqrt((power.size - 2) / max(1 - r**2, 1e-12))
    return float(inflation) if t > _ONE_SIDED_5_PERCENT else np.nan


def _scaled_residuals(values: np.ndarray, model: np.ndarray) -> np.ndarray:
    """Return the residuals of an orthonormal model, with a mean square of 1 at each point.

    Points that are flat or have a missing value are left out.
    """
    values = values[:, np.isfinite(values).all(axis=0)].astype(float)
    residuals = values - model @ (model.T @ values)
    spread = np.sqrt((residuals**2).mean(axis=0))
    varies = spread > 1e-9 * np.abs(values).max(axis=0, initial=0)
    return residuals[:, varies] / spread[varies]
