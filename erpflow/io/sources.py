"""Sources hand out samples on request. They are small, and can be sent to any worker."""

import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np

from erpflow.core.errors import ErpflowError
from erpflow.core.files import stamp
from erpflow.io.formats import open_file, reading
from erpflow.io.header import Header, Opened, Origin
from erpflow.io.options import FormatOptions
from erpflow.io.quiet import unlogged

PLAUSIBLE_MICROVOLTS = (1e-3, 1e5)
"""The range of a typical channel's standard deviation; wide, to catch only mistaken units."""

_KEPT_OPEN = 8


@dataclass(frozen=True, eq=False)
class FileOrigin:
    """A file, which is opened wherever it is read."""

    path: Path
    options: FormatOptions
    files: tuple[Path, ...]
    stamp: str
    loads_whole: bool

    @classmethod
    def of(cls, path: Path, options: FormatOptions, header: Header) -> "FileOrigin":
        files = (*([] if path.is_dir() else [path]), *map(Path, header.companions))
        return cls(path, options, files, stamp(files), header.loads_whole)

    @property
    def identity(self) -> str:
        return f"{self.path} {self.stamp} {self.options!r}"

    def read(self, start: int, stop: int) -> np.ndarray:
        with reading(self.path), unlogged():
            if stamp(self.files) != self.stamp:
                raise ErpflowError("it changed while it was being analysed.", "Run again.")
            with _pool.borrowed(self) as opened:
                return opened.read(start, stop)


class _Pool:
    """Open files that no thread is using. One at a time may use each: MNE's lazy Epochs, shared
    by threads, return wrong samples. Few are kept, and only one whose samples are in memory.
    """

    def __init__(self) -> None:
        self._idle: list[tuple[FileOrigin, Opened]] = []
        self._lock = threading.Lock()

    @contextmanager
    def borrowed(self, origin: FileOrigin) -> Iterator[Opened]:
        with self._lock:
            entry = next((e for e in self._idle if e[0].identity == origin.identity), None)
            self._idle = [e for e in self._idle if e is not entry and not e[0].loads_whole]
        entry = entry or (origin, open_file(origin.path, origin.options))
        yield entry[1]
        with self._lock:
            self._idle = [entry, *self._idle[:_KEPT_OPEN]]


_pool = _Pool()


@dataclass(frozen=True, eq=False)
class MemoryOrigin:
    """An MNE object of our own."""

    opened: Opened
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)

    def read(self, start: int, stop: int) -> np.ndarray:
        with unlogged():
            return self.opened.read(start, stop)


@dataclass(frozen=True, eq=False)
class Source:
    """An origin's wanted channels, in erpflow's units. `guard` is called before any reading."""

    origin: Origin
    rows: np.ndarray
    factors: np.ndarray
    guard: Callable[[], None] | None = None

    def read(self, start: int, stop: int) -> np.ndarray:
        if self.guard:
            self.guard()
        samples = self.origin.read(start, stop)
        if samples.shape[-2] != self.rows.size:
            samples = np.take(samples, self.rows, axis=-2)
        samples *= self.factors[:, None]
        return samples


@dataclass(frozen=True)
class AmplitudeGuard:
    """Refuses a file whose first stretch of EEG is far too large or too small to be in µV."""

    name: str
    identity: str
    source: Source = field(compare=False)
    length: int

    def __call__(self) -> None:
        _check_amplitude(self)


@lru_cache(maxsize=64)
def _check_amplitude(guard: AmplitudeGuard) -> None:
    spread = guard.source.read(0, guard.length).std(axis=-1)
    spread = spread[spread > 0]
    low, high = PLAUSIBLE_MICROVOLTS
    if spread.size and not low <= (typical := np.median(spread)) <= high:
        raise ErpflowError(
            f"the EEG in {guard.name} would vary by about {typical:.2g} µV, which is implausible.",
            "Its unit is probably mislabelled. State the unit of its numbers under `data`, as "
            f"`units: {'V' if typical < low else 'uV'}` for example.",
        )
