"""Move a finished run into its folder, replacing the previous run and nothing else.

A run is written in a working folder inside the destination. Once it is complete, a journal is
written and the files are swapped in, each in one step. If that is cut short, the next command on
the folder finishes it from the journal.
"""

import contextlib
import ctypes
import json
import os
import shutil
import signal
import sys
import threading
from collections.abc import Collection, Iterator
from pathlib import Path

from filelock import FileLock

from erpflow.core.errors import ErpflowError, listing
from erpflow.engine.cache_entries import read_checked_json, write_checked_json
from erpflow.engine.edited_files import keep_edited_files, with_checksums
from erpflow.engine.provenance import PROVENANCE, write_provenance
from erpflow.engine.scratch import abandoned_folders, working_folder
from erpflow.engine.store import STORE

REPORTS = ("report.html", "report.ipynb")
_ALWAYS_WRITTEN = (STORE, "recipe.yaml", PROVENANCE)
_JOURNAL = "journal.json"


def recorded_files(folder: Path) -> set[str]:
    """Return the names of the files that the last run wrote in a folder, from its provenance."""
    try:
        names = json.loads((folder / PROVENANCE).read_text(encoding="utf-8"))["files"]
        return {n for n in names if not Path(n).is_absolute() and ".." not in Path(n).parts}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def check_destination(folder: Path, names: Collection[str] = _ALWAYS_WRITTEN) -> None:
    """Raise an error if writing these names would replace files that erpflow did not write."""
    for inner in dict.fromkeys([folder / "tables", *((folder / name).parent for name in names)]):
        blocking = next(path for path in (inner, *inner.parents) if path.exists())
        if not blocking.is_dir():
            raise ErpflowError(
                f"{blocking} is a file, not a folder.", "Choose another folder with -o."
            )
    ours = recorded_files(folder)
    if foreign := [name for name in names if name not in ours and os.path.lexists(folder / name)]:
        raise ErpflowError(
            f"{folder} holds {listing(foreign)}, which erpflow did not write and would replace.",
            "Choose another folder with -o, or move those away.",
        )


@contextlib.contextmanager
def publish_to(folder: Path, report: bool) -> Iterator[Path]:
    """Yield an empty folder to write a run in, and move its files into `folder` afterwards.

    Nothing is moved if the `with` block raises an error. `report` says whether the run will include
    a report. Files of the previous run that the user has edited are kept as copies.
    """
    finish_interrupted(folder)
    check_destination(folder, _ALWAYS_WRITTEN + REPORTS if report else _ALWAYS_WRITTEN)
    existed = folder.exists()
    try:
        with working_folder(folder) as work:
            draft = work / "new"
            draft.mkdir()
            yield draft
            names = _contents(draft)
            provenance = json.loads((draft / PROVENANCE).read_text(encoding="utf-8"))
            write_provenance(draft, with_checksums(provenance | {"files": names}, draft, names))
            with _lock_folder(folder), _delay_interrupts():
                check_destination(folder, names)
                new = {name: (draft / name).stat().st_ino for name in names}
                earlier = recorded_files(folder)
                with keep_edited_files(folder, earlier):
                    journal = {"new": new, "stale": sorted(earlier - set(names))}
                    write_checked_json(work / _JOURNAL, journal)
                    _swap_in(work, folder)
    finally:
        if not existed:
            with contextlib.suppress(OSError):
                folder.rmdir()  # This succeeds only if the run failed and left the folder empty.


def record_files(folder: Path, names: Collection[str], stale: Collection[str] = ()) -> None:
    """Add files that were rendered later to the provenance, so that the next run replaces them.

    The files in `stale` are deleted, and are taken off the list.
    """
    provenance = json.loads((folder / PROVENANCE).read_text(encoding="utf-8"))
    _remove(folder, stale)
    files = recorded_files(folder) - set(stale) | set(names)
    listed = {} if files == recorded_files(folder) else {"files": sorted(files)}
    if (updated := with_checksums(provenance | listed, folder, names)) != provenance:
        with working_folder(folder) as work:
            write_provenance(work, updated)
            (work / PROVENANCE).replace(folder / PROVENANCE)


def files_in(folder: Path) -> set[str]:
    """Return the relative paths of a folder's files, except for the store and hidden entries."""
    tops = (top for top in folder.iterdir() if top.name != STORE and not top.name.startswith("."))
    paths = (path for top in tops for path in (top, *top.rglob("*")))
    return {path.relative_to(folder).as_posix() for path in paths if path.is_file()}


@contextlib.contextmanager
def undo_on_failure(draft: Path) -> Iterator[None]:
    """If the `with` block raises an error, remove the files that it added to `draft`."""
    before = files_in(draft)
    try:
        yield
    except Exception:
        _remove(draft, files_in(draft) - before)
        raise


def _remove(folder: Path, names: Collection[str]) -> None:
    """Delete these files. A subfolder other than `tables` is deleted with its last file."""
    for path in (folder / name for name in names):
        if path.is_file():
            path.unlink()
            if path.parent not in (folder, folder / "tables"):
                with contextlib.suppress(OSError):
                    path.parent.rmdir()


def finish_interrupted(folder: Path) -> None:
    """Finish moving the files of any run that was killed while it was publishing to `folder`."""
    for work in abandoned_folders(folder):
        with _lock_folder(folder), _delay_interrupts():
            _swap_in(work, folder)
        shutil.rmtree(work, ignore_errors=True)


def _contents(draft: Path) -> list[str]:
    """List what to move. The store is one item, and provenance is last as it lists the rest."""
    names = sorted(files_in(draft))
    return [STORE, *sorted(names, key=lambda name: name == PROVENANCE)]


def _swap_in(work: Path, folder: Path) -> None:
    if (journal := read_checked_json(work / _JOURNAL)) is None:
        return
    _remove(folder, journal["stale"])
    for name, inode in journal["new"].items():
        new, place = work / "new" / name, folder / name
        if not new.exists() or new.stat().st_ino != inode:  # It was already moved or exchanged.
            continue
        place.parent.mkdir(parents=True, exist_ok=True)
        if new.is_dir() and place.exists():
            if _exchange(new, place):
                continue
            place.rename(work / f"old-{name}")
        new.replace(place)
    (work / _JOURNAL).unlink()


def _exchange(one: Path, other: Path) -> bool:
    """Swap two folders in one step if the system can, and return whether it did."""
    names = os.fsencode(one), os.fsencode(other)
    # -100 is AT_FDCWD, and 2 is RENAME_EXCHANGE on Linux and RENAME_SWAP on macOS.
    here, exchange = -100, 2
    with contextlib.suppress(AttributeError, OSError):
        if sys.platform == "linux":
            return ctypes.CDLL(None).renameat2(here, names[0], here, names[1], exchange) == 0
        if sys.platform == "darwin":
            return ctypes.CDLL(None).renamex_np(*names, exchange) == 0
    return False


@contextlib.contextmanager
def _lock_folder(folder: Path) -> Iterator[None]:
    """Make two runs that end together take turns, so that their files are not mixed."""
    if sys.platform == "win32":
        with FileLock(folder / ".erpflow.lock"):
            yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # Some network file systems cannot lock a folder.
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def _delay_interrupts() -> Iterator[None]:
    """Delay Ctrl-C and termination until the few renames inside the `with` block are done."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    before = {
        number: signal.signal(number, lambda number, frame: held.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        for received in held:
            signal.raise_signal(received)
