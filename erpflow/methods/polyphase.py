"""Resample signals by polyphase filtering, as SciPy's `resample_poly` does, but faster."""

import math
from fractions import Fraction

import numpy as np

from erpflow.methods.compiling import compiled


def resample(rows: np.ndarray, ratio: Fraction, kernel: np.ndarray, padding: str) -> np.ndarray:
    """Resample rows (row, time) by `ratio`, and return an array of shape (row, new time).

    `kernel` (tap,) is the low-pass for the old rate times the ratio's numerator. `padding` is the
    mode of `numpy.pad` by which the ends are continued.
    """
    up, down = ratio.as_integer_ratio()
    reach = kernel.size // 2 // up + 1
    # An output that lies `phase / up` samples after an input sample uses every up-th tap.
    lags = np.arange(up)[:, None] + up * np.arange(reach, -reach - 1, -1)
    taps = up * np.pad(kernel, 2 * up)[kernel.size // 2 + 2 * up + lags]
    sources = np.pad(np.arange(rows.shape[1]), reach, padding)  # type: ignore[call-overload]
    out = np.empty((len(rows), math.ceil(rows.shape[1] * ratio)))
    _apply_taps(rows, sources, taps, down, out)
    return out


@compiled(fastmath={"reassoc", "contract"})
def _apply_taps(
    rows: np.ndarray, sources: np.ndarray, taps: np.ndarray, down: int, out: np.ndarray
) -> None:
    """Fill `out`. `sources` holds the sample that stands at each place of a padded row."""
    up, n_taps = taps.shape
    padded = np.empty(sources.size)
    for row in range(len(rows)):
        for place in range(sources.size):
            padded[place] = rows[row, sources[place]]
        first, phase, (whole, part) = 0, 0, divmod(down, up)
        for sample in range(out.shape[1]):
            total = 0.0
            for k in range(n_taps):  # Unsigned indices let the compiler use vector instructions.
                total += taps[np.uintp(phase), k] * padded[np.uintp(first + k)]
            out[row, sample] = total
            first, phase = first + whole, phase + part
            if phase >= up:
                first, phase = first + 1, phase - up
