"""Turn samples that a file stores time by time into one row per channel."""

import numpy as np

_TILE = 128  # This many samples of every channel fit in the processor's fastest caches.


def channel_rows(stored: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
    """Return `stored` (..., channel, time) times `scale`, as a new float64 array in C order.

    `stored` may be the transposed view of a file's values. NumPy would walk through all of them once
    for each channel, so a long stretch is transposed in small tiles, which is twice as fast.
    """
    if stored.ndim != 2 or stored.strides[1] == stored.itemsize:
        return np.multiply(stored, scale, dtype=float, order="C")
    rows, n_tiles = np.empty(stored.shape), stored.shape[1] // _TILE
    end, shape = n_tiles * _TILE, (len(stored), n_tiles, _TILE)
    tiles = np.ascontiguousarray(stored[:, :end].reshape(shape).swapaxes(0, 1))
    rows[:, :end].reshape(shape)[...] = tiles.swapaxes(0, 1)  # Splitting an axis gives a view.
    rows[:, end:] = stored[:, end:]
    rows *= scale
    return rows
