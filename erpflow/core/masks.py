"""Combine small arrays that have one value per observation, such as the marks of rejected trials."""

import hashlib
from collections.abc import Callable
from typing import Any

import dask
import numpy as np
import xarray as xr

_LABELLED = xr.DataArray | xr.Variable


def per_chunk(function: Callable[..., np.ndarray], *arrays: Any, dtype: Any) -> Any:
    """Apply a function to arrays (observation,) value by value. The result is lazy if they are.

    dask's own operations take several times longer to plan, and each recording needs a dozen.
    `function` must be defined at the top of a module, because only its name identifies it. If the
    arrays do not share their chunks, it is given the lazy arrays themselves.
    """
    is_lazy = all(dask.is_dask_collection(a) and not isinstance(a, _LABELLED) for a in arrays)
    if not is_lazy or len({array.chunks for array in arrays}) > 1 or arrays[0].ndim != 1:
        return function(*arrays)

    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph
    from dask.task_spec import Task, TaskRef

    parts = [function.__module__, function.__qualname__, *(array.name for array in arrays)]
    name = f"mask-{hashlib.sha256(repr(parts).encode()).hexdigest()[:32]}"
    tasks = {
        (name, i): Task((name, i), function, *(TaskRef((array.name, i)) for array in arrays))
        for i in range(arrays[0].numblocks[0])
    }
    graph = HighLevelGraph.from_collections(name, tasks, arrays)
    return da.Array(graph, name, arrays[0].chunks, meta=np.empty(0, dtype))
