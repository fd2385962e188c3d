"""Recognise files that only stand in for content that has not been fetched."""

import re
from collections.abc import Iterable
from pathlib import Path

from erpflow.core.errors import ErpflowError, listing

UNFETCHED = "an unfetched link"
_LONGEST_POINTER = 1024  # in bytes
_ANNEX = "fetch the content with `datalad get` or `git annex get`"
_POINTERS = {
    b"version https://git-lfs": "fetch the content with `git lfs pull`",
    b"/annex/objects/": _ANNEX,
}


def how_to_fetch(path: Path) -> str:
    """Return what to do if a path is a broken link or a pointer file, or else an empty text."""
    try:
        if path.is_symlink() and not path.exists():
            target = path.readlink()
            return _ANNEX if "annex" in target.parts else f"restore {target} or correct the link"
        if not path.is_file() or path.stat().st_size > _LONGEST_POINTER:
            return ""
        text = path.read_bytes()
    except OSError:
        return ""
    if re.match(rb"(\.\./)*\.git/annex/objects/", text):  # a link on a disk without links
        return _ANNEX
    return next((remedy for start, remedy in _POINTERS.items() if text.startswith(start)), "")


def unfetched_among(paths: Iterable[Path]) -> list[Path]:
    """Return those of the paths whose content is absent."""
    return [path for path in paths if how_to_fetch(path)]


def unfetched_companions(recording: Path) -> list[Path]:
    """Return the unfetched files that may belong to a recording which could not be opened."""
    if recording.is_dir():
        return unfetched_among(sorted(recording.rglob("*")))
    stem = re.escape(re.sub(r"\.fif$", "", recording.stem))
    belongs = re.compile(re.sub(r"split\\-[0-9]+", "split-[0-9]+", stem) + r"(\..+|-[0-9]+\.fif.*)")
    return unfetched_among(
        path for path in sorted(recording.parent.iterdir()) if belongs.fullmatch(path.name)
    )


def unfetched_error(paths: list[Path]) -> ErpflowError:
    """Return the error that names these unfetched files, and says how to fetch them."""
    verb = "is only a link" if len(paths) == 1 else "are only links"
    remedy = listing(dict.fromkeys(map(how_to_fetch, paths)), 3)
    return ErpflowError(
        f"{listing(path.name for path in paths)} {verb} to content that is not on this computer.",
        f"{remedy[0].upper()}{remedy[1:]}.",
    )
