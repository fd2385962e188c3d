"""Compute the digests of erpflow's own files, on which everything in the cache depends."""

import functools
import hashlib
import os
import time
from collections.abc import Iterator
from pathlib import Path

from erpflow.core.files import is_stamp_reliable

PACKAGE = Path(__file__).parent.parent

_known: dict[str, tuple[tuple[int, ...], bytes]] = {}


def source_digests(package: Path = PACKAGE) -> dict[str, bytes]:
    """Return the SHA-256 of each file of a package as it is now, by its path within the package.

    A process reads a file again only if it has been saved since.
    """
    return {name: _digest_if_saved(path) for name, path in _files_in(str(package))}


first_source_digests = functools.cache(source_digests)
"""This returns the digests as this process first found them, which tells the code that it runs."""


def file_digest(path: str | Path) -> bytes:
    """Return the SHA-256 of a file, or nothing if it cannot be read."""
    try:
        with open(path, "rb", buffering=0) as file:  # noqa: PTH123  (a Path per file is slow)
            digest = hashlib.sha256()
            while piece := file.read(1 << 16):
                digest.update(piece)
            return digest.digest()
    except OSError:
        return b""


def _files_in(folder: str, prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield the name within the package, and the whole path, of each file that is not hidden."""
    try:
        entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
    except OSError:
        return
    for entry in entries:
        if entry.name == "__pycache__" or entry.name.startswith("."):
            continue
        if entry.is_dir(follow_symlinks=False):
            yield from _files_in(entry.path, f"{prefix}{entry.name}/")
        else:
            yield prefix + entry.name, entry.path


def _digest_if_saved(path: str) -> bytes:
    read_at = time.time_ns()
    try:
        status = os.stat(path)  # noqa: PTH116
        now = status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
        if path in _known and _known[path][0] == now:
            return _known[path][1]
        if (digest := file_digest(path)) and is_stamp_reliable(Path(path), read_at):
            _known[path] = now, digest
    except OSError:
        return b""
    return digest
