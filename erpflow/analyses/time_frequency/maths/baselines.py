"""Express power relative to a baseline. Power has the shape (..., frequency, time).

A value that does not exist, such as the logarithm of a flat channel's power, is NaN.
"""

from typing import Literal

import numpy as np

Scale = Literal["absolute", "db", "percent", "z", "ppc"]


def scale_average(power: np.ndarray, baseline: slice | None, scale: Scale) -> np.ndarray:
    """Return an average's power or coherence on a scale, relative to its own baseline."""
    if baseline is None:
        return _decibels(power) if scale == "db" else power
    mean = power[..., baseline].mean(axis=-1, keepdims=True)
    if scale == "db":
        return _decibels(power / _positive(mean))
    if scale == "percent":
        return 100 * (power - mean) / _positive(mean)
    if scale == "z":
        return (power - mean) / _positive(power[..., baseline].std(axis=-1, keepdims=True))
    return power - mean


def scale_trials(power: np.ndarray, baseline: slice | None, scale: Scale) -> np.ndarray:
    """Subtract each trial's own mean baseline from its power, or from its power in dB, in place.

    Dividing by one trial's noisy baseline would show an increase where nothing changes (Grandchamp
    and Delorme, 2011). A difference has an expected value of zero, and keeps trials independent.
    For `percent` and `z`, the result must still be divided by `common_divisor`.
    """
    if scale == "db":
        np.copyto(power, np.nan, where=power <= 0)
        np.log10(power, out=power)
        power *= 10
    if baseline is not None:
        power -= power[..., baseline].mean(axis=-1, keepdims=True)
    return power


def baseline_moments(power: np.ndarray, baseline: slice) -> np.ndarray:
    """Return the baseline's mean power and mean squared power, of shape (..., frequency, 2)."""
    part = power[..., baseline]
    return np.stack([part.mean(axis=-1), (part**2).mean(axis=-1)], axis=-1)


def common_divisor(moments: np.ndarray, scale: Scale) -> np.ndarray:
    """Return 1% or one SD of baseline power, from the trials' mean `baseline_moments`.

    The result has the shape (..., frequency, 1).
    """
    mean, square = moments[..., :1], moments[..., 1:]
    return _positive(mean / 100 if scale == "percent" else np.sqrt(_positive(square - mean**2)))


def _positive(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan)


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(_positive(power))
