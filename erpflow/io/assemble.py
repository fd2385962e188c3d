"""Builds the lazy labelled data of one recording from its header and its origin."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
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
from erpflow.io.channels import Channels, channel_event, settle_channels
from erpflow.io.continuous import Continuous, Data, Recording
from erpflow.io.events import add_label, label_events
from erpflow.io.header import Header, Origin
from erpflow.io.options import DataOptions
from erpflow.io.sources import AmplitudeGuard, FileOrigin, Source
from erpflow.io.streams import Recorded


def assemble(
    name: str, header: Header, origin: Origin, labels: Mapping[str, Any], options: DataOptions
) -> tuple[Data | None, Any]:
    """The data, or None if no epoch is wanted; and which samples it holds at what scale.

    `labels` are those of the whole recording.
    """
    notes = list(header.notes)
    channels, rows, factors, log = settle_channels(header, options, notes)
    events = label_events(header, labels, options, notes)
    identity = tokenize(origin.identity, rows, factors)
    source = Source(origin, rows, factors)
    eeg = channels.types == "eeg"
    if isinstance(origin, FileOrigin) and not options.units and eeg.any():
        length = min(header.n_samples, 2048) if header.kind == "continuous" else 1
        probe = Source(origin, rows[eeg], factors[eeg])
        source = replace(source, guard=AmplitudeGuard(name, identity, probe, length))
    attrs = {"notes": notes, "warnings": [f"{name}: {text}" for text in header.warnings]}
    past = (
        sum(not 0 <= header.samples[i] < header.n_samples for i in events.index)
        if header.samples
        else 0
    )
    attrs["warnings"] += [f"{name}: {past} of its events lie outside the recording."] * bool(past)
    subject = labels.get("subject") or listing(dict.fromkeys(events["subject"]) or ["1"])
    marks = [
        channel_event("marked bad", c, "", subject, name) for c in channels.names[channels.bad]
    ]
    attrs["channel_log"] = log + marks
    reading = [rows, factors, events.index.to_numpy()]

    if header.kind == "continuous":
        whole: dict[str, np.ndarray] = {}
        for key, value in {"subject": "1", **labels}.items():
            add_label(whole, key, label_array([value]), notes)
        recording = _recording(name, identity, header, source, channels, events, whole)
        return Continuous((recording,), attrs), reading
    if events.empty:
        return None, reading
    wanted = events.index.to_numpy()
    times = (header.start * header.rate + np.arange(header.n_samples)) / header.rate
    trials, _ = resources().chunks(len(header.names), header.n_samples)
    places = wanted // (len(header.events) if header.loads_whole else trials)
    groups = np.split(wanted, np.flatnonzero(np.diff(places)) + 1)
    signal = lazy_epochs(
        f"read-{tokenize(identity, groups)}",
        [(len(group), (_read_epochs, source, group)) for group in groups],
        (len(channels), times.size),
    )
    data = labelled(signal, events, channels, times).assign_attrs(attrs)
    if header.bad_epochs:
        data["rejected"] = (OBSERVATION, np.isin(wanted, header.bad_epochs))
    if header.kind == "averages":
        data["n_trials"] = (OBSERVATION, np.array(header.n_trials)[wanted])
    if header.n_rejected:
        lost = np.outer(header.n_rejected, np.array(REASONS) == "marked beforehand")[wanted]
        data["n_rejected"] = xr.DataArray(lost, {"reason": list(REASONS)}, (OBSERVATION, "reason"))
    return data, reading


def lazy_epochs(
    name: str, blocks: Sequence[tuple[int, tuple[Any, ...]]], shape: tuple[int, int]
) -> da.Array:
    """From each block's number of epochs and the call that makes it; `shape` is one epoch's."""
    trials, channels = resources().chunks(*shape)
    name = f"{name}-{trials}x{channels}"
    columns = [slice(first, first + channels) for first in range(0, shape[0], channels)]
    graph: dict[Any, Task] = {}
    sizes: list[int] = []
    for number, (n, call) in enumerate(blocks):
        whole = (f"block-{name}", number)
        graph[whole] = Task(whole, *call)
        for rows in np.array_split(np.arange(n), -(-n // trials)):  # views, where dask would copy
            for j, column in enumerate(columns):
                key = (name, len(sizes), j, 0)
                graph[key] = Task(key, _part, TaskRef(whole), slice(rows[0], rows[-1] + 1), column)
            sizes.append(rows.size)
    widths = tuple(len(range(shape[0])[column]) for column in columns)
    return da.Array(graph, name, (tuple(sizes), widths, shape[1:]), meta=np.empty((0, 0, 0)))


def _part(epochs: np.ndarray, trials: slice, channels: slice) -> np.ndarray:
    return epochs[trials, channels]


def labelled(
    signal: da.Array, events: pd.DataFrame, channels: Channels, times: np.ndarray
) -> xr.Dataset:
    coords = {name: (OBSERVATION, column.to_numpy()) for name, column in events.items()}
    units = set(channels.units)
    attrs = {"units": units.pop()} if len(units) == 1 else {}
    data = xr.Dataset({"signal": (DIMS, signal, attrs)}, {**coords, **channels.coords()})
    data = data.assign_coords({TIME: (TIME, times, {"units": "s"})})
    if channels.bad.any():
        data["bad"] = ((OBSERVATION, CHANNEL), np.tile(channels.bad, (len(events), 1)))
    return data


def _read_epochs(source: Source, wanted: np.ndarray) -> np.ndarray:
    epochs = source.read(int(wanted[0]), int(wanted[-1]) + 1)
    return epochs if len(epochs) == len(wanted) else epochs[wanted - wanted[0]]


def _recording(
    name: str,
    identity: str,
    header: Header,
    source: Source,
    channels: Channels,
    events: pd.DataFrame,
    labels: Mapping[str, np.ndarray],
) -> Recording:
    inner = sorted({sample for sample in header.breaks if 0 < sample < header.n_samples})
    edges = [0, *inner, header.n_samples]
    times = np.array(header.samples, dtype=float)[events.index] / header.rate
    return Recording(
        name,
        identity,
        channels,
        header.rate,
        streams=tuple(Recorded(source, first, end - first) for first, end in pairwise(edges)),
        starts=np.array(edges[:-1]) / header.rate,
        labels={key: values.tolist()[0] for key, values in labels.items()},
        events=events.set_axis(pd.Index(times)).sort_index(kind="stable"),
        bad_spans=np.array(header.bad_spans, dtype=float).reshape(-1, 2),
    )
