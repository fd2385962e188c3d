"""Add variables to a Dataset without aligning them, which is most of the time that `assign` takes."""

from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr


def with_variables(data: xr.Dataset, new: Mapping[str, Any]) -> xr.Dataset:
    """Return what `data.assign(new)` returns, and as that does, refuse sizes that disagree.

    Each value is a Variable or a tuple `(dims, array)`, which may have attributes as a third item.
    """
    added: dict[Hashable, xr.Variable] = {
        name: xr.Variable(*value) if isinstance(value, tuple) else value.copy(deep=False)
        for name, value in new.items()
    }
    dims = set(data.dims).union(*(variable.dims for variable in added.values()))
    makes_coordinate = any(name in data.coords or name in dims for name in added)
    if makes_coordinate or not hasattr(data, "_replace_with_new_dims"):
        return data.assign(new)
    data = data.copy()
    return data._replace_with_new_dims({**data.variables, **added})
