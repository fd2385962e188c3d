"""Compute the spectrum of a continuous recording, piece by piece, from its good stretches."""

from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.task_spec import Task

from erpflow.analyses.time_frequency.maths.spectra import sum_and_count
from erpflow.analyses.time_frequency.spectrum_segments import Segments
from erpflow.core.errors import ErpflowError
from erpflow.core.resources import resources
from erpflow.io.continuous import Recording
from erpflow.io.streams import Stream

Stretch = tuple[int, int, int]
"""This holds the number of a stream, a first sample, and the sample after the last."""


def good_stretches(recording: Recording) -> list[Stretch]:
    """Return the stretches that hold no gap, and no sample that is marked bad."""
    stretches = []
    for number, (stream, begin) in enumerate(zip(recording.streams, recording.starts, strict=True)):
        spans = (recording.bad_spans - begin) * recording.rate
        start = 0
        for low, high in [*sorted(spans.tolist()), (stream.n_samples, stream.n_samples)]:
            stop = min(int(np.floor(low + 1e-6)), stream.n_samples)
            if stop > start:
                stretches.append((number, start, stop))
            start = max(start, int(np.ceil(high - 1e-6)))
    return stretches


def recording_spectrum(recording: Recording, segments: Segments) -> tuple[da.Array, int, float]:
    """Return the lazy spectrum (channel, frequency), its number of segments, and the time used.

    The time is in seconds.
    """
    stretches = good_stretches(recording)
    counts = [segments.count(stop - start) for _, start, stop in stretches]
    if not any(counts):
        longest = max((stop - start for _, start, stop in stretches), default=0) / recording.rate
        raise ErpflowError(
            f"no segment of {segments.length / recording.rate:.4g} s fits within {recording.name}, "
            f"whose longest stretch without a gap or a bad mark lasts {longest:.4g} s.",
            "Choose a shorter `segment`, or leave this recording out with `select`.",
            "segment",
        )
    pieces = []
    for (number, start, _), count in zip(stretches, counts, strict=True):
        most = _segments_per_task(recording.streams[number], segments)
        for first in range(0, count, most):
            at = start + first * segments.step
            pieces.append((number, at, at + segments.span(min(most, count - first))))
    name = f"spectrum-{tokenize(recording.identity, pieces, segments.arguments)}"
    reader = _Reader(recording.streams, segments)
    graph: dict[Any, Task] = {
        (name, i, 0, 0): Task((name, i, 0, 0), reader.sums, *piece)
        for i, piece in enumerate(pieces)
    }
    chunks = (1,) * len(pieces), (len(recording.channels),), (segments.frequencies.size + 1,)
    total = da.Array(graph, name, chunks, meta=np.empty((0, 0, 0))).sum(axis=0)
    power = total.map_blocks(_mean, chunks=(chunks[1], (chunks[2][0] - 1,)), meta=total._meta)
    return power, sum(counts), sum(segments.span(n) for n in counts if n) / recording.rate


def _segments_per_task(stream: Stream, segments: Segments) -> int:
    """Return how many segments a task reads at once. Each task reads the filters' margins again."""
    limits = resources()
    span = max(limits.chunks(stream.n_channels, 1)[0], 12 * stream.margin, 4 * segments.length)
    while span > segments.length and stream.footprint(span) > 0.5 * limits.task_bytes:
        span = max(segments.length, int(0.9 * span))
    return segments.count(span)


class _Reader:
    """This wrapper keeps dask from searching a recording's streams for tasks."""

    def __init__(self, streams: tuple[Stream, ...], segments: Segments) -> None:
        self.streams, self.segments = streams, segments

    def sums(self, number: int, start: int, stop: int) -> np.ndarray:
        """Return `sum_and_count` of a piece of one stream, of shape (1, channel, frequency + 1)."""
        return sum_and_count(self.streams[number].read(start, stop), *self.segments.arguments)[None]


def _mean(total: np.ndarray) -> np.ndarray:
    return total[:, :-1] / np.where(total[:, -1:] > 0, total[:, -1:], np.nan)
