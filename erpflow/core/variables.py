"""Make variables and add them to a Dataset, without the slow work that they do not need."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr


def is_text(values: Any) -> bool:
    """Return whether these values are a NumPy array of objects that are all plain strings."""
    is_objects = type(values) is np.ndarray and values.dtype == object
    return is_objects and set(map(type, values.flat)) == {str}


def as_variable(dims: Any, values: Any, attrs: Mapping[Any, Any] | None = None) -> xr.Variable:
    """Return `xr.Variable(dims, values, attrs)`, without its slow search for dates among text."""
    return xr.Variable(dims, values, attrs, fastpath=is_text(values))


def with_variables(data: xr.Dataset, new: Mapping[str, Any]) -> xr.Dataset:
    """Return what `data.assign(new)` returns, and as that does, refuse sizes that disagree.

    It does not align the variables, which is most of the time that `assign` takes.
    Each value is a Variable or a tuple `(dims, array)`, which may have attributes as a third item.
    """
    added: dict[Hashable, xr.Variable] = {
        name: as_variable(*value) if isinstance(value, tuple) else value.copy(deep=False)
        for name, value in new.items()
    }
    dims = set(data.dims).union(*(variable.dims for variable in added.values()))
    makes_coordinate = any(name in data.coords or name in dims for name in added)
    if makes_coordinate or not hasattr(data, "_replace_with_new_dims"):
        return data.assign(new)
    data = data.copy()
    return data._replace_with_new_dims({**data.variables, **added})
