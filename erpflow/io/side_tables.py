"""Add labels from the tables that accompany the recordings.

These are the participants table, with one row per subject, and a design table or log, with one row
per trial.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from erpflow.core.dataset import as_text
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.io.delimited import Table, read_table
from erpflow.io.events import wanted_events
from erpflow.io.header import UNLABELLED, Entry
from erpflow.io.options import DataOptions
from erpflow.io.patterns import FoundFile, find_files
from erpflow.io.side_table_options import Log

SUBJECT_COLUMNS = ("participant_id", "subject", "subject_id", "participant", "subj", "sub", "id")


def normalise_id(name: str) -> str:
    """Reduce a name to a form in which `sub-01`, `S01`, `01` and `1` are equal."""
    bare = re.sub(
        r"^(subject|subj|sub|run|ses)[-_ ]|^(subject|subj|sub|s)(?=[0-9])", "", name.casefold()
    )
    return re.sub(r"(?<![0-9])0+(?=[0-9])", "", bare)


def find_rows_by_name(name: str, column: np.ndarray) -> np.ndarray:
    """Return the indices of the rows of `column` that hold this name.

    If no row spells it exactly, one other spelling is accepted, such as `sub-01` for `1`.
    """
    if (exact := column == name).any():
        return np.flatnonzero(exact)
    alike = [text for text in dict.fromkeys(column) if normalise_id(text) == normalise_id(name)]
    if len(alike) > 1:
        raise ErpflowError(
            f"{name!r} could be any of {listing(alike)}.", "Spell it as in the files."
        )
    return np.flatnonzero(np.isin(column, alike))


class SideTables:
    """A reader that opens each accompanying table once and joins its columns to the recordings."""

    def __init__(self, options: DataOptions) -> None:
        self.options = options
        self._tables: dict[Path, Table] = {}
        self._found: dict[str, list[FoundFile]] = {}

    @property
    def paths(self) -> list[Path]:
        """Return the paths of the tables that have been read."""
        return list(self._tables)

    @property
    def doubts(self) -> list[str]:
        """Return the warnings about the tables that have been read."""
        return [
            text
            for table in self._tables.values()
            for text in (*table.doubts, *_case_warnings(table))
        ]

    def read(self, path: Path) -> Table:
        """Return the table at `path`, which is read only the first time."""
        if path not in self._tables:
            dialect = self.options.table.model_copy(update={"header_line": None, "delimiter": None})
            self._tables[path] = read_table(path, dialect)
        return self._tables[path]

    def add_labels(self, entry: Entry) -> Entry:
        """Return the entry with the labels of the design table, the log and the participants."""
        for key, log in (("design", self.options.design), ("log", self.options.log)):
            if log:
                with errors_at_option(key):
                    entry = self._with_log(entry, log)
        if participants := self._participants_path():
            with errors_at_option("participants"):
                entry = self._with_participants(entry, self.read(participants))
        return entry

    def listed_subjects(self) -> list[str]:
        """Return the subjects of the participants table as it spells them; none without a table."""
        path = self._participants_path()
        key = path and self.read(path).find(SUBJECT_COLUMNS)
        return [str(name) for name in self.read(path).texts(key) if name] if path and key else []

    def _participants_path(self) -> Path | None:
        if self.options.participants:
            return Path(self.options.participants)
        in_bids = self.options.bids and Path(self.options.bids.root, "participants.tsv")
        return in_bids if in_bids and in_bids.exists() else None

    def _with_participants(self, entry: Entry, table: Table) -> Entry:
        key = table.find(SUBJECT_COLUMNS)
        if key is None:
            raise ErpflowError(
                f"{table.path.name} has no column of subjects among {listing(table.names)}.",
                "Call one `participant_id` or `subject`.",
            )
        recording_subject = [entry.labels["subject"]] if "subject" in entry.labels else None
        subjects = recording_subject or list(as_text(entry.header.labels.get("subject", ["1"])))
        row_of = {
            subject: find_rows_by_name(subject, table.texts(key))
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
        columns = {name: table.label(name)[rows].tolist() for name in table.names if name != key}
        if recording_subject or "subject" not in entry.header.labels:
            recording_labels = _combine_labels(
                entry.labels, {name: values[0] for name, values in columns.items()}
            )
            return entry._replace(labels=recording_labels)
        return entry._replace(
            header=replace(entry.header, labels=_combine_labels(entry.header.labels, columns))
        )

    def _rows_for(self, entry: Entry, log: Log) -> tuple[Table, np.ndarray]:
        """Return the table of this recording, and the rows that belong to the recording."""
        if log.file not in self._found:
            self._found[log.file] = find_files([log.file])
        fitting = [
            path
            for path, labels in self._found[log.file]
            if all(
                normalise_id(v) == normalise_id(str(entry.labels.get(k, v)))
                for k, v in labels.items()
            )
        ]
        if len(fitting) != 1:
            raise ErpflowError(
                f"{len(fitting) or 'no'} files match {log.file} for {entry.name}.",
                "Give each recording one, with the same {subject} and {run} as in `files`.",
            )
        table = self.read(fitting[0])
        rows = np.arange(len(table.cells))
        for label in entry.labels.keys() & {"subject", "session", "run"}:
            if column := table.find(SUBJECT_COLUMNS if label == "subject" else [label]):
                rows = np.intersect1d(
                    rows, find_rows_by_name(entry.labels[label], table.texts(column))
                )
        return table, rows

    def _with_log(self, entry: Entry, log: Log) -> Entry:
        header = entry.header
        table, rows = self._rows_for(entry, log)
        subject, condition = table.find(SUBJECT_COLUMNS), table.find(["condition"])
        supplies_events = condition is not None and set(header.events) == {UNLABELLED}
        events = np.argsort(header.samples or np.arange(len(header.events)), kind="stable")
        wanted = events if supplies_events else events[wanted_events(header, self.options)[events]]
        if log.on:
            keys, events = [table.require(name) for name in log.on], wanted
            rows = _match_rows(entry, wanted, log.on, table, keys, rows)
        elif rows.size in (wanted.size, events.size):
            keys, events = [], wanted if rows.size == wanted.size else events
        else:
            trials = "trials of the conditions" if self.options.conditions else "trials"
            raise ErpflowError(
                f"{table.path.name} has {rows.size} rows for {entry.name}, which has "
                f"{wanted.size} {trials}.",
                "Rows are matched in order, so the numbers must agree. Choose the events with "
                "`conditions`, or join on a label with {file: ..., on: trial}.",
            )
        columns = {}
        for name in (name for name in table.names if name not in keys):
            column = np.full(len(header.events), None)
            values = table.texts(name) if name in (subject, condition) else table.label(name)
            column[events] = values[rows]
            label = "subject" if name == subject else "condition" if name == condition else name
            columns[label] = column.tolist()
        if "subject" in entry.labels:
            columns.pop("subject", None)
        if supplies_events:
            header = replace(header, events=list(as_text(columns.pop("condition"))))
        elif "condition" in columns:
            _check_alignment(entry, table, events, rows, columns["condition"])
        return entry._replace(
            header=replace(header, labels=_combine_labels(header.labels, columns))
        )


def _combine_labels(labels: dict[str, Any], more: dict[str, Any]) -> dict[str, Any]:
    """Combine two sets of labels.

    If one name has different values, the later gains an underscore.
    """
    joined = dict(labels)
    for name, values in more.items():
        while name in joined and not np.array_equal(
            as_text(np.ravel(joined[name])), as_text(np.ravel(values))
        ):
            name += "_"
        joined.setdefault(name, values)
    return joined


def _match_rows(
    entry: Entry,
    events: np.ndarray,
    on: Sequence[str],
    table: Table,
    keys: Sequence[str],
    rows: np.ndarray,
) -> np.ndarray:
    """Return each event's row. If a recording has no `trial` label, its trials count from 1."""
    labels = {
        name.casefold(): as_text(values)[events] for name, values in entry.header.labels.items()
    }
    labels = {"trial": as_text(np.arange(events.size) + 1)} | labels
    if unknown := [name for name in on if name.casefold() not in labels]:
        problem = f"the trials of {entry.name} have no label {unknown[0]!r}."
        raise ErpflowError(problem, f"Join on one of: {listing(labels)}.", "on")
    listed = zip(*(map(normalise_id, as_text(table.label(key))[rows]) for key in keys), strict=True)
    rows_with: dict[tuple[str, ...], list[int]] = {}
    for row, key in zip(rows, listed, strict=True):
        rows_with.setdefault(key, []).append(row)
    wanted = list(zip(*(map(normalise_id, labels[name.casefold()]) for name in on), strict=True))
    for key in wanted:
        if (n := len(rows_with.get(key, ()))) != 1:
            raise ErpflowError(
                f"{table.path.name} has {n or 'no'} rows with {listing(on)} {listing(key)}, a trial "
                f"of {entry.name}.",
                "Give each trial one row.",
            )
    return np.array([rows_with[key][0] for key in wanted], dtype=int)


