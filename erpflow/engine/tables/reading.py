"""Read a stored step and its labels for tables and figures."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from erpflow.core.axes import AXES, extra_axis
from erpflow.core.dataset import SOURCE, large_variable_names, with_correction_labels
from erpflow.core.kinds import kind_of_result


def step_names(tree: xr.DataTree) -> list[str]:
    """Return the stored steps' names in the recipe's order, which Zarr's groups do not keep."""
    return [str(name) for name in tree.attrs["steps"]]


def load_step(tree: xr.DataTree, name: str) -> xr.Dataset:
    """Return a stored step in memory. Its kind says which large variables are left out."""
    step = with_correction_labels(tree.children[name].to_dataset())
    kind = kind_of_result(step)
    loaded = kind.load(step) if kind and kind.load else load_small_variables(step)
    loaded.encoding = {SOURCE: (tree, name)}  # so that a plot can reach what was left out
    return loaded


def load_small_variables(step: xr.Dataset, also_large: Collection[str] = ()) -> xr.Dataset:
    """Return the whole step. Its large variables stay on disk until they are used."""
    large = {
        key: step.variables[key]
        for key in (*large_variable_names(step), *also_large)
        if key in step
    }
    return step.drop_vars(large).compute().assign(large)


def labels(result: xr.Dataset, name: str) -> list[str]:
    """Return the values of a label as text, or an empty list if the result lacks it."""
    if name not in result.variables:
        return []
    values = result.variables[name].values
    return list(map(str, values.tolist() if values.dtype.kind in "TU" else values))


def milliseconds(seconds: xr.DataArray) -> np.ndarray:
    """Convert times from seconds to milliseconds, rounded to three decimals.

    Rounding removes the errors that files leave in times, such as 100 ms stored as 0.0999999985 s.
    """
    return np.round(seconds.values.astype(float) * 1000, 3) + 0.0


def plane(values: xr.DataArray) -> np.ndarray:
    """Return the values as a NumPy array whose last axes are channel, any extra axis, and time."""
    between = [axis] if (axis := extra_axis(values)) else []
    return values.variable.transpose(..., "channel", *between, "time").values


def point_columns(result: xr.Dataset, chosen: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns that say where the points of a mask lie. It has the axes of `plane`."""
    channel, *between, sample = np.nonzero(chosen)
    columns = {"channel": np.array(labels(result, "channel"), dtype=object)[channel]}
    if name := extra_axis(result):
        columns[AXES[name].column()] = AXES[name].shown(result[name].values)[between[0]]
    return columns | {"time_ms": milliseconds(result["time"])[sample]}
