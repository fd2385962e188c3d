"""Work on signals block by block, however they are chunked."""

from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from erpflow.core.dataset import DIMS, TIME
from erpflow.core.resources import resources
from erpflow.core.variables import with_variables
from erpflow.methods.moments import Moments, moments

_FAN_IN = 4


def lazy_signal(data: xr.Dataset) -> da.Array:
    """Return the signal (observation, channel, time) as a dask array in double precision.

    Its chunks are not split along time.
    """
    signal = data.variables["signal"].data
    if not isinstance(signal, da.Array):
        signal = da.from_array(signal, (*resources().chunks(*signal.shape[1:]), -1), name=False)
    return (signal if signal.numblocks[2] == 1 else signal.rechunk({2: -1})).astype(np.float64)


def with_signal(data: xr.Dataset, signal: Any, times: np.ndarray | None = None) -> xr.Dataset:
    """Return the data with a new signal (observation, channel, time), and new `times` if given.

    All other variables along time are dropped, since they describe the old signal.
    """
    axis = data.variables[TIME]
    new = {"signal": (DIMS, signal, data.variables["signal"].attrs)}
    data = with_variables(data.drop_dims(TIME), new)
    return data.assign_coords({TIME: axis if times is None else (TIME, times, axis.attrs)})


def apply_to_whole_arrays(
    function: Callable[..., np.ndarray],
    *arrays: Any,
    shape: tuple[int, ...],
    dtype: type = float,
    token: str = "",
) -> Any:
    """Apply a function to small arrays as wholes, and return its result of this `shape`.

    The result is lazy if any of the arrays is. A `token` that no other call has saves the time of
    deriving one from the function and the arrays.
    """
    if not any(isinstance(array, da.Array) for array in arrays):
        return function(*arrays)
    name = f"whole-{token or tokenize(function, arrays)}"
    wholes = [in_one_chunk(array) if isinstance(array, da.Array) else array for array in arrays]
    inputs = [TaskRef((a.name, *[0] * a.ndim)) if isinstance(a, da.Array) else a for a in wholes]
    key = (name, *[0] * len(shape))
    lazy = [whole for whole in wholes if isinstance(whole, da.Array)]
    graph = HighLevelGraph.from_collections(name, {key: Task(key, function, *inputs)}, lazy)
    return da.Array(graph, name, tuple((n,) for n in shape), meta=np.empty([0] * len(shape), dtype))


def in_one_chunk(array: da.Array) -> da.Array:
    """Return a small lazy array as a single chunk."""
    return array if array.npartitions == 1 else array.rechunk(-1, method="tasks")


def group_moments(
    signal: Any, groups: np.ndarray, keep: Any, together: np.ndarray | None = None
) -> tuple[Any, Any, Any]:
    """Return each group's count, mean and sum of squared deviations, from blockwise sums.

    `signal` has shape (observation, channel, time). `groups` (observation,) numbers the groups from
    0, with -1 for none. Observations outside the mask `keep` are left out. The count has shape
    (group,), and the other two have shape (group, channel, time). Groups share a chunk of the
    result only if they have the same value in `together` (group,).
    """
    n_groups = int(groups.max()) + 1
    n = apply_to_whole_arrays(_count_kept, groups, keep, shape=(n_groups,), dtype=int)
    if not isinstance(signal, da.Array) and not isinstance(keep, da.Array):
        mean_and_squares = _stack_moments(
            range(n_groups), signal.shape[1:], _block_moments(signal, keep, groups)
        )
        return n, mean_and_squares[:, 0], mean_and_squares[:, 1]

    signal = da.asarray(signal).rechunk({2: -1})
    keep = da.asarray(keep).rechunk(signal.chunks[:1])
    name = f"moments-{tokenize(signal, groups, keep, together, resources().chunk_bytes)}"
    groups_per_chunk = max(1, resources().chunks(*signal.chunksize[1:])[0] // 2)
    changes: Any = [] if together is None else np.flatnonzero(together[1:] != together[:-1]) + 1
    runs = np.split(np.arange(n_groups), changes)
    bundles = [
        run[first : first + groups_per_chunk]
        for run in runs
        for first in range(0, run.size, groups_per_chunk)
    ]
    pieces = np.split(groups, np.cumsum(signal.chunks[0])[:-1])
    block_of = np.repeat(np.arange(len(pieces)), signal.chunks[0])
    graph: dict[Any, Task] = {}

    def add_task(function: Callable[..., Any], *inputs: Any) -> TaskRef:
        key = (f"partial-{name}", len(graph))
        graph[key] = Task(key, function, *inputs)
        return TaskRef(key)

    for b, bundle in enumerate(bundles):
        blocks = np.unique(block_of[(groups >= bundle[0]) & (groups <= bundle[-1])]).tolist()
        for c, width in enumerate(signal.chunks[1]):
            level = [
                add_task(
                    _block_moments,
                    TaskRef((signal.name, i, c, 0)),
                    TaskRef((keep.name, i)),
                    np.where(np.isin(pieces[i], bundle), pieces[i], -1),
                )
                for i in blocks
            ]
            while len(level) > _FAN_IN:
                level = [
                    add_task(_merge_moments, *level[k : k + _FAN_IN])
                    for k in range(0, len(level), _FAN_IN)
                ]
            key = (name, b, 0, c, 0)
            graph[key] = Task(key, _stack_moments, bundle, (width, signal.shape[2]), *level)
    chunks = (tuple(bundle.size for bundle in bundles), (2,), *signal.chunks[1:])
    layers = HighLevelGraph.from_collections(name, graph, [signal, keep])
    mean_and_squares = da.Array(layers, name, chunks, meta=np.empty((0, 0, 0, 0)))
    return n, mean_and_squares[:, 0], mean_and_squares[:, 1]


def _count_kept(groups: np.ndarray, keep: np.ndarray) -> np.ndarray:
    return np.bincount(groups[keep & (groups >= 0)], minlength=groups.max() + 1)


def _block_moments(block: np.ndarray, keep: np.ndarray, groups: np.ndarray) -> dict[int, Moments]:
    groups = np.where(keep, groups, -1)
    block = np.ascontiguousarray(block, dtype=np.float64)
    return {g: moments(block, np.flatnonzero(groups == g)) for g in set(groups.tolist()) - {-1}}


def _merge_moments(*partials: dict[int, Moments]) -> dict[int, Moments]:
    merged: dict[int, Moments] = {}
    for partial in partials:
        for group, part in partial.items():
            merged[group] = merged[group].merge(part) if group in merged else part
    return merged


def _stack_moments(
    groups: Any, shape: tuple[int, ...], *partials: dict[int, Moments]
) -> np.ndarray:
    merged = _merge_moments(*partials)
    mean_and_squares = np.full((len(groups), 2, *shape), np.nan)
    for row, group in zip(mean_and_squares, groups, strict=True):
        if group in merged:
            row[0], row[1] = merged[group][1:]
    return mean_and_squares


def whole_trials(signal: da.Array) -> da.Array:
    """Return the signal in chunks that each hold all channels and samples of some observations."""
    if signal.numblocks[1:] == (1, 1):
        return signal
    return signal.rechunk((resources().chunks(*signal.shape[1:])[0], -1, -1))
