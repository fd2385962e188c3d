"""Make temporary working folders, and remove them afterwards, even if their run was killed."""

import contextlib
import re
import shutil
import socket
import time
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

_HOST = f"{zlib.crc32(socket.gethostname().encode()):08x}"
_NAME = re.compile(r"\.erpflow-[0-9a-f]{8}-[0-9a-f]{8,12}")
_LOCK = "in-use.lock"
# A lock may not be visible from another machine, so another machine's folder is judged by its age.
_ABANDONED_SECONDS = 14 * 86400


def abandoned_folders(parent: Path) -> Iterator[Path]:
    """Yield the working folders in `parent` whose runs have ended."""
    for folder in parent.glob(".erpflow-*"):
        with contextlib.suppress(OSError, Timeout):
            age = time.time() - folder.stat().st_mtime
            is_ours = _HOST in folder.name and ((folder / _LOCK).exists() or age > 60)
            if _NAME.fullmatch(folder.name) and (is_ours or age > _ABANDONED_SECONDS):
                with FileLock(folder / _LOCK, blocking=False):
                    pass
                yield folder


@contextlib.contextmanager
def working_folder(parent: Path) -> Iterator[Path]:
    """Yield a new, locked folder in `parent`, and remove it when the `with` block ends.

    Folders that killed runs have left in `parent` are removed first.
    """
    parent.mkdir(parents=True, exist_ok=True)
    for leftover in abandoned_folders(parent):
        shutil.rmtree(leftover, ignore_errors=True)
    folder = parent / f".erpflow-{_HOST}-{uuid.uuid4().hex[:8]}"  # Windows limits a path's length.
    folder.mkdir()
    try:
        with FileLock(folder / _LOCK):
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
