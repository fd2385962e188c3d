"""Write files so that no reader sees a partial one, and notice when files change."""

import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a temporary file to write, and rename it to `path` once it is complete."""
    draft = path.with_name(f".partial-{uuid.uuid4().hex}")
    try:
        with draft.open("wb") as file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def stamp(files: Iterable[Path]) -> str:
    """Return the files' sizes and modification times as a text that shows when they change."""
    return repr([(status.st_size, status.st_mtime_ns) for status in map(Path.stat, files)])


def is_stamp_reliable(path: Path, read_at: int) -> bool:
    """Return whether a file's size and modification time can be trusted to show later changes.

    `read_at` is the time at which the file was read, in nanoseconds. A file that was written within
    one clock tick of that time could change again and keep its modification time.
    """
    modified = path.stat().st_mtime_ns
    return abs(read_at - modified) > (2e9 if modified % 10**9 == 0 else 1e7)
