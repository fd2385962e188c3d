"""The memory, threads and scratch space that a computation may use, and the sizes that follow."""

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
"""What a process holds once the libraries and compiled kernels are loaded."""
LEAST_TASK_BYTES = 60_000_000
_LARGEST_CHUNK = 16_000_000  # larger chunks are no faster, since they fall out of the caches
CHUNKS_IN_A_TASK = 8  # its input, output and temporaries, and results waiting for their reader


@dataclass(frozen=True)
class Resources:
    """`memory` is in bytes, for `workers` threads in `processes` processes."""

    memory: int
    workers: int
    processes: int = 1
    scratch: Path | None = None
    worker_bytes: int | None = None
    """On a cluster, where the workers' memory is not part of `memory`: each thread's share."""

    @property
    def working_bytes(self) -> int:
        """What is left for data."""
        return max(self.memory - self.processes * LIBRARY_BYTES, LEAST_TASK_BYTES)

    @property
    def task_bytes(self) -> int:
        """What one worker may hold at a time."""
        return self.worker_bytes or self.working_bytes // self.workers

    @property
    def chunk_bytes(self) -> int:
        return min(self.task_bytes // CHUNKS_IN_A_TASK, _LARGEST_CHUNK)

    def chunks(self, n_channels: int, n_samples: int) -> tuple[int, int]:
        """Trials and channels in a chunk. Channels are split only if one trial is too large."""
        rows = max(1, self.chunk_bytes // (8 * n_samples))
        return max(1, rows // n_channels), min(rows, n_channels)


_current: ContextVar[Resources | None] = ContextVar("resources", default=None)


@cache
def default_memory() -> int:
    """Half of the machine's memory, or of the container's."""
    total = psutil.virtual_memory().total
    with contextlib.suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total // 2


def fitting_workers(memory: int) -> int:
    """One thread a core, or as dask is configured, but no more than the memory can feed."""
    wanted = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    return max(1, min(wanted, (memory - LIBRARY_BYTES) // (2 * LEAST_TASK_BYTES)))


def resources() -> Resources:
    """Those of the current run, or the machine's defaults."""
    return _current.get() or Resources(default_memory(), fitting_workers(default_memory()))


@contextlib.contextmanager
def using(limits: Resources) -> Iterator[None]:
    token = _current.set(limits)
    try:
        yield
    finally:
        _current.reset(token)


def release_freed_memory() -> None:
    """glibc keeps what each thread has freed, which adds up over many large tasks."""
    with contextlib.suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)
