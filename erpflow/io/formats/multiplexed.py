"""Turn samples that a file stores time by time into one row per channel."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from erpflow.io.header import Header
from erpflow.methods.transposing import scaled_rows

_TILE = 128  # This many samples of every channel fit in the processor's fastest caches.
_LONG_FILE = 2**23  # From this many values on, a file is transposed by compiled code.
_KEY = "multiplexed"


@dataclass(frozen=True)
class Multiplexed:
    """The layout of a binary file that holds a continuous recording, one time after another.

    A header keeps it, so that the samples can be read without parsing the recording again.
    """

    path: str
    """The path of the file."""
    dtype: str
    """The type of its numbers, as NumPy writes it."""
    offset: int
    """The number of bytes before the first sample."""
    n_samples: int
    """The number of times."""
    n_columns: int
    """The number of values at each time. Those after the channels' values are not used."""
    scale: list[float]
    """The factor that converts each channel to SI units."""

    def add_to(self, header: Header) -> None:
        """Keep this layout in the header of its recording."""
        header.extras[_KEY] = dict(vars(self))

    @classmethod
    def of(cls, header: Header) -> "Multiplexed | None":
        """Return the layout that a header keeps, or None if it has none."""
        return cls(**header.extras[_KEY]) if _KEY in header.extras else None

    def read(
        self, start: int, rows: np.ndarray, factors: np.ndarray, out: np.ndarray, columns: slice
    ) -> None:
        """Fill `out[:, columns]` with these channels from the sample `start` on.

        They are converted to SI units, and then multiplied by `factors` (channel,).
        """
        stored = np.empty((columns.stop - columns.start, self.n_columns), self.dtype)
        with Path(self.path).open("rb") as file:
            file.seek(self.offset + start * self.n_columns * stored.itemsize)
            if file.readinto(stored.data) != stored.nbytes:
                raise EOFError("the file ends before its last sample")
        scale = np.array(self.scale)[rows]
        # Both ways give the same bits. For a short file, the faster one is not worth loading.
        if self.n_samples * self.n_columns >= _LONG_FILE and stored.dtype.isnative:
            scaled_rows(stored, rows, scale, factors, out, columns.start)
        else:
            wanted = stored if rows.size == self.n_columns else stored.take(rows, axis=1)
            samples = channel_rows(wanted.T, scale[:, None])
            np.multiply(samples, factors[:, None], out=out[:, columns])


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
