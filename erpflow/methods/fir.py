"""Zero-phase FIR filtering and polyphase resampling of any stretch of a longer signal.

Time is the last axis. Each output sample depends only on nearby input, so a signal can be
processed in pieces that overlap by that much.
"""

from fractions import Fraction

import numpy as np
from scipy import fft

_BATCH = 2**17  # samples transformed at a time, so that the work stays in cache


def convolve_valid(padded: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Convolve, keeping the outputs that lie wholly within `padded`.

    A missing sample makes exactly the outputs within its reach missing. The transform alone would
    spread it over the whole piece, and the result would depend on the pieces.
    """
    n_in, reach = padded.shape[-1], kernel.size - 1
    rows = padded.reshape(-1, n_in)
    out = np.empty((len(rows), n_in - reach))
    length = fft.next_fast_len(min(n_in, max(8 * kernel.size, 4096)), real=True)
    spectrum = fft.rfft(kernel, length)
    together = max(1, _BATCH // length)
    for first in range(0, len(rows), together):
        for start in range(0, out.shape[1], length - reach):  # overlap-save
            piece = rows[first : first + together, start : start + length]
            missing = None if np.isfinite(piece.sum()) else ~np.isfinite(piece)
            product = fft.rfft(piece if missing is None else np.where(missing, 0, piece), length)
            product *= spectrum
            result = fft.irfft(product, length, overwrite_x=True)[:, reach : piece.shape[1]]
            if missing is not None:
                so_far = np.pad(np.cumsum(missing, axis=1), ((0, 0), (1, 0)))
                result[so_far[:, kernel.size :] > so_far[:, : -kernel.size]] = np.nan
            out[first : first + together, start : start + result.shape[1]] = result
    return out.reshape(*padded.shape[:-1], -1)


def filter_epochs(epochs: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Filter short signals whose ends are continued at their last value, as MNE's epochs are."""
    n, half = epochs.shape[-1], kernel.size // 2
    reach = min(half, 2 * (n - 1))  # the ends are continued for n − 1 samples, and are zero beyond
    held = min(reach, n - 1)
    padded = np.zeros((*epochs.shape[:-1], n + 2 * reach))
    padded[..., reach : reach + n] = epochs
    padded[..., reach - held : reach] = epochs[..., :1]
    padded[..., reach + n : reach + n + held] = epochs[..., -1:]
    return convolve_valid(padded, kernel[half - reach : half + reach + 1])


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
    return np.pad(rows, ((0, 0), (before - reflected[0], after - reflected[1])))
