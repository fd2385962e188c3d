"""The cache folder: entries, and what is remembered about input files and earlier runs."""

import contextlib
import hashlib
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import platformdirs

from erpflow.core.progress import working_on
from erpflow.core.resources import resources
from erpflow.engine.entries import read_sealed, write_sealed
from erpflow.engine.keys import code_digest, digest
from erpflow.engine.scratch import abandoned
from erpflow.io.formats import read_header, reading
from erpflow.io.header import Header
from erpflow.io.options import FormatOptions
from erpflow.io.sources import stamp

_KEY = re.compile(r"[0-9a-f]{40}(\.json)?")
_MEMOS = ("checksums", "headers", "reasons")


def default_cache() -> Path:
    return Path(os.environ.get("ERPFLOW_CACHE") or platformdirs.user_cache_dir("erpflow"))


class Item(NamedTuple):
    path: Path
    size: int
    last_used: float


@dataclass(frozen=True)
class Cache:
    """Any number of runs may share one: nothing in it is changed in place."""

    root: Path

    @property
    def scratch(self) -> Path:
        return self.root / "scratch"

    def entry(self, key: str) -> Path:
        return self.root / "entries" / key

    def mark_used(self, entry: Path) -> None:
        with contextlib.suppress(OSError):
            os.utime(entry)

    def discard(self, entry: Path) -> None:
        """Renamed first, so that no other run finds half of it."""
        doomed = entry.with_name(f".discarded-{uuid.uuid4().hex}")
        with contextlib.suppress(FileNotFoundError):
            entry.rename(doomed)
        shutil.rmtree(doomed, ignore_errors=True)

    def recall(self, kind: str, name: Any) -> Any:
        return read_sealed(self.root / kind / f"{digest(name)}.json")

    def remember(self, kind: str, name: Any, content: Any) -> None:
        with contextlib.suppress(OSError):  # a memo only saves time
            (self.root / kind).mkdir(parents=True, exist_ok=True)
            write_sealed(self.root / kind / f"{digest(name)}.json", content)

    def header(self, path: Path, options: FormatOptions) -> Header:
        """As `read_header`, which for some formats has to go through all the samples."""
        name = [str(path), repr(options)]
        with contextlib.suppress(OSError):
            if memo := self.recall("headers", name):
                header = Header(**memo["header"]) if memo["code"] == code_digest() else None
                if header and memo["stamp"] == stamp([path, *map(Path, header.companions)]):
                    return header
        started = time.time_ns()
        header = read_header(path, options)
        files = [path, *map(Path, header.companions)]
        if all(_settled(file, started) for file in files):
            memo = {"code": code_digest(), "stamp": stamp(files), "header": asdict(header)}
            self.remember("headers", name, memo)
        return header

    def checksums(self, paths: Sequence[Path]) -> dict[Path, str]:
        """SHA-256 of each file, remembered by its path, size and modification time."""
        found = {}
        pool = ThreadPoolExecutor(resources().workers)
        try:
            with working_on("Checksums") as advance:
                for path, checksum in zip(paths, pool.map(self._checksum, paths), strict=True):
                    found[path] = checksum
                    advance(len(found) / len(paths))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return found

    def _checksum(self, path: Path) -> str:
        with reading(path):
            started, current = time.time_ns(), stamp([path])
            if (memo := self.recall("checksums", str(path))) and memo["stamp"] == current:
                return memo["sha256"]
            with path.open("rb") as file:
                checksum = hashlib.file_digest(file, "sha256").hexdigest()
            if _settled(path, started):
                self.remember("checksums", str(path), {"stamp": current, "sha256": checksum})
        return checksum

    def entries(self) -> list[Item]:
        """The most recently used first."""
        return sorted(self._items("entries"), key=lambda item: -item.last_used)

    def size(self) -> int:
        return sum(item.size for kind in ("entries", *_MEMOS) for item in self._items(kind))

    def prune(self, keep_bytes: float, keep_seconds: float) -> int:
        """Remove what is too old, then the least recently used beyond a size. Returns the bytes."""
        before, held, oldest = self.size(), 0, time.time() - keep_seconds
        for item in self.entries():
            held += item.size
            if held > keep_bytes or item.last_used < oldest:
                self.discard(item.path)
        for item in (item for kind in _MEMOS for item in self._items(kind)):
            if not keep_bytes or item.last_used < oldest:
                item.path.unlink(missing_ok=True)
        for leftover in (*abandoned(self.scratch), *self.root.glob("entries/.discarded-*")):
            shutil.rmtree(leftover, ignore_errors=True)
        return before - self.size()

    def _items(self, kind: str) -> Iterator[Item]:
        """Only names that we write count, in case the folder holds other things too."""
        for path in (self.root / kind).glob("*"):
            with contextlib.suppress(FileNotFoundError):
                if _KEY.fullmatch(path.name):
                    files = path.iterdir() if path.is_dir() else [path]
                    yield Item(path, sum(f.stat().st_size for f in files), path.stat().st_mtime)


def _settled(path: Path, read_at: int) -> bool:
    """A file written within one tick of the clock could change again without a new time."""
    modified = path.stat().st_mtime_ns
    return abs(read_at - modified) > (2e9 if modified % 10**9 == 0 else 1e7)
