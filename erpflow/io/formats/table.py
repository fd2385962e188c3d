"""Read samples from a text table.

The table holds a continuous recording, or trials or averages in long or wide form.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from erpflow.core.dataset import as_text
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.names import bare_channel
from erpflow.core.quantities import MICROVOLT, normalise_symbols, parse_unit
from erpflow.io.arrays import LoadedRecording
from erpflow.io.clock import epoch_grid, recording_clock
from erpflow.io.delimited import Table, read_table, split_unit
from erpflow.io.header import UNLABELLED, Header, OpenRecording
from erpflow.io.montages import STANDARD, builtin_positions
from erpflow.io.options import FormatOptions
from erpflow.io.side_tables import SUBJECT_COLUMNS
from erpflow.io.table_options import TableOptions

_USUAL_COLUMN_NAMES = {
    "time": ("time", "times", "timestamp", "timestamps", "latency", "t", "ms", "seconds"),
    "channel": ("channel", "electrode", "chan", "ch", "ch_name", "sensor"),
    "value": ("value", "amplitude", "voltage", "uV", "µV", "μV", "signal", "microvolts"),
    "subject": SUBJECT_COLUMNS,
    "condition": ("condition", "cond", "trial_type", "bin", "event", "event_type"),
    "marker": ("marker", "marker0", "markers", "trigger", "event", "events", "stim", "status"),
}
_TRIAL_COLUMNS = ("trial", "epoch", "trial_number", "epoch_id", "trial_id")
_DESIGN_COLUMNS = (*_TRIAL_COLUMNS, "run", "session", "block", "group")
_MAX_RATE_ERROR = 0.01
_COUNTERS = ("sample", "samples", "index", "sample_index", "frame")
_TIME_NAME = re.compile(
    r"(?:t|time|x|ms)?[ _]?(-?[0-9]+(?:[.,][0-9]+)?(?:e-?[0-9]+)?) ?(ms|s)?", re.I
)


class _Reader:
    def __init__(self, table: Table, options: TableOptions, trigger: str | None) -> None:
        self.table, self.options, self.notes = table, options, list[str]()
        self.roles: dict[str, str | None] = {}
        for role, usual in _USUAL_COLUMN_NAMES.items():
            given = trigger if role == "marker" else getattr(options, role)
            with errors_at_option(*(("trigger",) if role == "marker" else ("table", role))):
                self.roles[role] = table.require(given) if given else table.find(usual)

    def read(self) -> LoadedRecording:
        """Read the table in the layout that the options give, or else in the one that it has."""
        table = self.table
        stamps = {
            name: m for name in table.names if (m := _TIME_NAME.fullmatch(normalise_symbols(name)))
        }
        layout = self.options.layout or self._guess_layout(len(stamps))
        if layout == "continuous":
            return self._read_continuous()
        if layout == "time_columns":
            return self._read_time_columns(stamps)
        for role in ("time", "channel", "value") if layout == "long" else ("time",):
            if not self.roles[role]:
                remedy = f"Name it with `table: {{{role}: ...}}`; there are {listing(table.names)}."
                raise ErpflowError(f"its {role} column is not known.", remedy)
        return self._read_long() if layout == "long" else self._read_channel_columns()

    def _guess_layout(self, n_time_columns: int) -> str:
        """`n_time_columns` counts the columns whose names are times, such as `100 ms`."""
        time, channel = self.roles["time"], self.roles["channel"]
        if not time or (channel and n_time_columns > len(self.table.names) / 2):
            return "time_columns" if n_time_columns > 2 and not self.options.rate else "continuous"
        if channel and self.roles["value"]:
            return "long"
        times = self.table.numbers(time)
        restarts = np.count_nonzero(times == times[0]) > 1 and len(set(times)) <= len(times) / 2
        is_one_epoch = times[0] < 0 and not self.roles["marker"] and len(times) <= 5000
        return "channel_columns" if restarts or is_one_epoch else "continuous"

    def _read_continuous(self) -> LoadedRecording:
        table, time, marker = self.table, self.roles["time"], self.roles["marker"]
        if not time and not self.options.rate:
            raise ErpflowError(
                f"no layout fits its columns ({listing(table.names, 8)}): none is a time.",
                "Under `data`, give `table: {time: COLUMN}`, or `table: {rate: 256 Hz}` if each "
                "row is a sample of a continuous recording.",
            )
        rate, breaks = self.options.rate, list[int]()
        if time:
            found, breaks, relative_error = recording_clock(
                self._to_seconds(self._finite_numbers(time), split_unit(time)[1])
            )
            if relative_error > _MAX_RATE_ERROR and not rate:
                raise ErpflowError(
                    f"its time stamps are too uneven to give the rate (about {found:.0f} Hz).",
                    "State it with `table: {rate: ...}` under `data`.",
                )
            rate = rate or found
            self.notes.append(f"Rows were taken as even samples at {rate:g} Hz.")
        names = self._channel_names({time, marker, self.roles["subject"], table.find(_COUNTERS)})
        header, samples = self._header_and_samples(
            "continuous", names, np.array([table.numbers(n) for n in names])
        )
        header.rate, header.breaks = float(rate or 0), breaks
        if marker:
            codes = as_text(table.label(marker))
            onsets = np.flatnonzero(
                ~np.isin(codes, ["", "0"]) & (codes != np.append("", codes[:-1]))
            )
            header.events, header.samples = codes[onsets].tolist(), onsets.tolist()
        return LoadedRecording(header, samples)

    def _read_time_columns(self, stamps: dict[str, re.Match[str]]) -> LoadedRecording:
        table, channel = self.table, self.roles["channel"]
        if not stamps:
            raise ErpflowError("no column is named by a time.", "Choose another `layout`.")
        times = np.array([float(match[1].replace(",", ".")) for match in stamps.values()])
        times = self._to_seconds(times, next(iter(stamps.values()))[2] or "")
        labels = [name for name in table.names if name not in stamps and name != channel]
        if channel:
            channel_of, names = pd.factorize(table.texts(channel))
        else:
            channel_of, names = (
                np.zeros(len(table.cells), int),
                (self.options.channels or ["EEG"])[:1],
            )
        observation_of = self._number_observations(labels, channel_of)
        values = np.array([table.numbers(name) for name in stamps]).T
        samples = self._arrange_rows(observation_of, channel_of, values, list(names))
        return self._build_epochs(samples, list(names), times, labels, observation_of)

    def _read_channel_columns(self) -> LoadedRecording:
        table, time = self.table, str(self.roles["time"])
        stamps, time_of = np.unique(self._finite_numbers(time), return_inverse=True)
        known = {
            self.roles["subject"],
            self.roles["condition"],
            *(table.find([n]) for n in _DESIGN_COLUMNS),
        }
        others = [name for name in table.names if name not in (time, table.find(_COUNTERS))]
        labels = [name for name in others if name in known or not table.is_numeric(name)]
        observation_of = self._number_observations(labels, time_of)
        first = np.unique(observation_of, return_index=True)[1][observation_of]
        electrodes = {name.casefold() for name in builtin_positions(STANDARD)}
        for name in [name for name in others if name not in labels and not self.options.channels]:
            texts = table.texts(name)
            if bare_channel(split_unit(name)[0]) not in electrodes and np.array_equal(
                texts, texts[first]
            ):
                labels.append(name)  # constant within each epoch, like a reaction time
        names = self._channel_names({*labels, *set(table.names) - set(others)})
        values = np.array([table.numbers(name) for name in names]).T
        samples = self._arrange_rows(observation_of, time_of, values, list(stamps)).swapaxes(1, 2)
        return self._build_epochs(
            samples, names, self._to_seconds(stamps, split_unit(time)[1]), labels, observation_of
        )

    def _read_long(self) -> LoadedRecording:
        table = self.table
        time, channel, value = (str(self.roles[role]) for role in ("time", "channel", "value"))
        stamps, time_of = np.unique(self._finite_numbers(time), return_inverse=True)
        channel_of, names = pd.factorize(table.texts(channel))
        point_of = channel_of * stamps.size + time_of
        unused = (time, channel, value, table.find(["ch_type"]), table.find(_COUNTERS))
        labels = [name for name in table.names if name not in unused]
        observation_of = self._number_observations(labels, point_of)
        points = [f"{name} at {stamp:g}" for name in names for stamp in stamps]
        samples = self._arrange_rows(
            observation_of, point_of, table.numbers(value)[:, None], points
        )
        unit = split_unit(value)[1]
        names_with_unit = [f"{name} ({unit})" if unit else name for name in names]
        times = self._to_seconds(stamps, split_unit(time)[1])
        return self._build_epochs(
            samples.reshape(-1, len(names), stamps.size),
            names_with_unit,
            times,
            labels,
            observation_of,
        )

    def _finite_numbers(self, name: str) -> np.ndarray:
        values = self.table.numbers(name)
        if not np.isfinite(values).all():
            line = self.table.lines[np.isfinite(values).argmin()]
            raise ErpflowError(f"line {line} has no {name}.", "Fill it in, or remove the line.")
        return values

    def _to_seconds(self, times: np.ndarray, named_unit: str) -> np.ndarray:
        """Convert to seconds. If no unit is known, assume the one that gives 20 Hz to 20 kHz."""
        unit = parse_unit(self.options.time_unit or named_unit, "time")
        if unit is None and times.size > 1:
            stride = max(1, times.size // 100)
            step = np.median(np.abs(np.diff(times[::stride]))) / stride
            if (
                step >= 1
                and np.array_equal(times, times[0] + np.arange(times.size))
                and times[0] in (0, 1)
            ):
                raise ErpflowError(
                    f"its times are {times[0]:g}, {times[1]:g}, ...: milliseconds, or sample numbers?",
                    "Give `table: {time_unit: ms}` under `data`, or write times for the numbers.",
                )
            spelling = "s" if step < 0.05 else "ms" if step < 50 else "us"
            self.notes.append(f"The times in the table were taken to be in {spelling}.")
            unit = parse_unit(spelling, "time")
        return times * (unit.value if unit else 1.0)

    def _channel_names(self, others: set[str | None]) -> list[str]:
        if self.options.channels:
            with errors_at_option("table", "channels"):
                return [self.table.require(name) for name in self.options.channels]
        names = [
            name for name in self.table.names if name not in others and self.table.is_numeric(name)
        ]
        if not names:
            raise ErpflowError(
                "no column holds a channel.", "Name them with `table: {channels: ...}`."
            )
        return names

    def _number_observations(self, labels: list[str], place_of: np.ndarray) -> np.ndarray:
        """Return the number of the observation that each row belongs to.

        Rows with equal labels form one observation. `place_of` gives each row's channel, time or
        both, and a place that occurs again starts the next observation.
        """
        keys = pd.DataFrame(
            {i: self.table.texts(name) for i, name in enumerate(labels)} | {"": place_of}
        )
        keys[""] = keys.groupby(list(keys), sort=False).cumcount()
        return keys.groupby(list(keys), sort=False).ngroup().to_numpy()

    def _arrange_rows(
        self,
        observation_of: np.ndarray,
        place_of: np.ndarray,
        values: np.ndarray,
        places: list[Any],
    ) -> np.ndarray:
        """Arrange the rows as (observation, place, value). No observation may lack a place."""
        shape = (observation_of.max() + 1, len(places))
        if shape[0] * shape[1] != len(values):
            rows = observation_of == np.bincount(observation_of).argmin()
            absent = [places[i] for i in np.setdiff1d(np.arange(len(places)), place_of[rows])[:5]]
            raise ErpflowError(
                f"the observation that starts at line {self.table.lines[rows][0]} has no row for "
                f"{listing(absent)}, which others have.",
                "The file may be cut short, or a label may be spelled in two ways or vary within an "
                "epoch: rows with equal labels make up one observation.",
            )
        samples = np.empty((*shape, values.shape[1]))
        samples[observation_of, place_of] = values
        return samples

    def _header_and_samples(
        self, kind: Any, columns: list[str], values: np.ndarray
    ) -> tuple[Header, np.ndarray]:
        names, volts, types = [], [], []
        for column in columns:
            name, spelling = split_unit(column)
            unit = parse_unit(spelling or MICROVOLT, "amplitude")
            is_voltage = unit is not None and unit.unit == MICROVOLT
            names.append(name if is_voltage else column)
            volts.append(1e-6 * unit.value if unit and is_voltage else 1.0)
            types.append("eeg" if is_voltage else "misc")
        header = Header(
            kind, 0.0, values.shape[-1], names, types, [[np.nan] * 3] * len(names), [], volts=volts
        )
        header.notes, header.warnings = self.notes, list(self.table.doubts)
        return header, values * np.array(volts)[:, None]

    def _build_epochs(
        self,
        values: np.ndarray,
        names: list[str],
        times: np.ndarray,
        labels: list[str],
        observation_of: np.ndarray,
    ) -> LoadedRecording:
        header, samples = self._header_and_samples("trials", names, values)
        header.start, header.rate = epoch_grid(times)
        first = np.unique(observation_of, return_index=True)[1]
        header.events = [UNLABELLED] * first.size
        for name in labels:
            if name == self.roles["condition"]:
                header.events = self.table.texts(name)[first].tolist()
            elif name == self.roles["subject"]:
                header.labels["subject"] = self.table.texts(name)[first].tolist()
            else:
                header.labels[name] = self.table.label(name)[first].tolist()
        header.warnings = list(self.table.doubts)
        cells = set(zip(header.labels.get("subject", header.events), header.events, strict=True))
        if len(cells) == first.size and not self.table.find(_TRIAL_COLUMNS):
            header.kind, header.n_trials = "averages", [1] * first.size
        return LoadedRecording(header, samples)


def open_file(path: Path, options: FormatOptions) -> OpenRecording:
    """Read a text table of samples into memory."""
    return _Reader(
        read_table(path, options.table),
        options.table,
        options.trigger.channel if options.trigger else None,
    ).read()
