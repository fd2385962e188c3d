"""Cut continuous recordings into trials, and remove their baseline."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize

from erpflow.core.buffers import large_empty
from erpflow.core.dataset import TIME, add_remarks, mark_rejected, reason_code, window_slice
from erpflow.core.errors import ErpflowError, counted
from erpflow.core.options import Window
from erpflow.core.quantities import milliseconds, size_text
from erpflow.core.resources import LIBRARY_BYTES, resources
from erpflow.core.variables import with_variables
from erpflow.io.assemble import lazy_epochs, make_epochs_dataset
from erpflow.io.channels.derived import fill_sums, without_last_sums
from erpflow.io.continuous import Continuous, Recording
from erpflow.io.events.rules import Bins, Conditions, Factors, make_choice
from erpflow.io.events.timeline import TRIAL_NUMBER, TRIAL_ONSET
from erpflow.io.merge import merge
from erpflow.io.streams import Stream
from erpflow.ops.chunks.blocks import lazy_signal, with_signal
from erpflow.ops.coefficients import PLAIN
from erpflow.ops.preprocessing.events import with_event_step
from erpflow.ops.preprocessing.select import NothingSelected
from erpflow.ops.registry import add_history, operator

_REQUEST_COST = 2**17  # One more request to a stream takes as long as reading this many values.


@operator(takes=("continuous",), gives="epochs", scope="recording", sees_labels=False)
def epoch(
    data: Continuous,
    *,
    window: Window,
    conditions: Conditions | None = None,
    bins: Bins | None = None,
    factors: Factors | None = None,
) -> xr.Dataset:
    """Cut a trial around each event.

    A trial that reaches outside its recording, across a gap, or into a stretch marked bad is marked
    as rejected, and the report counts it.

    Options:
        window: The start and end of a trial relative to its event, rounded to the nearest sample.
        conditions: The events or rules of each condition, written as under `data`. They choose
            among all events of the recording, so one step can be stimulus-locked and another
            response-locked. By default, the conditions under `data` are used.
        bins: An ERPLAB bin descriptor file. Each bin becomes a condition that is named by its
            label. With `conditions`, only the bins named there are used, as in `{rare: bin 1}`.
        factors: Further labels for these conditions or bins, written as under `data`.

    Returns:
        The trials as `signal(observation, channel, time)`, with the events' labels as coordinates.
        `rejected(observation)` marks the trials that cannot be used. The labels `trial_number` and
        `trial_onset` (in seconds) give each trial's place in its recording. With `conditions` or
        `bins`, `source_trial_number` joins a response's trial to that of its stimulus.

    Example:
        >>> ops.epoch(recordings, window=["-200 ms", "800 ms"])
    """
    sentence = f"Cut epochs from {milliseconds(*window)}."
    if conditions or bins:
        choice = make_choice(conditions, bins, factors)
        data = with_event_step(data, choice)
        data = data.assign_attrs(add_remarks(data.attrs, warnings=bins.doubts if bins else ()))
        sentence = f"{sentence[:-1]} around the events of these conditions: {choice}."
        for name, levels in (factors or {}).items():
            named = (f"{level} = {' or '.join(events)}" for level, events in levels.items())
            sentence += f" The factor {name} had the levels {'; '.join(named)}."
    elif factors:
        raise ErpflowError(
            "`factors` needs `conditions` or `bins` in the same `epoch`.",
            "Add one of them, or move `factors` under `data`.",
            "factors",
        )
    with_events = [recording for recording in data.recordings if len(recording.events)]
    if not with_events:
        raise NothingSelected(
            f"{data.recordings[0].name} has no events to cut trials around.",
            "A `select` before `epoch` has removed them. Put it after `epoch`."
            if data.recordings[0].selections
            else "`erpflow inspect` lists the events of a file.",
        )
    trials = merge([_cut_trials(r, window) for r in with_events], [r.name for r in with_events])
    lost = [f"{r.name} has no trial of any condition." for r in data.recordings if r.events.empty]
    attrs = add_remarks(
        data.attrs,
        notes=trials.attrs.get("notes", ()),
        warnings=[*trials.attrs.get("warnings", ()), *lost],
    )
    return add_history(trials.assign_attrs(attrs), sentence)


def _trial_labels(recording: Recording) -> pd.DataFrame:
    """Return the labels of the events, with each trial's number and onset."""
    events, timeline = recording.events, recording.timeline
    if timeline is None:
        return events
    own = {TRIAL_NUMBER: timeline.numbers(recording.places), TRIAL_ONSET: events.index.to_numpy()}
    named = {timeline.study.free_name(name): values for name, values in own.items()}
    return events.assign(**{name: values for name, values in named.items() if name not in events})


