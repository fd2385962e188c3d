"""Zero-phase FIR filtering and polyphase resampling of any stretch of a longer signal.

Time is the last axis. Each output sample depends only on nearby input, so a signal can be
processed in pieces that overlap by that much.
"""

from fractions import Fraction

import numpy as np
from scipy import fft

_BATCH = 2**17  # samples transformed at a time, so that the work stays in cache
_LEAST_ROWS = 4  # the transform is twice as fast on several rows at once


class Convolution:
    """By overlap-save, keeping the outputs that lie wholly within rows of `n_in` samples."""

    def __init__(self, kernel: np.ndarray, n_in: int) -> None:
        self.reach = kernel.size - 1
        self.n_out = n_in - self.reach
        pieces = -(-self.n_out // max(6 * kernel.size, 4096))
        self.length = fft.next_fast_len(-(-self.n_out // pieces) + self.reach, real=True)
        self.spectrum = fft.rfft(kernel, self.length)
        self.together = max(_LEAST_ROWS, _BATCH // n_in)
        """The number of rows that it is best given at a time."""

    def apply(self, padded: np.ndarray, out: np.ndarray) -> None:
        """`out` may be the start of `padded` itself.

        A missing sample makes exactly the outputs within its reach missing. The transform alone
        would spread it over the whole piece, and the result would depend on the pieces.
        """
        for start in range(0, self.n_out, self.length - self.reach):
            piece = padded[:, start : start + self.length]
            product = fft.rfft(piece, self.length)
            missing = None if np.isfinite(product[:, 0]).all() else ~np.isfinite(piece)
            if missing is not None:
                product = fft.rfft(np.where(missing, 0, piece), self.length)
            product *= self.spectrum
            result = fft.irfft(product, self.length, overwrite_x=True)[
                :, self.reach : piece.shape[1]
            ]
            if missing is not None:
                so_far = np.pad(np.cumsum(missing, axis=1), ((0, 0), (1, 0)))
                result[so_far[:, self.reach + 1 :] > so_far[:, : -self.reach - 1]] = np.nan
            out[:, start : start + result.shape[1]] = result


def filter_epochs(epochs: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Filter short signals whose ends are continued at their last value, as MNE's epochs are."""
    n, half = epochs.shape[-1], kernel.size // 2
    reach = min(half, 2 * (n - 1))  # the ends are continued for n − 1 samples, and are zero beyond
    held = min(reach, n - 1)
    convolution = Convolution(kernel[half - reach : half + reach + 1], n + 2 * reach)
    rows = epochs.reshape(-1, n)
    out, room = np.empty(rows.shape), np.zeros((convolution.together, n + 2 * reach))
    for first in range(0, len(rows), len(room)):
        some = rows[first : first + len(room)]
        padded = room[: len(some)]
        padded[:, reach : reach + n] = some
        padded[:, reach - held : reach] = some[:, :1]
        padded[:, reach + n : reach + n + held] = some[:, -1:]
        convolution.apply(padded, out[first : first + len(some)])
    return out.reshape(epochs.shape)


def rate_ratio(old: float, new: float) -> Fraction:
    """The resampling factor as a fraction of manageable whole numbers."""
    return Fraction(new / old).limit_denominator(10_000)


def resampled_length(n: int, ratio: Fraction) -> int:
    return max(round(n * ratio), 1)


def resampling_reach(ratio: Fraction) -> int:
    """How many input samples on each side bear on an output sample."""
    return 10 * max(ratio.numerator, ratio.denominator) // ratio.numerator + 2


def resample(values: np.ndarray, ratio: Fraction, padding: str) -> np.ndarray:
    """Polyphase resampling with SciPy's anti-aliasing filter. The first sample keeps its time."""
    from scipy.signal import resample_poly  # slow to import, and seldom needed

    values = values.astype(np.float64, copy=False)
    return resample_poly(values, ratio.numerator, ratio.denominator, axis=-1, padtype=padding)


def mirrored(rows: np.ndarray, before: int, after: int) -> np.ndarray:
    """(row, time) extended by one reflection through each end point, and by zeros beyond that."""
    if not before and not after:
        return rows
    reflected = min(before, rows.shape[1] - 1), min(after, rows.shape[1] - 1)
    rows = np.pad(rows, ((0, 0), reflected), "reflect", reflect_type="odd")
    if reflected == (before, after):
        return rows
    return np.pad(rows, ((0, 0), (before - reflected[0], after - reflected[1])))
