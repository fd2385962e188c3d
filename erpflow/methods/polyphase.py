"""Resample signals by polyphase filtering, as SciPy's `resample_poly` does, but faster."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from erpflow.methods.compiling import compiled

_GROUP = 7  # `_decimate` applies this many taps in one pass. Its loop spells them out.
_TILE = 512  # It makes this many outputs at a time, so that their inputs stay in the fastest cache.


def resample(rows: np.ndarray, ratio: Fraction, kernel: np.ndarray, padding: str) -> np.ndarray:
    """Resample rows (row, time) by `ratio`, and return an array of shape (row, new time).

    `kernel` (tap,) is the low-pass for the old rate times the ratio's numerator. `padding` is the
    mode of `numpy.pad` by which the ends are continued.
    """
    up, down = ratio.as_integer_ratio()
    out = np.empty((len(rows), math.ceil(rows.shape[1] * ratio)))
    if up == 1:
        zeros, half = np.zeros(-kernel.size % (_GROUP * down)), kernel.size // 2
        taps = np.concatenate([kernel[::-1], zeros]).reshape(-1, down).T.copy()
        sources = _sources(rows.shape[1], half, taps.size, padding)
        _decimate(rows, sources, half, taps, np.empty(_TILE + taps.shape[1]), out)
        return out
    reach = kernel.size // 2 // up + 1
    # An output that lies `phase / up` samples after an input sample uses every up-th tap.
    lags = np.arange(up)[:, None] + up * np.arange(reach, -reach - 1, -1)
    taps = up * np.pad(kernel, 2 * up)[kernel.size // 2 + 2 * up + lags]
    _apply_taps(rows, _sources(rows.shape[1], reach, reach, padding), taps, down, out)
    return out


@lru_cache(maxsize=2)  # Most pieces of a recording have the same length.
def _sources(n: int, before: int, after: int, padding: str) -> np.ndarray:
    """Return the sample that stands at each place of a padded row of `n` samples."""
    return np.pad(np.arange(n), (before, after), padding)  # type: ignore[call-overload]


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


@compiled(fastmath={"contract"})
def _decimate(
    rows: np.ndarray,
    sources: np.ndarray,
    half: int,
    taps: np.ndarray,
    phase_samples: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` for a rate that is divided by a whole number, with `taps` (phase, tap).

    Each phase's taps meet only every down-th sample. Once those are gathered, neighbouring outputs
    use neighbouring values, and vector instructions compute several outputs at once.
    """
    down, n_taps = taps.shape
    for row in range(len(rows)):
        values = rows[row]
        for start in range(0, out.shape[1], _TILE):
            totals = out[row, start : start + _TILE]
            n = totals.size + n_taps - 1
            for j in range(totals.size):
                totals[j] = 0.0
            for phase in range(down):
                first = start * down + phase
                if first >= half and first - half + (n - 1) * down < values.size:
                    for j in range(n):
                        phase_samples[j] = values[np.uintp(first - half + j * down)]
                else:
                    for j in range(n):
                        phase_samples[j] = values[np.uintp(sources[np.uintp(first + j * down)])]
                for k in range(0, n_taps, _GROUP):
                    x, t = phase_samples[k:], taps[phase, k:]
                    a, b, c, d, e, f, g = t[0], t[1], t[2], t[3], t[4], t[5], t[6]
                    for j in range(totals.size):
                        total = totals[j] + a * x[j] + b * x[j + 1] + c * x[j + 2] + d * x[j + 3]
                        totals[j] = total + e * x[j + 4] + f * x[j + 5] + g * x[j + 6]
