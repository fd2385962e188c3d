"""Tiny recordings whose Pz tells which event, and which file, a trial came from."""

import warnings

import mne
import numpy as np

import erpflow
from erpflow import ops

RATE = 100
LFS_POINTER = "version https://git-lfs.github.com/spec/v1\noid sha256:0a\nsize 9000\n"


def recording(size=1.0, first=1, seconds=7):
    """The events a, b, a, b, one per second. They add 5 and -3 µV times `size` to Pz."""
    samples = 1e-8 * np.random.default_rng(0).standard_normal((3, seconds * RATE))
    onsets = first + np.arange(4) * (1 + (first - 1) / 2)
    for onset, microvolts in zip(onsets, [5, -3] * 2, strict=True):
        start = round(onset * RATE)
        samples[2, start + 10 : start + 20] += 1e-6 * size * microvolts
    raw = mne.io.RawArray(samples, mne.create_info(["Fz", "Cz", "Pz"], RATE, "eeg"))
    return raw.set_annotations(mne.Annotations(onsets, 0, list("abab")))


def put(path, content=None):
    """Write a text or a recording, and return the path."""
    path.parent.mkdir(parents=True, exist_ok=True)
    content = recording() if content is None else content
    with warnings.catch_warnings(action="ignore"):
        if isinstance(content, str):
            path.write_text(content, encoding="utf-8")
        elif path.suffix == ".fif":
            content.save(path, overwrite=True)
        else:
            content.export(path, overwrite=True)
    return path


def put_split(path, naming="neuromag"):
    """Write one recording in three parts."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings(action="ignore"):
        parts = recording().save(
            path, split_size=2**20 + 5500, buffer_size_sec=1, split_naming=naming
        )
    assert len(parts) > 2
    return parts


def read(files=None, **options):
    """Return the data, and its warnings as one text."""
    with warnings.catch_warnings(action="ignore", category=erpflow.ErpflowWarning):
        data = erpflow.read(files, **options)
    return data, " ".join(data.attrs.get("warnings", ()))


def means(data):
    """Return the number of trials and the mean of Pz, for each subject and condition."""
    with warnings.catch_warnings(action="ignore", category=erpflow.ErpflowWarning):
        trials = ops.epoch(data, window=[-0.1, 0.3])
    values = trials.signal.sel(channel="Pz", time=slice(0.12, 0.18)).mean("time").values
    keys = np.array(
        [f"{s} {c}" for s, c in zip(trials.subject.values, trials.condition.values, strict=True)]
    )
    return {str(k): (int((keys == k).sum()), round(values[keys == k].mean(), 1)) for k in set(keys)}


def expected(*subjects, n=2, size=1):
    return {f"{s} {c}": (n, size * v) for s in subjects for c, v in (("a", 5), ("b", -3))}
