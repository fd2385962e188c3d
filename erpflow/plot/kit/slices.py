"""Take time courses out of data that has one more axis, such as training time or frequency."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from erpflow.core.axes import AXES, extra_axis
from erpflow.core.errors import ErpflowError, errors_at_option
from erpflow.core.quantities import parse_quantity

At = str | float | Sequence[str | float] | None
"""A value of the extra axis with its unit, such as "10 Hz", the two ends of a band, or "diagonal"."""

DIAGONAL = "diagonal"
_ON_DIAGONAL = "diagonal_of"  # This attribute names the axis whose diagonal was taken.
_BAND = "band_of"  # This attribute holds the name of the averaged axis, and the band's two ends.
_SLACK = 1e-3  # An end of a band that was rounded by this share still includes its value.
_LARGE = 5e7  # bytes


def is_timed(name: str) -> bool:
    """Return whether an axis is a second time, so that its image has a diagonal."""
    return AXES[name].unit == "s"


def refuse_axis(data: xr.Dataset) -> None:
    """Refuse data with an extra axis, for a plot that has no place for it."""
    if (name := extra_axis(data)) is not None:
        example = float(data[name].values[data.sizes[name] // 2])
        raise ErpflowError(
            f"these data have {AXES[name].plural}, which this plot cannot show.",
            f"Use `plot.time_image`, or `plot.waveforms` with `at`. In Python, you can also choose "
            f'one first, as in `data.sel({name}={example:.4g}, method="nearest")`.',
        )


def at_axis(data: xr.Dataset, at: At) -> xr.Dataset:
    """Return the data at the nearest value of its extra axis. By default that is the diagonal.

    For a band it returns the mean over the band's values. Data without such an axis is returned as
    it is.
    """
    if (name := extra_axis(data)) is None:
        if at is not None:
            problem = "these data have no axis besides channels and times."
            raise ErpflowError(problem, "Leave out `at`.", "at")
        return data
    axis, values = AXES[name], data[name].values
    span, remedy = axis.text(values[0], values[-1]), _remedy(data, name)
    if np.asarray(at, dtype=object).ndim:
        return _mean_of_band(data, name, pick_band(data, at))
    if at is None and values.size == 1:
        return data.isel({name: 0})
    if at is None or at == DIAGONAL:
        if not is_timed(name):
            raise ErpflowError(f"these data have {axis.plural} from {span}.", remedy, "at")
        return _diagonal(data, name)
    with errors_at_option("at"):
        wanted = parse_quantity(at, "time" if is_timed(name) else name).value
    nearest = int(np.abs(values - wanted).argmin())
    if abs(values[nearest] - wanted) > np.diff(values).max(initial=5e-4):
        problem = f"{axis.text(wanted)} lies outside the {axis.plural}, {span}."
        raise ErpflowError(problem, remedy, "at")
    return data.isel({name: nearest})


def pick_band(data: xr.Dataset, band: At, option: str = "at") -> slice:
    """Return the values of the extra axis within a band, including both ends, or all of them."""
    if band is None:
        return slice(None)
    name = str(extra_axis(data))
    axis, values = AXES[name], data[name].values
    span = axis.text(values[0], values[-1])
    remedy = f"Give a lower and a higher end that include some of the {axis.plural}, {span}."
    if np.shape(band) != (2,):
        raise ErpflowError(f"{band!r} is not a band.", remedy, option)
    with errors_at_option(option):
        ends = np.asarray(band, object)
        low, high = (parse_quantity(end, "time" if is_timed(name) else name).value for end in ends)
    slack = 1e-6 if is_timed(name) else _SLACK * values
    inside = np.flatnonzero((values >= low - slack) & (values <= high + slack))
    if not inside.size:
        raise ErpflowError(f"no {axis.noun} lies from {axis.text(low, high)}.", remedy, option)
    return slice(inside[0], inside[-1] + 1)


def is_band(data: xr.Dataset) -> bool:
    """Return whether `at_axis` has averaged the data over several values of its extra axis."""
    return _BAND in data.attrs


def _mean_of_band(data: xr.Dataset, name: str, rows: slice) -> xr.Dataset:
    """Average the data over some values of its axis. A mean is NaN if one of its values is.

    A point counts as significant if it is so at any of the values. Intervals and errors cannot be
    averaged, so they become NaN or are left out.
    """
    some = data.isel({name: rows})
    if some.sizes[name] == 1:
        return some.isel({name: 0})
    ends = some[name].values[[0, -1]].tolist()
    found = some.drop_dims(name).assign_attrs({_BAND: (name, *ends)})
    for key, values in some.data_vars.items():
        variable = values.variable
        if name not in values.dims:
            continue
        if key == "signal" and variable.chunks is None and variable.nbytes > _LARGE:
            token = np.random.default_rng().bytes(8).hex()  # so that no value is read for a name
            variable = values.chunk({"observation": 8}, token=token).variable
        if key in ("signal", "erp", "estimate", "epoch_estimate", "statistic", "r"):
            found[key] = variable.mean(name, skipna=False, keep_attrs=True)
        elif key == "significant":
            found[key] = variable.astype(bool).any(name)
        elif key in ("p", "p_adjusted"):
            found[key] = variable.fillna(1).min(name)
        elif str(key).endswith("_ci"):
            found[key] = variable.isel({name: 0}) * np.nan
    found.encoding = dict(data.encoding)
    return found


def sliced_like(step: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """Return a step at the same place on its extra axis as `data`, if `data` is at one."""
    if (name := extra_axis(step)) is None:
        return step
    if is_band(data):
        _, low, high = data.attrs[_BAND]
        values = step[name].values
        rows = slice(np.searchsorted(values, low), np.searchsorted(values, high, "right"))
        return _mean_of_band(step, name, rows) if {low, high} <= set(values) else step
    if data.attrs.get(_ON_DIAGONAL) == name:
        step = _diagonal(step, name)
        own = data["epoch_time" if "epoch_time" in data.coords else "time"]
        return step.isel({dim: np.isin(step[dim], own) for dim in _times(step)})
    if name in data.coords and np.isin(data[name].values, step[name].values).all():
        return step.sel({name: data[name].values})
    return step


def slice_notes(data: xr.Dataset) -> list[str]:
    """Return the words that say where on an extra axis the data was taken, if it was."""
    if name := data.attrs.get(_ON_DIAGONAL):
        return [f"{AXES[name].noun} equal to test time"]
    if is_band(data):
        name, low, high = data.attrs[_BAND]
        return [f"mean of {AXES[name].text(low, high)}"]
    names = [name for name in AXES if name in data.coords and not data[name].ndim]
    return [f"{AXES[name].noun} {AXES[name].text(data[name].item())}" for name in names]


def band_marks_note(data: xr.Dataset) -> list[str]:
    """Return a note on what the significant marks of a band mean, if the data is of a band."""
    return (
        [f"marked if significant at any {AXES[data.attrs[_BAND][0]].noun}"] if is_band(data) else []
    )


def diagonal_rows(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return for each time the index of the axis' value that equals it, or -1 if none does."""
    distance = np.abs(times[:, None] - values)
    return np.where(distance.min(axis=1) < 1e-6, distance.argmin(axis=1), -1)


