"""Keep the parsed rows of a table in a temporary file, so that they take no memory."""

import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from erpflow.core.errors import ErpflowError

_BLOCK_BYTES = 4_000_000


class Spill:
    """An array on disk that can grow by rows. Threads may share it.

    Its file has no name, so it vanishes with this object, even if the process is killed.
    """

    def __init__(self, row_type: Any) -> None:
        self.row_type, self.n_rows = np.dtype(row_type), 0
        self._block_rows = max(1, _BLOCK_BYTES // self.row_type.itemsize)
        self._lock = threading.Lock()
        with _explain_write_errors():
            self._file = tempfile.TemporaryFile(prefix="erpflow-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, rows: np.ndarray) -> None:
        """Add rows at the end."""
        with self._lock, _explain_write_errors():
            self._file.seek(0, 2)
            self._file.write(rows.tobytes())
            self._file.flush()
            self.n_rows += len(rows)

    def reserve(self, n_rows: int) -> None:
        """Add rows of zeros until there are `n_rows`."""
        while self.n_rows < n_rows:
            self.append(np.zeros(min(self._block_rows, n_rows - self.n_rows), self.row_type))

    def put(self, places: np.ndarray, rows: np.ndarray) -> None:
        """Overwrite the rows at these places. Only one block of the file is mapped at a time."""
        order = np.argsort(places, kind="stable")
        blocks = places[order] // self._block_rows
        with self._lock:
            for chosen in np.split(order, np.flatnonzero(np.diff(blocks)) + 1):
                first, last = int(places[chosen[0]]), int(places[chosen[-1]])
                offset = first * self.row_type.itemsize
                mapped = np.memmap(self._file, self.row_type, "r+", offset, last - first + 1)
                mapped[places[chosen] - first] = rows[chosen]
                del mapped

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return a copy of the rows from `start` up to `stop`."""
        rows = np.empty(max(0, min(stop, self.n_rows) - start), self.row_type)
        with self._lock:
            self._file.seek(start * self.row_type.itemsize)
            self._file.readinto(rows.reshape(-1).view(np.uint8).data)
        return rows

    def blocks(self) -> Iterator[np.ndarray]:
        """Yield all the rows, a few megabytes at a time."""
        for start in range(0, self.n_rows, self._block_rows):
            yield self.read(start, start + self._block_rows)


@contextmanager
def _explain_write_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ErpflowError(
            f"its samples cannot be kept in the folder for temporary files: {error.strerror}.",
            "Free some space there, or name another folder in the environment variable TMPDIR.",
        ) from error
