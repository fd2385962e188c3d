"""Let a lazy result carry a warning that depends on values that are not computed yet."""

import warnings
from collections.abc import Sequence
from itertools import count
from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.computing import is_computing
from erpflow.core.dataset import add_remarks
from erpflow.core.errors import ErpflowWarning

_PREFIX = "pending_check_"


def warn_when_computed(
    result: xr.Dataset, figure: Any, warning: str, doubt: str, corrections: Sequence[str] = ()
) -> xr.Dataset:
    """Return the result with a warning and a doubt that apply unless the number `figure` is NaN.

    `{figure}` in the warning stands for that number. If it is lazy, it travels in the result as a
    variable until `settle_warnings` is called on the computed result. If kinds of `corrections` are
    given, it also waits for `correct`, and applies only if one of them is used.
    """
    if isinstance(figure, np.ndarray | float) and np.isnan(figure):
        return _settle(result, final=False)
    name = next(name for i in count() if (name := f"{_PREFIX}{i}") not in result)
    attrs = {"warning": warning, "doubt": doubt, "corrections": " ".join(corrections)}
    return _settle(result.assign({name: xr.Variable((), figure, attrs)}), final=False)


def settle_warnings(result: xr.Dataset) -> xr.Dataset:
    """Return a finished result with its computed checks turned into `warnings` and `doubts`."""
    return _settle(result, final=True)


def warn_on_own_compute(result: xr.Dataset) -> xr.Dataset:
    """Return the result, whose lazy checks raise their warnings if the user computes it directly."""
    checks = {
        name: check.copy(
            data=check.data.map_blocks(_warn, check.attrs["warning"], meta=check.data._meta)
        )
        for name, check in result.data_vars.variables.items()
        if str(name).startswith(_PREFIX)
        and check.chunks is not None
        and not check.attrs["corrections"]
    }
    return result.assign(checks) if checks else result


def _warn(figure: np.ndarray, warning: str) -> np.ndarray:
    if not np.isnan(figure) and not is_computing():  # erpflow's own work settles the check later
        warnings.warn(warning.replace("{figure}", f"{figure:.3g}"), ErpflowWarning, stacklevel=1)
    return figure


def _settle(result: xr.Dataset, final: bool) -> xr.Dataset:
    used = set(result.variables["method_kind"].values) if "method_kind" in result.coords else set()
    attrs, settled = result.attrs, []
    for name, check in result.data_vars.variables.items():
        if not str(name).startswith(_PREFIX) or check.chunks is not None:
            continue
        figure, corrections = float(check.values), set(check.attrs["corrections"].split())
        if corrections and not final and not np.isnan(figure):
            continue
        settled.append(name)
        if not np.isnan(figure) and (not corrections or corrections & used):
            text = check.attrs["warning"].replace("{figure}", f"{figure:.3g}")
            attrs = add_remarks(attrs, warnings=[text], doubts=[check.attrs["doubt"]])
    return result.drop_vars(settled).assign_attrs(attrs) if settled else result
