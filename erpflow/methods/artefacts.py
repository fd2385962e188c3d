"""Compute the values of the artefact tests of Luck (2014, chapter 6) on plain arrays.

Signals have time as their last axis, and each function returns one value per waveform. Widths and
steps are in samples. A waveform with a missing value gives a value that is not finite.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_TOLERANCE = 1e-6  # of a sample, for times that are whole samples but for rounding
_MOST_OVERLAP = 24  # If more windows than this share a sample, running extremes are faster.


def whole_samples(duration: float, rate: float) -> int:
    """Return a duration in seconds as a number of samples, rounded down."""
    return int(np.floor(duration * rate + _TOLERANCE))


def nearest_sample(time: float, first_time: float, rate: float) -> int:
    """Return the index of the sample nearest to a time. A tie goes away from time zero."""
    place = (time - first_time) * rate
    if time < 0:
        return int(np.ceil(place - 0.5 - _TOLERANCE))
    return int(np.floor(place + 0.5 + _TOLERANCE))


def window_starts(n_samples: int, width: int, every: int, cover_end: bool = False) -> np.ndarray:
    """Return the first sample of each whole window. `cover_end` adds one that ends with the data."""
    starts = np.arange(0, n_samples - width + 1, every)
    return np.union1d(starts, [n_samples - width]) if cover_end else starts


def largest_range(signal: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    """Return the largest difference between the maximum and the minimum in any one window."""
    if starts.size * width > _MOST_OVERLAP * signal.shape[-1]:
        from scipy.ndimage import maximum_filter1d, minimum_filter1d  # It is slow to import.

        ranges = maximum_filter1d(signal, width) - minimum_filter1d(signal, width)
        largest = ranges[..., starts + width // 2].max(axis=-1)
    else:
        windows = sliding_window_view(signal, width, axis=-1)
        largest = np.max([np.ptp(windows[..., start, :], axis=-1) for start in starts], axis=0)
    return np.where(np.isfinite(signal).all(axis=-1), largest, np.nan)


def largest_step(signal: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    """Return the largest absolute difference between the means of the two halves of a window.

    If the width is odd, the first half has the middle sample.
    """
    half = (width + 1) // 2
    sums = np.zeros((*signal.shape[:-1], signal.shape[-1] + 1))
    np.cumsum(signal - signal[..., :1], axis=-1, out=sums[..., 1:])  # An offset costs precision.
    middle = sums[..., starts + half]
    before = (middle - sums[..., starts]) / half
    after = (sums[..., starts + width] - middle) / (width - half)
    return np.where(np.isfinite(sums[..., -1]), np.abs(after - before).max(axis=-1), np.nan)
