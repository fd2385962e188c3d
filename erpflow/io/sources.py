"""Sources hand out samples on request. They are small, and can be sent to any worker."""

import threading
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Protocol

import numpy as np

from erpflow.core.errors import ErpflowError
from erpflow.io.formats import open_file, reading
from erpflow.io.header import Opened
from erpflow.io.options import FormatOptions
from erpflow.io.quiet import unlogged

PLAUSIBLE_MICROVOLTS = (1e-3, 1e5)
"""The range of a typical channel's standard deviation; wide, to catch only mistaken units."""

_thread = threading.local()


class Origin(Protocol):
    """Where samples come from, as `Opened` gives them."""

    @property
    def identity(self) -> str:
        """Differs between origins whose samples may differ."""

    def read(self, start: int, stop: int) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class FileOrigin:
    """Each thread opens the file for itself, since MNE's lazy objects cannot be shared."""

    path: Path
    options: FormatOptions
    files: tuple[Path, ...]
    stamp: str

    @classmethod
    def of(cls, path: Path, options: FormatOptions, companions: list[str]) -> "FileOrigin":
        files = (path, *map(Path, companions))
        return cls(path, options, files, stamp(files))

    @property
    def identity(self) -> str:
        return f"{self.path} {self.stamp} {self.options!r}"

    def read(self, start: int, stop: int) -> np.ndarray:
        with reading(self.path), unlogged():
            if stamp(self.files) != self.stamp:
                raise ErpflowError("it changed while it was being analysed.", "Run again.")
            if getattr(_thread, "identity", None) != self.identity:
                _thread.identity = _thread.opened = None  # frees the last file first
                _thread.opened = open_file(self.path, self.options)
                _thread.identity = self.identity
            return _thread.opened.read(start, stop)


def stamp(files: Iterable[Path]) -> str:
    """Sizes and modification times."""
    return repr([(status.st_size, status.st_mtime_ns) for status in map(Path.stat, files)])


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
