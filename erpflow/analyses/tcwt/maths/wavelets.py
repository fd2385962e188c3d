"""Compute the Mexican-hat transform and find its extrema (Bostanov 2015, eqs. 16, 40-47)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from erpflow.analyses.tcwt.maths.fourier import Fourier
from erpflow.methods.compiling import compiled


def mexican_hat(t: np.ndarray) -> np.ndarray:
    """Return the Mexican-hat wavelet at the times `t`, in the shape of `t` (eq. 47).

    One unit of scale is about one wavelength.
    """
    return (1 - 16 * t**2) * np.exp(-8 * t**2)


@dataclass(frozen=True)
class LogGrid:
    """This is the logarithmic grid of scales and times on which the transform is computed.

    A vertex is one point of the grid, and a line is all the vertices of one scale. Vertices are
    numbered line by line, from the smallest scale.
    """

    fourier: Fourier
    """The wavelet transform starts from the coefficients of this Fourier transform."""
    density: int
    """There are this many lines per octave, and this many vertices per scale length in time."""

    @cached_property
    def _lines(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each line's scale and number of vertices, both of shape (line,) (eqs. 40-41)."""
        smallest, duration = 0.5 / self.fourier.cutoff, self.fourier.duration
        n_lines = int(self.density * np.log2(4 * duration / smallest) + 1e-9) + 1
        scales = smallest * 2 ** (np.arange(n_lines) / self.density)
        return scales, (duration * self.density / scales + 1e-9).astype(int) + 1

    @cached_property
    def scales(self) -> np.ndarray:
        """Return each vertex's scale in seconds, of shape (vertex,)."""
        return np.repeat(*self._lines)

    @cached_property
    def shifts(self) -> np.ndarray:
        """Return each vertex's time in seconds from the first sample, of shape (vertex,)."""
        return np.concatenate([np.arange(n) for n in self._lines[1]]) * self.scales / self.density

    @cached_property
    def transform(self) -> np.ndarray:
        """Return the matrix (coefficient, vertex) from Fourier coefficients to the transform.

        It is eq. 16 applied to each Fourier wave, as a sum over the samples (eq. 45).
        """
        times, lines = np.arange(self.fourier.n_samples)[:, None] / self.fourier.rate, []
        for scale, n in zip(*self._lines, strict=True):
            wavelets = mexican_hat(times / scale - np.arange(n) / self.density)
            lines.append(self.fourier.basis.T @ wavelets / (np.sqrt(scale) * self.fourier.rate))
        return np.hstack(lines)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """Return the indices of each vertex's neighbours, of shape (vertex, 8).

        The first two are on its own line. They are followed by the nearest three on each adjacent
        line. At the border, the nearest existing vertex replaces a missing neighbour, and this may
        be the vertex itself.
        """
        scales, counts = self._lines
        line, first = np.repeat(np.arange(scales.size), counts), np.cumsum(counts) - counts
        columns = []
        on_adjacent_lines = [(step, offset) for step in (-1, 1) for offset in (0, -1, 1)]
        for step, offset in [(0, -1), (0, 1), *on_adjacent_lines]:
            other = np.clip(line + step, 0, scales.size - 1)
            nearest = np.round(self.shifts * self.density / scales[other]).astype(int)
            columns.append(first[other] + np.clip(nearest + offset, 0, counts[other] - 1))
        return np.column_stack(columns).astype(np.uint32)

    @cached_property
    def _inner(self) -> np.ndarray:
        """Return a mask (vertex,) of the vertices that have neighbours on every side."""
        vertices, lines = np.arange(self.scales.size), self._lines[0]
        within = (self.neighbours[:, 0] != vertices) & (self.neighbours[:, 1] != vertices)
        return within & (self.scales > lines[0]) & (self.scales < lines[-1])

    def extrema(self, scalogram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find the positive maxima and negative minima of a scalogram (channel, vertex).

        It returns their channels and their vertices, as two arrays of indices.

        The vertices of adjacent lines lie at different times, so a ridge would give an extremum
        wherever a vertex happens to lie on its crest. To prevent this, the peaks of the lines are
        compared at their interpolated heights. Each channel's largest absolute value always counts
        as an extremum, unless it is zero. No other vertex on the border does.
        """
        return np.divmod(_extrema(scalogram, self.neighbours, self._inner), scalogram.shape[1])


@compiled()
def _extrema(scalogram: np.ndarray, neighbours: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """Return the flat indices of the extrema of a scalogram of shape (channel, vertex)."""
    found, n = np.empty(scalogram.size, np.int64), 0
    for channel in range(len(scalogram)):
        t, height = scalogram[channel], scalogram[channel].copy()
        peak, largest = np.zeros(t.size, np.bool_), 0
        for v in range(t.size):
            left, right = t[neighbours[v, 0]] - t[v], t[neighbours[v, 1]] - t[v]
            if left * t[v] < 0 and right * t[v] < 0:
                peak[v], height[v] = True, t[v] - (right - left) ** 2 / (8 * (left + right))
            largest = v if abs(t[v]) > abs(t[largest]) else largest
        for v in range(t.size):
            extreme = peak[v] and inner[v]
            for k in range(2, neighbours.shape[1] if extreme else 0):
                extreme &= (height[neighbours[v, k]] - height[v]) * t[v] <= 0
            if extreme or (v == largest and t[v] != 0):
                found[n] = channel * t.size + v
                n += 1
    return found[:n]
