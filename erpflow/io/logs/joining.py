"""Give the trials of a recording the labels of their rows in a log, and account for the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from erpflow.core.dataset import as_text
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.names import matches
from erpflow.io.header import UNLABELLED, Entry, Header
from erpflow.io.logs.comparison import Comparison, Pairing, number_ranges
from erpflow.io.logs.evidence import find_codes, find_onsets
from erpflow.io.logs.losses import account_for_pairing, count_unrecorded
from erpflow.io.logs.options import Log, parse_range
from erpflow.io.logs.order import pair_unless_sorted
from erpflow.io.logs.pairing import Matcher
from erpflow.io.logs.rows import TRIAL_COLUMNS, RowKinds
from erpflow.io.logs.trials import Trial, list_trials
from erpflow.io.options import DataOptions
from erpflow.io.search.identifiers import combine_labels, normalise_id
from erpflow.io.sheets.cells import SUBJECT_COLUMNS, Table


def join_log(
    entry: Entry, table: Table, rows: np.ndarray, kinds: RowKinds, log: Log, options: DataOptions
) -> Entry:
    """Return the entry with the labels of `rows`, which are the recording's rows in the table."""
    old = entry.header
    header = replace(old, notes=[*old.notes], warnings=[*old.warnings], left_out=[*old.left_out])
    condition = table.find(["condition"])
    supplies_events = condition is not None and set(header.events) == {UNLABELLED}
    every = list_trials(header, options, supplies_events)
    if not every.wanted:
        return entry
    lines = _skipped(entry, log.skip_lines, table.lines[rows], "skip_lines", "a row in line")
    numbers = [trial.number for trial in every.wanted]
    skipped = _skipped(entry, log.skip_trials, np.array(numbers), "skip_trials", "a trial")
    trials = every.without([t for t, skip in zip(every.wanted, skipped, strict=True) if skip])
    own, rows = rows, rows[~lines]
    keys, by_number = _find_keys(entry, table, log)
    counter = _trial_numbers(table)
    if by_number:
        rows = _sort_by_number(entry, table, rows, kinds, counter)
    matcher = Matcher(
        entry.name,
        trials,
        table,
        rows,
        kinds,
        find_codes(table, rows, trials, log),
        [] if keys and not by_number else find_onsets(table, rows, trials, log, header.rate),
        counter,
        by_number,
        bool(lines.any() or skipped.any() or log.where),
        header.warnings,
    )
    if keys and not by_number:
        pairing = _pair_on_labels(header, matcher, keys)
    elif "trial" in map(str.casefold, header.labels):  # `_compare_labels` checks the order.
        pairing = matcher.pair()
    else:
        pairing = pair_unless_sorted(matcher, log, header.rate)
    _compare_labels(header, matcher, pairing, keys)
    if condition and not supplies_events and log.code is None:
        _check_conditions(header, matcher, pairing, condition)
    account_for_pairing(header, matcher, pairing, every.wanted, skipped, own)
    count_unrecorded(header, matcher, pairing.unrecorded + matcher.unrecorded(own[lines], rows))
    columns = _columns(header, matcher, pairing, {*keys.values()})
    for name in entry.labels.keys() & {"subject", "session", "run"}:
        columns.pop(name if name == "subject" else table.find([name]) or "", None)
    if by_number:
        columns.pop(table.require("trial"), None)
    if supplies_events:
        header.events = [UNLABELLED if name is None else name for name in columns.pop("condition")]
    header.labels = combine_labels(header.labels, columns)
    return entry._replace(header=header)


def names_recording(key: str, entry: Entry) -> bool:
    """Return whether a key of `skip_lines` or `skip_trials` means this recording."""
    subject = str(entry.labels.get("subject", ""))
    names = (entry.name, entry.name.rpartition("/")[2])
    return any(matches(key, name) for name in names) or normalise_id(key) == normalise_id(subject)