def _diagonal(data: xr.Dataset, name: str) -> xr.Dataset:
    rows = {dim: diagonal_rows(data[name].values, data[dim].values) for dim in _times(data)}
    if not all((own >= 0).any() for own in rows.values()):
        problem = f"no {AXES[name].noun} is among the times, so there is no diagonal."
        raise ErpflowError(problem, _remedy(data, name), "at")
    shared = data.isel({dim: own >= 0 for dim, own in rows.items()})
    found = shared.drop_dims(name).assign_attrs({_ON_DIAGONAL: name})
    for key, values in shared.data_vars.items():
        dim = next((dim for dim in rows if dim in values.dims), None)
        if name in values.dims and dim:
            row = rows[dim][rows[dim] >= 0]
            points = {name: xr.Variable(dim, row), dim: xr.Variable(dim, np.arange(row.size))}
            found[key] = values.variable.isel(points).transpose(..., dim)
    found.encoding = dict(data.encoding)
    return found


def _times(data: xr.Dataset) -> list[str]:
    return [dim for dim in ("time", "epoch_time") if dim in data.dims]


def _remedy(data: xr.Dataset, name: str) -> str:
    example = AXES[name].text(data[name].values[data.sizes[name] // 2]).replace("−", "-")
    return f'Choose one of them with `at`, such as "{example}".'
