"""The cache folder: entries, and what is remembered about input files and earlier runs."""

import contextlib
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import platformdirs

from erpflow.core.files import settled, stamp
from erpflow.engine.cache_entries import read_sealed, write_sealed
from erpflow.engine.cache_keys import code_digest, digest
from erpflow.engine.scratch import abandoned
from erpflow.io.formats import read_header
from erpflow.io.header import Header
from erpflow.io.options import FormatOptions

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
        if all(settled(file, started) for file in files):
            memo = {"code": code_digest(), "stamp": stamp(files), "header": asdict(header)}
            self.remember("headers", name, memo)
        return header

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


def cache_at(cache: str | os.PathLike[str] | bool) -> Cache | None:
    """The cache in a folder, the default one, or none."""
    if cache is False:
        return None
    return Cache((default_cache() if cache is True else Path(cache)).expanduser().absolute())
