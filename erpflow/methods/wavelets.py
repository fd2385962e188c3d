"""The Mexican-hat transform on a logarithmic grid, and its extrema (Bostanov 2015, eqs. 16, 40-47)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit

from erpflow.methods.fourier import Fourier


def mexican_hat(t: np.ndarray) -> np.ndarray:
    """Eq. 47, whose unit of scale is about one wavelength."""
    return (1 - 16 * t**2) * np.exp(-8 * t**2)


@dataclass(frozen=True)
class LogGrid:
    """`density` lines an octave, and as many vertices a scale. Vertices go line by line."""

    fourier: Fourier
    density: int

    @cached_property
    def _lines(self) -> tuple[np.ndarray, np.ndarray]:
        """Each line's scale and number of vertices (eqs. 40-41)."""
        smallest, duration = 0.5 / self.fourier.cutoff, self.fourier.duration
        n_lines = int(self.density * np.log2(4 * duration / smallest) + 1e-9) + 1
        scales = smallest * 2 ** (np.arange(n_lines) / self.density)
        return scales, (duration * self.density / scales + 1e-9).astype(int) + 1

    @cached_property
    def scales(self) -> np.ndarray:
        return np.repeat(*self._lines)

    @cached_property
    def shifts(self) -> np.ndarray:
        """In seconds from the epoch's first sample."""
        return np.concatenate([np.arange(n) for n in self._lines[1]]) * self.scales / self.density

    @cached_property
    def transform(self) -> np.ndarray:
        """(coefficient, vertex): eq. 16 of each Fourier wave, as a sum over the samples (eq. 45)."""
        times, lines = np.arange(self.fourier.n_samples)[:, None] / self.fourier.rate, []
        for scale, n in zip(*self._lines, strict=True):
            wavelets = mexican_hat(times / scale - np.arange(n) / self.density)
            lines.append(self.fourier.basis.T @ wavelets / (np.sqrt(scale) * self.fourier.rate))
        return np.hstack(lines)

    @cached_property
    def around(self) -> np.ndarray:
        """(vertex, 8): its neighbours on its line, then the nearest three on each line beside it.

        A vertex stands in for the neighbours that it lacks.
        """
        scales, counts = self._lines
        line, first = np.repeat(np.arange(scales.size), counts), np.cumsum(counts) - counts
        columns = []
        for step, offset in [
            (0, -1),
            (0, 1),
            *((step, offset) for step in (-1, 1) for offset in (0, -1, 1)),
        ]:
            other = np.clip(line + step, 0, scales.size - 1)
            nearest = np.round(self.shifts * self.density / scales[other]).astype(int)
            columns.append(first[other] + np.clip(nearest + offset, 0, counts[other] - 1))
        return np.column_stack(columns).astype(np.uint32)

    def extrema(self, scalogram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The channels and vertices of the positive maxima and negative minima of (channel, vertex)."""
        return np.divmod(_extrema(scalogram, self.around), scalogram.shape[1])


@njit(cache=True, nogil=True)
def _extrema(scalogram: np.ndarray, around: np.ndarray) -> np.ndarray:
    found, n = np.empty(scalogram.size, np.int64), 0
    for channel in range(len(scalogram)):
        t = scalogram[channel]
        for vertex in range(t.size):
            extreme = t[vertex] != 0
            for k in range(around.shape[1]):
                if (t[around[vertex, k]] - t[vertex]) * t[vertex] > 0:
                    extreme = False
                    break
            if extreme:
                found[n] = channel * t.size + vertex
                n += 1
    return found[:n]
