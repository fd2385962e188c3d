"""Where a run computes: on this machine's threads, or on a dask.distributed cluster."""

import contextlib
import logging
import signal
import sys
from collections.abc import Callable, Iterator
from functools import partial
from multiprocessing import resource_tracker
from typing import Any

from erpflow.core.computing import active_client
from erpflow.core.errors import ErpflowError, RunFailure, concerning, counted
from erpflow.core.quantities import parse_quantity, size_text
from erpflow.core.resources import (
    LEAST_TASK_BYTES,
    LIBRARY_BYTES,
    Resources,
    default_memory,
    fitting_workers,
    using,
)
from erpflow.core.version import __version__

log = logging.getLogger("erpflow")

CONNECT_SECONDS = 5


def limits_for(memory: str | int | None, workers: int | None, scheduler: str | None) -> Resources:
    """What the options allow on this machine. `--scheduler local` adds a process a worker."""
    budget = default_memory()
    if memory is not None:
        with concerning("memory"):
            given = f"{memory} B" if isinstance(memory, int) else memory
            budget = int(parse_quantity(given, "size").value)
    if workers is not None and workers < 1:
        raise ErpflowError(f"--workers is {workers}.", "Give at least 1.")
    each = LEAST_TASK_BYTES + LIBRARY_BYTES * (scheduler == "local")
    n = workers or max(1, min(fitting_workers(budget), (budget - LIBRARY_BYTES) // each))
    if budget < (needed := LIBRARY_BYTES + n * each):
        raise ErpflowError(
            f"{size_text(budget)} of memory is too little: the libraries and "
            f"{counted(n, 'worker')} need {size_text(needed)}.",
            f"Give --memory {size_text(needed)} or more{', or fewer --workers' * (n > 1)}.",
        )
    return Resources(budget, n, 1 + n * (scheduler == "local"))


@contextlib.contextmanager
def computing_on(
    memory: str | int | None, workers: int | None, scheduler: str | None
) -> Iterator[None]:
    """Without a scheduler, an active client is used if there is one."""
    limits = limits_for(memory, workers, scheduler)
    with contextlib.ExitStack() as stack:
        if scheduler == "local":
            stack.enter_context(_local_client(limits))
        elif scheduler:
            stack.enter_context(_remote_client(scheduler))
        if client := active_client():
            stack.enter_context(_cluster_errors_explained())
            if scheduler != "local":
                limits = _cluster_limits(client, limits)
        stack.enter_context(using(limits))
        yield


@contextlib.contextmanager
def _local_client(limits: Resources) -> Iterator[None]:
    from distributed import Client, LocalCluster

    with (
        _interrupts_held() as release,
        LocalCluster(
            n_workers=limits.workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",  # `None` would still listen, on every interface
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=None,  # chunks are sized to fit; a pause on the libraries' share would hang
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster),
    ):
        release()
        yield


@contextlib.contextmanager
def _interrupts_held() -> Iterator[Callable[[], object]]:
    """Workers that start inside inherit a blocked Ctrl-C, and leave it to us to stop them."""
    if sys.platform == "win32":
        yield lambda: None
        return
    resource_tracker.ensure_running()  # starting it later would lift the block
    release = partial(
        signal.pthread_sigmask,
        signal.SIG_SETMASK,
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT]),
    )
    try:
        yield release
    finally:
        release()


def _remote_client(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ErpflowError(
            f"no dask scheduler could be reached at {address}: {error}",
            "Give the address that `dask scheduler` printed, like tcp://HOST:8786, and check that "
            "it is running; or use --scheduler local.",
        ) from None


def _cluster_limits(client: Any, limits: Resources) -> Resources:
    """Tasks are sized for the worker with the least memory a thread."""
    workers = list(client.scheduler_info(n_workers=-1)["workers"].values())
    if not workers:
        log.info("The cluster has no workers yet; the run waits for them.")
        return limits
    try:
        versions = set(client.run(_version).values())
    except Exception as error:  # whatever importing raises there
        versions = {f"none that works ({error})"}
    if versions - {__version__}:
        raise ErpflowError(
            f"this is erpflow {__version__}, but the workers have {', '.join(sorted(versions))}.",
            "Start them from the same environment.",
        )
    threads = sum(worker["nthreads"] for worker in workers)
    shares = [
        max(0.6 * worker["memory_limit"] - LIBRARY_BYTES, 0) / worker["nthreads"]
        for worker in workers
        if worker["memory_limit"]
    ]
    each = int(max(min(shares, default=limits.task_bytes), LEAST_TASK_BYTES))
    return Resources(limits.memory, threads, worker_bytes=each)


def _version() -> str:
    return __version__


@contextlib.contextmanager
def _cluster_errors_explained() -> Iterator[None]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    resume = "Finished recordings are cached, so the next run resumes."
    try:
        yield
    except KilledWorker as error:
        problem = "one task killed several workers in turn, probably for lack of memory."
        raise RunFailure(problem, f"Give the workers more memory. {resume}") from error
    except (CancelledError, CommClosedError) as error:
        raise RunFailure("the scheduler was lost.", f"Start it again. {resume}") from error
