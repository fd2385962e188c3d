"""The Mexican-hat transform on a logarithmic grid, and its extrema (Bostanov 2015, eqs. 16, 40-47)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit

from erpflow.analyses.tcwt.maths.fourier import Fourier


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

    @cached_property
    def _inner(self) -> np.ndarray:
        """The vertices that have neighbours on every side."""
        own, lines = np.arange(self.scales.size), self._lines[0]
        within = (self.around[:, 0] != own) & (self.around[:, 1] != own)
        return within & (self.scales > lines[0]) & (self.scales < lines[-1])

    def extrema(self, scalogram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The channels and vertices of the positive maxima and negative minima of (channel, vertex).

        The lines are staggered, so a ridge would give a chain of extrema wherever a vertex happens
        to lie on its crest. Each line's peaks are therefore compared at their interpolated heights.
        The border has no extremum, but for a channel's largest value.
        """
        return np.divmod(_extrema(scalogram, self.around, self._inner), scalogram.shape[1])


@njit(cache=True, nogil=True)
def _extrema(scalogram: np.ndarray, around: np.ndarray, inner: np.ndarray) -> np.ndarray:
    found, n = np.empty(scalogram.size, np.int64), 0
    for channel in range(len(scalogram)):
        t, height = scalogram[channel], scalogram[channel].copy()
        peak, largest = np.zeros(t.size, np.bool_), 0
        for v in range(t.size):
            left, right = t[around[v, 0]] - t[v], t[around[v, 1]] - t[v]
            if left * t[v] < 0 and right * t[v] < 0:
                peak[v], height[v] = True, t[v] - (right - left) ** 2 / (8 * (left + right))
            largest = v if abs(t[v]) > abs(t[largest]) else largest
        for v in range(t.size):
            extreme = peak[v] and inner[v]
            for k in range(2, around.shape[1] if extreme else 0):
                extreme &= (height[around[v, k]] - height[v]) * t[v] <= 0
            if extreme or (v == largest and t[v] != 0):
                found[n] = channel * t.size + v
                n += 1
    return found[:n]
