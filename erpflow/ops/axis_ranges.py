"""Read the options that name a range of the extra axis, and take that range of a signal."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.axes import AXES, extra_axis
from erpflow.core.dataset import DIMS
from erpflow.core.errors import ErpflowError

Ranges = Mapping[str, tuple[float, float] | None]
"""This maps the name of each axis to the range that the user gave for it, or to None."""


def within_range(data: Any, ranges: Ranges) -> Any:
    """Return the data in the given range of its extra axis, including both ends.

    An end may lie up to one step outside the axis. A range of an axis that the data lacks is
    refused.
    """
    for name, ends in ranges.items():
        if ends is None:
            continue
        axis = AXES[name]
        if name != extra_axis(data):
            is_label = name in getattr(data, "coords", ())
            remedy = f" To choose by the label {name}, use `where` in `select`." if is_label else ""
            problem = f"the data has no axis of {axis.plural}."
            raise ErpflowError(problem, f"Remove `{name}`.{remedy}", name)
        values = data[name].values.astype(float)
        steps = np.diff(values)
        tolerance = 1e-3 * steps.min() if steps.size else 1e-6
        inside = np.flatnonzero((values >= ends[0] - tolerance) & (values <= ends[1] + tolerance))
        reaches_out = steps.size and (
            ends[0] < values[0] - steps[0] + tolerance
            or ends[1] > values[-1] + steps[-1] - tolerance
        )
        if reaches_out or not inside.size:
            raise ErpflowError(
                f"the range {axis.text(*ends)} "
                f"{'reaches outside' if reaches_out else 'holds none of'} the data's "
                f"{axis.extent(values)}.",
                f"{'Choose a range within them' if reaches_out else 'Widen or move it'}. A number "
                f"without a unit is in {axis.unit}.",
                name,
            )
        data = data.isel({name: slice(inside[0], inside[-1] + 1)})
    return data


def mean_over_range(data: xr.Dataset, ranges: Ranges) -> tuple[xr.Dataset, str]:
    """Return the signal averaged over a range of its extra axis, and a phrase that says so.

    Without a range, the whole axis is averaged. The mean is missing wherever one of its values is,
    so that it covers the same range at every sample. Data without the axis is unchanged, and its
    phrase is empty.
    """
    data = within_range(data, ranges)
    if (name := extra_axis(data)) is None:
        return data, ""
    signal, axis, values = data.variables["signal"], AXES[name], data[name].values
    mean = signal.data.mean(axis=signal.dims.index(name), dtype=np.float64)
    phrase = f", averaged over {axis.extent(values)}"
    if values.size == 1:
        phrase = f", at the {axis.noun} {axis.text(values[0])}"
    return data.drop_dims(name).assign(signal=(DIMS, mean, signal.attrs)), phrase
