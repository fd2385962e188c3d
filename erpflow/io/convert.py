"""Convert between MNE's objects and erpflow's data."""

import copy
from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.axes import AXES, extra_axis
from erpflow.core.computing import compute
from erpflow.core.dataset import (
    CHANNEL,
    OBSERVATION,
    TIME,
    kept,
    label_names,
    label_values,
    sampling_rate,
    standardise,
)
from erpflow.core.errors import ErpflowError
from erpflow.core.holds import DERIVED_TYPES
from erpflow.io.channels.derived import DERIVED
from erpflow.io.channels.resolve import Channels, channels_of
from erpflow.io.channels.sizes import add_sizes
from erpflow.io.continuous import Continuous, Data, Recording
from erpflow.io.header import Entry, OpenRecording
from erpflow.io.native import OpenRaw
from erpflow.io.native_epochs import OpenEpochs, OpenEvokeds
from erpflow.io.options import DataOptions
from erpflow.io.quiet import quietly
from erpflow.io.sources import MemoryOrigin
from erpflow.io.study import build_study


def from_mne(instances: Any, subject: str | None, options: DataOptions) -> Data:
    """Convert MNE's Raw, Epochs or Evoked objects to erpflow's data. See `erpflow.from_mne`."""
    if isinstance(instances, list | tuple) and not all(
        isinstance(i, mne.Evoked) for i in instances
    ):
        raise ErpflowError(
            "a list does not say which subject each recording belongs to.",
            "Pass a mapping from subjects to them, like {'01': epochs1, '02': epochs2}.",
        )
    entries = []
    for name, instance in (
        instances if isinstance(instances, Mapping) else {subject: instances}
    ).items():
        with quietly():
            instance = copy.deepcopy(instance)  # MNE works in place, and we read later
            if isinstance(instance, mne.BaseEpochs):
                instance.load_data()  # lazy Epochs cannot be shared by threads
            recording = _wrap_mne_object(instance, options)
            header = recording.header()
            add_sizes(header, recording)
        labels = {} if name is None else {"subject": str(name)}
        entries.append(Entry(f"subject {name or 1}", header, MemoryOrigin(recording), labels))
    return build_study(entries, options, "Took from MNE").merged()


def to_mne(data: Data) -> Any:
    """Convert erpflow's data to MNE's Raw, Epochs or Evoked objects. See `erpflow.to_mne`."""
    if isinstance(data, Continuous):
        raws = [_to_raw(recording) for recording in data.recordings]
        return raws[0] if len(raws) == 1 else raws
    data = standardise(data)
    if axis := extra_axis(data):
        raise ErpflowError(
            f"MNE's Epochs and Evoked cannot hold an axis of {AXES[axis].plural}.",
            f"Choose one value first, as in `data.isel({axis}=0, drop=True)`.",
        )
    data, keep = compute(data, kept(data), what="Loading")
    assert isinstance(data, xr.Dataset)
    data = data.isel({OBSERVATION: keep})
    channels = channels_of(data)
    samples, start = _in_si(data["signal"].values, channels), float(data[TIME][0])
    conditions = label_values(data, "condition")
    with quietly():
        info = make_info(channels, sampling_rate(data))
        if "n_trials" in data:
            averages = []
            for i, (condition, n) in enumerate(
                zip(conditions, data["n_trials"].values, strict=True)
            ):
                evoked = mne.EvokedArray(samples[i], info, start, comment=condition, nave=int(n))
                if "bad" in data:
                    evoked.info["bads"] = list(data[CHANNEL].values[data["bad"].values[i]])
                averages.append(evoked.shift_time(start, relative=False))
            return averages
        codes, names = pd.factorize(conditions)
        events = np.column_stack([np.arange(codes.size) * samples.shape[2], 0 * codes, codes + 1])
        epochs = mne.EpochsArray(
            samples,
            info,
            events,
            start,
            event_id={name: code for code, name in enumerate(names, 1)},
            metadata=pd.DataFrame({name: data[name].values for name in label_names(data)}),
        )
        return epochs.shift_time(start, relative=False)


def make_info(channels: Channels, rate: float) -> mne.Info:
    """Return an `mne.Info` for these channels. MEG sensors get a position but no orientation."""
    types = ["misc" if kind in (*DERIVED_TYPES, DERIVED) else kind for kind in channels.types]
    info = mne.create_info([str(name) for name in channels.names], rate, types)
    eeg = channels.placed & (channels.types == "eeg")
    if eeg.any():
        places = dict(zip(channels.names[eeg], channels.positions[eeg], strict=True))
        montage = mne.channels.make_dig_montage(places, coord_frame="head")
        info.set_montage(montage, on_missing="ignore")
    for i in np.flatnonzero(channels.placed & ~eeg):
        info["chs"][i]["loc"][:3] = channels.positions[i]
    info["bads"] = [str(name) for name in channels.names[channels.bad]]
    return info


def _in_si(samples: np.ndarray, channels: Channels) -> np.ndarray:
    return samples / channels.from_si[:, None]


def _to_raw(recording: Recording) -> mne.io.BaseRaw:
    samples = np.hstack([stream.read(0, stream.n_samples) for stream in recording.streams])
    events, gaps, bad = recording.events, recording.starts[1:], recording.bad_spans
    with quietly():
        info = make_info(recording.channels, recording.rate)
        raw = mne.io.RawArray(_in_si(samples, recording.channels), info)
        marks = mne.Annotations(events.index.to_numpy(), 0.0, events["condition"].tolist())
        for label in ("BAD boundary", "EDGE boundary"):
            marks.append(gaps, 0 * gaps, [label] * gaps.size)
        marks.append(bad[:, 0], bad[:, 1] - bad[:, 0], ["BAD"] * len(bad))
        return raw.set_annotations(marks)


def _wrap_mne_object(instance: Any, options: DataOptions) -> OpenRecording:
    """Return an open recording for a Raw, an Epochs, an Evoked or a list of Evoked."""
    if isinstance(instance, mne.io.BaseRaw):
        return OpenRaw(instance, options.trigger)
    if isinstance(instance, mne.BaseEpochs):
        return OpenEpochs(instance)
    evokeds = instance if isinstance(instance, list | tuple) else [instance]
    if evokeds and all(isinstance(evoked, mne.Evoked) for evoked in evokeds):
        return OpenEvokeds(evokeds)
    raise ErpflowError(
        f"expected MNE's Raw, Epochs or Evoked, found {type(instance).__name__}.",
        "Pass one of them, or a mapping from subjects to them.",
    )
