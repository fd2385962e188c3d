"""Writing files so that no reader sees half of one, and noticing when they change."""

import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the name `path` once it is complete."""
    draft = path.with_name(f".partial-{uuid.uuid4().hex}")
    try:
        with draft.open("wb") as file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def stamp(files: Iterable[Path]) -> str:
    """Sizes and modification times."""
    return repr([(status.st_size, status.st_mtime_ns) for status in map(Path.stat, files)])


def settled(path: Path, read_at: int) -> bool:
    """Whether its stamp can be trusted. A file written within one tick of the clock could
    change again without a new time.
    """
    modified = path.stat().st_mtime_ns
    return abs(read_at - modified) > (2e9 if modified % 10**9 == 0 else 1e7)
