"""Add labels from the tables that accompany the recordings.

These are the participants table, with one row per subject, and a design table or log, with one row
per trial.
"""

import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from erpflow.core.dataset import as_text
from erpflow.core.errors import ErpflowError, errors_at_option, listing, suggest
from erpflow.io.header import UNLABELLED, Entry
from erpflow.io.logs.joining import join_log, names_recording
from erpflow.io.logs.options import Log, SideTable
from erpflow.io.logs.rows import RowKinds, classify_rows
from erpflow.io.options import DataOptions
from erpflow.io.search.identifiers import combine_labels, find_rows_by_name, normalise_id
from erpflow.io.search.patterns import FoundFile, find_files
from erpflow.io.sheets.cells import SUBJECT_COLUMNS
from erpflow.io.sheets.delimited import Dialect, Table, read_table

__all__ = ["SUBJECT_COLUMNS", "SideTables", "find_rows_by_name", "normalise_id"]


class SideTables:
    """A reader that opens each accompanying table once and joins its columns to the recordings."""

    def __init__(self, options: DataOptions) -> None:
        self.options = options
        self._tables: dict[tuple[Path, str], Table] = {}
        self._kinds: dict[Table, RowKinds] = {}
        self._found: dict[str, list[FoundFile]] = {}
        self._matched_rows: set[int] = set()  # of the participants table
        self._groups: list[str] = []  # the labels that were put before the subjects' IDs

    @property
    def paths(self) -> list[Path]:
        """Return the paths of the tables that have been read."""
        return list(dict.fromkeys(path for path, _ in self._tables))

    @property
    def doubts(self) -> list[str]:
        """Return the warnings about the tables that have been read."""
        found = [(_case_warnings(table), table.doubts) for table in self._tables.values()]
        return list(dict.fromkeys(text for cases, doubts in found for text in (*doubts, *cases)))

    def read(self, path: Path, option: str = "table") -> Table:
        """Return the table at `path`, which is read only the first time.

        `option` is `participants`, `design` or `log` if one of these names the table.
        """
        if (path, option) not in self._tables:
            own = getattr(self.options, option)
            shared = self.options.table.model_dump(include={"decimal", "encoding", "missing"})
            if isinstance(own, SideTable):
                shared |= own.model_dump(include=set(Dialect.model_fields), exclude_none=True)
            self._tables[path, option] = read_table(
                path,
                Dialect(**shared),
                sheet=own.sheet if isinstance(own, SideTable) else None,
                option=option,
                fits=_lists_subjects if option == "participants" else None,
            )
        return self._tables[path, option]

    def add_labels(self, entry: Entry) -> Entry:
        """Return the entry with the labels of the design table, the log and the participants."""
        used = []
        for option, log in (("design", self.options.design), ("log", self.options.log)):
            if log:
                with errors_at_option(option):
                    table, rows = self._rows_for(entry, log, option)
                    if table not in self._kinds:
                        self._kinds[table] = classify_rows(table, log)
                    entry = join_log(entry, table, rows, self._kinds[table], log, self.options)
                used.append(table)
        with errors_at_option("participants"):
            if participants := self._participants():
                entry = self._with_participants(entry, participants)
                used.append(participants)
        notes = [note for table in used for note in table.notes]
        return entry._replace(header=replace(entry.header, notes=[*entry.header.notes, *notes]))

    def check_skipped(self, entries: Sequence[Entry]) -> None:
        """Refuse a key of `skip_lines` or `skip_trials` that means none of the recordings."""
        for option, log in (("design", self.options.design), ("log", self.options.log)):
            for name in ("skip_lines", "skip_trials") if log else ():
                for key in getattr(log, name):
                    if not any(names_recording(key, entry) for entry in entries):
                        remedy = suggest(key, (entry.name for entry in entries))
                        raise ErpflowError(
                            f"there is no recording or subject {key!r}.",
                            remedy,
                            (option, name, key),
                        )

    def unmatched_subjects(self) -> list[str]:
        """Return the subjects of the participants table whose row no recording has taken.

        Where groups share IDs, the name of the group comes before the ID, as in the recordings.
        """
        with errors_at_option("participants"):
            table = self._participants()
        if not table or not (key := table.find(SUBJECT_COLUMNS)):
            return []
        columns = [table.texts(name) for label in self._groups if (name := table.find([label]))]
        return [
            "-".join(
                [
                    *(column[row] for column in columns if not name.startswith(f"{column[row]}-")),
                    name,
                ]
            )
            for row, name in enumerate(table.texts(key))
            if name and row not in self._matched_rows
        ]

    def _participants(self) -> Table | None:
        if self.options.participants:
            return self.read(Path(self.options.participants.file), "participants")
        in_bids = self.options.bids and Path(self.options.bids.root, "participants.tsv")
        return self.read(in_bids) if in_bids and in_bids.exists() else None

    def _with_participants(self, entry: Entry, table: Table) -> Entry:
        key = table.find(SUBJECT_COLUMNS)
        if key is None:
            raise ErpflowError(
                f"{table.path.name} has no column of subjects among {listing(table.names)}.",
                "Call one `participant_id` or `subject`. If these are not the columns' names, say "
                "where they are with `header_line` and `delimiter` under `participants`.",
            )
        header = entry.header
        recording_subject = [entry.labels["subject"]] if "subject" in entry.labels else None
        subjects = recording_subject or list(as_text(header.labels.get("subject", ["1"])))
        row_of = {
            subject: _rows_of_subject(subject, entry, table, key)
            for subject in dict.fromkeys(subjects)
        }
        for subject, rows in row_of.items():
            if rows.size != 1:
                raise ErpflowError(
                    f"subject {subject} ({entry.name}) has {rows.size or 'no'} rows in "
                    f"{table.path.name}, which lists {listing(table.texts(key), 6)}.",
                    "Give each subject one row.",
                )
        rows = np.concatenate([row_of[subject] for subject in subjects])
        self._matched_rows.update(rows.tolist())
        if bare := header.extras.get("id_in_group"):
            start = f"-{subjects[0].removesuffix(bare)}"
            self._groups = [n for n, value in entry.labels.items() if f"-{value}-" in start]
        # A footnote or a row of means names no subject, and must not turn numbers into text.
        is_named = table.texts(key) != ""
        people, rows = table.with_rows(is_named), np.cumsum(is_named)[rows] - 1
        taken = self._names_of_trial_labels(entry)
        columns: dict[str, list[Any]] = {}
        for name in (name for name in table.names if name != key):
            label = name
            while label.casefold() in taken or (label != name and label in table.names):
                label += "_"
            if label != name:
                note = (
                    f"The column {name!r} of {table.path.name} is called {label!r} here, since "
                    "the trials have a label of that name."
                )
                header = replace(header, notes=[*header.notes, note])
            columns[label] = people.label(name)[rows].tolist()
        if recording_subject or "subject" not in header.labels:
            own = {name: values[0] for name, values in columns.items()}
            return entry._replace(header=header, labels=combine_labels(entry.labels, own))
        return entry._replace(header=replace(header, labels=combine_labels(header.labels, columns)))

    def _names_of_trial_labels(self, entry: Entry) -> set[str]:
        """Return the names, in lower case, that a column of the participants must not take."""
        taken = {name.casefold() for name in self.options.factors}
        if self.options.conditions is not None:
            taken |= {"condition", "event"}
        elif len(set(entry.header.events) - {UNLABELLED}) > 1:
            taken.add("condition")
        return taken

    def _rows_for(self, entry: Entry, log: Log, option: str) -> tuple[Table, np.ndarray]:
        """Return the table of this recording, and the rows that belong to the recording."""
        if log.file not in self._found:
            self._found[log.file] = find_files([log.file])
        fitting = [found for found in self._found[log.file] if _is_for(entry, found[1])]
        if len(fitting) != 1:
            names = f" ({listing((path.name for path, _ in fitting), 4)})" if fitting else ""
            raise ErpflowError(
                f"{len(fitting) or 'no'} files match {log.file} for {entry.name}{names}.",
                "Give each recording one, with the same {subject} and {run} as in `files`.",
            )
        path, in_path = fitting[0]
        table = self.read(path, option)
        rows = np.arange(len(table.cells))
        for label in sorted(entry.labels.keys() & {"subject", "session", "run"}):
            if not (column := table.find(SUBJECT_COLUMNS if label == "subject" else [label])):
                continue
            texts, name = table.texts(column), str(entry.labels[label])
            if label == "subject":
                own = _rows_of_subject(name, entry, table, column, in_path)
            else:
                own = find_rows_by_name(name, texts)
            # Programs write their default session into every file.
            if label != "subject" and label in in_path and len(set(texts) - {""}) < 2:
                continue
            if not (rows := np.intersect1d(rows, own)).size:
                raise ErpflowError(
                    f"{table.path.name} has no rows for the {label} {name} ({entry.name}). Under "
                    f"{column} it has {listing(filter(None, dict.fromkeys(texts)), 6)}.",
                    "Correct that column, or rename it if it means something else.",
                )
        return table, rows


