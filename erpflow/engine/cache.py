"""Manage the cache folder, which holds results and memos about input files and earlier runs."""

import contextlib
import logging
import os
import re
import shutil
import time
import uuid
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import platformdirs

from erpflow.core.files import can_write_in, is_stamp_reliable, stamp
from erpflow.engine.cache_entries import read_checked_json, write_checked_json
from erpflow.engine.cache_keys import code_digest, digest
from erpflow.engine.scratch import abandoned_folders
from erpflow.io.formats import read_header
from erpflow.io.header import Header
from erpflow.io.options import FormatOptions

log = logging.getLogger("erpflow")

_KEY = re.compile(r"[0-9a-f]{40}(\.json)?")
_MEMOS = ("checksums", "headers", "reasons", "checks", "outputs", "sections")

Listings = dict[Path, list[tuple[str, str]]]
"""The names in each folder, as sorted pairs of the name without case and the name itself."""


def default_cache() -> Path:
    """Return the folder in `ERPFLOW_CACHE` if that is set, or else the user's cache folder."""
    return Path(os.environ.get("ERPFLOW_CACHE") or platformdirs.user_cache_dir("erpflow"))


class Item(NamedTuple):
    """Describe one entry or memo in the cache."""

    path: Path
    """The entry's folder, or the memo's file."""
    size: int
    """The size on disk, in bytes."""
    last_used: float
    """The time of the last use of an entry or writing of a memo, in seconds since 1970."""


@dataclass(frozen=True)
class Cache:
    """Give access to a cache folder.

    Any number of runs may share the folder, because nothing in it is changed in place.
    """

    root: Path
    """The path of the folder."""

    @property
    def scratch(self) -> Path:
        """Return the folder that holds the working folders of runs."""
        return self.root / "scratch"

    def entry(self, key: str) -> Path:
        """Return the folder of the entry with this key, whether it exists or not."""
        return self.root / "entries" / key

    def mark_used(self, entry: Path) -> None:
        """Set an entry's time of last use to the present, so that pruning keeps it longer."""
        with contextlib.suppress(OSError):
            os.utime(entry)

    def discard(self, entry: Path) -> None:
        """Delete an entry. It is renamed first, so that no other run finds half of it."""
        renamed = entry.with_name(f".discarded-{uuid.uuid4().hex[:12]}")
        with contextlib.suppress(FileNotFoundError):
            entry.rename(renamed)
        shutil.rmtree(renamed, ignore_errors=True)

    def recall(self, kind: str, name: Any) -> Any:
        """Return the memo of this kind and name, or None if it is missing or damaged."""
        return read_checked_json(self.root / kind / f"{digest(name)}.json")

    def remember(self, kind: str, name: Any, content: Any) -> None:
        """Store `content` as the memo of this kind and name. A failure to write is ignored."""
        with contextlib.suppress(OSError):  # A memo only saves time.
            (self.root / kind).mkdir(parents=True, exist_ok=True)
            write_checked_json(self.root / kind / f"{digest(name)}.json", content)

    def header(
        self, path: Path, options: FormatOptions, listings: Listings | None = None
    ) -> Header:
        """Return a file's header, from a memo if neither its files nor the code have changed.

        This saves time, because for some formats `read_header` has to go through all the samples.
        The calls that open one study may share `listings`, so that each folder is listed once.
        """
        name = [str(path), repr(options)]
        related = _related_names(path, {} if listings is None else listings)
        with contextlib.suppress(OSError):
            if memo := self.recall("headers", name):
                header = Header(**memo["header"]) if memo["code"] == code_digest() else None
                if (
                    header
                    and memo["related"] == related
                    and memo["stamp"] == stamp([path, *map(Path, header.companions)])
                    and not any(map(os.path.exists, header.absent))
                ):
                    return header
        started = time.time_ns()
        header = read_header(path, options)
        files = [path, *map(Path, header.companions)]
        if all(is_stamp_reliable(file, started) for file in files):
            content = {field.name: getattr(header, field.name) for field in fields(header)}
            memo = {"code": code_digest(), "stamp": stamp(files), "header": content}
            self.remember("headers", name, memo | {"related": related})
        return header

    def entries(self) -> list[Item]:
        """List the entries, starting with the most recently used."""
        return sorted(self._items("entries"), key=lambda item: -item.last_used)

    def size(self) -> int:
        """Return the size of all entries and memos, in bytes."""
        return sum(item.size for kind in ("entries", *_MEMOS) for item in self._items(kind))

    def prune(self, keep_bytes: float, keep_seconds: float) -> int:
        """Remove old entries and memos, and return the number of bytes freed.

        An entry is removed if it has not been used for `keep_seconds`, or if it does not fit into
        `keep_bytes` together with the more recently used entries.
        """
        before, held, oldest = self.size(), 0, time.time() - keep_seconds
        for item in self.entries():
            held += item.size
            if held > keep_bytes or item.last_used < oldest:
                self.discard(item.path)
        for item in (item for kind in _MEMOS for item in self._items(kind)):
            if not keep_bytes or item.last_used < oldest:
                item.path.unlink(missing_ok=True)
        for leftover in (*abandoned_folders(self.scratch), *self.root.glob("entries/.discarded-*")):
            shutil.rmtree(leftover, ignore_errors=True)
        return before - self.size()

    def _items(self, kind: str) -> Iterator[Item]:
        """Yield only items with names that erpflow writes, as the folder may hold other files."""
        for path in (self.root / kind).glob("*"):
            with contextlib.suppress(FileNotFoundError):
                if _KEY.fullmatch(path.name):
                    files = path.iterdir() if path.is_dir() else [path]
                    yield Item(path, sum(f.stat().st_size for f in files), path.stat().st_mtime)


def _related_names(path: Path, listings: Listings) -> list[str]:
    """List what a reader may look for: all that is in a folder, or what is named like a file."""
    with contextlib.suppress(OSError):
        if path.is_dir():
            return sorted(inner.relative_to(path).as_posix() for inner in path.rglob("*"))
        if path.parent not in listings:
            listings[path.parent] = sorted(
                (e.name.casefold(), e.name) for e in path.parent.iterdir()
            )
        # The names that begin with the stem and a dot lie together, as "/" follows the dot.
        names, stem = listings[path.parent], path.stem.casefold()
        first, end = (bisect_left(names, (stem + mark,)) for mark in "./")
        return sorted(name for _, name in names[first:end])
    return []


def cache_at(cache: str | os.PathLike[str] | bool) -> Cache | None:
    """Return the cache in a given folder, the default cache for True, or None for False.

    If the user has chosen no folder and their home is read-only, there is no cache either.
    """
    if cache is False:
        return None
    is_chosen = cache is not True or os.environ.get("ERPFLOW_CACHE")
    if not is_chosen and not can_write_in(default_cache()):
        log.warning(
            "Nothing is cached, because %s cannot be written to. To keep results for the next run, "
            "name another folder with --cache or in ERPFLOW_CACHE.",
            default_cache(),
        )
        return None
    return Cache((default_cache() if cache is True else Path(cache)).expanduser().absolute())
