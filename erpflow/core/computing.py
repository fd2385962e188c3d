"""Compute lazy arrays, on threads or on the active cluster. All lazy work is started here.

Before a run, each operator is rehearsed: it is called only to check its input and options, and is
stopped before it reads any samples.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import Any

import dask
import dask.callbacks
import dask.threaded
import numpy as np
import xarray as xr
from threadpoolctl import ThreadpoolController

from erpflow.core.buffers import free_unused_memory, reusing_memory
from erpflow.core.dataset import large_variable_names
from erpflow.core.progress import Advance, working_on
from erpflow.core.resources import resources
from erpflow.core.task_order import cluster_priorities, order_first_tasks

_rehearsing: ContextVar[bool] = ContextVar("rehearsing", default=False)
_running: list[str] = []


class NeedsSamples(Exception):
    """Stop the rehearsal of an operator at the point where it would read samples.

    Its argument is a placeholder for the result, or None.
    """


@contextmanager
def rehearsal() -> Iterator[None]:
    """Let operators inside the `with` block run their checks, but compute nothing."""
    token = _rehearsing.set(True)
    try:
        yield
    finally:
        _rehearsing.reset(token)


def checks_passed(stand_in: Any = None) -> None:
    """Say that an operator has checked all that it can without samples, and is about to compute.

    During a rehearsal, this stops the operator. Otherwise it does nothing. A `stand_in` with the
    labels and shape of the operator's result lets later operators be checked too.
    """
    if _rehearsing.get():
        raise NeedsSamples(stand_in)


def is_computing() -> bool:
    """Return whether erpflow itself has started the work that is going on in this process."""
    return bool(_running)


def active_client() -> Any:
    """Return the `dask.distributed` client that work would go to, or None."""
    # `distributed` is slow to import, and no client can exist unless it is already imported.
    if "distributed" not in sys.modules:
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


@cache
def _thread_controller() -> ThreadpoolController:
    return ThreadpoolController()


def compute(*lazy: Any, what: str) -> tuple[Any, ...]:
    """Compute arrays, Datasets or delayed calls in one pass, and return them as a tuple.

    `what` names the work for a progress bar. Datasets are first taken apart into arrays, because
    dask optimises each kind of collection on its own, which computes shared tasks twice or loses
    them.
    """
    checks_passed()
    parts: list[dict[Any, Any]] = [
        {name: v.data for name, v in item.variables.items() if v.chunks is not None}
        if isinstance(item, xr.Dataset)
        else {None: item}
        for item in lazy
    ]
    _running.append(what)
    try:
        values = iter(_compute(tuple(array for part in parts for array in part.values()), what))
    finally:
        _running.pop()
    results = []
    for item, part in zip(lazy, parts, strict=True):
        if isinstance(item, xr.Dataset):
            results.append(item.copy())
            for name in part:
                results[-1].variables[name].data = np.asarray(next(values))
        else:
            results.append(next(values))
    return tuple(results)


def compute_small_variables(data: xr.Dataset, what: str) -> xr.Dataset:
    """Return the data with all variables computed, except the large ones, which stay lazy."""
    large = large_variable_names(data)
    (small,) = compute(data.drop_vars(large), what=what)
    return small.assign({name: data.variables[name] for name in large})


def _compute(lazy: tuple[Any, ...], what: str) -> tuple[Any, ...]:
    if not any(dask.is_dask_collection(item) for item in lazy):
        return lazy
    with working_on(what) as advance:
        if client := active_client():
            return dask.compute(*lazy, scheduler=partial(_run_on_cluster, client, advance))

        def after_task(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
            done = len(state["finished"])
            advance(done / (done + sum(len(state[k]) for k in ("ready", "waiting", "running"))))

        ours = (None, order_first_tasks, None, after_task, None)
        callbacks = [*dask.callbacks.Callback.active, ours]  # The user's own stay in force.
        with reusing_memory(), _thread_controller().limit(limits=1):  # Only dask starts threads.
            # To find that there is no cluster, dask would import `distributed`, which takes long.
            get = None if dask.config.get("scheduler", None) else dask.threaded.get
            workers = resources().workers
            return dask.compute(*lazy, scheduler=get, num_workers=workers, callbacks=callbacks)


def _run_on_cluster(client: Any, advance: Advance, work: Any, keys: list[Any]) -> list[Any]:
    """Run the graph that dask has optimised, and return the value of each key."""
    from distributed import as_completed

    graph = dict(work.__dask_graph__())
    futures = client.get(graph, keys, sync=False, priority=cluster_priorities(graph, keys))
    try:
        for done, future in enumerate(as_completed(futures), 1):
            if future.status != "finished":
                future.result()  # Raise the task's error without waiting for the other tasks.
            advance(done / len(futures))
        values: list[Any] = client.gather(futures)
    finally:
        client.cancel(futures)
    if resources().processes > 1:  # The workers are erpflow's own, and have kept memory for reuse.
        client.run(free_unused_memory, on_error="ignore")
    return values