def _skipped(
    entry: Entry, option: Mapping[str, Sequence[str]], numbers: np.ndarray, name: str, what: str
) -> np.ndarray:
    """Return which of these numbers the option lists for this recording."""
    found = np.zeros(numbers.size, bool)
    for key, texts in option.items():
        for text in texts if names_recording(key, entry) else ():
            span = parse_range(text) or range(0)
            listed = (numbers >= span.start) & (numbers < span.stop)
            if not listed.any() and key != "*":
                raise ErpflowError(
                    f"{entry.name} does not have {what} {text}.",
                    f"Choose from: {number_ranges(numbers)}.",
                    (name, key),
                )
            found |= listed
    if found.all():
        raise ErpflowError(f"nothing is left of {entry.name}.", "Skip less.", name)
    return found


def _find_keys(entry: Entry, table: Table, log: Log) -> tuple[dict[str, str], bool]:
    """Map the recording's labels under `on` to columns, and say if `trial` is only the log's."""
    labels = {name.casefold(): name for name in entry.header.labels}
    keys, by_number = {}, False
    for name in log.on or ():
        with errors_at_option("on"):
            column = table.require(name)
        if name.casefold() in labels:
            keys[labels[name.casefold()]] = column
        elif name.casefold() == "trial":
            by_number = True
        elif name.casefold() not in entry.labels.keys() & {"subject", "session", "run"}:
            raise ErpflowError(
                f"the trials of {entry.name} have no label {name!r}.",
                f"Join on one of: {listing(labels)}." if labels else "Remove `on`.",
                "on",
            )
    return keys, by_number


def _trial_numbers(table: Table) -> np.ndarray | None:
    if not (name := table.find(TRIAL_COLUMNS)):
        return None
    texts = table.texts(name)
    number_of = {text: table.parse_number(text) for text in set(texts)}
    return np.array([number_of[text] for text in texts], dtype=float)


def _sort_by_number(
    entry: Entry, table: Table, rows: np.ndarray, kinds: RowKinds, numbers: np.ndarray | None
) -> np.ndarray:
    """Put the trials in the order of their numbers. Instructions and practice keep their places."""
    assert numbers is not None
    trials = kinds.selections(rows)[0]
    distinct, counts = np.unique(numbers[trials], return_counts=True)
    if (counts > 1).any() or np.isnan(distinct).any():
        raise ErpflowError(
            f"in {table.path.name}, the rows for {entry.name} do not each have a trial number of "
            "their own.",
            "If the rows are in the order of the trials, remove `on`.",
            "on",
        )
    ordered = rows.copy()
    ordered[np.isin(rows, trials)] = trials[np.argsort(numbers[trials])]
    return ordered


def _keys_of(header: Header, trials: list[Trial], label: str) -> list[str]:
    texts = as_text(header.labels[label])
    return [normalise_id(texts[trial.places[0]]) for trial in trials]


def _pair_on_labels(header: Header, known: Comparison, keys: dict[str, str]) -> Pairing:
    """Give each trial the one row that has the same values of these labels."""
    table, trials = known.table, known.trials.wanted
    wanted = list(zip(*(_keys_of(header, trials, label) for label in keys), strict=True))
    columns = [table.texts(column) for column in keys.values()]
    row_of: dict[tuple[str, ...], list[int]] = {}
    for rows in reversed(known.kinds.selections(known.rows)):  # Practice may repeat the numbers.
        found: dict[tuple[str, ...], list[int]] = {}
        for row in rows:
            found.setdefault(tuple(normalise_id(texts[row]) for texts in columns), []).append(row)
        row_of |= found
    for trial, key in zip(trials, wanted, strict=True):
        if (n := len(row_of.get(key, ()))) != 1:
            raise ErpflowError(
                f"{table.path.name} has {n or 'no'} rows with {listing(keys)} {listing(key)}, a "
                f"trial of {known.name}.",
                "Give each trial one row, or leave this one out with "
                + known.advice(f'skip_trials: {{"{known.name}": {trial.number}}}')
                + ".",
            )
    rows = np.array([row_of[key][0] for key in wanted], dtype=int)
    if known.codes and (wrong := known.codes.disagreements(trials, rows)):
        raise ErpflowError(
            f"{table.path.name}, line {table.lines[rows[wrong[0]]]}: the value under "
            f"{known.codes.column} is not the event of the trial of {known.name} with "
            f"{listing(keys)} {listing(wanted[wrong[0]])}.",
            "The two may count in different ways. Remove `on` to match them by their codes. If "
            f"that column does not hold event codes, give {known.advice('code: none')}.",
        )
    return Pairing(trials, rows, f"the label {listing(keys)}")


