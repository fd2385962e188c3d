"""Read the XDF files of the Lab Streaming Layer: one stream of signals, and all streams of markers."""

import gzip
import logging
import threading
from collections import Counter
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyxdf

from erpflow.core.dataset import as_text
from erpflow.core.errors import ErpflowError, counted, listing, suggest
from erpflow.io.channels.units import parse_voltage
from erpflow.io.events.marks import Annotation, add_annotations, keep_columns_of_marks
from erpflow.io.events.triggers import add_trigger_events, is_trigger_name
from erpflow.io.formats.xdf_clock import StreamClock, stream_clock
from erpflow.io.header import Header, OpenRecording
from erpflow.io.native import label_columns
from erpflow.io.options import FormatOptions

Stream = dict[str, Any]

_MARKERS = ("marker", "event", "trigger", "stim", "trg")
_TYPES = {name: name for name in ("eeg", "eog", "ecg", "emg", "ecog", "seeg")} | {"ekg": "ecg"}


def _child(node: Any, *path: str) -> Any:
    """Follow a path through pyxdf's form of XML, and return the first match or an empty text."""
    for name in path:
        node = (node.get(name) or [""])[0] if isinstance(node, dict) else ""
    return node.strip() if isinstance(node, str) else node or ""


def _about(stream: Stream, *path: str) -> Any:
    return _child(stream["info"], *path)


def _is_regular(stream: Stream) -> bool:
    return (
        _about(stream, "channel_format") != "string" and float(_about(stream, "nominal_srate")) > 0
    )


def _holds_markers(stream: Stream) -> bool:
    kind = _about(stream, "type").casefold()
    return _about(stream, "channel_format") == "string" or any(word in kind for word in _MARKERS)


def _descriptions(stream: Stream) -> list[Any]:
    """Return the description of each channel. They are empty unless there is one per channel."""
    n = int(_about(stream, "channel_count"))
    listed = (_about(stream, "desc", "channels") or {}).get("channel", [])
    return listed if len(listed) == n else [""] * n


def _choose(streams: list[Stream], wanted: str | None) -> Stream:
    """Return the stream of signals that the user names, or else the only one that can be meant."""
    signals = [s for s in streams if _is_regular(s) and not _holds_markers(s)]
    signals = [s for s in signals if len(s["time_stamps"])]
    if not signals:
        raise ErpflowError("it has no stream of regular samples.", "Leave this file out.")
    names = [_about(stream, "name") for stream in signals]
    by_name = {
        name if names.count(name) == 1 else f"{name} {names[: i + 1].count(name)}": stream
        for i, (name, stream) in enumerate(zip(names, signals, strict=True))
    }
    if wanted is not None:
        if wanted not in by_name:
            problem = f"it has no stream of signals called {wanted!r}."
            raise ErpflowError(problem, suggest(wanted, by_name), "stream")
        return by_name[wanted]
    likely = [stream for stream in signals if _about(stream, "type").casefold() == "eeg"] or signals
    if len(likely) > 1:
        raise ErpflowError(
            f"it has several streams of signals: {listing(by_name, 20)}.",
            f"Name one under `data`, as in `stream: {next(iter(by_name))}`.",
        )
    return likely[0]


def _load(path: Path) -> tuple[list[Stream], bool]:
    """Return the streams on one clock, and whether pyxdf had to skip a part of the file."""
    errors, thread = [], threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        if record.thread == thread and record.levelno >= logging.ERROR:
            errors.append(record)
        return record.thread != thread

    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(collect)
    try:
        with gzip.open(path) if path.suffix.lower() != ".xdf" else path.open("rb") as file:
            return pyxdf.load_xdf(file, dejitter_timestamps=False)[0], bool(errors)
    finally:
        logger.removeFilter(collect)


