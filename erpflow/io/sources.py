"""Provide samples on request, through small objects that can be sent to any worker."""

import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from erpflow.core.buffers import large_empty
from erpflow.core.errors import ErpflowError
from erpflow.core.files import is_unchanged, stamp
from erpflow.io.formats import open_file, report_file_errors
from erpflow.io.formats.multiplexed import Multiplexed
from erpflow.io.header import Header, OpenRecording, Origin
from erpflow.io.options import FormatOptions
from erpflow.io.quiet import mute_mne_log

_KEPT_OPEN = 8


@dataclass(frozen=True, eq=False)
class FileOrigin:
    """A file as an origin of samples. The process that reads it opens it."""

    path: Path
    """The path of the recording."""
    options: FormatOptions
    """The options with which the file is opened."""
    files: tuple[Path, ...]
    """All the files that make up the recording."""
    stamp: str
    """The sizes and modification times of `files`, by which a change is detected."""
    loads_whole: bool
    """Whether the format has to be read in one piece."""
    layout: Multiplexed | None = None
    """The layout of the samples, if they can be read without opening the recording."""

    @classmethod
    def of(cls, path: Path, options: FormatOptions, header: Header) -> "FileOrigin":
        """Return the origin for the recording at `path`, whose header has been read."""
        files = (*([] if path.is_dir() else [path]), *map(Path, header.companions))
        return cls(path, options, files, stamp(files), header.loads_whole, Multiplexed.of(header))

    @cached_property
    def identity(self) -> str:
        """Return a text that changes with the path, the stamp and the options."""
        return f"{self.path} {self.stamp} {self.options!r}"

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the samples or epochs from `start` up to `stop`, in SI units.

        It is an error if the files have changed since the origin was made.
        """
        with self.reading(), mute_mne_log(), _pool.borrow(self) as opened:
            return opened.read(start, stop)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Refuse files that have changed, and name the file in any error of the `with` block."""
        with report_file_errors(self.path):
            if not is_unchanged(self.files, self.stamp):
                raise ErpflowError("it changed while it was being analysed.", "Run again.")
            yield


class _Pool:
    """The open files that no thread is using.

    Only one thread at a time may use an open file, because MNE's lazy Epochs return wrong samples
    when threads share them. Few files are kept open, and only one whose samples are in memory.
    """

    def __init__(self) -> None:
        self._idle: list[tuple[FileOrigin, OpenRecording]] = []
        self._lock = threading.Lock()

    @contextmanager
    def borrow(self, origin: FileOrigin) -> Iterator[OpenRecording]:
        """Yield an open recording for this thread alone, and put it in the pool afterwards."""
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
    """A private copy of an MNE object as an origin of samples. Each has a random `identity`."""

    opened: OpenRecording
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the samples or epochs from `start` up to `stop`, in SI units."""
        with mute_mne_log():
            return self.opened.read(start, stop)


@dataclass(frozen=True, eq=False)
class Source:
    """The wanted channels of an origin, converted to erpflow's units."""

    origin: Origin
    """The place that the samples come from."""
    rows: np.ndarray
    """The indices of the wanted channels in the origin."""
    factors: np.ndarray
    """The factor that converts each wanted channel from SI units."""
    guard: Callable[[], None] | None = None
    """A check that is called before every read."""

    def read(self, start: int, stop: int, out: np.ndarray | None = None) -> np.ndarray:
        """Return the samples or epochs from `start` up to `stop`, in `out` if that is given.

        The shape is (channel, time) for continuous data and (epoch, channel, time) for epochs.
        """
        if self.guard:
            self.guard()
        samples = self.origin.read(start, stop)
        if samples.shape[-2] != self.rows.size:
            samples = np.take(samples, self.rows, axis=-2)
        return np.multiply(samples, self.factors[:, None], out=samples if out is None else out)

    def read_stretch(self, start: int, stop: int, step: int) -> np.ndarray:
        """Return what `read` returns for continuous data, but read `step` samples at a time."""
        origin, n = self.origin, stop - start
        pieces = [slice(first, min(first + step, n)) for first in range(0, n, step)]
        if isinstance(origin, FileOrigin) and origin.layout:
            if self.guard:
                self.guard()
            samples = large_empty(self.rows.size, n)
            with origin.reading():
                for piece in pieces:
                    origin.layout.read(start + piece.start, self.rows, self.factors, samples, piece)
            return samples
        if n <= step:
            return self.read(start, stop)
        samples = large_empty(self.rows.size, n)
        for piece in pieces:
            self.read(start + piece.start, start + piece.stop, samples[:, piece])
        return samples
