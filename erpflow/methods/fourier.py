"""Convolve eight stretches of signal at once, with a compiled Fourier transform of radix four.

One processor instruction works on four rows. Two successive pieces of a row are the real and the
imaginary part of one signal, which a real kernel keeps apart. Rows are never mixed, so the rounding
errors of a large channel do not reach a small one. The spectrum stays in the shuffled order that
the transform leaves, because the inverse transform undoes it.
"""

from functools import lru_cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from scipy import fft

from erpflow.methods.compiling import compiled

ROWS = 4
"""This many rows are transformed together."""
_POINT = 2 * ROWS  # One point holds the real parts of all rows, and then their imaginary parts.
_PART = 256  # This many points fit into the fastest cache.
_ONE, _TWO = np.uintp(1), np.uintp(2)  # Unsigned indices need no test for a negative value.


class CompiledConvolution:
    """This class convolves rows with a kernel (tap,), in pieces of `length` samples."""

    def __init__(self, kernel: np.ndarray, length: int) -> None:
        """Transform the kernel. `length` is a power of four, at least 256 and the kernel's size."""
        self.reach = kernel.size - 1
        self.spectrum = _spectrum(kernel.astype(float).tobytes(), length)
        self.twiddles = _twiddles(length)
        memory = np.empty(_POINT * (length + 1))
        first = -memory.ctypes.data // 8 % _POINT  # Each point then fills one line of the cache.
        self.work = memory[first : first + _POINT * length]

    def apply(self, padded: np.ndarray, out: np.ndarray) -> int:
        """Convolve up to `ROWS` rows `padded` (row, time) into `out`, as `fir.Convolution` does.

        It stops before the first pieces that have a missing sample, and returns how many outputs
        of each row it has written.
        """
        points = self.work.reshape(-1, 2, ROWS)
        step, n_out = len(points) - self.reach, padded.shape[1] - self.reach
        # If there are too few rows, the last one is simply computed several times.
        rows = np.minimum(np.arange(ROWS), len(padded) - 1)
        sources, targets = tuple(padded[r] for r in rows), tuple(out[r] for r in rows)
        for start in range(0, n_out, 2 * step):
            _gather(sources, start, step, points)
            _convolve(self.work, self.spectrum, self.twiddles)
            if not np.isfinite(points[0]).all():  # A missing sample spreads to every point.
                return start
            _scatter(points, start, step, n_out, targets)
        return n_out


