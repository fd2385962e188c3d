"""Find the recordings that patterns match, and the subjects whose recording is not there."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from erpflow.io import formats
from erpflow.io.search import versions
from erpflow.io.search.found import NO_RECORDING, PROCESSED_COPY, Found, Missing
from erpflow.io.search.patterns import FoundFile, find_files, matches_of, visible_children
from erpflow.io.search.people import separate_people

_COMPANIONS = {".vhdr": (".eeg", ".vmrk"), ".ahdr": (".eeg", ".amrk"), ".set": (".fdt",)}


def match_recordings(patterns: Sequence[str]) -> Found:
    """Return the recordings that match, without later parts of split files and processed copies."""
    hits = find_files(patterns)
    later = versions.later_parts_among([hit.path for hit in hits])
    files = [hit for hit in hits if hit.path not in later] or hits
    names = relative_names([file.path for file in files])
    copies = versions.processed_copies(names, [file.labels for file in files])
    originals = [file for place, file in enumerate(files) if place not in copies]
    separate, warnings = separate_people(originals)
    subjects = {file.path: file.labels.get("subject", "1") for file in separate}
    missing = [
        Missing(subjects[files[o].path], names[c], PROCESSED_COPY) for c, o in copies.items()
    ]
    if copies:
        warnings.append(versions.copies_warning([(names[c], names[o]) for c, o in copies.items()]))
    ids = {
        old.path: old.labels["subject"]
        for old, new in zip(originals, separate, strict=True)
        if old != new
    }
    for pattern in patterns:
        missing += _without_recording(pattern, hits, by_group=bool(ids))
    return Found(separate, list(dict.fromkeys(missing)), warnings, ids)


def relative_names(paths: Sequence[Path]) -> list[str]:
    """Return each path without the folders that all of them share."""
    root = Path(os.path.commonpath([path.parent for path in paths]))
    return [path.relative_to(root).as_posix() for path in paths]


def _without_recording(pattern: str, hits: list[FoundFile], by_group: bool) -> Iterator[Missing]:
    """Yield the subjects who have a folder or companion files, but nothing that matches."""
    parts = Path(pattern).absolute().parts
    depth = next((place for place, part in enumerate(parts) if "{subject}" in part), None)
    if depth is None:
        return
    traces = []
    ending = formats.ending_of(Path(pattern))
    labelled = [hit.labels for hit in hits]
    for other in _COMPANIONS.get(ending, ()):
        traces += [
            hit
            for hit in matches_of(pattern[: -len(ending)] + other)
            if hit.labels not in labelled
            and not _is_named_by_a_header(hit.path, ending)
            and not formats.format_of(hit.path)
        ]
    if depth < len(parts) - 1:
        folders = [f for f in matches_of(str(Path(*parts[: depth + 1]))) if f.path.is_dir()]
        occupied = {parent for hit in (*hits, *traces) for parent in hit.path.parents}
        used = [folder for folder in folders if folder.path in occupied]
        traces += [f for f in folders if f.path not in occupied and _resembles(f, used)]
    for path, labels in {repr(trace.labels): trace for trace in traces}.values():
        subject = labels["subject"]
        if by_group and "group" in labels:
            subject = f"{labels['group']}-{subject}"
        yield Missing(subject, path.name, NO_RECORDING)


def _is_named_by_a_header(companion: Path, ending: str) -> bool:
    """Return whether a BrainVision header, perhaps renamed, points to this file or its partner."""
    if companion.with_suffix(ending).exists():
        return True
    headers = [path for path in visible_children(companion.parent) if path.suffix == ending]
    try:
        return ending != ".set" and any(
            f"={companion.stem}.".encode() in path.read_bytes() for path in headers
        )
    except OSError:
        return False


def _resembles(folder: FoundFile, used: list[FoundFile]) -> bool:
    """Return whether a folder looks like those of the subjects, and not like `scripts`."""

    def shape(each: FoundFile) -> str:
        return re.sub(r"[0-9]+", "#", each.labels["subject"].casefold())

    def content(each: FoundFile) -> set[str]:
        return {child.suffix or child.name for child in visible_children(each.path)}

    if folder.path.name.startswith("sub-"):
        return True
    if "#" in shape(folder):
        return shape(folder) in map(shape, used)
    named = [each for each in used if "#" not in shape(each)]
    return bool(named) and content(folder) <= set().union(*map(content, named))
