"""Notice when the files that a run used, or the code of this process, have changed.

The files are polled by their paths. That works on every system and on network disks, and with
editors that save by renaming a new file.
"""

import glob
import os
import re
import stat
import sys
import time
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

_POLL_SECONDS = 0.05
_SETTLE_SECONDS = 0.05
_MISSING_SECONDS = 0.5  # An editor may remove a file shortly before it writes the new one.
_SMALL_BYTES = 1_000_000
_PACKAGE = Path(__file__).parent.parent

State = dict[Path, tuple[int, ...]]


class WatchedFiles:
    """Remember the state that each file had before a run read it."""

    def __init__(self) -> None:
        self._seen: dict[Path, State] = {}

    def add(self, path: Path) -> None:
        """Watch a file, which may be missing, or the files that match a pattern."""
        path = path.absolute()
        is_temporary = any(part.startswith(".erpflow-") for part in path.parts)
        if path not in self._seen and not is_temporary:
            self._seen.setdefault(path, _state(path))

    def accept(self, written: Iterable[Path]) -> None:
        """Take these files as they are now, so that a run's own output starts no further run."""
        ours = {path.resolve() for path in written}
        names = {path.name for path in ours}
        for watched, now in self._states().items():
            seen = self._seen[watched]
            for path in {*seen, *now}:
                if path.name in names and path.resolve() in ours and path in now:
                    seen[path] = now[path]

    def changed(self) -> list[Path]:
        """Return the files that were saved, made or removed since they were added."""
        return self._differences(self._states())

    def wait(self) -> list[Path]:
        """Wait until files have changed and are no longer being written, and return them."""
        while True:
            started = time.monotonic()
            now = self._states()
            if changed := self._differences(now):
                is_whole = all(_size(path) for path in changed)
                time.sleep(_SETTLE_SECONDS if is_whole else _MISSING_SECONDS)
                if self._states() == now:
                    return changed
            else:  # With very many files, looking must still take only a small share of the time.
                time.sleep(max(_POLL_SECONDS, min(10 * (time.monotonic() - started), 5)))

    def _states(self) -> dict[Path, State]:
        return {path: _state(path) for path in list(self._seen)}

    def _differences(self, states: dict[Path, State]) -> list[Path]:
        pairs = ((self._seen[watched], now) for watched, now in states.items())
        return sorted({path for seen, now in pairs for path, _ in seen.items() ^ now.items()})


def _state(watched: Path) -> State:
    """Return the status of a file, or of each file that matches a pattern like `{subject}.csv`."""
    if status := _status(watched):
        return {watched: status}
    pattern = re.sub(r"(\{[^{}]*\})+", "*", str(watched).replace("[", "[[]"))
    with suppress(OSError, ValueError):
        paths = map(Path, glob.glob(pattern, recursive=True))  # noqa: PTH207
        return {path: status for path in paths if (status := _status(path))}
    return {}


def _status(path: Path) -> tuple[int, ...]:
    """Return numbers that change when a file is saved, or none if the file is missing."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):  # A folder's times change with an editor's swap files.
            return (status.st_ino,)
        # Where a disk keeps only whole seconds, two saves can have the same time.
        is_coarse = status.st_mtime_ns % 10**9 == 0 and status.st_size <= _SMALL_BYTES
        content = zlib.crc32(path.read_bytes()) if is_coarse else 0
    except (OSError, ValueError):
        return ()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino, content


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0


class LoadedCode:
    """Remember the state of erpflow's source and of every module that this process has loaded."""

    def __init__(self) -> None:
        self._started = time.time_ns()
        self._seen = {str(path): _modified(str(path)) for path in _PACKAGE.rglob("*.py")}

    def note_new_modules(self) -> None:
        """Add the modules that were imported since the last call."""
        for module in list(sys.modules.values()):
            file = getattr(module, "__dict__", {}).get("__file__")
            if isinstance(file, str) and file not in self._seen:
                modified = _modified(file)
                # A file that was saved during the run may have been imported before that.
                self._seen[file] = -1 if self._started < modified <= time.time_ns() else modified

    def changed_file(self) -> str | None:
        """Return a file whose code may differ from what this process runs, if there is one."""
        return next((file for file, then in self._seen.items() if _modified(file) != then), None)


def _modified(file: str) -> int:
    try:
        return os.stat(file).st_mtime_ns  # noqa: PTH116  (a Path per module would be slow)
    except OSError:
        return 0