class _Xdf:
    def __init__(self, path: Path, options: FormatOptions) -> None:
        streams, self.has_skipped = _load(path)
        self.signal, self.trigger = _choose(streams, options.stream), options.trigger
        others = [s for s in streams if s is not self.signal and len(s["time_stamps"])]
        self.markers = [stream for stream in others if _holds_markers(stream)]
        self.unread = [_about(stream, "name") for stream in others if not _holds_markers(stream)]
        self.channels = _descriptions(self.signal)
        self.names = [_child(c, "label") or f"Ch{i + 1}" for i, c in enumerate(self.channels)]
        self.units = [_child(channel, "unit") for channel in self.channels]
        named = self.trigger and self.trigger.channel
        if named and named not in self.names:
            raise ErpflowError(
                f"it has no channel {named!r}.", suggest(named, self.names), "trigger"
            )
        self.types = [
            self._type(name, c) for name, c in zip(self.names, self.channels, strict=True)
        ]
        self.volts = [
            1.0 if kind == "stim" else parse_voltage(unit) or (1.0 if kind == "misc" else 1e-6)
            for unit, kind in zip(self.units, self.types, strict=True)
        ]

    def _type(self, name: str, channel: Any) -> str:
        stated = _child(channel, "type").casefold() or _about(self.signal, "type").casefold()
        is_named = self.trigger and self.trigger.channel == name
        if is_named or is_trigger_name(name) or any(word in stated for word in _MARKERS):
            return "stim"
        is_vague = stated in ("", "signal", "data", "exg") or not _child(channel, "type")
        return _TYPES.get(stated, "eeg" if is_vague else "misc")

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the samples from `start` up to `stop` in SI units, of shape (channel, time)."""
        samples = np.array(self.signal["time_series"][start:stop].T, float, order="C")
        return samples * np.array(self.volts)[:, None]

    def header(self) -> Header:
        """Return the header, with the markers at their nearest samples."""
        nominal = float(_about(self.signal, "nominal_srate"))
        drops = _about(self.signal, "desc", "synchronization", "can_drop_samples").lower() == "true"
        clock = stream_clock(self.signal["time_stamps"], nominal, drops)
        header = Header(
            "continuous",
            nominal if abs(clock.rate / nominal - 1) < 0.01 else float(f"{clock.rate:.4g}"),
            clock.times.size,
            list(self.names),
            list(self.types),
            [
                [float(_child(c, "location", a) or "nan") / 1e3 for a in "XYZ"]
                for c in self.channels
            ],
            [],
            volts=list(self.volts),
            stated_units=list(self.units) if any(self.units) else [],
            breaks=list(clock.breaks),
            loads_whole=True,
        )
        self._add_markers(header, clock)
        lines = [name for name, kind in zip(self.names, self.types, strict=True) if kind == "stim"]
        named = self.trigger and self.trigger.channel
        for name in [named] if named else lines:
            line = self.signal["time_series"][:, self.names.index(name)]
            add_trigger_events(header, line, name, self.trigger)
        self._add_remarks(header, nominal, clock)
        return header

    def _marker_rows(
        self, stream: Stream, header: Header
    ) -> list[tuple[float, str, dict[str, Any]]]:
        """Return each marker's time, its label, and the values of the stream's further channels.

        A stream with a regular rate is a trigger line. What its decoder reports goes to `header`.
        """
        stamps, values = stream["time_stamps"], stream["time_series"]
        source = {"stream": _about(stream, "name")} if len(self.markers) > 1 else {}
        if _is_regular(stream):
            rate = float(_about(stream, "nominal_srate"))
            line = Header("continuous", rate, len(stamps), [], [], [], [])
            add_trigger_events(line, values[:, 0], _about(stream, "name"), self.trigger)
            header.lost += line.lost
            header.warnings += line.warnings
            header.trigger_facts += line.trigger_facts
            return [(stamps[i], e, source) for i, e in zip(line.samples, line.events, strict=True)]
        described = enumerate(_descriptions(stream), 1)
        columns = [_child(channel, "label") or f"marker_{i}" for i, channel in described][1:]
        rows = values if isinstance(values, list) else values.tolist()
        labels = as_text([row[0] for row in rows])
        return [
            (stamp, label.strip(), source | dict(zip(columns, row[1:], strict=True)))
            for stamp, label, row in zip(stamps, labels, rows, strict=True)
        ]

    def _add_markers(self, header: Header, clock: StreamClock) -> None:
        rows = [row for stream in self.markers for row in self._marker_rows(stream, header)]
        marks, further = [], []
        lost: Counter[tuple[str, str]] = Counter()
        for stamp, label, columns in sorted(rows, key=lambda row: row[0]):
            sample = clock.place(stamp) if label else "an empty marker"
            code = label if label.isdecimal() else ""
            if isinstance(sample, str):
                lost[label, sample] += 1
            else:
                marks.append(Annotation(label, sample / header.rate, 0.0, code))
                further.append(columns)
        are_events = add_annotations(header, marks)
        header.labels = label_columns(pd.DataFrame(list(compress(further, are_events))))
        keep_columns_of_marks(header, marks, are_events, label_columns(pd.DataFrame(further)))
        header.lost += [(label, reason, n) for (label, reason), n in lost.items()]

    def _add_remarks(self, header: Header, nominal: float, clock: StreamClock) -> None:
        name = _about(self.signal, "name")
        if self.unread:
            header.notes.append(f"The stream {name} was read, and not {listing(self.unread)}.")
        if not any(self.units):
            header.notes.append(
                "The stream names no unit, so it is read as µV unless `units` is set."
            )
        if clock.breaks:
            header.notes.append(f"Its time stamps show {counted(len(clock.breaks), 'gap')}.")
        if self.has_skipped:
            header.warnings.append("A part of the file is cut off or unreadable, and was skipped.")
        if header.rate != nominal:
            header.warnings.append(
                f"The stream {name} declares {nominal:g} Hz, but its time stamps show "
                f"{header.rate:g} Hz. The second was used."
            )
        if self.markers and not clock.is_even:
            header.warnings.append(
                f"The time stamps of {name} wander by up to {1000 * clock.wander:.0f} ms from an "
                "even rate, so markers may be misplaced by as much."
            )
        for stream in self.markers:
            if _clocks_may_differ(self.signal, stream, 0.5 / header.rate):
                header.warnings.append(
                    f"The file lacks the clock offsets that align {_about(stream, 'name')} with "
                    f"{name}, so those markers may be early or late."
                )


def _clocks_may_differ(one: Stream, other: Stream, tolerance: float) -> bool:
    """Return whether a stream lacks clock offsets although there are signs that it needs them."""
    offsets = [*one["clock_values"], *other["clock_values"]]
    if one["clock_values"] and other["clock_values"]:
        return False
    hosts = {_about(stream, "hostname") for stream in (one, other)} - {""}
    return len(hosts) > 1 or max(map(abs, offsets), default=0) > tolerance


def open_file(path: Path, options: FormatOptions) -> OpenRecording:
    """Open an XDF file, which is loaded whole."""
    return _Xdf(path, options)
