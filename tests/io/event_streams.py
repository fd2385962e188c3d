"""Make continuous recordings that consist of little more than their events."""

import numpy as np

from erpflow import ops
from erpflow.core.options import validated
from erpflow.io.header import Entry, Header
from erpflow.io.options import DataOptions
from erpflow.io.study import build_study


class Clock:
    """An origin whose one channel holds the number of each sample, in µV."""

    identity = "clock"

    def read(self, start, stop):
        return 1e-6 * np.arange(start, stop, dtype=float)[None]


def entry(codes, samples, subject="1", rate=1000.0, **fields):
    codes = [str(code) for code in codes]
    fields = {"events": codes, "n_samples": int(max(samples)) + 2000} | fields
    header = Header(
        "continuous",
        rate,
        names=["Cz"],
        types=["eeg"],
        positions=[[np.nan] * 3],
        codes=codes,
        samples=[int(sample) for sample in samples],
        **fields,
    )
    return Entry(f"s{subject}", header, Clock(), {"subject": str(subject)})


def stream(*entries, **options):
    return build_study(list(entries), validated(DataOptions, options), "Read").merged()


def cut(data, **options):
    return ops.epoch(data, **{"window": [0, "10 ms"]} | options)


def onsets(trials, condition):
    """Return the onsets of a condition's trials, in milliseconds."""
    own = trials.trial_onset.values[trials.condition.values == condition]
    return np.round(1000 * own).astype(int).tolist()
