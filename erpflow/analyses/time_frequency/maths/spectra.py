"""Estimate power spectra by averaging the periodograms of overlapping segments (Welch 1967)."""

import numpy as np

from erpflow.analyses.time_frequency.maths.flat import without_mean


def segment_frequencies(length: int, rate: float) -> np.ndarray:
    """Return the frequencies in Hz of the periodogram of `length` samples, beginning with 0."""
    return np.arange(length // 2 + 1) * rate / length


def periodogram(segments: np.ndarray, rate: float, bins: slice) -> np.ndarray:
    """Compute the one-sided power density of segments (..., time), of shape (..., frequency).

    Each segment loses its mean and is tapered by a Hann window. `bins` chooses among the
    `segment_frequencies`. A segment with a missing value gives NaN.
    """
    from scipy import fft

    length = segments.shape[-1]
    taper = 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(length) / length)
    with np.errstate(invalid="ignore"):
        centred = without_mean(segments)
        centred *= taper
    # Every frequency but 0 and half the sampling rate also stands for its negative twin.
    sides = np.where(2 * np.arange(length // 2 + 1) % length, 2.0, 1.0)[bins]
    transform = fft.rfft(centred)[..., bins]
    return (transform.real**2 + transform.imag**2) * (sides / (rate * (taper @ taper)))


def welch(signal: np.ndarray, rate: float, length: int, step: int, bins: slice) -> np.ndarray:
    """Compute the mean periodogram of a signal (..., time), of shape (..., frequency).

    Segments have `length` samples and begin `step` samples apart. The samples after the last whole
    segment are not used.
    """
    starts = range(0, signal.shape[-1] - length + 1, step)
    total = sum(periodogram(signal[..., at : at + length], rate, bins) for at in starts)
    return np.asarray(total) / len(starts)


def sum_and_count(
    signal: np.ndarray, rate: float, length: int, step: int, bins: slice
) -> np.ndarray:
    """Add up the periodograms of a signal (channel, time), leaving out those with missing values.

    The result has shape (channel, frequency + 1). Its last column counts the segments in the sum.
    """
    total = np.zeros((len(signal), segment_frequencies(length, rate)[bins].size + 1))
    for at in range(0, signal.shape[-1] - length + 1, step):
        power = periodogram(signal[:, at : at + length], rate, bins)
        complete = np.isfinite(power[:, 0])
        total[complete, :-1] += power[complete]
        total[:, -1] += complete
    return total


def decibels(power: np.ndarray) -> np.ndarray:
    """Return ten times the common logarithm of the power, or NaN where there is no power."""
    return 10 * np.log10(np.where(power > 0, power, np.nan))
