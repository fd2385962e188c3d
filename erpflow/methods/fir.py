"""Apply zero-phase FIR filters and polyphase resampling to any stretch of a longer signal.

Time is the last axis. Each output sample depends only on nearby input, so a signal can be processed
in pieces that overlap by that much.
"""

import math
from fractions import Fraction
from functools import lru_cache, partial

import numpy as np
from scipy import fft

HAMMING_CYCLES = 3.3
"""A Hamming-windowed kernel lasts this many periods of its transition width."""
_LONG_RECORDING = 2**23  # From this many values on, the compiled transform is worth loading.
_BATCH = 2**17  # This many samples are transformed at a time, so that the work stays in cache.
_LEAST_ROWS = 2  # The transform is twice as fast on several rows at once.


class Convolution:
    """This class convolves rows of `n_in` samples with a kernel, by the overlap-save method.

    It keeps only the `n_out` outputs for which the kernel lies wholly within the row.
    """

    def __init__(self, kernel: np.ndarray, n_in: int) -> None:
        """Choose the length of the transform, and transform the kernel, of shape (tap,)."""
        self.reach = kernel.size - 1
        self.n_out = n_in - self.reach
        pieces = -(-self.n_out // max(6 * kernel.size, 4096))
        self.length = fft.next_fast_len(-(-self.n_out // pieces) + self.reach, real=True)
        self.spectrum = fft.rfft(kernel, self.length)
        self.together = max(_LEAST_ROWS, _BATCH // n_in)
        """`apply` is fastest when it is given this many rows at a time."""
        self._work = np.empty((0, self.length)), np.empty((0, self.spectrum.size), complex)

    def apply(self, padded: np.ndarray, out: np.ndarray) -> None:
        """Convolve `padded` (row, n_in), and write the result to `out` (row, n_out).

        `out` may be the start of `padded` itself. A missing sample makes exactly the outputs within
        the kernel's reach missing. The transform alone would spread it over the whole piece, and
        the result would depend on the pieces.
        """
        if len(padded) > len(self._work[0]):  # New memory for each transform would be slow.
            self._work = (
                np.empty((len(padded), self.length)),
                np.empty((len(padded), self.spectrum.size), complex),
            )
        signal, product = (each[: len(padded)] for each in self._work)
        for start in range(0, self.n_out, self.length - self.reach):
            piece = whole = padded[:, start : start + self.length]
            if (n := piece.shape[1]) < self.length:  # NumPy is slower if it has to add the zeros.
                signal[:, :n], signal[:, n:], whole = piece, 0, signal
            with np.errstate(invalid="ignore", over="ignore"):
                np.fft.rfft(whole, out=product)
            missing = None if np.isfinite(product[:, 0]).all() else ~np.isfinite(piece)
            if missing is not None:
                np.fft.rfft(np.where(missing, 0, piece), self.length, out=product)
            product *= self.spectrum
            result = np.fft.irfft(product, self.length, out=signal)[:, self.reach : n]
            if missing is not None:
                n_missing = np.pad(np.cumsum(missing, axis=1), ((0, 0), (1, 0)))
                result[n_missing[:, self.reach + 1 :] > n_missing[:, : -self.reach - 1]] = np.nan
            out[:, start : start + result.shape[1]] = result


class LongConvolution:
    """This class does what `Convolution` does, in less than half the time, with compiled code.

    Loading that code takes a moment, so it pays only for a long recording.
    """

    def __init__(self, kernel: np.ndarray, length: int) -> None:
        from erpflow.methods import fourier  # It loads numba, which a short signal does not need.

        self._compiled = fourier.CompiledConvolution(kernel, length)
        self._general = lru_cache(maxsize=1)(partial(Convolution, kernel))
        self.together = fourier.ROWS

    def apply(self, padded: np.ndarray, out: np.ndarray) -> None:
        """Convolve `padded` (row, n_in) into `out`, which may be the start of `padded` itself."""
        for first in range(0, len(padded), self.together):
            rows, target = (each[first : first + self.together] for each in (padded, out))
            done = self._compiled.apply(rows, target)
            if done < rows.shape[1] - self._compiled.reach:
                self._general(rows.shape[1] - done).apply(rows[:, done:], target[:, done:])


def convolution_for(
    kernel: np.ndarray, n_in: int, shape: tuple[int, int]
) -> Convolution | LongConvolution:
    """Return the faster way to convolve `n_in` samples of a recording of shape (channel, time)."""
    reach = kernel.size - 1
    # The compiled transform takes two pieces at a time, and its lengths are powers of four.
    points = {
        length: 2 * length * -(-(n_in - reach) // (2 * (length - reach)))
        for length in (4**power for power in range(6, 12))
        if reach < length <= n_in
    }
    if points and shape[0] >= 4 and shape[0] * shape[1] >= _LONG_RECORDING:
        length = min(points, key=lambda each: points[each] * each.bit_length())
        if points[length] <= 2 * n_in:
            return LongConvolution(kernel, length)
    return Convolution(kernel, n_in)


def hamming_kernel(
    rate: float, highpass: tuple[float, float] | None, lowpass: tuple[float, float] | None
) -> np.ndarray | None:
    """Return MNE's default kernel (tap,) for the edges given as (frequency, transition) in Hz.

    MNE itself would import `scipy.signal`, which takes longer than filtering a recording. The
    result is None for the rare widths that MNE refuses, because its two lengths round differently.
    """
    edges = [(sign, *edge) for sign, edge in ((1, lowpass), (-1, highpass)) if edge]
    size = math.ceil(HAMMING_CYCLES / min(width for _, _, width in edges) * rate) | 1
    kernel = np.zeros(size)
    kernel[size // 2] = lowpass is None
    for sign, frequency, width in edges:
        passed, stopped = frequency / (rate / 2), (frequency + sign * width) / (rate / 2)
        if (
            not 0 <= stopped <= 1
            or (n := round(2 * HAMMING_CYCLES / abs(passed - stopped)) | 1) > size
        ):
            return None
        cutoff = (passed + stopped) / 2
        taps = cutoff * np.sinc(cutoff * (np.arange(n) - n // 2))
        taps *= 0.54 + (1 - 0.54) * np.cos(np.linspace(-np.pi, np.pi, n))
        kernel[(size - n) // 2 : (size + n) // 2] += sign * (taps / taps.sum())
    return kernel


def filter_epochs(epochs: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Filter short signals (..., time) with a kernel (tap,), and return the same shape.

    The first and last values are repeated beyond the ends, as MNE does for epochs.
    """
    n, half = epochs.shape[-1], kernel.size // 2
    # The ends are continued for n − 1 samples, and are zero beyond that.
    reach = min(half, 2 * (n - 1))
    n_repeated = min(reach, n - 1)
    convolution = Convolution(kernel[half - reach : half + reach + 1], n + 2 * reach)
    rows = epochs.reshape(-1, n)
    out, buffer = np.empty(rows.shape), np.zeros((convolution.together, n + 2 * reach))
    for first in range(0, len(rows), len(buffer)):
        batch = rows[first : first + len(buffer)]
        padded = buffer[: len(batch)]
        padded[:, reach : reach + n] = batch
        padded[:, reach - n_repeated : reach] = batch[:, :1]
        padded[:, reach + n : reach + n + n_repeated] = batch[:, -1:]
        convolution.apply(padded, out[first : first + len(batch)])
    return out.reshape(epochs.shape)


def amplitude(kernel: np.ndarray, cycles_per_sample: np.ndarray) -> np.ndarray:
    """Return the gain of a kernel (tap,) at frequencies of shape (frequency,)."""
    n = fft.next_fast_len(min(max(32 * kernel.size, 2**16), max(kernel.size, 2**23)), real=True)
    return np.interp(cycles_per_sample, fft.rfftfreq(n), np.abs(fft.rfft(kernel, n)))


def half_amplitude(
    kernel: np.ndarray, rate: float, passed: float, stopped: float
) -> tuple[float, float]:
    """Measure where a symmetric kernel (tap,) halves the amplitude, between two frequencies in Hz.

    Return that frequency, and the roll-off there in dB per octave.
    """
    taps = kernel[kernel.size // 2 :]
    radians = 2 * np.pi * np.arange(taps.size) / rate
    for _ in range(20):
        middle = (passed + stopped) / 2
        gain = 2 * taps @ np.cos(radians * middle) - taps[0]
        passed, stopped = (middle, stopped) if gain > 0.5 else (passed, middle)
    gain_per_hertz = 2 * (taps * radians) @ np.sin(radians * middle)
    return middle, float(20 * np.log10(2) * abs(middle * gain_per_hertz / gain))


@lru_cache(maxsize=8)
def resampling_kernel(ratio: Fraction) -> np.ndarray:
    """Return the anti-aliasing kernel (tap,), for the old rate times the ratio's numerator.

    It is SciPy's, except that the taps behind each output sample add up to the same gain. SciPy's
    gains differ by up to 0.1%, which turns an electrode's offset into a ripple of many microvolts.
    """
    up, period = ratio.numerator, max(ratio.numerator, ratio.denominator)
    lags = np.arange(-10 * period, 10 * period + 1)
    kernel = np.sinc(lags / period) * np.kaiser(lags.size, 5.0)
    return kernel / (up * np.bincount(lags % up, kernel)[lags % up])


def rate_ratio(old: float, new: float) -> Fraction:
    """Return the new rate divided by the old one, as a fraction with a denominator up to 10,000."""
    return Fraction(new / old).limit_denominator(10_000)


def resampled_length(n: int, ratio: Fraction) -> int:
    """Return the number of samples that `n` samples become by resampling, which is at least 1."""
    return max(round(n * ratio), 1)


def resampling_reach(ratio: Fraction) -> int:
    """Return how many input samples on each side affect one output sample."""
    return 10 * max(ratio.numerator, ratio.denominator) // ratio.numerator + 2


def resample(values: np.ndarray, ratio: Fraction, padding: str) -> np.ndarray:
    """Resample values (..., time) by `ratio`, and return an array of shape (..., new time).

    This is polyphase resampling with `resampling_kernel`. The first sample keeps its time.
    """
    from erpflow.methods import polyphase  # It loads numba, which reading a file does not need.

    values = values.astype(np.float64, copy=False)
    rows = np.require(values.reshape(-1, values.shape[-1]), requirements=["C", "W"])
    out = polyphase.resample(rows, ratio, resampling_kernel(ratio), padding)
    if np.isfinite(out).all():
        return out.reshape(*values.shape[:-1], out.shape[1])

    # SciPy pads the kernel with zeros, and so decides how far a missing sample spreads.
    from scipy.signal import resample_poly

    return resample_poly(values, *ratio.as_integer_ratio(), -1, resampling_kernel(ratio), padding)


def mirrored(rows: np.ndarray, before: int, after: int) -> np.ndarray:
    """Return rows (row, time) extended by `before` samples in front and `after` samples behind.

    The signal is reflected once through each end point, and is zero beyond that.
    """
    if not before and not after:
        return rows
    reflected = min(before, rows.shape[1] - 1), min(after, rows.shape[1] - 1)
    rows = np.pad(rows, ((0, 0), reflected), "reflect", reflect_type="odd")
    if reflected == (before, after):
        return rows
    return np.pad(rows, ((0, 0), (before - reflected[0], after - reflected[1])))
