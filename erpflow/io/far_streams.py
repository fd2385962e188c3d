"""Compute streams whose samples depend on input that lies minutes away.

Such context does not fit in memory. It is read block by block, and each block is reduced to a few
numbers per channel. These summaries are remembered, so that the next request need not read the
block again. A summary depends only on the signal, so the order of requests changes no result.
"""

import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from erpflow.io.streams import PIECE, Stream
from erpflow.methods import trends
from erpflow.methods.butterworth import Butterworth

_SHORT_REACH = 2048  # Up to this many samples of context are simply read with each request.
_TREND_BLOCK = 2048  # A trend is fitted from blocks of at least this many samples.
_MOST_BLOCKS = 256  # A filter's reach is divided into no more blocks than this.
_REMEMBERED_BYTES = 8_000_000
_ENTRY_BYTES = 400  # Python needs about this much to hold an array and its key.


class _Summaries:
    """This class remembers the most recently used summaries of all streams of the process."""

    def __init__(self) -> None:
        self._arrays: OrderedDict[Hashable, np.ndarray] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()
        self._being_made: dict[Hashable, threading.Lock] = {}

    def get(self, key: Hashable, make: Callable[[], np.ndarray]) -> np.ndarray:
        """Return a summary, and make it if need be. Other threads that need it wait for it."""
        with self._lock:
            making = self._being_made.setdefault(key, threading.Lock())
        try:
            with making:
                with self._lock:
                    if key in self._arrays:
                        self._arrays.move_to_end(key)
                        return self._arrays[key]
                return self._keep(key, make())
        finally:
            with self._lock:
                self._being_made.pop(key, None)

    def _keep(self, key: Hashable, summary: np.ndarray) -> np.ndarray:
        with self._lock:
            if key not in self._arrays:
                self._arrays[key] = summary
                self._bytes += summary.nbytes + _ENTRY_BYTES
            while self._bytes > _REMEMBERED_BYTES:
                self._bytes -= self._arrays.popitem(last=False)[1].nbytes + _ENTRY_BYTES
        return summary


_summaries = _Summaries()


@dataclass(frozen=True, eq=False)
class _Summarising:
    """A stream of the same shape as `before`, whose summaries are remembered under `key`."""

    before: Stream
    key: uuid.UUID = field(default_factory=uuid.uuid4, init=False, repr=False)

    @property
    def n_channels(self) -> int:
        """Return the number of channels, which is that of the stream before."""
        return self.before.n_channels

    @property
    def n_samples(self) -> int:
        """Return the number of samples, which is that of the stream before."""
        return self.before.n_samples


