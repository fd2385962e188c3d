"""Decide what each column of a table means, and in which layout the rows are."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.names import electrode
from erpflow.core.quantities import MICROVOLT, normalise_symbols, parse_unit
from erpflow.io.channels.montages import STANDARD, builtin_positions
from erpflow.io.channels.units import parse_voltage
from erpflow.io.header import Header
from erpflow.io.sheets.cells import SUBJECT_COLUMNS, Table, split_unit
from erpflow.io.tables.form import Form
from erpflow.io.tables.options import TableOptions
from erpflow.io.tables.pieces import read_pieces

MARKERS = (
    *("marker", "marker0", "markers", "trigger", "event", "events", "stim", "status"),
    "marker_channel",
)
TRIALS = ("trial", "epoch", "trial_number", "epoch_id", "trial_id")
DESIGN = (*TRIALS, "run", "session", "block", "group")
TRIAL_COUNTS = ("n_trials", "nave", "n_epochs", "trial_count", "number_of_trials")
COUNTERS = ("sample", "samples", "index", "sample_index", "frame")
AXIS_REMEDY = "`table: {rate: 250 Hz, start: -200 ms}`, with your own rate and first time"
_USUAL_NAMES = {
    "time": ("time", "times", "timestamp", "timestamps", "latency", "t", "ms", "seconds"),
    "channel": ("channel", "electrode", "chan", "ch", "ch_name", "sensor"),
    "value": ("value", "amplitude", "voltage", "uV", "µV", "μV", "signal", "microvolts"),
    "subject": SUBJECT_COLUMNS,
    "condition": ("condition", "cond", "trial_type", "bin", "event", "event_type"),
    "marker": MARKERS,
}
_TIME_NAME = re.compile(
    r"(?:t|time|x|ms)?[ _]?([-+]?[0-9]+(?:[.,][0-9]+)?(?:e[-+]?[0-9]+)?) ?(ms|s)?", re.I
)
_SENSOR_NAME = re.compile(r"[tx]([1-9]|10)", re.I)  # temporal electrodes and spare inputs
_ROWS_FOR_LAYOUT = 200_000
_LONGEST_LONE_EPOCH = 5000


@dataclass(eq=False)
class Columns:
    """The columns of a table of samples, with the roles that they have."""

    form: Form
    """How the table is written."""
    head: Table
    """Its first rows."""
    options: TableOptions
    """What the user says about it."""
    roles: dict[str, str | None]
    """The column for each of time, channel, value, subject, condition and marker, or None."""

    @classmethod
    def of(cls, form: Form, head: Table, options: TableOptions, marker: str | None) -> "Columns":
        """Find the columns that the user names, or else those with the usual names."""
        roles: dict[str, str | None] = {}
        for role, usual in _USUAL_NAMES.items():
            given = marker if role == "marker" else getattr(options, role)
            with errors_at_option(*(("trigger",) if role == "marker" else ("table", role))):
                roles[role] = head.require(given) if given else head.find(usual)
        columns = cls(form, head, options, roles)
        if not roles["channel"] and not roles["time"]:
            roles["channel"] = columns._column_of_channel_names()
        return columns

    def _column_of_channel_names(self) -> str | None:
        first = self.head.names[0]
        if self.head.is_numeric(first) or first in self.roles.values():
            return None
        names = set(self.head.texts(first))
        is_cap = np.mean([is_electrode(name) for name in names]) > 0.5
        return first if not self.form.has_header or (is_cap and not self.stamps()) else None

    def present(self, names: tuple[str, ...]) -> set[str]:
        """Return all the columns that have one of these names."""
        return {found for name in names if (found := self.head.find([name]))}

    def design(self) -> set[str]:
        """Return the columns that are labels by their names, even if they hold numbers."""
        named = {name for role in ("subject", "condition") if (name := self.roles[role])}
        return named | self.present(DESIGN + TRIAL_COUNTS)

    def stamps(self) -> dict[str, tuple[float, str]]:
        """Return the columns whose names are times, each with its time and its unit."""
        stamps = {}
        for name in self.head.names:
            spelling = re.sub(r"^X\.(?=[0-9])", "-", normalise_symbols(name))  # R's minus sign
            if match := _TIME_NAME.fullmatch(spelling):
                stamps[name] = (float(match[1].replace(",", ".")), match[2] or "")
        sensors = [name for name in stamps if _SENSOR_NAME.fullmatch(name)]
        rows_are_waveforms = self.roles["channel"] or self.options.layout == "time_columns"
        return {} if len(sensors) == len(stamps) and not rows_are_waveforms else stamps

    def layout(self) -> str:
        """Return the layout that the user gives, or else the one that the table has."""
        options, time, channel = self.options, self.roles["time"], self.roles["channel"]
        if options.layout or self.form.preamble:
            return options.layout or "continuous"
        n_stamps = len(self.stamps())
        if channel and n_stamps > len(self.head.names) / 2:
            return "time_columns"
        if channel and self.roles["value"]:
            return "long"
        if time:
            return self._layout_by_times(time)
        if channel and not self.head.is_numeric(channel):
            return "time_columns"
        if options.start is None:
            return "time_columns" if n_stamps > 2 and not options.rate else "continuous"
        if self.form.has_header and any(map(is_electrode, self.head.names)):
            return "channel_columns"
        raise ErpflowError(
            "it is not clear whether its columns are channels or times.",
            "Under `table`, add `layout: channel_columns` if each column is a channel, or "
            "`layout: time_columns` if each row is a waveform.",
        )

    def _layout_by_times(self, time: str) -> str:
        parts = []
        for piece in read_pieces(self.form, [time]):
            parts.append(piece.numbers[:, 0])
            if sum(map(len, parts)) >= _ROWS_FOR_LAYOUT:
                break
        times = np.concatenate(parts)
        repeats = (
            np.count_nonzero(times == times[0]) > 1 and np.unique(times).size <= len(times) / 2
        )
        labels = self.design() | {n for n in self.head.names if not self.head.is_numeric(n)}
        # A headset may give all the samples of one packet the same time stamp.
        restarts = repeats and (np.any(np.diff(times) < 0) or labels - {self.roles["marker"]})
        is_one_epoch = (
            times[0] < 0 and not self.roles["marker"] and len(times) <= _LONGEST_LONE_EPOCH
        )
        has_start = self.options.start is not None
        starts_early = times[0] < 0 and bool(self.present(TRIALS)) and np.any(np.diff(times) < 0)
        is_epochs = restarts or is_one_epoch or has_start or starts_early
        return "channel_columns" if is_epochs else "continuous"

    def require(self, role: str) -> str:
        """Return the column that has this role, or raise an error if there is none."""
        if name := self.roles[role]:
            return name
        remedy = f"Name it with `table: {{{role}: ...}}`; there are {listing(self.head.names)}."
        raise ErpflowError(f"its {role} column is not known.", remedy)

    def channels(self, others: set[str | None]) -> tuple[list[str], list[str]]:
        """Return the columns that hold channels, and the channels' names.

        Unless the user names them, these are all columns of numbers except for `others`.
        """
        given = self.options.channels
        if given and (self.form.has_header or self.form.preamble):
            with errors_at_option("table", "channels"):
                found = [self.head.require(name) for name in given]
            return found, found
        found = [n for n in self.head.names if n not in others and self.head.is_numeric(n)]
        if not found:
            raise ErpflowError(
                "no column holds a channel.",
                "Name them with `table: {channels: ...}`, and keep only numbers in their cells.",
            )
        if given and len(given) != len(found):
            raise ErpflowError(
                f"it has {len(found)} columns of numbers, but {len(given)} channels are named.",
                "Give one name for each column, in their order.",
                ("table", "channels"),
            )
        return found, list(given or found)

    def to_seconds(self, times: np.ndarray, named_unit: str) -> np.ndarray:
        """Convert to seconds. If no unit is known, assume the one that gives 20 Hz to 20 kHz."""
        unit = parse_unit(self.options.time_unit or named_unit, "time")
        if unit is None and times.size > 1:
            if self.counts_samples(times, named_unit):
                raise ErpflowError(
                    f"its times are {times[0]:g}, {times[1]:g}, ...: milliseconds, or sample numbers?",
                    "For milliseconds, give `table: {time_unit: ms}` under `data`. For sample "
                    f"numbers, give {AXIS_REMEDY}. A continuous recording needs only the rate.",
                )
            stride = max(1, times.size // 100)
            step = np.median(np.abs(np.diff(times[::stride]))) / stride
            spelling = "s" if step < 0.05 else "ms" if step < 50 else "us"
            self.form.notes.append(f"The times in the table were taken to be in {spelling}.")
            unit = parse_unit(spelling, "time")
        return times * (unit.value if unit else 1.0)

    def counts_samples(self, times: np.ndarray, named_unit: str) -> bool:
        """Return whether times without a unit count up from 0 or 1, as sample numbers do."""
        if parse_unit(self.options.time_unit or named_unit, "time") or times.size < 2:
            return False
        return bool(times[0] in (0, 1) and np.all(np.diff(times) == 1))

    def header(self, kind: Any, channels: list[str], n_samples: int) -> Header:
        """Return a header without rate or events, for channel names such as `Pz` or `Cz (mV)`."""
        header = Header(kind, 0.0, n_samples, [], [], [[np.nan] * 3] * len(channels), [])
        for channel in channels:
            name, spelling = split_unit(channel)
            volts = parse_voltage(spelling or MICROVOLT)
            header.names.append(name if volts else channel)
            header.volts.append(volts or 1.0)
            header.types.append("eeg" if volts else "misc")
            header.stated_units.append(spelling)
        header.notes, header.warnings = self.form.notes, self.form.doubts
        return header


def is_electrode(column: str) -> bool:
    """Return whether a name belongs to the 10-05 system, or is one of the old names T3 to T6."""
    wanted = electrode(split_unit(column)[0])
    return any(wanted == name.casefold() for name in builtin_positions(STANDARD))