def _recorded_onsets(recording: Recording) -> np.ndarray:
    """Return the times of the events before any shift, which say in which stretch they lie."""
    if recording.timeline is None:
        return recording.events.index.to_numpy(float)
    return recording.timeline.after(()).times[recording.places]


def _cut_trials(recording: Recording, window: tuple[float, float]) -> xr.Dataset:
    rate, onsets = recording.rate, recording.events.index.to_numpy(float)
    first, last = round(window[0] * rate), round(window[1] * rate)
    n = last - first + 1
    lengths = np.array([stream.n_samples for stream in recording.streams])
    recorded = _recorded_onsets(recording)
    stretch = np.maximum(np.searchsorted(recording.starts, recorded + 1e-9, side="right") - 1, 0)
    starts = np.round((onsets - recording.starts[stretch]) * rate).astype(int) + first
    early, late = starts < 0, starts + n > lengths[stretch]
    duration = recording.starts[-1] + lengths[-1] / rate
    if (early | late).all() and np.mean(onsets > duration) > 0.5:
        raise ErpflowError(
            f"the events of {recording.name} lie up to {onsets.max():.6g} s, but it lasts only "
            f"{duration:.6g} s.",
            "Check that the events belong to this recording, and that their onsets are in seconds.",
        )
    if (early | late).all():
        raise ErpflowError(
            f"no epoch from {milliseconds(*window)} fits within {recording.name}, whose longest "
            f"unbroken stretch lasts {lengths.max() / rate:.4g} s.",
            "Choose a shorter window. A time without a unit is in seconds.",
            "window",
        )
    begin = (recording.starts[stretch] + starts / rate)[:, None]
    bad_from, bad_to = recording.bad_spans.T
    in_bad = ((bad_from < begin + n / rate - 1e-9) & (bad_to > begin + 1e-9)).any(axis=1)
    outside = (early & (stretch == 0)) | (late & (stretch == lengths.size - 1))
    reasons = ("outside the recording", "across a gap", "in a stretch marked bad")
    codes = np.select([outside, early | late, in_bad], [reason_code(r) for r in reasons])

    stretch[early | late] = -1
    blocks = _trials_per_task(recording, stretch, starts, n)
    signal = lazy_epochs(
        f"epoch-{tokenize(recording.identity, stretch, starts, n, blocks)}",
        [
            (rows.size, (_read_trials, _Streams(recording.streams), stretch[rows], starts[rows], n))
            for rows in blocks
        ],
        (len(recording.channels), n),
    )
    trials = make_epochs_dataset(
        signal, _trial_labels(recording), recording.channels, np.arange(first, last + 1) / rate
    )
    trials = mark_rejected(trials, codes)
    if (n_lost := int(np.sum(early | late))) > 0:
        lost = f"{recording.name}: {counted(n_lost, 'trial')} ran past an end or across a gap."
        trials.attrs["warnings" if n_lost > 0.1 * onsets.size else "notes"] = [lost]
    return trials