def _check_alignment(
    entry: Entry, table: Table, events: np.ndarray, rows: np.ndarray, logged: list[Any]
) -> None:
    """If the log's conditions only rename the file's events, the two must agree row by row."""
    pairs = [(entry.header.events[i], logged[i]) for i in events]
    n_events, n_logged = (len(set(column)) for column in zip(*pairs, strict=True))
    if n_events == n_logged > 1 and len(set(pairs)) > n_events:
        meaning: dict[str, Any] = {}
        i = next(
            i for i, (event, name) in enumerate(pairs) if meaning.setdefault(event, name) != name
        )
        raise ErpflowError(
            f"{table.path.name}, line {table.lines[rows[i]]}: the condition is {pairs[i][1]!r}, but the "
            f"event {pairs[i][0]!r} of {entry.name} went with {meaning[pairs[i][0]]!r} before.",
            "The rows are out of step with the trials. If that column means something else, rename it.",
        )


def _case_warnings(table: Table) -> list[str]:
    """Warn of levels that differ only in case, which would silently split a group."""
    found = []
    for name in table.names:
        levels = set(table.texts(name))
        if len(levels) <= 20 and len({level.casefold() for level in levels}) < len(levels):
            found.append(
                f"Levels of {name} in {table.path.name} differ only in case: {listing(sorted(levels))}."
            )
    return found
