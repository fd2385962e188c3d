"""Compute unbroken stretches of continuous signal on demand.

Streams form a chain. A stream that is asked for some samples asks the stream before it for those
samples and for the context that it needs. Each task thus computes its own stretch from the file
onward and waits for no other task, which bounds memory whatever the length of the recording.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

import numpy as np

from erpflow.core.buffers import large_empty
from erpflow.io.sources import Source
from erpflow.methods import fir

PIECE = 2**19
"""This many values are handled at a time within one request."""


class Stream(Protocol):
    """An unbroken stretch of continuous signal, any part of which can be read."""

    @property
    def n_channels(self) -> int:
        """Return the number of channels."""

    @property
    def n_samples(self) -> int:
        """Return the number of samples."""

    @property
    def margin(self) -> int:
        """Return the number of extra samples that are read on each side of a request."""

    def footprint(self, n_samples: int) -> int:
        """Return the peak memory, in bytes, of a request for `n_samples` samples."""

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the samples from `start` up to `stop` as float64, of shape (channel, time).

        The caller may overwrite the array.
        """


def _read_in_pieces(
    read: Callable[[int, int], np.ndarray], n_channels: int, start: int, stop: int, step: int
) -> np.ndarray:
    if stop - start <= step:
        return read(start, stop)
    samples = large_empty(n_channels, stop - start)
    for first in range(start, stop, step):
        samples[:, first - start : first - start + step] = read(first, min(first + step, stop))
    return samples


@dataclass(frozen=True, eq=False)
class Recorded:
    """A stream of `n_samples` samples of a source, which begins at the sample `first`."""

    source: Source
    first: int
    n_samples: int
    margin = 0

    @property
    def n_channels(self) -> int:
        """Return the number of channels that the source keeps."""
        return self.source.rows.size

    def footprint(self, n_samples: int) -> int:
        """Return the peak memory, in bytes, of a request for `n_samples` samples."""
        values = self.n_channels * min(n_samples, self.n_samples)
        return 8 * (values + 3 * min(values, PIECE))

    def read(self, start: int, stop: int) -> np.ndarray:
        """Read the samples from `start` up to `stop`, of shape (channel, time)."""
        step = PIECE // (int(self.source.rows.max()) + 1)
        return self.source.read_stretch(self.first + start, self.first + stop, step)


@dataclass(frozen=True, eq=False)
class Mapped:
    """A stream that transforms the channels of `before` at each sample, as a new reference does.

    `function` maps an array of shape (channel, time) to one with `n_channels` rows, or changes
    the first `n_channels` rows in place and returns that array. It cannot add channels.
    """

    before: Stream
    function: Callable[[np.ndarray], np.ndarray]
    n_channels: int

    @property
    def n_samples(self) -> int:
        """Return the number of samples, which is that of the stream before."""
        return self.before.n_samples

    @property
    def margin(self) -> int:
        """Return the margin of the stream before, since the function needs no context."""
        return self.before.margin

    def footprint(self, n_samples: int) -> int:
        """Return the peak memory of the stream before, whose array is reused."""
        return self.before.footprint(n_samples)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the transformed samples from `start` up to `stop`, of shape (channel, time)."""
        samples = self.before.read(start, stop)
        step = PIECE // len(samples)
        for first in range(0, stop - start, step):
            piece = samples[:, first : first + step]
            if (mapped := self.function(piece)) is not piece:
                piece[: self.n_channels] = mapped
        return samples[: self.n_channels]


@dataclass(frozen=True, eq=False)
class Filtered:
    """A stream that applies the zero-phase FIR filter `kernel` to the stream `before`.

    Beyond its ends, the signal is mirrored through its end points, as in MNE.
    """

    before: Stream
    kernel: np.ndarray

    @property
    def n_channels(self) -> int:
        """Return the number of channels, which is that of the stream before."""
        return self.before.n_channels

    @property
    def n_samples(self) -> int:
        """Return the number of samples, which is that of the stream before."""
        return self.before.n_samples

    @property
    def margin(self) -> int:
        """Return the margin of the stream before plus half the length of the kernel."""
        return self.before.margin + self.kernel.size // 2

    def footprint(self, n_samples: int) -> int:
        """Return the peak memory, in bytes, of a request for `n_samples` samples."""
        padded = min(n_samples, self.n_samples) + self.kernel.size
        return self.before.footprint(padded) + 8 * 4 * min(self.n_channels, 4) * padded

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the filtered samples from `start` up to `stop`, of shape (channel, time)."""
        half = self.kernel.size // 2
        low, high = max(start - half, 0), min(stop + half, self.n_samples)
        samples = self.before.read(low, high)
        lacking = (low - (start - half), stop + half - high)
        shape = self.n_channels, self.n_samples
        convolution = fir.convolution_for(self.kernel, stop - start + 2 * half, shape)
        for first in range(0, len(samples), convolution.together):
            rows = samples[first : first + convolution.together]
            convolution.apply(fir.mirrored(rows, *lacking), rows)
        return samples[:, : stop - start]


@dataclass(frozen=True, eq=False)
class Resampled:
    """A stream that resamples the stream `before`. `ratio` is the new rate divided by the old."""

    before: Stream
    ratio: Fraction

    @property
    def n_channels(self) -> int:
        """Return the number of channels, which is that of the stream before."""
        return self.before.n_channels

    @property
    def n_samples(self) -> int:
        """Return the number of samples at the new rate."""
        return fir.resampled_length(self.before.n_samples, self.ratio)

    @property
    def margin(self) -> int:
        """Return the context that is read on each side of a request, in samples at the new rate."""
        return math.ceil((self.before.margin + fir.resampling_reach(self.ratio)) * self.ratio)

    @property
    def _step(self) -> int:
        """Choose pieces large enough that reading their context again costs little."""
        context = 2 * fir.resampling_reach(self.ratio) + self.ratio.denominator  # It fits in too.
        return max(int((PIECE // self.n_channels - context) * self.ratio), 16 * self.margin)

    def footprint(self, n_samples: int) -> int:
        """Return the peak memory, in bytes, of a request for `n_samples` samples."""
        n_samples = min(n_samples, self.n_samples)
        piece = min(n_samples, self._step)
        needed = int(piece / self.ratio) + 2 * fir.resampling_reach(self.ratio)
        return self.before.footprint(needed) + 8 * self.n_channels * (n_samples + piece + needed)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the resampled samples from `start` up to `stop`, of shape (channel, time)."""
        return _read_in_pieces(self._read, self.n_channels, start, stop, self._step)

    def _read(self, start: int, stop: int) -> np.ndarray:
        up, down, reach = *self.ratio.as_integer_ratio(), fir.resampling_reach(self.ratio)
        periods = max(0, (start * down // up - reach) // down)  # where both grids have a sample
        end = min(self.before.n_samples, math.ceil(stop / self.ratio) + reach)
        resampled = fir.resample(self.before.read(periods * down, end), self.ratio, "reflect")
        return resampled[:, start - periods * up : stop - periods * up]
