"""Say which columns give the values, the labels and the place of a row, in each layout of epochs."""

from dataclasses import dataclass, field

import numpy as np

from erpflow.core.errors import ErpflowError, listing
from erpflow.io.channels.units import parse_voltage
from erpflow.io.sheets.cells import split_unit
from erpflow.io.tables.columns import COUNTERS, Columns, is_electrode
from erpflow.io.tables.pieces import read_pieces


@dataclass
class Plan:
    """The use of each column in a table of trials or averages."""

    values: list[str]
    """The columns that hold samples."""
    labels: list[str]
    """The columns that tell the epochs apart."""
    names: list[str] = field(default_factory=list)
    """The names of the channels, if no column holds them."""
    channel: list[str] = field(default_factory=list)
    """The column of channel names and the column of their units, as far as they exist."""
    time: str | None = None
    """The column of times or of sample numbers."""
    stamps: list[float] = field(default_factory=list)
    """The times that the column names give."""
    time_unit: str = ""
    """The unit of the times, as the header spells it."""


def plan_layout(columns: Columns, layout: str) -> Plan:
    """Return the use of each column in this layout."""
    planners = {"long": _plan_long, "time_columns": _plan_time_columns}
    return planners.get(layout, _plan_channel_columns)(columns)


def _channel_and_unit(columns: Columns) -> list[str]:
    """Return the column of channel names, and the column of their units if there is one."""
    channel, unit = columns.require("channel"), columns.head.find(["unit", "units"])
    is_unit = unit and parse_voltage(columns.head.texts(unit)[0])
    return [channel, unit] if unit and is_unit else [channel]


def _plan_long(columns: Columns) -> Plan:
    head, counter = columns.head, columns.head.find(COUNTERS)
    channel, value, time = (
        _channel_and_unit(columns),
        columns.require("value"),
        columns.roles["time"],
    )
    unused = (time, *channel, value, head.find(["ch_type"]), counter)
    labels = [name for name in head.names if name not in unused]
    time = time or _sample_numbers(columns)
    return Plan([value], labels, channel=channel, time=time, time_unit=split_unit(time or "")[1])


def _plan_time_columns(columns: Columns) -> Plan:
    head, stamps = columns.head, columns.stamps()
    channel = _channel_and_unit(columns) if columns.roles["channel"] else []
    single = [columns.require("value")] if columns.options.value and not stamps else []
    values = list(stamps) or single or _numbered_columns(columns)
    labels = [name for name in head.names if name not in {*values, *channel}]
    names = list(columns.options.channels or ["EEG"])
    return Plan(
        values,
        labels,
        names=names[:1] if columns.form.has_header else names,
        channel=channel,
        stamps=[time for time, _ in stamps.values()],
        time_unit=next((unit for _, unit in stamps.values()), ""),
    )


def _numbered_columns(columns: Columns) -> list[str]:
    """Return the longest series of columns such as V1, V2 and V3, which hold successive samples."""
    series: dict[str, list[str]] = {}
    for name in columns.head.names:
        if name[-1].isdigit() and name != columns.roles["channel"]:
            series.setdefault(name.rstrip("0123456789"), []).append(name)
    stem, names = max(series.items(), key=lambda item: len(item[1]), default=("", []))
    if len(names) < 2:
        raise ErpflowError("no column is named by a time.", "Choose another `layout`.")
    steps = np.diff([int(name[len(stem) :]) for name in names])
    if (steps != 1).any():
        odd = int(np.argmax(steps != 1))
        raise ErpflowError(
            f"its samples are not numbered in order: {names[odd]} is followed by {names[odd + 1]}.",
            "Export every sample, in the order of time.",
        )
    return names


def _plan_channel_columns(columns: Columns) -> Plan:
    head, time, counter = columns.head, columns.roles["time"], columns.head.find(COUNTERS)
    known = columns.design()
    others = [name for name in head.names if name not in (time, counter)]
    labels = [name for name in others if name in known or not head.is_numeric(name)]
    time = time or _sample_numbers(columns)
    if not time and columns.form.has_header:
        candidates = [n for n in others if n not in {*labels, *(columns.options.channels or ())}]
        labels += _stepwise_columns(columns, [n for n in candidates if not is_electrode(n)])
    values, names = columns.channels({*labels, time, counter})
    return Plan(values, labels, names, time=time, time_unit=split_unit(time or "")[1])


def _sample_numbers(columns: Columns) -> str | None:
    """Return the column that numbers the samples within each epoch, unless it numbers the rows."""
    counter = columns.head.find(COUNTERS)
    if not counter or not columns.head.is_numeric(counter):
        return None
    last = -np.inf
    for piece in read_pieces(columns.form, [counter]):
        if (np.diff(piece.numbers[:, 0], prepend=last) <= 0).any():
            return counter
        last = piece.numbers[-1, 0]
    return None


def _stepwise_columns(columns: Columns, names: list[str]) -> list[str]:
    """Return the columns that keep each value for many rows, as a label does and a signal does not."""
    if not names:
        return []
    values = next(read_pieces(columns.form, names)).numbers
    changes = np.count_nonzero(np.diff(np.nan_to_num(values), axis=0), axis=0)
    found = [name for name, n in zip(names, changes, strict=True) if n < len(values) / 10]
    if found:
        columns.form.notes.append(
            f"These columns rarely change, and were read as labels: {listing(found)}. "
            "`table: {channels: ...}` says which are channels."
        )
    return found
