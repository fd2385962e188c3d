"""Write files so that no reader sees a partial one, and notice when files change."""

import hashlib
import json
import os
import stat
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

_input_listeners: list[Callable[[Path], None]] = []  # Any thread may read a file.


def checksum_of(path: Path) -> str:
    """Return the SHA-256 of a file, in hexadecimal digits."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def note_input(path: Path) -> None:
    """Say that a run is about to use this file or pattern, so that `--watch` can watch it."""
    for listener in tuple(_input_listeners):
        listener(path)


@contextmanager
def noting_inputs(listener: Callable[[Path], None]) -> Iterator[None]:
    """Call `listener` with each path that is given to `note_input` inside the `with` block."""
    _input_listeners.append(listener)
    try:
        yield
    finally:
        _input_listeners.remove(listener)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a temporary file to write, and rename it to `path` once it is complete."""
    draft = path.with_name(f".partial-{uuid.uuid4().hex[:12]}")
    try:
        with draft.open("wb") as file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def stamp(files: Iterable[Path]) -> str:
    """Return a text that changes when one of the files is changed or replaced by another.

    Two recordings may have the same size and modification time. So the text also holds each file's
    number on the disk and the time of its last change of status, which renaming sets.
    """
    return json.dumps([_status(path) for path in files])


def is_unchanged(files: Iterable[Path], earlier: str) -> bool:
    """Return whether the files are still those of an earlier `stamp`, maybe from another machine.

    Some network disks number a file differently on each machine, and a backup program may change
    its status. Either of these alone is not a change.
    """
    return all(
        now[:2] == then[:2] and (now[2] == then[2] or now[3] == then[3])
        for now, then in zip(map(_status, files), json.loads(earlier), strict=True)
    )


def _status(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]


def can_write_in(folder: Path) -> bool:
    """Create a folder if it is missing, and return whether files can be written in it."""
    probe = folder / f".probe-{uuid.uuid4().hex[:12]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError:
        return False
    return True


def private_temporary_folder() -> Path | None:
    """Return a folder among the temporary files that only this user can change, if there is one."""
    try:
        if sys.platform == "win32":  # Each user has a temporary folder of their own.
            return Path(tempfile.gettempdir(), "erpflow")
        folder = Path(tempfile.gettempdir(), f"erpflow-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    is_private = status.st_uid == os.getuid() and not status.st_mode & 0o077
    return folder if is_private and stat.S_ISDIR(status.st_mode) else None


def is_stamp_reliable(path: Path, read_at: int) -> bool:
    """Return whether a file's size and modification time can be trusted to show later changes.

    `read_at` is the time at which the file was read, in nanoseconds. A file that was written within
    one clock tick of that time could change again and keep its modification time.
    """
    modified = path.stat().st_mtime_ns
    return abs(read_at - modified) > (2e9 if modified % 10**9 == 0 else 1e7)