def _compare_labels(
    header: Header, known: Comparison, pairing: Pairing, keys: dict[str, str]
) -> None:
    """Compare the labels that both the recording and the table have."""
    pairs = {trial: row for trial, row in pairing.row_of().items() if row >= 0}
    for label in header.labels:
        if not (column := known.table.find([label])):
            continue
        own = _keys_of(header, list(pairs), label)
        logged = [normalise_id(text) for text in known.table.texts(column)[list(pairs.values())]]
        if own != logged and label in keys:
            raise ErpflowError(
                f"in the order of their trial numbers, the rows of {known.table.path.name} do not "
                f"have the {label} of the trials of {known.name}.",
                "Number the trials through the whole recording.",
                "on",
            )
        if own != logged and sorted(own) == sorted(logged) and not keys:
            is_key = len(set(own)) == len(own)
            header.warnings.append(
                f"its label {label} has the same values as in {known.table.path.name}, but in "
                "another order. "
                + (
                    f"To match the rows by it, give {known.advice(f'on: {label}')}."
                    if is_key
                    else "Put the rows in the order of the trials."
                )
            )


def _check_conditions(header: Header, known: Comparison, pairing: Pairing, column: str) -> None:
    """If the log's conditions only rename the file's events, the two must agree row by row."""
    texts, table = known.table.texts(column), known.table
    rows = {trial: row for trial, row in pairing.row_of().items() if row >= 0}
    pairs = [(header.events[trial.places[0]], texts[row]) for trial, row in rows.items()]
    n_events, n_logged = (len({pair[side] for pair in pairs}) for side in (0, 1))
    if pairing.by or not n_events == n_logged > 1:
        return
    meaning: dict[str, str] = {}
    for row, (event, name) in zip(rows.values(), pairs, strict=True):
        if meaning.setdefault(event, name) != name:
            raise ErpflowError(
                f"{table.path.name}, line {table.lines[row]}: the condition is {name!r}, but the "
                f"event {event!r} of {known.name} went with {meaning[event]!r} before.",
                "The rows are out of step with the trials. If that column means something else, "
                f"give {known.advice('code: none')}.",
            )


def _columns(
    header: Header, known: Comparison, pairing: Pairing, keys: set[str]
) -> dict[str, list[Any]]:
    """Return the table's columns, with one value for each event of the header."""
    table, kinds = known.table, known.kinds
    pairs = [
        (place, row)
        for trial, row in zip(pairing.trials, pairing.rows, strict=True)
        for place in trial.places
        if row >= 0 and kinds.is_chosen[row] and (trial.number or not kinds.is_instruction[row])
    ]
    places, rows = np.array(pairs, dtype=int).reshape(-1, 2).T
    # Words in the rows of instructions must not turn a column of numbers into text.
    counts = kinds.is_chosen & ~kinds.is_instruction & ~kinds.is_practice
    if known.codes:
        counts &= known.codes.values != ""
    counts[rows] = True
    trials, rows = table.with_rows(np.flatnonzero(counts)), np.cumsum(counts)[rows] - 1
    roles = {table.find(["condition"]): "condition", table.find(SUBJECT_COLUMNS): "subject"}
    columns = {}
    for name in table.names:
        values = trials.texts(name) if name in roles else trials.label(name)
        column = np.full(len(header.events), None)
        if name not in roles and values.dtype == object and not any(values):
            if any(table.texts(name)):
                continue  # Only the instructions or the practice have this column.
            values = np.full(values.size, np.nan)
        if rows.size and roles.get(name) == "subject":
            column[:] = values[rows[0]]  # Trials that are left out are counted for a subject too.
        column[places] = values[rows]
        if name not in keys:
            columns[roles.get(name, name)] = column.tolist()
    return columns
