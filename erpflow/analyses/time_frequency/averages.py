"""Compute the power or the coherence of groups of trials lazily, from sums over blocks."""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from erpflow.analyses.time_frequency.maths.baselines import Scale, scale_average
from erpflow.analyses.time_frequency.maths.transform import Summed, Transform
from erpflow.core.resources import resources

Sums = tuple[int, np.ndarray]
"""These are a number of trials and their sums, as `Transform.sums` returns them."""


def averaged(
    signal: da.Array,
    keep: Any,
    cells: np.ndarray,
    transform: Transform,
    kind: Summed,
    baseline: slice | None,
    scale: Scale,
) -> da.Array:
    """Return the power or the coherence of each cell, of shape (cell, channel, frequency, time).

    `signal` has the shape (trial, channel, sample). `cells` (trial,) numbers the cells from 0, and
    trials outside the mask `keep` are left out.
    """
    shape = transform.valid.shape
    widest = resources().chunks(signal.shape[1], shape[0] * shape[1] * 3)[1]
    if signal.chunksize[1] > widest:
        signal = signal.rechunk({1: widest})
    keep = da.asarray(keep).rechunk(signal.chunks[:1])
    name = f"wavelets-{tokenize(signal, keep, cells, transform, kind, baseline, scale)}"
    pieces = np.split(cells, np.cumsum(signal.chunks[0])[:-1])
    block_of = np.repeat(np.arange(len(pieces)), signal.chunks[0])
    summing = partial(_block_sums, transform, kind)
    finishing = partial(_finish, transform, kind, baseline, scale)
    graph: dict[Any, Task] = {}

    def add_task(function: Any, *inputs: Any) -> TaskRef:
        key = (f"partial-{name}", len(graph))
        graph[key] = Task(key, function, *inputs)
        return TaskRef(key)

    n_cells = int(cells.max()) + 1
    for cell in range(n_cells):
        blocks = np.unique(block_of[cells == cell]).tolist()
        for c in range(signal.numblocks[1]):
            level = [
                add_task(
                    summing,
                    TaskRef((signal.name, i, c, 0)),
                    TaskRef((keep.name, i)),
                    pieces[i] == cell,
                )
                for i in blocks
            ]
            # Sums can be as large as the trials behind them, so each is added as soon as possible.
            total = level[0]
            for part in level[1:]:
                total = add_task(_add, total, part)
            key = (name, cell, c, 0, 0)
            graph[key] = Task(key, finishing, total)
    chunks = ((1,) * n_cells, signal.chunks[1], shape[:1], shape[1:])
    layers = HighLevelGraph.from_collections(name, graph, [signal, keep])
    return da.Array(layers, name, chunks, meta=np.empty((0, 0, 0, 0)))


def _block_sums(
    transform: Transform, kind: Summed, block: np.ndarray, keep: np.ndarray, is_member: np.ndarray
) -> Sums:
    rows = np.flatnonzero(keep & is_member)
    return rows.size, transform.sums(block, rows, kind)


def _add(first: Sums, second: Sums) -> Sums:
    return first[0] + second[0], first[1] + second[1]


def _finish(
    transform: Transform, kind: Summed, baseline: slice | None, scale: Scale, total: Sums
) -> np.ndarray:
    n, sums = total
    values = transform.from_sums(sums, n, kind)
    if scale == "ppc" and n > 1:
        # This is the mean cosine of the angle between two different trials (Vinck et al., 2010).
        values = (n * values**2 - 1) / (n - 1)
    return scale_average(values, baseline, scale)[None]