def _lists_subjects(table: Table) -> bool:
    """Return whether a table has a column of subjects and names none of them often."""
    key = table.find(SUBJECT_COLUMNS)
    return key is not None and len(set(table.texts(key))) > len(table.cells) / 2


def _group_labels(entry: Entry) -> list[str]:
    """Return the labels of a recording that may tell apart two subjects with the same ID."""
    return sorted(entry.labels.keys() - {"subject", "session", "run"})


def _is_for(entry: Entry, in_path: dict[str, str]) -> bool:
    """Return whether the labels in the path of a log are those of this recording."""
    spellings = [entry.labels]
    if (bare := entry.header.extras.get("id_in_group")) and in_path.keys() & _group_labels(entry):
        spellings.append(entry.labels | {"subject": bare})
    return any(
        all(normalise_id(v) == normalise_id(str(own.get(k, v))) for k, v in in_path.items())
        for own in spellings
    )


def _rows_of_subject(
    subject: str, entry: Entry, table: Table, column: str, in_path: Collection[str] = ()
) -> np.ndarray:
    """Return a subject's rows. An ID that two groups share counts together with its group."""
    rows = find_rows_by_name(subject, table.texts(column))
    if rows.size or not (bare := entry.header.extras.get("id_in_group")):
        return rows
    own = find_rows_by_name(bare, table.texts(column))
    groups = {label: name for label in _group_labels(entry) if (name := table.find([label]))}
    for label, name in groups.items():
        own = np.intersect1d(own, find_rows_by_name(str(entry.labels[label]), table.texts(name)))
    return own if groups or "subject" in in_path else rows


def _case_warnings(table: Table) -> list[str]:
    """Warn of levels that are spelled almost alike, which would silently split a group."""
    found = []
    for name in table.names:
        levels = set(table.texts(name))
        if len(levels) <= 20 and len({level.casefold() for level in levels}) < len(levels):
            found.append(
                f"Levels of {name} in {table.path.name} differ only in case: {listing(sorted(levels))}."
            )
        elif len(levels) <= 20 and table.option == "participants":
            plain = {unicodedata.normalize("NFKC", level).rstrip(".") for level in levels - {"."}}
            if len(plain) < len(levels - {"."}):
                found.append(
                    f"Levels of {name} in {table.path.name} are spelled almost alike: "
                    f"{listing(map(repr, sorted(levels)))}. Use one spelling for each level."
                )
    return found
