"""Build the lazy labelled data of one recording from its header and its origin of samples."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize
from dask.task_spec import Task, TaskRef

from erpflow.core.dataset import CHANNEL, DIMS, OBSERVATION, REASONS, TIME, label_array
from erpflow.core.errors import listing
from erpflow.core.resources import resources
from erpflow.core.task_order import BLOCK
from erpflow.core.variables import as_variable
from erpflow.io.accounts import Found
from erpflow.io.channels.amplitudes import amplitude_guard
from erpflow.io.channels.projectors import with_projectors
from erpflow.io.channels.resolve import Channels, channel_event, resolve_channels
from erpflow.io.continuous import Continuous, Data, Recording
from erpflow.io.events.labels import add_label
from erpflow.io.events.timeline import TRIAL_NUMBER, StudyEvents, Timeline
from erpflow.io.formats.stored_ica import stored_ica_attrs
from erpflow.io.header import Header, Origin
from erpflow.io.options import DataOptions
from erpflow.io.sources import Source
from erpflow.io.streams import Recorded


def assemble(
    name: str,
    header: Header,
    origin: Origin,
    labels: Mapping[str, Any],
    options: DataOptions,
    study: StudyEvents | None = None,
) -> tuple[Data | None, Any, list[Found]]:
    """Apply the options to one recording, and return its lazy data and what will be read.

    `labels` are the labels of the whole recording, such as its subject. The data is None if the
    file holds epochs and none of them is wanted. The second value identifies the samples for the
    cache: it lists the channels' rows in the file, their scale factors and the kept events. The
    third accounts for every event. `study` is shared by the recordings that are read together.
    """
    notes, warnings = list(header.notes), list(header.warnings)
    channels, rows, factors, log = resolve_channels(header, options, notes, warnings, name)
    timeline = Timeline(name, header, labels, options, study or StudyEvents())
    timeline.study.timelines.append(timeline)
    events, found = timeline.trials, timeline.found
    notes += timeline.chosen.notes
    warnings += timeline.chosen.warnings
    projected = with_projectors(origin, header, channels, rows, notes, factors)
    identity = tokenize(projected.identity, rows, factors)
    guard = amplitude_guard(name, header, origin, channels, rows, factors, options, warnings)
    source = Source(projected, rows, factors, guard)
    attrs = {"notes": notes, "warnings": [f"{name}: {text}" for text in warnings]}
    n_outside = (
        sum(not 0 <= header.samples[i] < header.n_samples for i in events.index)
        if header.samples
        else 0
    )
    if n_outside:
        attrs["warnings"].append(f"{name}: {n_outside} of its events lie outside the recording.")
    subject = labels.get("subject") or listing(dict.fromkeys(events["subject"]) or ["1"])
    marks = [
        channel_event("marked bad", c, "", subject, name) for c in channels.names[channels.bad]
    ]
    attrs["channel_log"] = log + marks
    attrs |= stored_ica_attrs(name, header, labels, list(channels.names), rows)
    asked = list(options.locking_events())
    if asked and set(events["condition"]) <= set(asked):  # A path may name the condition instead.
        attrs["conditions"] = asked
    reading: list[Any] = [rows, factors, events.index.to_numpy()]

    if header.kind == "continuous":
        own_labels: dict[str, np.ndarray] = {}
        for key, value in {"subject": "1", **timeline.own_labels}.items():
            add_label(own_labels, key, label_array([value]), notes)
        recording = _build_recording(name, identity, header, source, channels, own_labels)
        reading[2] = [reading[2], timeline.content()]
        return Continuous((recording.with_timeline(timeline),), attrs), reading, found
    if events.empty:
        return None, reading, found
    wanted = events.index.to_numpy()
    if header.kind == "trials" and TRIAL_NUMBER not in timeline.study.label_names:
        events = events.assign(**{TRIAL_NUMBER: _epoch_numbers(timeline)})
    times = (header.start * header.rate + np.arange(header.n_samples)) / header.rate
    trials, _ = resources().chunks(len(header.names), header.n_samples)
    chunk_numbers = wanted // (len(header.events) if header.loads_whole else trials)
    groups = np.split(wanted, np.flatnonzero(np.diff(chunk_numbers)) + 1)
    signal = lazy_epochs(
        f"read-{tokenize(identity, groups)}",
        [(len(group), (_read_epochs, source, group)) for group in groups],
        (len(channels), times.size),
    )
    data = make_epochs_dataset(signal, events, channels, times).assign_attrs(attrs)
    if header.bad_epochs:
        data["rejected"] = (OBSERVATION, np.isin(wanted, header.bad_epochs))
    if header.kind == "averages":
        data["n_trials"] = (OBSERVATION, np.array(header.n_trials)[wanted])
    if header.n_rejected:
        lost = np.outer(header.n_rejected, np.array(REASONS) == "marked beforehand")[wanted]
        data["n_rejected"] = xr.DataArray(lost, {"reason": list(REASONS)}, (OBSERVATION, "reason"))
    return data, reading, found


def _epoch_numbers(timeline: Timeline) -> np.ndarray:
    """Return each trial's number among its subject's epochs of the conditions, counted from 1."""
    events = timeline.chosen.events
    places = pd.Series(events.index).groupby(events["subject"].to_numpy())
    return places.rank(method="dense").to_numpy(int)[~events.index.isin(timeline.chosen.left_out)]


def lazy_epochs(
    name: str, blocks: Sequence[tuple[int, tuple[Any, ...]]], shape: tuple[int, int]
) -> da.Array:
    """Return a dask array of shape (observation, channel, time) that is made block by block.

    Each item of `blocks` gives a number of epochs and the call `(function, *arguments)` that makes
    them. `shape` is the shape (channel, time) of one epoch, and `name` identifies the array.
    """
    trials, channels = resources().chunks(*shape)
    name = f"{name}-{trials}x{channels}"
    columns = [slice(first, first + channels) for first in range(0, shape[0], channels)]
    graph: dict[Any, Task] = {}
    sizes: list[int] = []
    for number, (n, call) in enumerate(blocks):
        block_key = (f"{BLOCK}{name}", number)
        # A cluster holds back a task that produces data until a worker is free for it.
        graph[block_key] = Task(block_key, *call, _data_producer=True)
        for rows in np.array_split(np.arange(n), -(-n // trials)):  # dask's rechunk would copy
            for j, column in enumerate(columns):
                key = (name, len(sizes), j, 0)
                graph[key] = Task(
                    key, _slice_block, TaskRef(block_key), slice(rows[0], rows[-1] + 1), column
                )
            sizes.append(rows.size)
    widths = tuple(len(range(shape[0])[column]) for column in columns)
    return da.Array(graph, name, (tuple(sizes), widths, shape[1:]), meta=np.empty((0, 0, 0)))


def _slice_block(epochs: np.ndarray, trials: slice, channels: slice) -> np.ndarray:
    return epochs[trials, channels]


def make_epochs_dataset(
    signal: da.Array, events: pd.DataFrame, channels: Channels, times: np.ndarray
) -> xr.Dataset:
    """Wrap a signal of shape (observation, channel, time) in a Dataset with its coordinates.

    `events` has one row of labels per observation, and `times` are in seconds.
    """
    coords = {name: as_variable(OBSERVATION, column.to_numpy()) for name, column in events.items()}
    units = set(channels.units)
    attrs = {"units": units.pop()} if len(units) == 1 else {}
    axes = {**channels.coords(), TIME: (TIME, times, {"units": "s"})}
    data = xr.Dataset({"signal": (DIMS, signal, attrs)}, {**coords, **axes})
    if channels.bad.any():
        data["bad"] = ((OBSERVATION, CHANNEL), np.tile(channels.bad, (len(events), 1)))
    return data


def _read_epochs(source: Source, wanted: np.ndarray) -> np.ndarray:
    epochs = source.read(int(wanted[0]), int(wanted[-1]) + 1)
    return epochs if len(epochs) == len(wanted) else epochs[wanted - wanted[0]]


def _build_recording(
    name: str,
    identity: str,
    header: Header,
    source: Source,
    channels: Channels,
    labels: Mapping[str, np.ndarray],
) -> Recording:
    inner = sorted({sample for sample in header.breaks if 0 < sample < header.n_samples})
    edges = [0, *inner, header.n_samples]
    return Recording(
        name,
        identity,
        channels,
        header.rate,
        streams=tuple(Recorded(source, first, end - first) for first, end in pairwise(edges)),
        starts=np.array(edges[:-1]) / header.rate,
        labels={key: values.tolist()[0] for key, values in labels.items()},
        events=pd.DataFrame(),
        bad_spans=np.array(header.bad_spans, dtype=float).reshape(-1, 2),
    )
