"""Write waveforms as CSV tables, one observation at a time.

Data with one more axis must be folded. Its tables have a column for that axis.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from erpflow.core.axes import (
    AXES,
    SITE,
    channel_names,
    folded_axis,
    real_channels,
    values_per_channel,
)
from erpflow.core.dataset import CHANNEL, OBSERVATION, TIME
from erpflow.core.holds import holds
from erpflow.engine.exports.csv_text import cell, joined, numbers, open_csv, plain_unit, write_csv
from erpflow.engine.exports.grand_averages import grand_averages, shown_labels
from erpflow.engine.exports.observations import (
    bad_marks,
    fate_columns,
    label_columns,
    ordered_labels,
    waveforms_of,
)
from erpflow.engine.tables.reading import labels
from erpflow.io.channels.resolve import channels_of

_LONG = ("channel", "unit", "bad", "time_ms", "value")
_GRAND = ("channel", "unit", "time_ms", "value", "standard_error", "n_subjects")


def write_long(data: xr.Dataset, path: Path) -> None:
    """Write a table with one row per observation, channel and time."""
    fates, times, bad = fate_columns(data), _times(data), bad_marks(data)
    own = _with_axis(_LONG, data)
    columns = label_columns(data, [*fates, *own]) | fates
    starts, channels = joined(columns.values()), _channels_with_units(data)
    with open_csv(path, [*columns, *own]) as file:
        for row, waveform in waveforms_of(data, np.arange(data.sizes[OBSERVATION])):
            for channel, is_bad, samples in zip(channels, bad[row], waveform, strict=True):
                start = f"{starts[row]},{channel},{cell(is_bad)}"
                pairs = zip(times, numbers(samples), strict=True)
                file.write("".join([f"{start},{time}{value}\n" for time, value in pairs]))


def write_wide(data: xr.Dataset, path: Path) -> None:
    """Write a table with one row per observation and time, and one column per channel.

    A channel that is marked bad is missing, as this form has no place for the mark.
    """
    fates, times, bad = fate_columns(data), _times(data), bad_marks(data)
    places, n_values = _axis_column(data), values_per_channel(data)
    own = [*places, *(["time_ms"] if _has_times(data) else []), *channel_names(data)]
    for values in places.values():
        times = [f"{cell(value)},{time}" for value in values[:n_values] for time in times]
    columns = label_columns(data, [*fates, *own]) | fates
    starts = joined(columns.values())
    with open_csv(path, [*columns, *own]) as file:
        for row, waveform in waveforms_of(data, np.arange(data.sizes[OBSERVATION])):
            good = np.where(bad[row][:, None], np.nan, waveform)
            for time, samples in zip(times, good.reshape(-1, len(times)).T, strict=True):
                file.write(f"{starts[row]},{time}{','.join(numbers(samples))}\n")


def write_grand_averages(data: xr.Dataset, by: Sequence[str], path: Path) -> None:
    """Write a table with one row per combination of the labels in `by`, channel and time."""
    others = set(ordered_labels(data)) - set(shown_labels(data, by))
    own = _with_axis(_GRAND, data)
    columns = label_columns(data.drop_vars(others), own)
    starts, channels, times = joined(columns.values()), _channels_with_units(data), _times(data)
    with open_csv(path, [*columns, *own]) as file:
        for grand in grand_averages(data, by):
            start = f"{starts[grand.row]}," if columns else ""
            for place, channel in enumerate(channels):
                values = numbers(grand.mean[place]), numbers(grand.standard_error[place])
                for time, *parts in zip(times, *values, map(str, grand.n[place]), strict=True):
                    file.write(f"{start}{channel},{time}{','.join(parts)}\n")


def write_channels(data: xr.Dataset, path: Path) -> None:
    """Write a table with each channel's type, unit and position in metres."""
    channels = channels_of(real_channels(data))
    units = [plain_unit(unit) for unit in channels.units]
    about = {"channel": channels.names, "type": channels.types, "unit": units}
    write_csv(path, about | dict(zip(("x_m", "y_m", "z_m"), channels.positions.T, strict=True)))


def _channels_with_units(data: xr.Dataset) -> list[str]:
    names = labels(data, SITE if folded_axis(data) else CHANNEL)
    units = [plain_unit(unit) for unit in labels(data, "unit")]
    return joined([names, *_axis_column(data).values(), units])


def _axis_column(data: xr.Dataset) -> dict[str, np.ndarray]:
    """Return the heading and the values (channel,) of a folded axis, or nothing without one."""
    name = folded_axis(data)
    return {AXES[name].column(): AXES[name].shown(data[name].values)} if name else {}


def _with_axis(headings: Sequence[str], data: xr.Dataset) -> list[str]:
    """Return the headings with that of any extra axis after the first, which is the channel."""
    others = [name for name in headings[1:] if name != "time_ms" or _has_times(data)]
    return [headings[0], *_axis_column(data), *others]


def _has_times(data: xr.Dataset) -> bool:
    return holds(data) != "spectrum"


def _times(data: xr.Dataset) -> list[str]:
    """Return each time in ms with a comma after it, or one empty text for a spectrum.

    Rounding to a nanosecond removes the errors of binary fractions.
    """
    times = np.round(data[TIME].values.astype(float) * 1000, 6) + 0.0
    return [f"{cell(time)}," for time in times] if _has_times(data) else [""]
