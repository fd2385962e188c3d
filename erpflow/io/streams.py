"""Unbroken stretches of continuous signal, computed on demand.

A stream that is asked for some samples asks the one before it for those and for the context that
it needs. A task thus makes its own stretch from the file onward and waits for no other, which
bounds memory whatever the length of the recording.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

import numpy as np

from erpflow.io.sources import Source
from erpflow.methods import fir

_PIECE = 2**19  # values that are handled at a time within one request


class Stream(Protocol):
    @property
    def n_channels(self) -> int: ...

    @property
    def n_samples(self) -> int: ...

    @property
    def margin(self) -> int:
        """The samples of context that are read on each side of a request."""

    def footprint(self, n_samples: int) -> int:
        """The bytes held at the peak of a request for so many samples."""

    def read(self, start: int, stop: int) -> np.ndarray:
        """(channel, time) in double precision, which the caller may overwrite."""


def _in_pieces(
    read: Callable[[int, int], np.ndarray], n_channels: int, start: int, stop: int, step: int
) -> np.ndarray:
    if stop - start <= step:
        return read(start, stop)
    samples = np.empty((n_channels, stop - start))
    for first in range(start, stop, step):
        samples[:, first - start : first - start + step] = read(first, min(first + step, stop))
    return samples


@dataclass(frozen=True, eq=False)
class Recorded:
    """Samples of a source, from `first` on."""

    source: Source
    first: int
    n_samples: int
    margin = 0

    @property
    def n_channels(self) -> int:
        return self.source.rows.size

    def footprint(self, n_samples: int) -> int:
        values = self.n_channels * min(n_samples, self.n_samples)
        return 8 * (values + 3 * min(values, _PIECE))

    def read(self, start: int, stop: int) -> np.ndarray:
        step = _PIECE // (int(self.source.rows.max()) + 1)
        span = self.first + start, self.first + stop
        return _in_pieces(self.source.read, self.n_channels, *span, step)


@dataclass(frozen=True, eq=False)
class Mapped:
    """A function of each sample's channels, such as a new reference."""

    before: Stream
    function: Callable[[np.ndarray], np.ndarray]
    n_channels: int

    @property
    def n_samples(self) -> int:
        return self.before.n_samples

    @property
    def margin(self) -> int:
        return self.before.margin

    def footprint(self, n_samples: int) -> int:
        return self.before.footprint(n_samples)

    def read(self, start: int, stop: int) -> np.ndarray:
        samples = self.before.read(start, stop)
        step = _PIECE // len(samples)
        for first in range(0, stop - start, step):
            piece = samples[:, first : first + step]
            piece[: self.n_channels] = self.function(piece)
        return samples[: self.n_channels]


@dataclass(frozen=True, eq=False)
class Filtered:
    """A zero-phase FIR filter. Beyond its ends the signal is mirrored through them, as in MNE."""

    before: Stream
    kernel: np.ndarray

    @property
    def n_channels(self) -> int:
        return self.before.n_channels

    @property
    def n_samples(self) -> int:
        return self.before.n_samples

    @property
    def margin(self) -> int:
        return self.before.margin + self.kernel.size // 2

    def footprint(self, n_samples: int) -> int:
        padded = min(n_samples, self.n_samples) + self.kernel.size
        return self.before.footprint(padded) + 8 * 4 * min(self.n_channels, 4) * padded

    def read(self, start: int, stop: int) -> np.ndarray:
        half = self.kernel.size // 2
        low, high = max(start - half, 0), min(stop + half, self.n_samples)
        samples = self.before.read(low, high)
        lacking = (low - (start - half), stop + half - high)
        convolution = fir.Convolution(self.kernel, stop - start + 2 * half)
        for first in range(0, len(samples), convolution.together):
            rows = samples[first : first + convolution.together]
            convolution.apply(fir.mirrored(rows, *lacking), rows)
        return samples[:, : stop - start]


@dataclass(frozen=True, eq=False)
class Resampled:
    before: Stream
    ratio: Fraction

    @property
    def n_channels(self) -> int:
        return self.before.n_channels

    @property
    def n_samples(self) -> int:
        return fir.resampled_length(self.before.n_samples, self.ratio)

    @property
    def margin(self) -> int:
        return math.ceil((self.before.margin + fir.resampling_reach(self.ratio)) * self.ratio)

    @property
    def _step(self) -> int:
        """Requests are split, unless reading the context again would cost more than it saves."""
        return max(int(_PIECE // self.n_channels * self.ratio), 16 * self.margin)

    def footprint(self, n_samples: int) -> int:
        n_samples = min(n_samples, self.n_samples)
        piece = min(n_samples, self._step)
        needed = int(piece / self.ratio) + 2 * fir.resampling_reach(self.ratio)
        return self.before.footprint(needed) + 8 * self.n_channels * (n_samples + piece + needed)

    def read(self, start: int, stop: int) -> np.ndarray:
        return _in_pieces(self._read, self.n_channels, start, stop, self._step)

    def _read(self, start: int, stop: int) -> np.ndarray:
        up, down, reach = *self.ratio.as_integer_ratio(), fir.resampling_reach(self.ratio)
        periods = max(0, (start * down // up - reach) // down)  # where both grids have a sample
        end = min(self.before.n_samples, math.ceil(stop / self.ratio) + reach)
        resampled = fir.resample(self.before.read(periods * down, end), self.ratio, "reflect")
        return resampled[:, start - periods * up : stop - periods * up]
