"""Read the `.ds` folders of CTF's MEG systems.

CTF stores every recording as a series of "trials". These may be consecutive pieces of a continuous
recording, epochs around a trigger, or an average that is followed by estimates of its noise.
"""

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.ctf.res4 import _read_res4

from erpflow.core.errors import ErpflowError, listing
from erpflow.io.header import Header, OpenRecording
from erpflow.io.native import OpenRaw, describe_channels
from erpflow.io.options import FormatOptions

_CLASS = re.compile(r"^NAME:\n([^\n]*)\n.*?^TRIAL NUMBER\n([\s+\d]*)", re.MULTILINE | re.DOTALL)
_NOISE_ESTIMATES = ("plusminus", "stddev", "variance", "stderr")


class _Ctf:
    def __init__(self, path: Path, layout: dict[str, Any], options: FormatOptions) -> None:
        self.path, self.layout, self.length = path, layout, int(layout["nsamp"])
        self.raw = mne.io.read_raw_ctf(path)
        self.classes = _read_classes(path / "ClassFile.cls")
        self.is_average = layout["nave"] > 1 or bool(self.classes.get("Average"))
        self._move_bad_segments()
        self.continuous = OpenRaw(self.raw, options.trigger)

    def header(self) -> Header:
        """Return the header, with all the folder's files as companions."""
        header = self._averages() if self.is_average else self._recording()
        header.companions = [str(part) for part in sorted(self.path.iterdir()) if part.is_file()]
        if grade := self.raw.compensation_grade:
            header.notes.append(f"The MEG is read as stored, with compensation of grade {grade}.")
        return header

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the samples or averages from `start` up to `stop`, in SI units."""
        if not self.is_average:
            return self.continuous.read(start, stop)
        samples = self.continuous.read(start * self.length, stop * self.length)
        return samples.reshape(len(samples), -1, self.length).transpose(1, 0, 2).copy()

    def _move_bad_segments(self) -> None:
        """MNE puts every bad segment into the first trial, and names it after its own, from 1."""
        marks = self.raw.annotations
        for i, label in enumerate(marks.description):
            if (trial := re.fullmatch(r"bad_(\d+)", label)) and marks.duration[i]:
                marks.onset[i] += max(int(trial[1]) - 1, 0) * self.length / self.raw.info["sfreq"]

    def _bad_trials(self) -> list[int]:
        bad = (trials for name, trials in self.classes.items() if name.casefold().startswith("bad"))
        return sorted({trial for trials in bad for trial in trials})

    def _recording(self) -> Header:
        header = self.continuous.header()
        starts = list(range(self.length, header.n_samples, self.length))
        if starts and self.layout["pre_trig_pts"]:
            header.breaks = sorted({*header.breaks, *starts})
            header.notes.append("It was saved in separate trials, so an epoch must lie within one.")
        for trial in self._bad_trials():
            first, last = trial * self.length, (trial + 1) * self.length - 1
            header.bad_spans.append([first / header.rate, last / header.rate])
        return header

    def _averages(self) -> Header:
        n = self.raw.n_times // self.length
        named = {trial: name for name, trials in self.classes.items() for trial in trials}
        events = [named.get(trial, f"Average {trial + 1}") for trial in range(n)]
        header = Header(
            "averages",
            n_samples=self.length,
            events=events,
            n_trials=[max(int(self.layout["nave"]), 1)] * n,
            start=-float(self.layout["pre_trig_pts"] / self.layout["sfreq"]),
            bad_epochs=self._bad_trials(),
            **describe_channels(self.raw.info),
        )
        noise = [i for i, name in enumerate(events) if name.casefold() in _NOISE_ESTIMATES]
        header.left_out = [(i, "an estimate of noise") for i in noise]
        if noise:
            names = listing(events[i] for i in noise)
            header.notes.append(f"Estimates of the average's noise were left out: {names}.")
        return header


def _read_classes(path: Path) -> dict[str, list[int]]:
    """Return the trials of each class, counted from 0."""
    text = path.read_text(encoding="latin-1") if path.exists() else ""
    return {name.strip(): list(map(int, trials.split())) for name, trials in _CLASS.findall(text)}


def open_file(path: Path, options: FormatOptions) -> OpenRecording:
    """Open a CTF folder as a continuous recording or as averages."""
    if not (path / f"{path.stem}.res4").exists():
        if other := next(path.glob("*.res4"), None):
            raise ErpflowError(
                f"the files in it are named {other.stem}, unlike the folder.",
                f"Rename the folder to {other.stem}.ds.",
            )
        raise ErpflowError("it holds no .res4 file.", "Copy the whole .ds folder again.")
    layout = _read_res4(str(path))
    trial_bytes = 4 * int(layout["nsamp"]) * int(layout["nchan"])
    parts = [part.stat().st_size - 8 for part in path.glob("*meg4") if part.stem == path.stem]
    if not parts or any(size % trial_bytes for size in parts):
        raise ErpflowError("its .meg4 file is missing or cut short.", "Copy the folder again.")
    return _Ctf(path, layout, options)
