"""Read EDF, EDF+ and BDF files."""

import warnings
from collections import Counter
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import mne
import numpy as np
from mne.io.edf.edf import RawBDF, RawEDF

from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.io.events.marks import Annotation, add_annotations, is_event
from erpflow.io.events.options import Trigger
from erpflow.io.events.trigger_levels import Runs, are_codes, find_runs
from erpflow.io.events.triggers import add_runs
from erpflow.io.formats.edf_records import Records
from erpflow.io.header import Header, OpenRecording
from erpflow.io.native import OpenRaw
from erpflow.io.options import FormatOptions


class _Edf(OpenRaw):
    def __init__(self, raw: mne.io.BaseRaw, records: Records, trigger: Trigger | None) -> None:
        super().__init__(raw, trigger)
        self.records, self.layout = records, raw._raw_extras[0]
        self.signals = self.layout["sel"]
        per_record = records.samples[self.signals]
        is_trigger = np.array(raw.get_channel_types()) == "stim"
        self.per_record = int(raw.n_times) // records.n_records
        self.slow = np.flatnonzero((per_record < self.per_record) & ~is_trigger)

    def header(self) -> Header:
        """Return the header, with the stored units and remarks on anything unusual."""
        header, records = super().header(), self.records
        header.volts = [float(unit) for unit in self.layout["units"]]
        header.stated_units = [records.fields["unit"][signal] for signal in self.signals]
        if self.slow.size:
            names = listing(header.names[i] for i in self.slow)
            header.notes.append(f"Slower channels were raised to {header.rate:g} Hz: {names}.")
        labels = [records.fields["label"][signal] for signal in self.signals]
        for label, n in Counter(labels).items():
            if n > 1:
                names = listing(
                    new for new, old in zip(header.names, labels, strict=True) if old == label
                )
                header.notes.append(
                    f"{n} channels have the same name {label!r}. In the file's order, they are "
                    f"called {names} here. `rename` and `exclude` take these names."
                )
        if records.n_stated != records.n_records:
            count = counted(records.n_records, "record")
            if records.n_stated > 0:
                header.warnings.append(
                    f"It holds {count}, but its header says {records.n_stated}. All were read."
                )
            elif records.n_spare_bytes:
                header.warnings.append(
                    f"It states no length and ends within a record, so it may be cut short. "
                    f"Its {count} before that were read."
                )
            else:
                header.notes.append("The file states no length, so all its records were read.")
        return header

    def _add_annotations(self, header: Header) -> None:
        header.rate = self.per_record / (self.records.seconds or 1)  # the trigger may be fastest
        annotations, starts = self.records.annotations()
        first = float(np.nan_to_num(starts[0]))
        joined: dict[object, Annotation] = {}
        for place, each in enumerate(
            annotations
        ):  # MNE writes a mark once for each of its channels
            label, _, channel = each.label.partition("@@")
            is_shared = channel in header.names
            each = each._replace(label=label if is_shared else each.label, onset=each.onset - first)
            joined[each if is_shared else place] = each
        annotations = sorted(joined.values(), key=lambda each: each.onset)
        if self.records.is_interrupted and not np.isnan(starts).all():
            annotations = _close_gaps(header, annotations, starts - first, self.records.seconds)
        add_annotations(header, annotations)

    def _add_line(self, header: Header, row: int, prefix: str) -> bool:
        """Decode the stored numbers, because MNE cuts off fractions and the higher bits."""
        signal, is_bdf = self.signals[row], self.records.width == 3
        runs = find_runs(self.records.digital(signal))
        if runs is not None:
            starts = -(-runs.starts * self.per_record // self.records.samples[signal])
            runs = replace(runs, starts=starts, n_samples=header.n_samples)
            gain, offset = self.records.scale(signal)
            if self._is_scaled(runs, signal):
                runs, is_bdf = runs.with_values(runs.values * gain + offset), False
        name = header.names[row]
        return add_runs(header, runs, name, self.options, prefix=prefix, status_word=is_bdf)

    def _is_scaled(self, runs: Runs, signal: int) -> bool:
        """Return whether the codes are a signal's physical values, and not its stored numbers.

        Many amplifiers store the codes as they are, under a range that is meant for EEG.
        """
        gain, offset = self.records.scale(signal)
        if (gain, offset) == (1, 0) or self.records.fields["transducer"][
            signal
        ] == "Triggers and Status":
            return False
        rest = runs.longest_level()[0]
        fits = are_codes(np.unique(runs.values) * gain + offset)
        if self.records.width == 2:
            return fits or rest != 0
        return fits and (abs(gain) < 1 / 250 or abs(rest * gain + offset) < 0.5)

    @cached_property
    def _slow_channels(self) -> np.ndarray:
        """Load these channels whole, because MNE upsamples each requested stretch on its own."""
        return self.raw.get_data(picks=self.slow)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the samples from `start` up to `stop` in SI units, of shape (channel, time)."""
        if not self.slow.size:
            return super().read(start, stop)
        samples = np.empty((len(self.raw.ch_names), stop - start))
        fast = np.setdiff1d(np.arange(len(samples)), self.slow)
        samples[fast] = self.raw.get_data(picks=fast, start=start, stop=stop)
        samples[self.slow] = self._slow_channels[:, start:stop]
        return samples


def _close_gaps(
    header: Header, annotations: list[Annotation], starts: np.ndarray, seconds: float
) -> list[Annotation]:
    """Mark the gaps of an EDF+D file, and return its annotations at their times without the gaps.

    `starts` holds the time at which each record begins, and `seconds` is the length of a record.
    """
    pauses, tolerance = np.diff(starts) - seconds, max(0.5 / header.rate, 1e-3)
    if not (pauses > -tolerance).all():
        raise ErpflowError(
            "it is discontinuous (EDF+D), and the times of its records are missing or out of order.",
            "Export each stretch as a file of its own. These can be read as runs.",
        )
    firsts = np.append(0, np.flatnonzero(pauses > tolerance) + 1)
    header.breaks += [round(first * seconds * header.rate) for first in firsts[1:].tolist()]
    ends = np.append(firsts[1:] * seconds, np.inf)

    def place(time: float) -> tuple[float, bool]:
        stretch = max(int(np.searchsorted(starts[firsts], time + 0.5 / header.rate)) - 1, 0)
        moved = time - starts[firsts[stretch]] + firsts[stretch] * seconds
        return float(min(moved, ends[stretch])), moved >= ends[stretch] - 0.5 / header.rate

    placed, lost = [], Counter[str]()
    for each in annotations:
        (onset, in_gap), (end, _) = place(each.onset), place(each.onset + each.length)
        moved = each._replace(onset=onset, length=end - onset)
        if in_gap and is_event(each, header.rate):
            lost[each.label] += 1
        else:
            placed.append(moved)
    header.lost += [(label, "in a gap of the recording", n) for label, n in lost.items()]
    return placed


def open_file(path: Path, options: FormatOptions) -> OpenRecording:
    """Open an EDF or BDF file. Its content, and not its name, tells which of them it is."""
    records = Records(path)
    if records.n_records < max(records.n_stated, 1):
        raise ErpflowError(
            f"the file is cut short: it holds {counted(records.n_records, 'record')}"
            + (f" of {records.n_stated:,}." if records.n_stated > 0 else "."),
            "Copy it again, or export it anew.",
        )
    channel = (options.trigger and options.trigger.channel) or "auto"
    with warnings.catch_warnings():  # The length and the annotations are judged here, not by MNE.
        warnings.filterwarnings("ignore", "Number of records|Omitted|Limited")
        raw = (RawBDF if records.width == 3 else RawEDF)(
            path, stim_channel=channel, encoding="latin1"
        )
    return _Edf(raw, records, options.trigger)
