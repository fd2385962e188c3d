"""Read samples from a text table.

The table holds a continuous recording, or trials or averages in long or wide form. Text cannot be
read from the middle, so each process parses a table once and keeps the numbers in a temporary file.
"""

import copy
import os
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from erpflow.core.errors import ErpflowError
from erpflow.core.files import is_stamp_reliable
from erpflow.core.resources import release_freed_memory
from erpflow.io.header import Header, OpenRecording
from erpflow.io.options import FormatOptions
from erpflow.io.tables.columns import Columns
from erpflow.io.tables.epochs import StoredEpochs, read_epochs
from erpflow.io.tables.form import find_form
from erpflow.io.tables.recording import StoredRecording, read_recording

_KEPT_TABLES = 64  # each keeps one temporary file open


@dataclass(frozen=True, eq=False)
class _ParsedTable:
    stored: StoredRecording | StoredEpochs

    def header(self) -> Header:
        return copy.deepcopy(self.stored.description)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.stored.read(start, stop)


_parsed: dict[tuple[object, ...], tuple[object, _ParsedTable]] = {}
_lock = threading.Lock()  # one table is parsed at a time, which also bounds the memory


def open_file(path: Path, options: FormatOptions) -> OpenRecording:
    """Open a text table of samples, and parse it unless this process has done so already."""
    key = (os.getpid(), str(path.absolute()), repr(options.table), repr(options.trigger))
    with _lock:
        started, status = time.time_ns(), path.stat()
        version = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        known, table = _parsed.pop(key, (None, None))
        if table is None or known != version:
            table = _ParsedTable(_parse(path, options))
            release_freed_memory()
        if is_stamp_reliable(path, started):
            _parsed[key] = (version, table)
        if len(_parsed) > _KEPT_TABLES:
            del _parsed[next(iter(_parsed))]
        return table


def _parse(path: Path, options: FormatOptions) -> StoredRecording | StoredEpochs:
    form, head = find_form(path, options.table)
    marker = options.trigger.channel if options.trigger else None
    columns = Columns.of(form, head, options.table, marker)
    layout = columns.layout()
    if layout != "continuous":
        return read_epochs(columns, layout)
    if options.table.start is not None or options.table.holds:
        raise ErpflowError(
            "its rows look like a continuous recording, but `start` or `holds` describes epochs.",
            "Under `table`, remove those options. For epochs, give `layout: channel_columns`, and "
            "both `rate` and `start` if there is no time column.",
        )
    return read_recording(columns, options.trigger)
