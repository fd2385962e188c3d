"""Write tiny recordings in which Pz equals a known number after each event."""

import numpy as np
from scipy import io

import erpflow
from erpflow import ops
from erpflow.io.continuous import Continuous

RATE, LENGTH, ZERO = 100.0, 20, 5
NAMES = ["Fz", "Cz", "Pz"]
AB = {"a": 1, "b": 2}


def epochs_of(sizes):
    """Return µV of shape (epoch, channel, time). Pz has each epoch's size after time zero."""
    samples = np.random.default_rng(0).normal(0, 0.01, (len(sizes), len(NAMES), LENGTH))
    samples[:, 2, ZERO:] += np.array(sizes)[:, None]
    return samples


def recording_of(sizes):
    """Return the epochs end to end. Event `i` belongs at `place(i)`."""
    return np.hstack(list(epochs_of(sizes)))


def place(i):
    """Return the sample of event `i`, counted from 1."""
    return i * LENGTH + ZERO + 1


def structs(rows):
    fields = list(dict.fromkeys(name for row in rows for name in row))
    values = [tuple(row.get(name, np.empty(0)) for name in fields) for row in rows]
    return np.array(values, [(name, object) for name in fields])


def events_of(types, **fields):
    return [
        {"type": kind, "latency": place(i), **{name: v[i] for name, v in fields.items()}}
        for i, kind in enumerate(types)
    ]


def write_set(path, samples, events, names=NAMES, **fields):
    epoched = samples.ndim == 3
    eeg = {
        "nbchan": len(names),
        "trials": len(samples) if epoched else 1,
        "pnts": samples.shape[-1],
        "srate": RATE,
        "xmin": -ZERO / RATE if epoched else 0.0,
        "data": samples.transpose(1, 2, 0) if epoched else samples,
        "chanlocs": structs([{"labels": name} for name in names]),
        "event": structs(events) if events else np.empty(0),
    }
    io.savemat(path, {"EEG": eeg | fields})
    return path


def write_vhdr(path, samples, markers, common=(), binary=(), names=NAMES):
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        *("[Common Infos]", "Codepage=UTF-8", f"DataFile={path.stem}.eeg"),
        *(f"MarkerFile={path.stem}.vmrk", "DataFormat=BINARY", "DataOrientation=MULTIPLEXED"),
        *(f"NumberOfChannels={len(names)}", "SamplingInterval=10000", *common),
        *("[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32", *binary, "[Channel Infos]"),
        *(f"Ch{i}={name},,0.5,µV" for i, name in enumerate(names, 1)),
    ]
    path.write_text("\n".join(lines) + "\n", "utf-8")
    numbered = (f"Mk{i}={marker}" for i, marker in enumerate(markers, 1))
    text = "\n".join(["[Common Infos]", "Codepage=UTF-8", "[Marker Infos]", *numbered])
    path.with_suffix(".vmrk").write_text(text + "\n", "utf-8")
    (2 * samples).T.astype("<f4").tofile(path.with_suffix(".eeg"))
    return path


def write_segments(path, epochs, names):
    """Write segments. `names` lists the markers at each one's time zero."""
    markers = [
        marker
        for i, own in enumerate(names)
        for marker in (
            f"New Segment,,{i * LENGTH + 1},1,0",
            *(f"{name},{place(i)},1,0" for name in ("Time 0,", *own)),
        )
    ]
    common = ["SegmentationType=MARKERBASED", f"SegmentDataPoints={LENGTH}"]
    return write_vhdr(path, np.hstack(list(epochs)), markers, common)


def write_fieldtrip(path, samples, names=NAMES, **fields):
    times = (np.arange(samples.shape[-1]) - (ZERO if samples.ndim == 3 else 0)) / RATE
    data = {"label": np.array(names, object), "time": times, "trial": samples}
    io.savemat(path, {"data": data | fields})
    return path


def sizes(data, by="condition"):
    """Return the rounded size of each kept trial, by the levels of a label."""
    if isinstance(data, Continuous):
        data = ops.epoch(data, window=[-0.03, 0.1])
    data = data.compute()
    values = data.signal.sel(channel="Pz", time=slice(0.02, 0.1)).mean("time").values
    kept = ~data.rejected.values if "rejected" in data else np.ones(len(values), bool)
    found = {}
    for level, value in zip(data[by].values[kept].tolist(), values[kept], strict=True):
        found.setdefault(level, []).append(round(value))
    return found


def read_sizes(path, **options):
    return sizes(erpflow.read(path, **options))
