"""Read a table in which each row is one sample of a continuous recording."""

from dataclasses import dataclass

import numpy as np

from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.io.events.options import Trigger
from erpflow.io.header import Header
from erpflow.io.sheets.cells import split_unit
from erpflow.io.tables import openbci
from erpflow.io.tables.clock import counter_breaks, pauses, recording_clock
from erpflow.io.tables.columns import AXIS_REMEDY, COUNTERS, MARKERS, Columns, is_electrode
from erpflow.io.tables.markers import Markers
from erpflow.io.tables.pieces import read_pieces, require_finite
from erpflow.io.tables.spill import Spill

_MAX_RATE_ERROR = 0.01
_RATE_DISAGREEMENT = 0.05


@dataclass(frozen=True, eq=False)
class StoredRecording:
    """The parsed samples of a continuous table."""

    description: Header
    """The description of the recording."""
    rows: Spill
    """One row per sample, with each channel's value as the table has it."""

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the samples from `start` up to `stop` in SI units, of shape (channel, time)."""
        volts = np.array(self.description.volts)[:, None]
        return np.multiply(self.rows.read(start, stop).T, volts, order="C")


def read_recording(columns: Columns, trigger: Trigger | None) -> StoredRecording:
    """Parse a continuous table, and find its rate, its gaps and its events."""
    form, head = columns.form, columns.head
    time, marker, subject = (columns.roles[role] for role in ("time", "marker", "subject"))
    rate = columns.options.rate or (form.preamble.rate if form.preamble else None)
    if not time and not rate:
        raise ErpflowError(
            f"no layout fits its columns ({listing(head.names, 8)}): none is a time.",
            "Under `data`, give `table: {time: COLUMN}`, or `table: {rate: 256 Hz}` if each row is "
            f"a sample of a continuous recording. For trials or averages, give {AXIS_REMEDY}.",
        )
    counter = head.find(COUNTERS)
    others = {time, marker, subject, counter}
    channels, names = columns.channels(others)
    counter = counter if counter and head.is_numeric(counter) else None
    timing = [name for name in (time, counter) if name]
    rows, line_numbers, clocks = Spill((float, (len(channels),))), Spill(int), list[np.ndarray]()
    markers, subjects = Markers(form), set[str]()
    for piece in read_pieces(form, channels + timing, [n for n in (marker, subject) if n]):
        rows.append(piece.numbers[:, : len(channels)])
        line_numbers.append(piece.lines)
        clocks.append(piece.numbers[:, len(channels) :].copy())
        if time:
            require_finite(clocks[-1][:, 0], piece.lines, time)
        if marker:
            markers.add(piece.texts[marker])
        if subject:
            subjects.update(piece.texts[subject].distinct)
    header = columns.header("continuous", names, rows.n_rows)
    _type_other_columns(header, columns, channels, others)
    clock = dict(zip(timing, np.concatenate(clocks).T, strict=True))
    clocks.clear()
    _set_timing(header, columns, rate, clock.pop(time or "", None), clock.pop(counter or "", None))
    if form.preamble and header.breaks[:1] == [1] and not rows.read(0, 1).any():
        _report_gaps(header, header.breaks[1:], line_numbers)  # the GUI begins with a row of zeros
    else:
        _report_gaps(header, header.breaks, line_numbers)
    if len(subjects - {""}) > 1:
        header.warnings.append(
            f"Its rows were read as one recording, although {subject} has several values "
            f"({listing(sorted(subjects))}). Save each subject's recording in its own file."
        )
    if not time and not marker and (columns.roles["condition"] or columns.design() - {subject}):
        header.warnings.append(
            "Its rows were read as one continuous recording without events. If they are trials "
            f"or averages, give {AXIS_REMEDY}."
        )
    if marker:
        markers.add_events(header, marker, trigger)
    return StoredRecording(header, rows)


def _type_other_columns(
    header: Header, columns: Columns, channels: list[str], others: set[str | None]
) -> None:
    """Give the type `misc` to columns that hold no voltages, and name those that are not read."""
    is_openbci = columns.form.preamble is not None
    known = set() if columns.options.channels else columns.design() | columns.present(MARKERS)
    retyped = []
    for i, name in enumerate(channels):
        if is_openbci and openbci.is_eeg(name):
            header.stated_units[i] = header.stated_units[i] or "uV"
        elif is_openbci or (name in known and not is_electrode(name)):
            header.types[i], header.volts[i], header.stated_units[i] = "misc", 1.0, ""
            retyped.append(name)
    if retyped:
        header.notes.append(
            f"These columns are not EEG, and have the type misc: {listing(retyped)}."
        )
    unread = [name for name in columns.head.names if name not in {*channels, *others}]
    if unread and not columns.options.channels and not is_openbci:
        header.notes.append(f"These columns hold text and were not read: {listing(unread)}.")


def _set_timing(
    header: Header,
    columns: Columns,
    rate: float | None,
    stamps: np.ndarray | None,
    counts: np.ndarray | None,
) -> None:
    """Set the rate and the gaps from the stated rate, the time stamps and the sample counter."""
    unit = split_unit(columns.roles["time"] or "")[1]
    breaks = counter_breaks(counts) if counts is not None else []
    found = None
    if stamps is not None and rate and columns.form.preamble:
        seconds = stamps / 1000 if stamps[0] > 1e11 else stamps
        halts = pauses(seconds, rate)
        longest = max(np.split(seconds, halts), key=len)
        if np.ptp(longest) > 30:  # the stamps come in bursts, so that a short stretch misleads
            found = (longest.size - 1) / np.ptp(longest)
        breaks = [*breaks, *halts]
    elif stamps is not None and not (
        rate and (columns.counts_samples(stamps, unit) or not np.ptp(stamps))
    ):
        clock = recording_clock(columns.to_seconds(stamps, unit))
        if clock.relative_error <= _MAX_RATE_ERROR:
            found = clock.rate
        elif not rate:
            raise ErpflowError(
                f"its time stamps are too uneven to give the rate (about {clock.rate:.0f} Hz).",
                "State it with `table: {rate: ...}` under `data`.",
            )
        breaks = [*breaks, *clock.breaks]
    header.rate, header.breaks = float(rate or found or 0), sorted(set(breaks))
    if stamps is not None:
        header.notes.append(f"Rows were taken as even samples at {header.rate:g} Hz.")
    if found and abs(found / header.rate - 1) > _RATE_DISAGREEMENT:
        header.warnings.append(
            f"Its time stamps suggest {found:.4g} Hz, but the stated rate of {header.rate:g} Hz "
            "was used. If the stamps are right, give their rate as `table: {rate: ...}`."
        )


def _report_gaps(header: Header, breaks: list[int], line_numbers: Spill) -> None:
    if breaks:
        lines = [int(line_numbers.read(row, row + 1)[0]) for row in breaks[:5]]
        header.warnings.append(
            f"Rows are missing or repeated, or the recording was paused, at "
            f"{counted(len(breaks), 'place')} (first before line {listing(lines)}). Each was read "
            "as a gap, and no trial that crosses a gap is used."
        )
