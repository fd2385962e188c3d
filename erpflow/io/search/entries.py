"""Find the recordings that `files` or `bids` names, read their headers, and settle whose they are."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.progress import working_on
from erpflow.io.bids import layout
from erpflow.io.bids.sidecars import with_sidecars
from erpflow.io.header import Entry, Header
from erpflow.io.logs.side_tables import SideTables
from erpflow.io.options import DataOptions, FormatOptions
from erpflow.io.search import links
from erpflow.io.search.found import Found, Missing
from erpflow.io.search.matching import match_recordings, relative_names
from erpflow.io.search.people import separate_people_in_columns, separate_people_in_tables
from erpflow.io.search.versions import twin_warnings
from erpflow.io.sources import FileOrigin

__all__ = ["HeaderReader", "Missing", "find_entries", "subjects_in_paths"]

HeaderReader = Callable[[Path, FormatOptions], Header]


def find_entries(
    options: DataOptions, headers: HeaderReader, tables: SideTables, subjects: Sequence[str] | None
) -> tuple[list[Entry], list[Missing], list[str]]:
    """Return the recordings, what is listed but missing, and warnings about the whole study.

    If `subjects` is given, files whose paths name other subjects are not read. A recording that
    has not been fetched is left out, and one that cannot be read is an error.
    """
    found = _find_recordings(options)
    paths = [path for path, _ in found.files]
    names = [path.name for path in paths] if options.bids else relative_names(paths)
    wanted = [
        (name, path, labels)
        for name, (path, labels) in zip(names, found.files, strict=True)
        if not subjects or "subject" not in labels or labels["subject"] in subjects
    ]
    missing = [row for row in found.missing if not subjects or row.subject in subjects]
    entries, unfetched, failures = [], [], {}
    with (
        errors_at_option("bids" if options.bids else "files"),
        working_on("Reading headers") as advance,
    ):
        for done, (name, path, labels) in enumerate(wanted):
            advance(done / len(wanted))
            try:
                header = _header_or_links(path, options, headers)
            except ErpflowError as error:
                failures[name] = error
                continue
            if isinstance(header, list):
                unfetched += header
                missing.append(Missing(labels.get("subject", "1"), name, links.UNFETCHED))
                continue
            if options.bids:
                header = with_sidecars(header, path, options.bids, tables)
            if path in found.ids_in_group:
                extras = header.extras | {"id_in_group": found.ids_in_group[path]}
                header = replace(header, extras=extras)
            origin = FileOrigin.of(path, options.format_options(), header)
            entries.append(_apply_file_condition(Entry(name, header, origin, labels)))
        if failures:
            raise _unreadable_error(failures, others_are_readable=bool(entries))
        warnings = list(found.warnings)
        if unfetched:
            problem = links.unfetched_error(unfetched)
            if not entries:
                raise problem
            warnings.append(f"Recordings were left out: {problem.problem} {problem.remedy}")
        if options.files:
            _check_subjects_are_known(entries)
            entries, separated = separate_people_in_tables(entries)
            entries, in_columns = separate_people_in_columns(entries)
            warnings += separated + in_columns
            warnings += twin_warnings(entries) or _pooling_warnings(entries)
    return entries, missing, warnings


def subjects_in_paths(options: DataOptions) -> list[str] | None:
    """Return the subjects that the paths name, or None if some file has to be opened to tell."""
    files = _find_recordings(options).files
    if all("subject" in labels for _, labels in files):
        return list(dict.fromkeys(labels["subject"] for _, labels in files))
    return None


def _find_recordings(options: DataOptions) -> Found:
    if options.bids:
        with errors_at_option("bids"):
            return layout.find_recordings(options.bids)
    if options.files is None:
        raise ErpflowError("no recordings are named.", "Give `files`, `bids` or `simulate`.")
    with errors_at_option("files"):
        return match_recordings(options.files)


def _header_or_links(
    path: Path, options: DataOptions, headers: HeaderReader
) -> Header | list[Path]:
    """Return the header of a recording, or those of its files that have not been fetched."""
    if links.how_to_fetch(path):
        return [path]
    try:
        header = headers(path, options.format_options())
    except ErpflowError:
        if unfetched := links.unfetched_companions(path):
            return unfetched
        raise
    return links.unfetched_among(map(Path, header.companions)) or header


def _unreadable_error(failures: dict[str, ErpflowError], others_are_readable: bool) -> ErpflowError:
    """Return the first error, extended by the other files that failed and a way to go on."""
    (_, error), *others = failures.items()
    if others_are_readable:
        if others:
            error.remedy += f" Nor can these be read: {listing(name for name, _ in others)}."
        error.remedy += (
            " To go on without a recording, move it to another folder, or list the other subjects "
            "under `subjects` in the recipe."
        )
    return error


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
