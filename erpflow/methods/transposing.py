"""Turn the values of a multiplexed file into one scaled row per channel, in a single pass."""

import numpy as np

from erpflow.methods.compiling import compiled

_TILE = 128  # This many samples of every channel fit in the processor's fastest caches.


@compiled()
def scaled_rows(
    stored: np.ndarray,
    columns: np.ndarray,
    scale: np.ndarray,
    factors: np.ndarray,
    out: np.ndarray,
    first: int,
) -> None:
    """Write these `columns` of `stored` (time, column) into `out` (channel, time) from `first` on.

    Each value is multiplied by its channel's `scale` and then by its factor. One product of the two
    would round differently.
    """
    for start in range(0, len(stored), _TILE):
        tile = stored[start : start + _TILE]
        for row in range(columns.size):
            column, a, b = np.uintp(columns[row]), scale[row], factors[row]
            target = out[row, first + start : first + start + len(tile)]
            for t in range(len(tile)):
                target[t] = np.float64(tile[t, column]) * a * b