@dataclass(frozen=True, eq=False)
class ButterworthFiltered(_Summarising):
    """A stream that applies a Butterworth filter to the stream `before`, in both directions."""

    butterworth: Butterworth

    @cached_property
    def reach(self) -> int:
        """Return the number of samples on each side that affect a sample."""
        return min(self.butterworth.reach, self.n_samples)

    @cached_property
    def block(self) -> int:
        """Return the number of samples on each side of a request that are held with it, at most."""
        if self.reach <= _SHORT_REACH:
            return self.reach
        # `epoch` reads many margins at once. A large block would make its tasks large, and with a
        # small one they would spend much of their time on the summaries beyond their ends.
        size = min(self.reach // 2, PIECE // (2 * self.n_channels))
        return max(size, self.reach // _MOST_BLOCKS, self.before.margin)

    @property
    def margin(self) -> int:
        """Return the context that every request reads. Summaries stand for the rest."""
        return self.before.margin + self.block + self.butterworth.pad

    def footprint(self, n_samples: int) -> int:
        """Return the peak memory, in bytes, of a request for `n_samples` samples."""
        block = min(self.block + 2 * self.butterworth.pad, self.n_samples)
        held = min(n_samples + 2 * block, self.n_samples)
        if self.reach <= _SHORT_REACH:
            return self.before.footprint(held)
        summarising = self.before.footprint(block) + 8 * self.n_channels * (held + 2 * block)
        # A request holds the forward summaries on both sides, and the backward ones behind it.
        summary = 2 * self.butterworth.at_rest(self.n_channels).nbytes + _ENTRY_BYTES
        summaries = 3 * -(-self.reach // self.block) * summary
        return max(self.before.footprint(held), summarising) + summaries

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the filtered samples from `start` up to `stop`, of shape (channel, time)."""
        if self.reach <= _SHORT_REACH:
            low = max(start - self.reach, 0)
            samples = self.before.read(low, min(stop + self.reach, self.n_samples))
            self.butterworth.apply(samples)
        else:
            request = _Request(self, start // self.block, -(-stop // self.block))
            low, samples = request.low, request.filtered()
        return samples[:, start - low : stop - low]


class _Request:
    """This class filters the blocks of a stream from `first` up to `end`.

    The state with which a pass leaves a block is the sum of what the block itself adds, which is its
    summary, and of what is left of the state that entered it. Nothing is left of that in a channel
    with a missing sample, where the filter starts anew. A summary holds the added state and the
    factor for the entering state, and has the shape (2, channel, pole).
    """

    def __init__(self, stream: ButterworthFiltered, first: int, end: int) -> None:
        self.stream, self.first, self.end = stream, first, end
        self.n_blocks = -(-stream.n_samples // stream.block)
        self.depth = -(-stream.reach // stream.block)
        self.rest = stream.butterworth.at_rest(stream.n_channels)
        self.known: dict[tuple[str, int], np.ndarray] = {}
        self.last_read: tuple[int, np.ndarray] | None = None
        self.low, high, self.part = self._span(first, end)
        self.samples = stream.before.read(self.low, high)

    def filtered(self) -> np.ndarray:
        """Return the samples from `low` on, in which the requested blocks have been filtered."""
        forward = self._forward_state(self.first)
        later = range(self.end, min(self.end + self.depth, self.n_blocks))
        summaries = [self._summary("backward", block) for block in later]
        backward = self._state_after(summaries[::-1])
        self.stream.butterworth.apply_within(self.samples, self.part, forward, backward)
        return self.samples

    def _span(self, first: int, end: int) -> tuple[int, int, slice]:
        """Return the samples to read for these blocks, and the place of the blocks among them."""
        stream, pad = self.stream, self.stream.butterworth.pad
        start, stop = first * stream.block, min(end * stream.block, stream.n_samples)
        low, high = max(start - pad, 0), min(stop + pad, stream.n_samples)
        return low, high, slice(start - low, stop - low)

    def _forward_state(self, block: int) -> np.ndarray:
        earlier = range(max(block - self.depth, 0), block)
        return self._state_after([self._summary("forward", each) for each in earlier])

    def _state_after(self, summaries: list[np.ndarray]) -> np.ndarray:
        state = self.rest
        for added, factor in summaries:
            state = added + factor * state
        return state

    def _summary(self, direction: str, block: int) -> np.ndarray:
        if (direction, block) not in self.known:
            make = partial(self._summarise, direction, block)
            self.known[direction, block] = _summaries.get((self.stream.key, direction, block), make)
        return self.known[direction, block]

    def _summarise(self, direction: str, block: int) -> np.ndarray:
        forward = self.rest
        if direction == "backward":  # That pass filters the output of the forward pass.
            forward = self._forward_state(block)
            self._summary("forward", block)  # Making it now saves reading the block again.
        low, high, part = self._span(block, block + 1)
        if self.first <= block < self.end:
            samples = self.samples[:, low - self.low : high - self.low].copy()
        else:
            if self.last_read is None or self.last_read[0] != block:
                self.last_read = block, self.stream.before.read(low, high)
            samples = self.last_read[1].copy()
        butterworth = self.stream.butterworth
        unbroken = np.isfinite(samples[:, part]).all(axis=1, keepdims=True)
        leaving = butterworth.apply_within(samples, part, forward, self.rest)
        added = leaving[1] if direction == "backward" else leaving[0]
        return np.stack([added, unbroken * butterworth.poles ** (part.stop - part.start)])


@dataclass(frozen=True, eq=False)
class Detrended(_Summarising):
    """A stream that subtracts from each channel of `before` its mean, or its line if `linear`.

    The first request reads the whole stream once, to fit the trend.
    """

    linear: bool

    @property
    def margin(self) -> int:
        """Return the margin of the stream before, since the trend is fitted only once."""
        return self.before.margin

    @property
    def _block(self) -> int:
        return min(max(_TREND_BLOCK, 8 * self.before.margin), self.n_samples)

    def footprint(self, n_samples: int) -> int:
        """Return the peak memory, in bytes, of a request for `n_samples` samples."""
        fitting = self.before.footprint(self._block) + 8 * 3 * self.n_channels * self._block
        return max(self.before.footprint(n_samples) + 8 * 3 * n_samples, fitting)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the detrended samples from `start` up to `stop`, of shape (channel, time)."""
        levels, slopes = _summaries.get(self.key, self._fit)
        samples, times = self.before.read(start, stop), self._times(start, stop)
        for row, level, slope in zip(samples, levels, slopes, strict=True):
            row -= level + slope * times
        return samples

    def _times(self, start: int, stop: int) -> np.ndarray:
        return np.arange(start, stop) / self.n_samples - 0.5

    def _fit(self) -> np.ndarray:
        sums = np.zeros((5, self.n_channels))
        for start in range(0, self.n_samples, self._block):
            stop = min(start + self._block, self.n_samples)
            sums += trends.sums(self.before.read(start, stop), self._times(start, stop))
        return trends.fit(sums, self.linear)
