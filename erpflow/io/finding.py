"""Find the recordings that `files` or `bids` names, read their headers, and settle whose they are."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.progress import working_on
from erpflow.io.header import Entry, Header
from erpflow.io.options import DataOptions, FormatOptions
from erpflow.io.patterns import FoundFile, find_files
from erpflow.io.side_tables import SideTables
from erpflow.io.sources import FileOrigin

HeaderReader = Callable[[Path, FormatOptions], Header]


class Missing(NamedTuple):
    """A subject or recording that a folder lists, but that cannot be used."""

    subject: str
    recording: str
    """The name of the file or folder, or empty."""
    reason: str
    """A few words for the table that accounts for every subject, such as `no recording`."""


def find_entries(
    options: DataOptions, headers: HeaderReader, tables: SideTables, subjects: Sequence[str] | None
) -> tuple[list[Entry], list[Missing], list[str]]:
    """Return the recordings, what is listed but missing, and warnings about the whole study.

    If `subjects` is given, files whose paths name other subjects are not opened.
    """
    entries = []
    found = _find_recordings(options)
    root = Path(os.path.commonpath([path.parent for path, _ in found]))
    if subjects:
        found = [
            f for f in found if "subject" not in f.labels or str(f.labels["subject"]) in subjects
        ]
    with (
        errors_at_option("bids" if options.bids else "files"),
        working_on("Reading headers") as advance,
    ):
        for path, labels in found:
            header = headers(path, options.format_options())
            origin = FileOrigin.of(path, options.format_options(), header)
            name = path.name if options.bids else path.relative_to(root).as_posix()
            entry = Entry(name, header, origin, labels)
            if options.bids:
                entry = _import_bids().with_sidecars(entry, path, options.bids, tables)
            entries.append(_apply_file_condition(entry))
            advance(len(entries) / len(found))
    if options.files:
        with errors_at_option("files"):
            _check_subjects_are_known(entries)
    return entries, [], _pooling_warnings(entries)


def subjects_in_paths(options: DataOptions) -> list[str] | None:
    """Return the subjects that the paths name, or None if some file has to be opened to tell."""
    found = _find_recordings(options)
    if all("subject" in labels for _, labels in found):
        return list(dict.fromkeys(str(labels["subject"]) for _, labels in found))
    return None


def _import_bids() -> Any:
    from erpflow.io import bids  # MNE-BIDS is slow to import

    return bids


def _find_recordings(options: DataOptions) -> list[FoundFile]:
    if options.bids:
        with errors_at_option("bids"):
            return _import_bids().find_recordings(options.bids)
    if options.files is None:
        raise ErpflowError("no recordings are named.", "Give `files`, `bids` or `simulate`.")
    with errors_at_option("files"):
        return find_files(options.files)


def _apply_file_condition(entry: Entry) -> Entry:
    """Give a file's epochs the `{condition}` of its path. Continuous events keep their labels."""
    if "condition" not in entry.labels or entry.header.kind == "continuous":
        return entry
    labels = dict(entry.labels)
    header = replace(
        entry.header, events=[labels.pop("condition")] * len(entry.header.events), codes=[]
    )
    return Entry(entry.name, header, entry.origin, labels | {"file_condition": header.events[0]})


def _check_subjects_are_known(entries: list[Entry]) -> None:
    with_subject = [entry for entry in entries if "subject" in entry.labels]
    tables = all(
        e.name.lower().endswith((".csv", ".tsv", ".txt")) and "subject" in e.header.labels
        for e in entries
    )
    one_person = not with_subject and all(
        e.labels.keys() & {"run", "session", "file_condition"} for e in entries
    )
    if len(entries) > 1 and len(with_subject) < len(entries) and not (tables or one_person):
        raise ErpflowError(
            f"{len(entries)} files match ({listing((entry.name for entry in entries), 3)}), but "
            "nothing says whose they are, so people would be pooled as one subject.",
            "Put {subject} in the pattern where the names differ, or {run} for one subject's runs.",
        )


def _pooling_warnings(entries: list[Entry]) -> list[str]:
    """Warn of files with equal labels, since a `*` may have matched two versions of a recording."""
    times_seen = Counter(repr(entry.labels) for entry in entries)
    alike = [
        entry.name
        for entry in entries
        if "subject" in entry.labels and times_seen[repr(entry.labels)] > 1
    ]
    if not alike:
        return []
    return [
        f"Files with the same labels were taken as runs of their subject: {listing(alike)}. "
        "Put {run} in the pattern if that is meant."
    ]
