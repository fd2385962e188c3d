"""Find the recordings that a path, pattern or folder refers to."""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from erpflow.core.errors import ErpflowError, listing
from erpflow.core.names import natural_order
from erpflow.core.options import validated
from erpflow.io import formats
from erpflow.io.options import DataOptions
from erpflow.io.patterns import find_files
from erpflow.io.study import Study, open_study

_TABLES = (".csv", ".tsv", ".txt")
_ABOUT_RECORDINGS = re.compile(
    r"(readme|licen[cs]e|changes|participants|design)\b|.*_(events|channels|electrodes|scans)\.",
    re.IGNORECASE,
)


def ending_of(path: Path) -> str:
    """Return the ending that selects a file's reader, or an empty text if it has no known one."""
    fitting = [end for end in formats.ENDINGS if path.name.lower().endswith(end)]
    return max(fitting, key=len, default="")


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
    for path in root.glob("sub-*/**/*_task-*"):
        if match := re.search(r"_task-([^_]+).*_(i?eeg|meg|events)\.", path.name):
            if match[2] == "events":
                with_events.add(match[1])
            elif ending_of(path):
                recorded[match[1]] += 1
    return sorted(recorded, key=lambda task: (task not in with_events, -recorded[task], task))


def recordings_at(argument: str) -> list[Path]:
    """Return the paths of the recordings that a path, a pattern or a folder refers to."""
    path = Path(argument).expanduser().absolute()
    if not is_folder(path):
        return [path] if path.exists() else [hit.path for hit in find_files([str(path)])]
    if found := sorted(_recordings_in(path), key=lambda each: natural_order(str(each))):
        return found
    raise ErpflowError(
        f"the folder {argument} holds no recording.",
        f"Known endings: {listing(formats.ENDINGS, 30)}.",
    )


def _recordings_in(folder: Path, depth: int = 3) -> list[Path]:
    """Return the recordings in the folder itself or, if it has none, in the folders below."""
    try:
        children = [child for child in folder.iterdir() if not child.name.startswith(".")]
    except OSError as error:
        raise ErpflowError(f"{folder} cannot be read: {error.strerror}.", "Check it.") from None
    found = [child for child in children if ending_of(child) and not is_about_recordings(child)]
    if found or not depth:
        return found
    return [path for sub in children if is_folder(sub) for path in _recordings_in(sub, depth - 1)]


def is_about_recordings(path: Path) -> bool:
    """Return whether a text file is named like a README, a sidecar or another description."""
    return path.suffix.lower() in _TABLES and bool(_ABOUT_RECORDINGS.match(path.name))


def table_beside(path: Path, stem: str) -> Path | None:
    """Return the table with this stem in a recording's folder, such as `design.csv`, or None."""
    candidates = (path.with_name(stem + ending) for ending in _TABLES)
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


def study_of(keys: Mapping[str, Any]) -> Study:
    """Open and return the study that these keys of `data:` describe."""
    return open_study(validated(DataOptions, dict(keys)))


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
