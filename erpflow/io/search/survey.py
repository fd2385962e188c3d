"""Find the recordings that a path, pattern or folder refers to."""

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from erpflow.core.errors import ErpflowError, listing
from erpflow.core.names import natural_order
from erpflow.core.options import validated
from erpflow.io import formats
from erpflow.io.bids import layout
from erpflow.io.options import DataOptions
from erpflow.io.search.patterns import find_files
from erpflow.io.search.versions import later_parts_among
from erpflow.io.study import Study, open_study

_DEEPEST = 6  # levels of subfolders
_ASIDE = ("derivatives", "sourcedata", "code")
_TABLES = (".csv", ".tsv", ".txt")
_ABOUT_RECORDINGS = re.compile(
    r"(readme|licen[cs]e|changes|participants|design)\b|.*_(events|channels|electrodes|scans)\.",
    re.IGNORECASE,
)


def ending_of(path: Path) -> str:
    """Return the ending of a recording, or an empty text if no reader takes the path."""
    return formats.ending_of(path) if formats.format_of(path) else ""


def is_bids(path: Path) -> bool:
    """Return whether a folder is the root of a BIDS data set."""
    return (path / "dataset_description.json").is_file()


def is_folder(path: Path) -> bool:
    """Return whether a path is a folder, other than one that is itself a recording (`.mff`)."""
    return path.is_dir() and not ending_of(path)


def bids_tasks(root: Path) -> list[str]:
    """Return the tasks of a BIDS data set that have recordings.

    Tasks with events come first, and then those with the most recordings.
    """
    recorded: Counter[str] = Counter()
    with_events = set()
    for name in layout.recordings_in(root):
        if task := name.entities.get("task"):
            recorded[task] += 1
            if task not in with_events and layout.sidecars(name, root, "events", ".tsv"):
                with_events.add(task)
    return sorted(recorded, key=lambda task: (task not in with_events, -recorded[task], task))


def recordings_at(argument: str) -> list[Path]:
    """Return the paths of the recordings that a path, a pattern or a folder refers to.

    A folder is searched with its subfolders. Later parts of a split file are not returned.
    """
    path = Path(argument).expanduser().absolute()
    if not is_folder(path):
        found = [path] if path.exists() else [hit.path for hit in find_files([str(path)])]
    elif not (found := sorted(_recordings_in(path), key=lambda each: natural_order(str(each)))):
        raise ErpflowError(
            f"the folder {argument} holds no recording.",
            f"Known endings: {listing(formats.ENDINGS, 30)}. {formats.OTHER_FORMATS}",
        )
    return without_later_parts(found)


def without_later_parts(paths: list[Path]) -> list[Path]:
    """Return the paths without those that continue a split FIF file which is among them."""
    later = later_parts_among(paths)
    return [path for path in paths if path not in later] or paths


def _recordings_in(folder: Path, depth: int = _DEEPEST) -> list[Path]:
    """Return the recordings in a folder and below it.

    Folders such as `derivatives` are searched only if there is no recording elsewhere.
    """
    try:
        children = [child for child in folder.iterdir() if not child.name.startswith(".")]
    except OSError as error:
        raise ErpflowError(
            f"{folder} cannot be read: {error.strerror}.",
            "Get the right to read it, or name the files with a pattern.",
        ) from None
    found = [child for child in children if ending_of(child) and not is_about_recordings(child)]
    below = [child for child in children if depth and is_folder(child) and not _is_ours(child)]
    for aside in (False, True):
        for sub in below:
            if (sub.name.casefold() in _ASIDE) == aside and os.access(sub, os.R_OK):
                found += _recordings_in(sub, depth - 1)
        if found:
            break
    return found


def _is_ours(folder: Path) -> bool:
    """Return whether a folder holds results or a Python environment, and so no recordings."""
    inside = (os.access(folder / name, os.F_OK) for name in ("results.zarr", "pyvenv.cfg"))
    return folder.suffix == ".zarr" or any(inside)


def bids_root_of(path: Path) -> Path | None:
    """Return the root of the BIDS data set that a file belongs to, or None."""
    subject = next((folder for folder in path.parents[:3] if folder.name.startswith("sub-")), None)
    return subject.parent if subject and is_bids(subject.parent) else None


def is_about_recordings(path: Path) -> bool:
    """Return whether a text file is named like a README, a sidecar or another description."""
    return path.suffix.lower() in _TABLES and bool(_ABOUT_RECORDINGS.match(path.name))


def table_beside(path: Path, stem: str) -> Path | None:
    """Return the table with this stem in a recording's folder, such as `design.csv`, or None."""
    candidates = (path.with_name(stem + ending) for ending in (*_TABLES, ".xlsx"))
    return next((each for each in candidates if each.is_file() and each != path), None)


def design_beside(path: Path) -> dict[str, str]:
    """Return `{"design": ...}` if `path` is a table with a design table beside it, else `{}`."""
    design = table_beside(path, "design") if path.suffix.lower() in _TABLES else None
    return {"design": str(design)} if design else {}


def bids_keys(root: Path, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the value of the key `bids` for this root, with the choices in `given["bids"]`."""
    chosen = given.get("bids")
    keys = {"root": str(root.absolute()), **(chosen if isinstance(chosen, Mapping) else {})}
    return {"tasks" if key == "task" else key: value for key, value in keys.items()}


def study_of(keys: Mapping[str, Any], subjects: Sequence[str] | None = None) -> Study:
    """Open and return the study that these keys of `data:` describe, or some of its subjects."""
    return open_study(validated(DataOptions, dict(keys)), subjects=subjects)


def sources_at(argument: str, given: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the keys of `data:` that open each file, or each BIDS task, at `argument`.

    The keys in `given` are added to each.
    """
    root = Path(argument).expanduser()
    if not is_bids(root):
        paths = recordings_at(argument)
        return [{**design_beside(path), **given, "files": str(path)} for path in paths]
    bids = bids_keys(root, given)
    choices = [{"tasks": task} | bids for task in bids_tasks(root) if "tasks" not in bids]
    return [{**given, "bids": choice} for choice in choices or [bids]]
