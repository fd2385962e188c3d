"""Describe the one more axis that a signal or a test may have between `channel` and `time`.

A signal is then `signal(observation, channel, <axis>, time)`, and its test has
`statistic(channel, <axis>, time)`. The axis is a real dimension, in Python and in the store. Its
values increase.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr


@dataclass(frozen=True)
class Axis:
    """This class holds the name, the unit and the words of an axis."""

    name: str
    """This is the name of the dimension, and of the option that selects a range of it."""
    unit: str
    """The coordinate is stored in this unit."""
    noun: str
    plural: str
    shown_unit: str
    """Tables, figures and sentences use this unit."""
    scale: float
    """Multiplying a stored value by this gives it in `shown_unit`."""

    @property
    def label(self) -> str:
        """Return the label of a figure's axis, such as "Training time (ms)"."""
        return f"{self.noun.capitalize()} ({self.shown_unit})"

    def column(self, part: str = "") -> str:
        """Return a table's column, such as `frequency_hz`, or `frequency_start_hz` for a part."""
        return "_".join(word for word in (self.name, part, self.shown_unit.lower()) if word)

    def shown(self, values: Any) -> Any:
        """Return stored values in `shown_unit`, without the noise of rounding."""
        return np.round(np.asarray(values, float) * self.scale, 6) + 0.0

    def text(self, low: float, high: float | None = None) -> str:
        """Return a value or a range in words, such as "10 Hz" or "8 to 12 Hz"."""
        ends = [low] if high is None else [low, high]
        numbers = dict.fromkeys(f"{round(float(self.shown(end)), 2) + 0.0:g}" for end in ends)
        return f"{' to '.join(numbers)} {self.shown_unit}".replace("-", "−")


AXES = {
    axis.name: axis
    for axis in (
        Axis("training_time", "s", "training time", "training times", "ms", 1e3),
        Axis("frequency", "Hz", "frequency", "frequencies", "Hz", 1.0),
    )
}

SITE = "folded_channel"
"""In folded data, this coordinate holds the real channel of each entry of `channel`."""


def extra_axis(data: Any) -> str | None:
    """Return the name of the data's extra dimension, or None if it has none."""
    dims = getattr(data, "dims", ())
    return next((name for name in AXES if name in dims), None)


def folded_axis(data: Any) -> str | None:
    """Return the name of the axis that `fold` has put into the channels, or None."""
    coords = getattr(data, "coords", ())
    return next((name for name in AXES if name in coords), None) if SITE in coords else None


def fold(data: xr.Dataset) -> xr.Dataset:
    """Return the data with one entry of `channel` for each channel and value of the extra axis.

    The values of one channel lie next to each other, and are named like "Cz at 10 Hz". Whatever
    has only one of the two dimensions is repeated along the other. The axis becomes a coordinate
    along `channel`, beside `SITE`. Lazy data stays lazy, and data without the axis is unchanged.
    """
    if (name := extra_axis(data)) is None:
        return data
    sizes = {"channel": data.sizes["channel"], name: data.sizes[name]}

    def folded(variable: xr.Variable) -> xr.Variable:
        if not set(sizes) & set(variable.dims):
            return variable
        at = min(variable.dims.index(dim) for dim in sizes if dim in variable.dims)
        others = [(dim, size) for dim, size in variable.sizes.items() if dim not in sizes]
        whole = variable.to_base_variable().set_dims(
            dict([*others[:at], *sizes.items(), *others[at:]])
        )
        dims = (*whole.dims[:at], "channel", *whole.dims[at + 2 :])
        shape = (*whole.shape[:at], sizes["channel"] * sizes[name], *whole.shape[at + 2 :])
        return xr.Variable(dims, whole.data.reshape(shape), variable.attrs)

    coords = {key: folded(value.variable) for key, value in data.coords.items()}
    coords[SITE] = coords["channel"]
    axis = AXES[name]
    places = [f"{value:.12g} {axis.shown_unit}" for value in axis.shown(data[name].values)]
    names = [f"{channel} at {place}" for channel in data["channel"].values for place in places]
    coords["channel"] = xr.Variable("channel", np.array(names, dtype=object))
    variables = {key: folded(value.variable) for key, value in data.data_vars.items()}
    return xr.Dataset(variables, coords, data.attrs)


def unfold(data: xr.Dataset, per_channel: tuple[str, ...] = ("bad",)) -> xr.Dataset:
    """Undo `fold`, also for the variables that were computed from the folded data.

    Every variable along `channel` gains the axis, except the coordinates and those named in
    `per_channel`, which describe a channel as a whole.
    """
    if (name := folded_axis(data)) is None:
        return data
    n_channels = len(set(data[SITE].values))
    n_values = data.sizes["channel"] // n_channels

    def unfolded(variable: xr.Variable, whole_channel: bool) -> xr.Variable:
        if "channel" not in variable.dims:
            return variable
        if whole_channel:
            return variable.isel(channel=slice(None, None, n_values))
        at = variable.dims.index("channel")
        dims = (*variable.dims[: at + 1], name, *variable.dims[at + 1 :])
        shape = (*variable.shape[:at], n_channels, n_values, *variable.shape[at + 1 :])
        return xr.Variable(dims, variable.data.reshape(shape), variable.attrs)

    coords = {key: unfolded(value.variable, True) for key, value in data.coords.items()}
    coords["channel"] = coords.pop(SITE)
    coords[name] = xr.Variable(name, data[name].values[:n_values], data[name].attrs)
    variables = {
        key: unfolded(value.variable, key in per_channel) for key, value in data.data_vars.items()
    }
    return xr.Dataset(variables, coords, data.attrs)
