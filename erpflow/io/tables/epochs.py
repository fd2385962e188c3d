"""Read a table of trials or averages, in the layout `long`, `time_columns` or `channel_columns`."""

from dataclasses import dataclass

import numpy as np

from erpflow.core.errors import ErpflowError, listing
from erpflow.io.channels.units import parse_voltage
from erpflow.io.header import Header
from erpflow.io.sheets.cells import split_unit
from erpflow.io.tables.arrangement import (
    Arranged,
    Numbering,
    Rows,
    count_earlier,
    refuse_scattered_labels,
)
from erpflow.io.tables.clock import epoch_grid
from erpflow.io.tables.columns import AXIS_REMEDY, Columns, is_electrode
from erpflow.io.tables.layouts import Plan, plan_layout
from erpflow.io.tables.observations import describe_observations
from erpflow.io.tables.pieces import read_pieces, require_finite


@dataclass(frozen=True, eq=False)
class StoredEpochs:
    """The parsed trials or averages of a table."""

    description: Header
    """The description of the epochs."""
    arranged: Arranged
    """Their values, as the table has them."""
    channel_columns: list[int] | None
    """Which values of a row are channels, in the layout `channel_columns`. Otherwise None."""

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the epochs from `start` up to `stop`, in SI units, as (epoch, channel, time)."""
        header = self.description
        wanted = range(len(header.events))[start:stop]
        epochs = np.empty((len(wanted), len(header.names), header.n_samples))
        for epoch, observation in zip(epochs, wanted, strict=True):
            values = self.arranged.read(observation)
            picks = self.channel_columns
            epoch[:] = values.reshape(epoch.shape) if picks is None else values[:, picks].T
        epochs *= np.array(header.volts)[:, None]
        return epochs


def read_epochs(columns: Columns, layout: str) -> StoredEpochs:
    """Parse a table of trials or averages."""
    plan = plan_layout(columns, layout)
    has_times = bool(plan.stamps or (plan.time and plan.time == columns.roles["time"]))
    if not has_times and (columns.options.rate is None or columns.options.start is None):
        raise ErpflowError(
            "its time column is not known, and no column is named by a time.",
            f"Name it with `table: {{time: ...}}`; there are {listing(columns.head.names, 8)}. "
            f"If the table has no times, give {AXIS_REMEDY}.",
        )
    arranged, groups, names, times = _collect(columns, plan, layout)
    cells = np.array(groups, dtype=object).reshape(len(groups), len(plan.labels))
    labels = dict(zip(plan.labels, cells[arranged.groups].T, strict=True))
    picks = None
    if layout == "channel_columns":
        constant = [] if columns.options.channels else _constant_columns(plan.values, arranged)
        labels |= _texts_at(columns, constant, arranged.lines)
        picks = [i for i, name in enumerate(plan.values) if name not in constant]
        names = [names[i] for i in picks]
        if not names:
            raise ErpflowError(
                "no column holds a channel.", "Name them with `table: {channels: ...}`."
            )
        if constant:
            columns.form.notes.append(
                f"These columns are constant within each epoch, and were read as labels: "
                f"{listing(constant)}. `table: {{channels: ...}}` says which are channels."
            )
    header = columns.header("trials", names, times.size)
    if has_times:
        header.start, header.rate = _time_axis(columns, times, plan.time_unit)
    else:
        epoch_grid(times)  # sample numbers must be even, too
        header.start, header.rate = float(columns.options.start or 0), columns.options.rate or 0.0
    describe_observations(header, columns, labels, arranged)
    return StoredEpochs(header, arranged, picks)


class _Positions:
    """Number the samples of a table without times, where each epoch is a stretch of equal labels."""

    def __init__(self) -> None:
        self._group, self._counts = -1, np.zeros(0, int)  # the last stretch's rows per channel

    def of(self, groups: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """Return the position of each of the next rows in its epoch."""
        width = max(int(channels.max()) + 1, self._counts.size)
        before = np.pad(self._counts, (0, width - self._counts.size))
        stretches = np.cumsum(np.diff(groups, prepend=self._group) != 0)
        positions = count_earlier(stretches * width + channels)
        positions = positions + np.where(stretches == 0, before[channels], 0)
        counts = np.bincount(channels[stretches == stretches[-1]], minlength=width)
        self._group, self._counts = groups[-1], counts if stretches[-1] else counts + before
        return positions


def _collect(
    columns: Columns, plan: Plan, layout: str
) -> tuple[Arranged, list[tuple[str, ...]], list[str], np.ndarray]:
    """Parse all rows, and return the observations, each group's labels, the channels and times."""
    rows, positions = Rows(len(plan.values)), _Positions()
    groups, channels, times = Numbering(), Numbering(), Numbering()
    n_rows, n_bytes = 0, columns.form.path.stat().st_size
    n_named = len(plan.names) if layout == "time_columns" else 1
    numbers = [*plan.values, plan.time] if plan.time else plan.values
    for piece in read_pieces(columns.form, numbers, plan.labels + plan.channel):
        n = len(piece.lines)
        group_of = groups.of_rows([piece.texts[name] for name in plan.labels], n)
        channel_of, time_of = (n_rows + np.arange(n)) % n_named, np.zeros(n, int)
        if plan.channel:
            channel_of = channels.of_rows([piece.texts[name] for name in plan.channel], n)
        if plan.time:
            time_of = times.of_values(require_finite(piece.numbers[:, -1], piece.lines, plan.time))
        elif layout != "time_columns":
            time_of = times.of_values(positions.of(group_of, channel_of))
        rows.add(piece.lines, group_of, channel_of, time_of, piece.numbers[:, : len(plan.values)])
        n_places, n_rows = max(len(channels), 1) * max(len(times), 1), n_rows + n
        refuse_scattered_labels(len(groups), n_places, n_bytes, piece.lines[-1])
    keys = list(channels.numbers) or [(name,) for name in plan.names]
    stamps, ranks = np.unique(np.array(list(times.numbers) or [0], float), return_inverse=True)
    if not plan.time and layout != "time_columns" and stamps.size == 1:
        raise ErpflowError(
            "its labels change in every row, so the order of an epoch's samples is not known.",
            "Add a column `sample` that numbers the samples of each epoch.",
        )

    def describe(place: int) -> str:
        channel, stamp = keys[place // stamps.size][0], stamps[place % stamps.size]
        time = f"{stamp:g}" if plan.time else f"sample {stamp + 1:g}"
        return {"long": f"{channel} at {time}", "time_columns": channel}.get(layout, time)

    arranged = rows.arrange(len(channels) or n_named, ranks, describe)
    unit = split_unit(plan.values[0])[1] if layout == "long" else ""
    if layout == "long" and not unit and parse_voltage(plan.values[0]):
        unit = plan.values[0]
    names = [_with_unit(key[0], key[1] if len(key) > 1 else unit) for key in keys]
    if layout == "time_columns":
        stamps = np.array(plan.stamps or range(len(plan.values)), float)
    return arranged, list(groups.numbers), names, stamps


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit and not parse_voltage(split_unit(name)[1]) else name


def _constant_columns(names: list[str], arranged: Arranged) -> list[str]:
    """Return the columns that are constant within each epoch, as a reaction time is."""
    constant = np.array([not is_electrode(name) for name in names])
    for observation in range(len(arranged.slots)):
        if not constant.any():
            break
        values = arranged.read(observation)
        constant &= (values == values[0]).all(axis=0) | np.isnan(values).all(axis=0)
    return [name for name, is_constant in zip(names, constant, strict=True) if is_constant]


def _texts_at(columns: Columns, names: list[str], lines: np.ndarray) -> dict[str, np.ndarray]:
    """Return the cells of some columns in some lines, spelled as the file has them."""
    found: dict[str, list[str]] = {name: [] for name in names}
    for piece in read_pieces(columns.form, [], names) if names else ():
        rows = np.isin(piece.lines, lines)
        for name, texts in piece.texts.items():
            found[name] += texts.distinct[texts.codes[rows]].tolist()
    return {name: np.array(texts, dtype=object) for name, texts in found.items()}


def _time_axis(columns: Columns, times: np.ndarray, unit: str) -> tuple[float, float]:
    """Return the first time and the rate, and compare them with any that the user states."""
    start, rate = columns.options.start, columns.options.rate
    are_numbers = not (unit or columns.options.time_unit) and np.all(np.diff(times) == 1)
    if start is not None and rate and are_numbers:
        return float(start), float(rate)
    found_start, found_rate = epoch_grid(columns.to_seconds(times, unit))
    if (rate and abs(rate / found_rate - 1) > 0.01) or (
        start is not None and abs(start - found_start) > 0.5 / found_rate
    ):
        columns.form.doubts.append(
            f"Its own times were used ({found_rate:g} Hz, from {1000 * found_start:g} ms), although "
            "`rate` or `start` under `table` says otherwise. Remove those options, or give "
            "`time_unit` if the times were misunderstood."
        )
    return found_start, found_rate
