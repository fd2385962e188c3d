"""Fit a mean or a straight line to signals by least squares, leaving out missing samples."""

import numpy as np


def sums(rows: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the sums that a fit to rows (row, time) needs, of shape (5, row).

    They are the sums of 1, t, t², x and x·t. Those of several pieces of a signal can be added.
    """
    present = np.isfinite(rows)
    powers = np.stack([np.ones_like(times), times, times**2], axis=1)
    return np.vstack([(present @ powers).T, (np.where(present, rows, 0) @ powers[:, :2]).T])


def fit(sums: np.ndarray, linear: bool) -> np.ndarray:
    """Return each row's level at time zero and its slope, of shape (2, row).

    The slope is zero unless `linear` is true and the row has at least two samples.
    """
    n = sums[0]
    time, square, value, product = sums[1:] / np.maximum(n, 1)
    spread = square - time**2
    sloped = linear & (n > 1) & (spread > 0)
    slope = np.divide(product - value * time, spread, out=np.zeros(n.shape), where=sloped)
    return np.stack([value - slope * time, slope])


def detrend_epochs(epochs: np.ndarray, linear: bool) -> np.ndarray:
    """Return signals (..., time) less their means, or less their lines if `linear` is true."""
    times = np.linspace(-0.5, 0.5, epochs.shape[-1])
    rows = epochs.reshape(-1, times.size)
    levels, slopes = fit(sums(rows, times), linear)[:, :, None]
    return (rows - levels - slopes * times).reshape(epochs.shape)