@lru_cache(maxsize=2)
def _spectrum(kernel: bytes, length: int) -> np.ndarray:
    """Return the transform of a kernel, in the shuffled order. Each stretch needs the same one."""
    digits = (4,) * (length.bit_length() // 2)
    return (fft.fft(np.frombuffer(kernel), length) / length).reshape(digits).T.ravel()


@lru_cache(maxsize=2)
def _twiddles(length: int) -> np.ndarray:
    """Return the three factors of each butterfly, for transforms of 4, 16, … `length` points."""
    quarters = 4 ** np.arange(length.bit_length() // 2)
    turns = np.concatenate([np.arange(quarter) / (4 * quarter) for quarter in quarters])
    return np.exp(-2j * np.pi * np.outer(turns, [1, 2, 3])).ravel()


def _butterfly(is_inverse: bool) -> Any:
    """Return a compiled step that transforms four points, which lie `stride` points apart.

    It is written in vector instructions, because the compiler does not find them by itself.
    """

    def generate(context: Any, build: Any, signature: Any, arguments: Any) -> None:
        work, first, stride, *factors = arguments
        vector = ir.VectorType(ir.DoubleType(), ROWS)
        data = context.make_array(signature.args[0])(context, build, work).data
        data = build.bitcast(data, vector.as_pointer())
        add, subtract, times = build.fadd, build.fsub, build.fmul

        def spread(factor: Any, part: int) -> Any:
            value, lanes = build.extract_value(factor, part), vector(ir.Undefined)
            for lane in range(ROWS):
                lanes = build.insert_element(lanes, value, ir.IntType(32)(lane))
            return lanes

        def turned(points: Any) -> Any:
            result = [points[0]]
            for (x, y), factor in zip(points[1:], factors, strict=True):
                c, s = spread(factor, 0), spread(factor, 1)
                s = build.fneg(s) if is_inverse else s
                result.append((subtract(times(x, c), times(y, s)), add(times(x, s), times(y, c))))
            return result

        def sum_and_difference(p: Any, q: Any) -> Any:
            return tuple(map(add, p, q)), tuple(map(subtract, p, q))

        places = []
        for k in range(4):
            point = build.add(first, build.mul(stride, stride.type(k)))
            real = build.gep(data, [build.add(point, point)])
            places.append((real, build.gep(real, [point.type(1)])))
        points = [tuple(build.load(part, align=8) for part in place) for place in places]
        if is_inverse:
            points = turned(points)
        a, b = sum_and_difference(points[0], points[2])
        c, d = sum_and_difference(points[1], points[3])
        zeroth, second = sum_and_difference(a, c)
        odd = sum_and_difference(b, (d[1], build.fneg(d[0])))  # The last is d times −i.
        points = [zeroth, odd[is_inverse], second, odd[not is_inverse]]
        for point, place in zip(points if is_inverse else turned(points), places, strict=True):
            for value, part in zip(point, place, strict=True):
                build.store(value, part, align=8)

    def butterfly(_: Any, work: Any, first: Any, stride: Any, u: Any, v: Any, w: Any) -> Any:
        return numba.void(work, numba.intp, numba.intp, u, v, w), generate

    return intrinsic(butterfly)


_forward, _inverse = _butterfly(False), _butterfly(True)


@compiled()
def _convolve(work: np.ndarray, spectrum: np.ndarray, twiddles: np.ndarray) -> None:
    """Transform `work`, multiply it by the spectrum, and transform it back, all in place.

    Each part is finished before the next one is begun, so that most passes stay in the cache.
    """
    for low in range(0, spectrum.size, _PART):
        high, size = low + _PART, spectrum.size
        while size >= 4:
            if low % size == 0:
                quarter = size // 4
                for first in range(low, high, size):
                    for j in range(quarter):
                        t = np.uintp(quarter - 1 + 3 * j)
                        u, v, w = twiddles[t], twiddles[t + _ONE], twiddles[t + _TWO]
                        _forward(work, first + j, quarter, u, v, w)
            size //= 4
        for point in range(low, high):
            c, s = spectrum[point].real, spectrum[point].imag
            for row in range(ROWS):
                i, k = np.uintp(_POINT * point + row), np.uintp(_POINT * point + ROWS + row)
                work[i], work[k] = work[i] * c - work[k] * s, work[i] * s + work[k] * c
        size = 4
        while size <= spectrum.size and high % size == 0:
            quarter = size // 4
            for first in range(high - size, low - size, -size):
                for j in range(quarter):
                    t = np.uintp(quarter - 1 + 3 * j)
                    u, v, w = twiddles[t], twiddles[t + _ONE], twiddles[t + _TWO]
                    _inverse(work, first + j, quarter, u, v, w)
            size *= 4


@compiled()
def _gather(rows: tuple[np.ndarray, ...], start: int, step: int, points: np.ndarray) -> None:
    """Copy two pieces of each row into `points` (time, piece, row), with zeros beyond the end."""
    a, b, c, d = rows
    for t in range(len(points)):
        for piece in range(2):
            i = np.uintp(start + piece * step + t)
            values = (a[i], b[i], c[i], d[i]) if i < a.size else (0.0, 0.0, 0.0, 0.0)
            for row in range(ROWS):
                points[t, piece, row] = values[row]


@compiled()
def _scatter(
    points: np.ndarray, start: int, step: int, n_out: int, rows: tuple[np.ndarray, ...]
) -> None:
    """Copy the last `step` points of both pieces to their places in the rows."""
    a, b, c, d = rows
    for t in range(step):
        p = np.uintp(len(points) - step + t)
        for piece in range(2):
            i = np.uintp(start + piece * step + t)
            if i < n_out:
                a[i], b[i] = points[p, piece, 0], points[p, piece, 1]
                c[i], d[i] = points[p, piece, 2], points[p, piece, 3]
