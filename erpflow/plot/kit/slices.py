"""Take time courses out of data that has one more axis, such as training time or frequency."""

import numpy as np
import xarray as xr

from erpflow.core.axes import AXES, extra_axis
from erpflow.core.errors import ErpflowError, errors_at_option
from erpflow.core.quantities import parse_quantity

At = str | float | None
"""A value of the extra axis with its unit, such as "300 ms" or "10 Hz", or else "diagonal"."""

DIAGONAL = "diagonal"
_ON_DIAGONAL = "diagonal_of"  # This attribute names the axis whose diagonal was taken.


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

    Data without such an axis is returned as it is.
    """
    if (name := extra_axis(data)) is None:
        if at is not None:
            problem = "these data have no axis besides channels and times."
            raise ErpflowError(problem, "Leave out `at`.", "at")
        return data
    axis, values = AXES[name], data[name].values
    span, remedy = axis.text(values[0], values[-1]), _remedy(data, name)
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


def sliced_like(step: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """Return a step at the same place on its extra axis as `data`, if `data` is at one."""
    if (name := extra_axis(step)) is None:
        return step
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
    names = [name for name in AXES if name in data.coords and not data[name].ndim]
    return [f"{AXES[name].noun} {AXES[name].text(data[name].item())}" for name in names]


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
