"""Label the epochs of a table, and tell trials from averages."""

import hashlib
import math

import numpy as np
import pandas as pd

from erpflow.core.errors import ErpflowError, counted
from erpflow.io.header import UNLABELLED, Header
from erpflow.io.sheets.cells import Table
from erpflow.io.tables.arrangement import Arranged, count_earlier
from erpflow.io.tables.columns import TRIAL_COUNTS, TRIALS, Columns

_MOST_LEVELS_OF_A_FACTOR = 4


def describe_observations(
    header: Header, columns: Columns, labels: dict[str, np.ndarray], arranged: Arranged
) -> None:
    """Set a header's events, labels and kind. `labels` has one text per epoch for each column."""
    n = len(arranged.lines)
    cells = np.array(list(labels.values()), dtype=object).reshape(len(labels), n).T
    table = columns.form.table(list(labels), cells, arranged.lines)
    header.events = [UNLABELLED] * n
    for name in labels:
        if name == columns.roles["condition"]:
            header.events = table.texts(name).tolist()
        elif name == columns.roles["subject"]:
            header.labels["subject"] = table.texts(name).tolist()
        else:
            header.labels[name] = table.label(name).tolist()
    counts = table.find(TRIAL_COUNTS)
    if (columns.options.holds or _guess_kind(header, columns, table)) == "averages":
        header.kind, header.n_trials = (
            "averages",
            _trial_counts(table, counts) if counts else [1] * n,
        )
        if not counts:
            header.extras["trials_unknown"] = True
    _warn_of_repeats(header, table, arranged)


def _guess_kind(header: Header, columns: Columns, table: Table) -> str:
    if table.find(TRIALS):
        return "trials"
    cells = pd.DataFrame({"subject": header.labels.get("subject", ""), "condition": header.events})
    if table.find(TRIAL_COUNTS) or not cells.duplicated().any():
        return "averages"
    if "subject" in header.labels and _is_one_epoch_per_cell(table, header.labels["subject"]):
        columns.form.notes.append(
            "Each subject has one epoch for each combination of the labels, so the epochs were "
            "taken as averages. `table: {holds: trials}` overrules this."
        )
        return "averages"
    return "trials"


def _is_one_epoch_per_cell(table: Table, subjects: list[str]) -> bool:
    """Return whether each subject has every combination of a few factors exactly once."""
    for _, rows in pd.DataFrame(table.cells).groupby(np.array(subjects)):
        levels = rows.nunique().tolist()
        is_crossed = math.prod(levels) == len(rows) and not rows.duplicated().any()
        if not is_crossed or max(levels) > _MOST_LEVELS_OF_A_FACTOR:
            return False
    return True


def _trial_counts(table: Table, name: str) -> list[int]:
    counts = table.numbers(name)
    if not (is_count := (counts >= 1) & (counts == np.round(counts)) & np.isfinite(counts)).all():
        raise ErpflowError(
            f"line {table.lines[is_count.argmin()]}: {name} is not a whole number above 0.",
            "Correct it, or remove the column if the numbers of trials are not known.",
        )
    return [int(count) for count in counts]


def _warn_of_repeats(header: Header, table: Table, arranged: Arranged) -> None:
    """Warn of an epoch that is a copy of another, or that has the same trial number and labels."""
    first_line: dict[tuple[int, bytes], int] = {}
    copies = []
    for i in np.flatnonzero(np.bincount(arranged.groups)[arranged.groups] > 1).tolist():
        values, line = arranged.read(i), int(arranged.lines[i])
        key = (int(arranged.groups[i]), hashlib.sha256(values.tobytes()).digest())
        if np.ptp(np.nan_to_num(values)) and first_line.setdefault(key, line) != line:
            copies.append((line, first_line[key]))
    repeats = np.flatnonzero(count_earlier(arranged.groups))
    if copies:
        header.warnings.append(
            f"The epoch at line {copies[0][0]} repeats the one at line {copies[0][1]}, with the same "
            f"labels and values ({counted(len(copies), 'repeated epoch')} in all). Each is counted "
            "again. Remove the repeated rows."
        )
    elif repeats.size and (table.find(TRIALS) or header.kind == "averages") and table.names:
        earlier = arranged.lines[arranged.groups == arranged.groups[repeats[0]]][0]
        header.warnings.append(
            f"The epochs at lines {earlier} and {arranged.lines[repeats[0]]} have the same labels "
            f"({counted(repeats.size, 'repeat')} in all), and both were kept. Remove the rows that "
            "do not belong, or add a column such as `block` that tells them apart."
        )