def _trials_per_task(
    recording: Recording, stretch: np.ndarray, starts: np.ndarray, n: int
) -> list[np.ndarray]:
    """Return runs of trials that one task can cut, reading the samples that they span at once."""
    limits, stream = resources(), max(recording.streams, key=lambda each: each.n_samples)
    trial_bytes = 8 * n * stream.n_channels
    if (least_bytes := stream.footprint(n) + 4 * trial_bytes) > limits.task_bytes:
        needed = limits.processes * LIBRARY_BYTES + limits.workers * least_bytes
        raise ErpflowError(
            f"one epoch of {recording.name}, with the {2 * stream.margin / recording.rate:.3g} s "
            f"around it that the filters need, takes {size_text(least_bytes)}, but each of "
            f"{counted(limits.workers, 'worker')} has {size_text(limits.task_bytes)} of memory.",
            f"Give --memory {size_text(1.05 * needed)} or fewer --workers, `resample` before "
            "filtering, or cut shorter epochs.",
        )
    # Every task reads the filters' margins again, so long filters need long spans. Beyond twelve
    # margins little time is saved, so a span grows further only while it takes little memory.
    chunk = limits.chunks(stream.n_channels, 1)[0]
    span = max(chunk, 12 * stream.margin, min(24 * stream.margin, 2 * chunk), n)
    while span > n and stream.footprint(span) > 0.5 * limits.task_bytes:
        span = max(n, int(0.9 * span))
    most_trials = max(1, min(limits.task_bytes // 5, 4 * limits.chunk_bytes) // trial_bytes)
    runs = _runs_of_trials(stretch, starts, span - n, most_trials)
    # Tasks of equal size can use each other's memory.
    even = _runs_of_trials(stretch, starts, span - n, -(-starts.size // len(runs)))
    return even if len(even) == len(runs) else runs


def _runs_of_trials(
    stretch: np.ndarray, starts: np.ndarray, reach: int, most_trials: int
) -> list[np.ndarray]:
    """Split the trials into runs in which none starts more than `reach` samples after the first."""
    edges = [0]
    origin: dict[int, int] = {}
    for i, (k, start) in enumerate(zip(stretch.tolist(), starts.tolist(), strict=True)):
        if i - edges[-1] == most_trials or (k >= 0 and start - origin.get(k, start) > reach):
            edges.append(i)
            origin = {}
        origin.setdefault(k, start)
    return np.split(np.arange(starts.size), edges[1:])


class _Streams:
    """This wrapper keeps dask from searching a recording's streams for tasks."""

    def __init__(self, streams: tuple[Stream, ...]) -> None:
        self.all = streams


def _read_trials(streams: _Streams, stretch: np.ndarray, starts: np.ndarray, n: int) -> np.ndarray:
    trials = large_empty(starts.size, streams.all[0].n_channels, n)
    trials[stretch < 0] = 0
    for k in set(stretch.tolist()) - {-1}:
        stream = without_last_sums(streams.all[k])[0]
        recorded = trials[:, : stream.n_channels]
        for rows in _close_together(np.flatnonzero(stretch == k), starts, n, stream):
            low = int(starts[rows[0]])
            samples = stream.read(low, int(starts[rows[-1]]) + n)
            for row in rows:
                recorded[row] = samples[:, starts[row] - low : starts[row] - low + n]
            del samples  # The next stretch can then use the same memory.
    for weights in without_last_sums(streams.all[0])[1]:  # All stretches have the same channels.
        fill_sums(trials, weights)
    trials[stretch < 0] = np.nan
    return trials


def _close_together(
    rows: np.ndarray, starts: np.ndarray, n: int, stream: Stream
) -> list[np.ndarray]:
    """Sort these trials by time, and split them at each pause that is cheaper to skip than to read."""
    rows = rows[np.argsort(starts[rows], kind="stable")]
    worth_skipping = 2 * stream.margin + _REQUEST_COST // stream.n_channels
    return np.split(rows, np.flatnonzero(np.diff(starts[rows]) - n > worth_skipping) + 1)


@operator(scope="recording", sees_labels=False)
def baseline(data: xr.Dataset, *, window: Window | None = None) -> xr.Dataset:
    """Subtract from each epoch and channel its mean over a time window.

    Options:
        window: The start and end of the baseline, both included. By default, it runs from the
            epoch's start to time zero.

    Returns:
        The data with the baseline removed from `signal(observation, channel, time)`.

    Example:
        >>> ops.baseline(trials, window=["-200 ms", "0 ms"])
    """
    times = data[TIME].values
    if window is None:
        if times[0] >= 0:
            raise ErpflowError("the epoch has no samples before time zero.", "Give a `window`.")
        window = (float(times[0]), min(0.0, float(times[-1])))
    subtract = partial(_subtract_mean, samples=window_slice(times, window))
    signal = lazy_signal(data)
    plain = {PLAIN: (data[PLAIN].dims, subtract(data[PLAIN].data))} if PLAIN in data else {}
    data = with_variables(with_signal(data, signal.map_blocks(subtract, meta=signal._meta)), plain)
    return add_history(data, f"Subtracted the mean of the baseline, {milliseconds(*window)}.")


def _subtract_mean(epochs: np.ndarray, samples: slice) -> np.ndarray:
    mean = epochs[..., samples].mean(axis=-1, keepdims=True)
    is_plain = isinstance(epochs, np.ndarray) and epochs.dtype == np.float64
    return np.subtract(epochs, mean, out=large_empty(*epochs.shape)) if is_plain else epochs - mean
