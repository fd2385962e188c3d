"""Use the memory of large arrays again, instead of asking the operating system for new memory.

The C library gives a large array's memory back as soon as it is freed, and the system must clear
every page of the next one. That can take longer than reading a recording into it.
"""

import ctypes
import math
import mmap
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from erpflow.core.resources import release_freed_memory

_LEAST_VALUES = 2**20  # The C library itself reuses smaller arrays well.
_FAR_LARGER = 2.5  # A request does not free a buffer of more than this many times its size.


class _Pool:
    """This class holds the buffers to which no array refers any more."""

    def __init__(self) -> None:
        self.idle: list[np.ndarray] = []
        self.lock = threading.Lock()

    def lend(self, size: int) -> np.ndarray:
        """Return a flat array, whose buffer comes back when it and all its views are gone."""
        with self.lock:
            buffer = self._take(size)
        if buffer is None:
            buffer = np.empty(size + size // 16)  # The next request may be a little larger.
            _use_small_pages(buffer)
        # Through a memoryview, NumPy makes every view refer to `lent` rather than to the buffer.
        lent = np.frombuffer(buffer.data, count=size)
        weakref.finalize(lent, _take_back, weakref.ref(self), buffer)
        return lent

    def _take(self, size: int) -> np.ndarray | None:
        """Remove and return a buffer that fits. If there is none, free as much as a new one needs.

        A much larger buffer does not fit, because the array may be kept for a long time. A far larger
        one is not freed, or tasks that ask for large and small arrays in turn would reuse none.
        """
        for place in range(len(self.idle)):
            if size <= self.idle[place].size <= size + size // 4:
                return self.idle.pop(place)
        place, lacking = 0, size
        while place < len(self.idle) and lacking > 0:
            if self.idle[place].size > _FAR_LARGER * size:
                place += 1
            else:
                lacking -= self.idle.pop(place).size
        return None


def _use_small_pages(buffer: np.ndarray) -> None:
    """Take back NumPy's request for huge pages, which gain little for a buffer that is reused.

    A virtual machine may have given its free huge pages to its host, and needs seconds to get a few
    hundred megabytes of them back.
    """
    if advice := getattr(mmap, "MADV_NOHUGEPAGE", None):  # Only Linux has it.
        skipped = -buffer.ctypes.data % mmap.PAGESIZE
        start, size = ctypes.c_void_p(buffer.ctypes.data + skipped), buffer.nbytes - skipped
        ctypes.CDLL(None).madvise(start, ctypes.c_size_t(size - size % mmap.PAGESIZE), advice)


def _take_back(owner: "weakref.ref[_Pool]", buffer: np.ndarray) -> None:
    if pool := owner():
        pool.idle.append(buffer)  # This takes no lock, since a thread may be holding it already.


_pools: list[_Pool] = []


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Let `large_empty` reuse memory on all threads, and free what is unused at the block's end."""
    _pools.append(pool := _Pool())
    try:
        yield
    finally:
        _pools.remove(pool)
        pool.idle.clear()


def start_reusing_memory() -> None:
    """Let `large_empty` reuse memory until the process ends. This is for erpflow's own workers."""
    _pools.insert(0, _Pool())


def free_unused_memory() -> None:
    """Give the buffers that no array uses, and other freed memory, back to the operating system."""
    for pool in _pools:
        with pool.lock:
            pool.idle.clear()
    release_freed_memory()


def large_empty(*shape: int) -> np.ndarray:
    """Return a float64 array of this shape with arbitrary values, as `np.empty` does."""
    size, pools = math.prod(shape), _pools[-1:]
    return (
        pools[0].lend(size).reshape(shape) if pools and size >= _LEAST_VALUES else np.empty(shape)
    )
