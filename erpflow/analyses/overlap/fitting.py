"""Read a subject's recordings block by block, and fit the regression to their usable samples."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from erpflow.analyses.overlap.maths.regression import Solution, Sums
from erpflow.analyses.overlap.problem import Problem, good_channels
from erpflow.core.dataset import reason_code
from erpflow.core.resources import resources
from erpflow.io.continuous import Recording
from erpflow.io.streams import Stream

LOSSES = ("in a stretch marked bad", "missing values", "peak-to-peak")
FATES = ("used", *LOSSES, "outside every window")
"""Each sample has one of these fates."""
SEGMENT = 1.0
"""Amplitudes are tested in consecutive segments of this many seconds."""
MEAN_WIDTH = 0.1
"""The growth of slow noise is judged on means over this many seconds."""

_MOST_ENTRIES = 2_000_000


class Fit(NamedTuple):
    """This holds one subject's estimates, and what became of the events and samples."""

    solution: Solution
    codes: np.ndarray
    """This is each event's reason for rejection, or 0 if any sample of its window was used."""
    n_partial: int
    """This is the number of events of whose windows only a part was used."""
    seconds: np.ndarray
    """This is the time that had each of the `FATES`."""
    has_offset: np.ndarray
    """This mask marks the channels whose mean is further from zero than twice their deviation."""


def fit(problem: Problem, read: bool = True) -> Fit:
    """Fit the regression. Without `read`, the samples are taken to be zero, to check the design."""
    expansion, channels = problem.expansion, problem.channels
    n_channels = len(channels) if read else 1
    sums, good = Sums(expansion, n_channels), good_channels(channels)
    per_event = np.zeros((len(problem.events), 1 + len(LOSSES)), int)
    per_fate, moments = np.zeros(len(FATES)), np.zeros((3, n_channels))
    is_inner = np.zeros(len(problem.events), bool)
    for recording, number, events, starts in _stretches(problem):
        stream = recording.streams[number]
        rows = pd.Index(recording.channels.names).get_indexer(channels.names)
        is_inner[events] = np.where(starts < 0, number > 0, number < len(recording.streams) - 1)
        step = _block_length(problem, stream, events.size)
        for low in range(0, stream.n_samples, step):
            n = min(step, stream.n_samples - low)
            cover = expansion.cover(events, starts - low, n)
            fates = np.zeros(n, np.int8)
            samples = np.zeros((1, n))
            if read and cover.events.size:
                samples = stream.read(low, low + n)
                samples = samples if np.array_equal(rows, range(len(samples))) else samples[rows]
                _find_artefacts(samples, good, problem, fates)
            spans = (recording.bad_spans - recording.starts[number]) * problem.rate - low
            for begin, end in spans[(spans[:, 1] > -1) & (spans[:, 0] < n)]:
                begin = int(np.floor(begin + 1e-6))
                fates[max(begin, 0) : max(int(np.ceil(end - 1e-6)), begin + 1, 0)] = 1
            fates[np.bincount(cover.sample, minlength=n) == 0] = len(FATES) - 1
            per_fate += np.bincount(fates, minlength=len(FATES))
            cells = cover.events[cover.which] * per_event.shape[1] + fates[cover.sample]
            per_event += np.bincount(cells, minlength=per_event.size).reshape(per_event.shape)
            if (usable := fates == 0).any():
                for begin, end in _runs(~usable):
                    samples[:, begin:end] = 0
                sums.add(cover, samples, usable)
                moments[0] += usable.sum()
                moments[1] += samples @ np.ones(n)
                moments[2] += [channel @ channel for channel in samples]

    lengths = np.diff(expansion.event_lags)[:, 0]
    reasons = np.array([reason_code(reason) for reason in LOSSES])
    codes = np.select(
        [per_event[:, 0] > 0, per_event.any(axis=1), is_inner],
        [0, reasons[per_event[:, 1:].argmax(axis=1)], reason_code("across a gap")],
        reason_code("outside the recording"),
    )
    n_partial = int(((codes == 0) & (per_event[:, 0] < lengths)).sum())
    mean, square = moments[1:] / np.maximum(moments[0], 1)
    solution = sums.solve(max(1, round(MEAN_WIDTH * problem.rate)))
    incomplete = np.isnan(mean)
    solution.plain[:, incomplete] = solution.coefficients[:, incomplete] = np.nan
    has_offset = good & (mean**2 > 4 * (square - mean**2)) & (square > mean**2 * (1 + 1e-12))
    return Fit(solution, codes, n_partial, per_fate / problem.rate, has_offset)


def _stretches(problem: Problem) -> Iterator[tuple[Recording, int, np.ndarray, np.ndarray]]:
    """Yield each unbroken stretch's recording and number, its events, and their samples of lag 0."""
    before = 0
    for recording in problem.recordings:
        onsets = recorded = recording.events.index.to_numpy(float)
        if recording.timeline is not None:  # A shifted event stays in the stretch that it was in.
            recorded = recording.timeline.after(()).times[recording.places]
        stretch = np.maximum(np.searchsorted(recording.starts, recorded + 1e-9, "right") - 1, 0)
        starts = np.round((onsets - recording.starts[stretch]) * recording.rate).astype(int)
        for number in range(len(recording.streams)):
            own = np.flatnonzero(stretch == number)
            yield recording, number, before + own, starts[own] + problem.first_lag
        before += onsets.size


def _runs(mask: np.ndarray) -> np.ndarray:
    """Return the start and end of each run of true values, of shape (run, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _segment_length(problem: Problem) -> int:
    return max(2, round(SEGMENT * problem.rate))


def _block_length(problem: Problem, stream: Stream, n_events: int) -> int:
    """Return a number of samples that fits in memory, and is a whole number of segments."""
    expansion, segment, budget = problem.expansion, _segment_length(problem), resources().task_bytes
    entries = max(1.0, expansion.lags.shape[1] * n_events / max(stream.n_samples, 1))
    span = int(min(_MOST_ENTRIES / entries, max(2**19 // stream.n_channels, 8 * stream.margin)))
    while span > segment and (
        stream.footprint(span) + span * (16 * stream.n_channels + 80 * entries) > budget / 3
    ):
        span = int(0.8 * span)
    return max(1, span // segment) * segment


def _find_artefacts(
    samples: np.ndarray, good: np.ndarray, problem: Problem, fates: np.ndarray
) -> None:
    """Write into `fates` which samples are missing or too large. Infinite values become NaN."""
    if not np.isfinite(samples).all():
        samples[~np.isfinite(samples)] = np.nan
        is_missing = np.isnan(samples[good]).any(axis=0)
    else:
        is_missing = np.zeros(fates.size, bool)
    if np.isfinite(problem.limits).any():
        segment = _segment_length(problem)
        edges = np.arange(0, fates.size, segment)
        spread = np.fmax.reduceat(samples, edges, 1) - np.fmin.reduceat(samples, edges, 1)
        is_large = (spread > problem.limits[:, None]).any(axis=0)
        fates[is_large.repeat(segment)[: fates.size]] = FATES.index("peak-to-peak")
    fates[is_missing] = FATES.index("missing values")
