"""Let a lazy result carry a warning that depends on values that are not computed yet."""

from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.dataset import add_remarks

_PREFIX = "pending_check_"


def warn_when_computed(result: xr.Dataset, figure: Any, warning: str, doubt: str) -> xr.Dataset:
    """Return the result with a warning and a doubt that apply unless the number `figure` is NaN.

    `{figure}` in the warning stands for that number. If it is lazy, it travels in the result as a
    variable until `settle_warnings` is called on the computed result.
    """
    number = sum(str(name).startswith(_PREFIX) for name in result.data_vars)
    check = xr.Variable((), figure, {"warning": warning, "doubt": doubt})
    return settle_warnings(result.assign({f"{_PREFIX}{number}": check}))


def settle_warnings(result: xr.Dataset) -> xr.Dataset:
    """Return the result with its computed checks turned into `warnings` and `doubts`."""
    names = [name for name in result.data_vars if str(name).startswith(_PREFIX)]
    if not names or any(result[name].chunks is not None for name in names):
        return result
    attrs = result.attrs
    for check in (result.variables[name] for name in names):
        if not np.isnan(figure := float(check.values)):
            text = check.attrs["warning"].replace("{figure}", f"{figure:.3g}")
            attrs = add_remarks(attrs, warnings=[text], doubts=[check.attrs["doubt"]])
    return result.drop_vars(names).assign_attrs(attrs)
