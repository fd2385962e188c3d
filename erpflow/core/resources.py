"""Set the memory, threads and scratch space of a computation, and size its chunks to fit."""

import contextlib
import ctypes
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import dask.config
import dask.system
import psutil

LIBRARY_BYTES = 380_000_000
"""A process holds this much memory once the libraries and compiled kernels are loaded."""
LEAST_TASK_BYTES = 60_000_000
"""One worker needs at least this much memory for its data."""
_LARGEST_CHUNK = 16_000_000  # Larger chunks are no faster, as they do not fit in the CPU's caches.
CHUNKS_IN_A_TASK = 8
"""A task holds about this many chunks: its input, output and temporary arrays, and results that
wait to be read.
"""


@dataclass(frozen=True)
class Resources:
    """Hold the limits within which a computation must stay."""

    memory: int
    """The memory for all threads and processes together, in bytes."""
    workers: int
    """The number of threads that compute."""
    processes: int = 1
    """The number of processes, each of which loads the libraries."""
    scratch: Path | None = None
    """The folder for temporary files, if there is one."""
    worker_bytes: int | None = None
    """The memory per thread on a cluster, where the workers' memory is not part of `memory`."""

    @property
    def working_bytes(self) -> int:
        """Return the memory that is left for data once the libraries are loaded."""
        return max(self.memory - self.processes * LIBRARY_BYTES, LEAST_TASK_BYTES)

    @property
    def task_bytes(self) -> int:
        """Return the memory that one worker may hold at a time."""
        return self.worker_bytes or self.working_bytes // self.workers

    @property
    def chunk_bytes(self) -> int:
        """Return the size in bytes that a chunk of an array should not exceed."""
        return min(self.task_bytes // CHUNKS_IN_A_TASK, _LARGEST_CHUNK)

    def chunks(self, n_channels: int, n_samples: int) -> tuple[int, int]:
        """Return the numbers of trials and of channels per chunk.

        Channels are split between chunks only if one trial is too large for a chunk.
        """
        rows = max(1, self.chunk_bytes // (8 * n_samples))
        return max(1, rows // n_channels), min(rows, n_channels)


_current: ContextVar[Resources | None] = ContextVar("resources", default=None)


@cache
def default_memory() -> int:
    """Return half of the machine's memory, or of the container's if that is less, in bytes."""
    total = psutil.virtual_memory().total
    with contextlib.suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total // 2


def default_workers(memory: int) -> int:
    """Return the number of threads to use with this many bytes of memory.

    That is one per core, or as many as dask is configured for, but no more than fit in the memory.
    """
    wanted = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    return max(1, min(wanted, (memory - LIBRARY_BYTES) // (2 * LEAST_TASK_BYTES)))


def resources() -> Resources:
    """Return the limits of the current run, or the machine's defaults outside a run."""
    return _current.get() or Resources(default_memory(), default_workers(default_memory()))


@contextlib.contextmanager
def use_resources(limits: Resources) -> Iterator[None]:
    """Make `resources()` return these limits inside the `with` block."""
    token = _current.set(limits)
    try:
        yield
    finally:
        _current.reset(token)


def release_freed_memory() -> None:
    """Give freed memory back to the operating system.

    Otherwise glibc keeps what each thread has freed, which adds up over many large tasks.
    """
    with contextlib.suppress(AttributeError, OSError, TypeError):  # The C library is not glibc.
        ctypes.CDLL(None).malloc_trim(0)
