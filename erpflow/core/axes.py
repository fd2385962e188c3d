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

    def extent(self, values: np.ndarray) -> str:
        """Return the number and the range of some values, such as "5 frequencies (8 to 12 Hz)"."""
        n = np.unique(values).size
        return f"{n:,} {self.noun if n == 1 else self.plural} ({self.text(values.min(), values.max())})"


AXES = {
    axis.name: axis
    for axis in (
        Axis("training_time", "s", "training time", "training times", "ms", 1e3),
        Axis("frequency", "Hz", "frequency", "frequencies", "Hz", 1.0),
    )
}

SITE = "folded_channel"
"""In folded data, this coordinate holds the real channel of each entry of `channel`."""


_REPEATED = (
    "repeated_along"  # In this attribute, `fold` notes the dimension that a variable lacked.
)


def extra_axis(data: Any) -> str | None:
    """Return the name of the data's extra dimension, or None if it has none.

    In a signal or a test, only the dimensions of `signal` or `statistic` count.
    """
    variables = data.data_vars.variables if hasattr(data, "data_vars") else {}
    main = (variables[name] for name in ("signal", "statistic") if name in variables)
    dims = next((v.dims for v in main if "channel" in v.dims), getattr(data, "dims", ()))
    return next((name for name in AXES if name in dims), None)


def folded_axis(data: Any) -> str | None:
    """Return the name of the axis that `fold` has put into the channels, or None."""
    if SITE not in (coords := getattr(data, "coords", ())):
        return None
    return next((n for n in AXES if n in coords and data[n].dims == data[SITE].dims), None)


def values_per_channel(data: xr.Dataset) -> int:
    """Return how many entries of `channel` stand for one real channel, which is 1 unless folded."""
    return data.sizes["channel"] // len(channel_names(data)) if folded_axis(data) else 1


def channel_names(data: xr.Dataset, mask: Any = slice(None)) -> list[str]:
    """Return the names of the real channels in a mask (channel,), each once, folded or not."""
    names = data[SITE if folded_axis(data) else "channel"].values[mask]
    return list(dict.fromkeys(map(str, names)))


def real_channels(data: xr.Dataset) -> xr.Dataset:
    """Return data that describes each real channel once. Of folded data, it has the first value."""
    if (name := folded_axis(data)) is None:
        return data
    first = data.isel(channel=slice(None, None, values_per_channel(data)))
    return first.assign_coords(channel=first[SITE].values).drop_vars([SITE, name])


def folded_picks(data: xr.Dataset, picks: np.ndarray) -> np.ndarray:
    """Return the positions along `channel` that belong to the real channels `picks`."""
    n_values = values_per_channel(data)
    return (picks[:, None] * n_values + np.arange(n_values)).ravel()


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
        lacking = [dim for dim in sizes if dim not in variable.dims]
        if len(lacking) == 2:
            return variable
        at = min(variable.dims.index(dim) for dim in sizes if dim in variable.dims)
        others = [(dim, size) for dim, size in variable.sizes.items() if dim not in sizes]
        order = dict([*others[:at], *sizes.items(), *others[at:]])
        values = variable.to_base_variable().set_dims(order).data
        dims = [dim for dim in order if dim != name]
        mark = {_REPEATED: lacking[0]} if lacking else {}
        return xr.Variable(dims, _join_axes(values, at), variable.attrs | mark)

    coords = {key: folded(value) for key, value in data.coords.variables.items()}
    coords[SITE] = coords["channel"]
    axis = AXES[name]
    places = [f"{value:.12g} {axis.shown_unit}" for value in axis.shown(data[name].values)]
    names = [f"{channel} at {place}" for channel in data["channel"].values for place in places]
    coords["channel"] = xr.Variable("channel", np.array(names, dtype=object))
    variables = {key: folded(value) for key, value in data.data_vars.variables.items()}
    return xr.Dataset(variables, coords, data.attrs)


def unfold(data: xr.Dataset) -> xr.Dataset:
    """Undo `fold`, also for the variables that were computed from the folded data.

    What `fold` has repeated gets its own dimensions back. Every other variable along `channel`
    gains the axis, except `bad` and `unit`, which describe a channel as a whole. Data that is not
    folded is unchanged.
    """
    if (name := folded_axis(data)) is None:
        return data
    n_values = values_per_channel(data)

    def unfolded(key: Any, variable: xr.Variable) -> xr.Variable:
        if "channel" not in variable.dims:
            return variable
        attrs, at = dict(variable.attrs), variable.dims.index("channel")
        repeated = attrs.pop(_REPEATED, name if key in ("bad", "unit") else None)
        before, after = variable.dims[:at], variable.dims[at + 1 :]
        if repeated == name:
            first = variable.isel(channel=slice(None, None, n_values))
            return xr.Variable(variable.dims, first.data, attrs)
        if repeated == "channel":
            first = variable.isel(channel=slice(n_values))
            return xr.Variable((*before, name, *after), first.data, attrs)
        values = _split_axis(variable.data, at, n_values)
        return xr.Variable((*before, "channel", name, *after), values, attrs)

    coords = {k: unfolded(k, v) for k, v in data.coords.variables.items() if k != "channel"}
    coords["channel"] = coords.pop(SITE)
    variables = {k: unfolded(k, v) for k, v in data.data_vars.variables.items()}
    return xr.Dataset(variables, coords, data.attrs)


def _join_axes(values: Any, at: int) -> Any:
    """Join the axis `at` of an array with the next one. A lazy array keeps its other chunks."""
    if not hasattr(values, "map_blocks"):
        size = values.shape[at] * values.shape[at + 1]
        return values.reshape(*values.shape[:at], size, *values.shape[at + 2 :])
    values = values.rechunk({at + 1: -1})
    joined = tuple(size * values.shape[at + 1] for size in values.chunks[at])
    chunks = (*values.chunks[:at], joined, *values.chunks[at + 2 :])
    meta = np.empty((0,) * len(chunks), values.dtype)
    return values.map_blocks(_join_axes, at, chunks=chunks, drop_axis=at + 1, meta=meta)


def _split_axis(values: Any, at: int, n_values: int) -> Any:
    """Split the axis `at` of an array, lazy or not, in two. The second has length `n_values`."""
    if not hasattr(values, "map_blocks"):
        sizes = values.shape[at] // n_values, n_values
        return values.reshape(*values.shape[:at], *sizes, *values.shape[at + 1 :])
    values = values.rechunk({at: max(1, values.chunksize[at] // n_values) * n_values})
    split = tuple(size // n_values for size in values.chunks[at]), (n_values,)
    chunks = (*values.chunks[:at], *split, *values.chunks[at + 1 :])
    meta = np.empty((0,) * len(chunks), values.dtype)
    return values.map_blocks(_split_axis, at, n_values, chunks=chunks, new_axis=at + 1, meta=meta)
