"""Read the stretch of a recording, or the few trials, that `browse` has in view."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import xarray as xr

from erpflow.core.computing import compute
from erpflow.core.dataset import CHANNEL, REASONS, TIME, label_values, rejection_codes
from erpflow.io.continuous import Recording
from erpflow.io.events.timeline import TRIAL_NUMBER
from erpflow.io.streams import Stream
from erpflow.ops.artefact_tests import BY_TEST, names_of_tests

COLUMNS = 1000
"""A page is about this many pixels wide. Each keeps its lowest and its highest sample."""
_READ_AT_ONCE = 2**22  # This is a number of values.


@dataclass(eq=False)
class Page:
    """This holds what is in view. Its x is a time in seconds, or counts trials."""

    limits: tuple[float, float]
    """These are the x of the left and the right edge."""
    x: np.ndarray
    """These are the places of the points, of shape (point,)."""
    values: np.ndarray
    """These have the shape (channel, point), and are NaN where a line is broken."""
    bad: np.ndarray
    """This mask (channel, point) is true where a channel is marked bad."""
    events: list[tuple[float, str]] = field(default_factory=list)
    """These are the x and the name of each event."""
    spans: list[tuple[float, float, str]] = field(default_factory=list)
    """These are the start, the end and the description of each stretch that is not used."""
    ticks: list[tuple[float, str]] | None = None
    """These replace the numbers on the x axis."""


def extremes(x: np.ndarray, values: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """Reduce each run of `step` samples to its minimum and maximum, in their order of time.

    `x` has shape (time,) and `values` (channel, time). The two points take the x of the run's first
    and last sample. A run is missing only if all its samples are.
    """
    if step <= 2:
        return x, values
    lacking = -x.size % step
    runs = np.pad(values, ((0, 0), (0, lacking)), "edge")
    runs = runs.reshape(len(values), (x.size + lacking) // step, step)
    missing = np.isnan(runs)
    lowest = np.where(missing, np.inf, runs).argmin(axis=2)
    highest = np.where(missing, -np.inf, runs).argmax(axis=2)
    places = np.sort(np.stack([lowest, highest], axis=2), axis=2)
    ends = np.pad(x, (0, lacking), "edge").reshape(-1, step)[:, [0, -1]]
    return ends.ravel(), np.take_along_axis(runs, places, axis=2).reshape(len(values), ends.size)


def stream_ends(recording: Recording) -> np.ndarray:
    """Return the time in seconds at which each unbroken stretch ends, of shape (stream,)."""
    return recording.starts + np.array([s.n_samples for s in recording.streams]) / recording.rate


def recording_page(recording: Recording, picks: list[int], start: float, duration: float) -> Page:
    """Read `duration` seconds of some channels from `start` on."""
    rate, stop, ends = recording.rate, start + duration, stream_ends(recording)
    step = int(np.ceil(duration * rate / COLUMNS))
    pieces = [(np.array([start]), np.full((len(picks), 1), np.nan))]
    for place in np.flatnonzero((recording.starts < stop) & (ends > start)):
        stream, origin = recording.streams[place], recording.starts[place]
        span = np.ceil((np.array([start, stop]) - origin) * rate - 1e-6).clip(0, stream.n_samples)
        for samples, values in _read(stream, picks, int(span[0]), int(span[1]), step):
            pieces.append((origin + samples / rate, values))
        pieces.append((pieces[-1][0][-1:], pieces[0][1]))
    x, values = (np.concatenate(each, axis=-1) for each in zip(*pieces, strict=True))

    spans = [(*span, "marked bad") for span in recording.bad_spans.tolist()]
    spans += [(end, on, "gap") for end, on in zip(ends, recording.starts[1:], strict=False)]
    spans.append((ends[-1], np.inf, "end of the recording"))
    spans = [(max(a, start), min(b, stop), text) for a, b, text in spans if a < stop and b >= start]
    bad = np.broadcast_to(recording.channels.bad[picks, None], values.shape)
    return Page((start, stop), x, values, bad, _events(recording, start, stop), spans)


def _read(
    stream: Stream, picks: list[int], first: int, end: int, step: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    size = step * max(1, max(_READ_AT_ONCE // stream.n_channels, 2 * stream.margin) // step)
    edges = pairwise([*range(first, end, size), end])
    return [extremes(np.arange(a, b), stream.read(a, b)[picks], step) for a, b in edges]


def _events(recording: Recording, start: float, stop: float) -> list[tuple[float, str]]:
    """Name each event after its conditions, or as the file does if it is in none."""
    trials, timeline = recording.events, recording.timeline
    onsets = trials.index.to_numpy(float)
    names: dict[float, list[str]] = {}
    for row in np.flatnonzero((onsets >= start) & (onsets < stop)):
        name = trials["condition"].iloc[row] if "condition" in trials else "event"
        names.setdefault(float(onsets[row]), []).append(str(name))
    if timeline is not None:
        in_view = np.flatnonzero((timeline.times >= start) & (timeline.times < stop))
        for place in np.setdiff1d(in_view, recording.places):
            names.setdefault(float(timeline.times[place]), []).append(timeline.header.events[place])
    return [(time, ", ".join(dict.fromkeys(own))) for time, own in sorted(names.items())]


def trial_page(
    data: xr.Dataset, rows: np.ndarray, numbers: np.ndarray, picks: list[int], n_places: int
) -> Page:
    """Read some observations, and lay them side by side in the first of `n_places` places.

    `numbers` are the numbers under which they are shown.
    """
    if not rows.size:
        nothing = np.full((len(picks), 1), np.nan)
        return Page((0, n_places), np.zeros(1), nothing, np.zeros(nothing.shape, bool), ticks=[])
    needed = [
        name for name in ("signal", "bad", "rejected", "rejected_for", BY_TEST) if name in data
    ]
    (part,) = compute(
        data[needed].isel({"observation": rows, CHANNEL: picks}), what="Reading trials"
    )
    times = part[TIME].values
    within = (np.arange(times.size) + 0.5) / times.size
    step = int(np.ceil(times.size * n_places / COLUMNS))
    x, values = [np.zeros(1)], [np.full((len(picks), 1), np.nan)]
    bad = [np.zeros((len(picks), 1), bool)]
    marks = part["bad"].values if "bad" in part else np.zeros((rows.size, len(picks)), bool)
    for place, signal in enumerate(part["signal"].values):
        own_x, own = extremes(place + within, signal, step)
        x += [own_x, own_x[-1:]]
        values += [own, values[0]]
        bad.append(np.repeat(marks[place, :, None].astype(bool), own_x.size + 1, axis=1))

    zero = float(np.interp(0, times, within))
    has_conditions = "condition" in part.coords
    names = label_values(part, "condition") if has_conditions else [""] * rows.size
    ticks = [(place + zero, str(number)) for place, number in enumerate(numbers)]
    if TRIAL_NUMBER in part.coords:
        own_numbers = label_values(part, TRIAL_NUMBER)
        ticks = [
            (at, text if text == own else f"{text} (trial_number {own})")
            for (at, text), own in zip(ticks, own_numbers, strict=True)
        ]
    reasons = _reasons(part, names_of_tests(data))
    return Page(
        (0, n_places),
        np.concatenate(x),
        np.hstack(values),
        np.hstack(bad),
        [(place + zero, name) for place, name in enumerate(names)],
        [(place, place + 1, f"rejected: {why}") for place, why in enumerate(reasons) if why],
        ticks,
    )


def _reasons(part: xr.Dataset, tests: list[str]) -> list[str]:
    codes = np.asarray(rejection_codes(part))
    by_test = part[BY_TEST].values if BY_TEST in part else np.zeros_like(codes)
    return [
        "" if not code else tests[test - 1] if test else REASONS[code - 1]
        for code, test in zip(codes.tolist(), by_test.tolist(), strict=True)
    ]
