"""Choose where a run computes: on this machine's threads, or on a dask.distributed cluster."""

import contextlib
import logging
import signal
import sys
from collections.abc import Callable, Iterator
from functools import partial
from multiprocessing import resource_tracker
from typing import Any

import dask.config

from erpflow.core.buffers import start_reusing_memory
from erpflow.core.computing import active_client
from erpflow.core.errors import ErpflowError, RunFailure, counted, errors_at_option
from erpflow.core.quantities import parse_quantity, size_text
from erpflow.core.resources import (
    LEAST_TASK_BYTES,
    LIBRARY_BYTES,
    Resources,
    default_memory,
    default_workers,
    use_resources,
)
from erpflow.core.version import __version__

log = logging.getLogger("erpflow")

CONNECT_SECONDS = 5

_LOCAL_SETTINGS = {
    # With this variable, glibc takes new pages for every array, and the system must clear them all.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    # dask would take the tasks that cut a few blocks into chunks for tasks that read, and would
    # send each with its whole block to any free worker.
    "distributed.scheduler.rootish-taskgroup-dependencies": 2,
    # A worker reads its next block only when it has no other task, so it holds fewer at a time.
    "distributed.scheduler.worker-saturation": 1.0,
    "distributed.worker.profile.enabled": False,  # Only the dashboard shows the profile.
}


def limits_for(memory: str | int | None, workers: int | None, scheduler: str | None) -> Resources:
    """Return the resources that these options allow, or raise an error if the memory is too small.

    `--scheduler local` adds one process per worker, and each process loads the libraries.
    """
    budget = default_memory()
    if memory is not None:
        with errors_at_option("memory"):
            given = f"{memory} B" if isinstance(memory, int) else memory
            budget = int(parse_quantity(given, "size").value)
    if workers is not None and workers < 1:
        raise ErpflowError(f"--workers is {workers}.", "Give at least 1.")
    is_local = scheduler == "local"
    bytes_per_worker = LEAST_TASK_BYTES + LIBRARY_BYTES if is_local else LEAST_TASK_BYTES
    n = workers or max(
        1, min(default_workers(budget), (budget - LIBRARY_BYTES) // bytes_per_worker)
    )
    if budget < (needed := LIBRARY_BYTES + n * bytes_per_worker):
        raise ErpflowError(
            f"{size_text(budget)} of memory is too little: the libraries and "
            f"{counted(n, 'worker')} need {size_text(needed)}.",
            f"Give --memory {size_text(needed)} or more{', or fewer --workers' if n > 1 else ''}.",
        )
    return Resources(budget, n, 1 + n if is_local else 1)


@contextlib.contextmanager
def use_scheduler(
    memory: str | int | None, workers: int | None, scheduler: str | None
) -> Iterator[None]:
    """Make the work inside the `with` block run on this scheduler and within these limits.

    Without a scheduler, an active client is used if there is one, and threads otherwise.
    """
    limits = limits_for(memory, workers, scheduler)
    with contextlib.ExitStack() as stack:
        if scheduler == "local":
            stack.enter_context(_local_client(limits))
        elif scheduler:
            stack.enter_context(_remote_client(scheduler))
        if client := active_client():
            stack.enter_context(_explain_cluster_errors())
            if scheduler != "local":
                limits = _cluster_limits(client, limits)
        else:  # To choose this method, dask would import `distributed`, which takes long.
            stack.enter_context(dask.config.set({"array.rechunk.method": "tasks"}))
        stack.enter_context(use_resources(limits))
        yield


@contextlib.contextmanager
def _local_client(limits: Resources) -> Iterator[None]:
    from distributed import Client, LocalCluster

    with (
        dask.config.set(_LOCAL_SETTINGS),
        _block_interrupts() as release,
        LocalCluster(
            n_workers=limits.workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",  # `None` would still listen, on every interface.
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            # Chunks are already sized to fit. With a limit, the libraries' own memory could make
            # a worker pause for ever.
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster) as client,
    ):
        client.run(start_reusing_memory)
        release()
        yield


@contextlib.contextmanager
def _block_interrupts() -> Iterator[Callable[[], object]]:
    """Block Ctrl-C, and yield the function that unblocks it.

    Workers that start meanwhile inherit the block, so that only the main process stops them.
    """
    if sys.platform == "win32":
        yield lambda: None
        return
    resource_tracker.ensure_running()  # Starting it later would unblock Ctrl-C.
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
    """Size the tasks for the worker that has the least memory per thread."""
    workers = list(client.scheduler_info(n_workers=-1)["workers"].values())
    if not workers:
        log.info("The cluster has no workers yet; the run waits for them.")
        return limits
    try:
        versions = set(client.run(_version).values())
    except Exception as error:  # Importing erpflow on a worker can raise any error.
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
    bytes_per_thread = int(max(min(shares, default=limits.task_bytes), LEAST_TASK_BYTES))
    return Resources(limits.memory, threads, worker_bytes=bytes_per_thread)


def _version() -> str:
    return __version__


@contextlib.contextmanager
def _explain_cluster_errors() -> Iterator[None]:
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
