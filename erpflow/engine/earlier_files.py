"""Take over those files of the last run into a folder that would only be written again."""

import contextlib
import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from erpflow.core.files import checksum_of
from erpflow.engine.cache import Cache


class EarlierFiles:
    """Remember the parts of a run, each under a key, and bring them into the next run's draft.

    A part is a list of files with their checksums, and a note of what else came of writing them.
    The list is in the cache. The files are those in the results' folder.
    """

    def __init__(self, cache: Cache, folder: Path) -> None:
        self._cache, self._folder = cache, folder
        self._earlier: dict[str, Any] = cache.recall("outputs", str(folder)) or {}
        self._parts: dict[str, Any] = {}
        self._checksums: dict[str, str] = {}

    def __contains__(self, key: str) -> bool:
        return key in self._earlier

    def take(self, key: str, draft: Path) -> Any:
        """Put a part's files into the draft and return its note.

        If there is no such part, or one of its files is gone or changed, return None.
        """
        if (part := self._earlier.get(key)) is None:
            return None
        try:
            is_intact = all(
                _bring(self._folder / name, draft / name) == known
                for name, known in part["files"].items()
            )
        except OSError:
            is_intact = False
        if not is_intact:
            for name in part["files"]:  # Writing to a link would change the published file too.
                _remove(draft / name, draft)
            return None
        self._parts[key] = part
        self._checksums |= part["files"]
        return part["note"]

    def add(self, key: str, draft: Path, paths: Iterable[Path], note: Any) -> None:
        """Record these files and folders of the draft as one part."""
        files = (file for path in paths for file in (path, *path.rglob("*")) if file.is_file())
        names = sorted(file.relative_to(draft).as_posix() for file in files)
        known = {name: self._checksums.get(name) or checksum_of(draft / name) for name in names}
        self._parts[key] = {"files": known, "note": note}
        self._checksums |= known

    def forget(self) -> None:
        """Forget the parts of this run, because its draft is begun again."""
        self._parts, self._checksums = {}, {}

    def save(self) -> None:
        """Store the list of this run's parts in the cache, in place of the last run's."""
        self._cache.remember("outputs", str(self._folder), self._parts)


def _bring(earlier: Path, new: Path) -> str:
    """Give a file a second name, or else copy it, and return its checksum."""
    new.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(earlier, new)
    except OSError:  # Some file systems have no hard links.
        shutil.copyfile(earlier, new)
    return checksum_of(new)


def _remove(file: Path, draft: Path) -> None:
    """Remove a file of the draft, and the folders that this leaves empty."""
    file.unlink(missing_ok=True)
    for parent in file.relative_to(draft).parents[:-1]:
        with contextlib.suppress(OSError):
            (draft / parent).rmdir()
