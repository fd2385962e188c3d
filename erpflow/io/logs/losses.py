"""Account for the trials that only the recording has, and for those that only the log has."""

from collections import Counter

import numpy as np

from erpflow.core.errors import counted
from erpflow.io.header import UNLABELLED, Header
from erpflow.io.logs.comparison import Comparison, Pairing, number_ranges
from erpflow.io.logs.trials import Trial

NOT_RECORDED = "in the log but not recorded"


def account_for_pairing(
    header: Header,
    known: Comparison,
    pairing: Pairing,
    wanted: list[Trial],
    skipped: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Leave out the trials that have no row, and say what became of the rows without a trial."""
    row_of, file, lines = pairing.row_of(), known.table.path.name, known.table.lines
    already, unlogged = dict(header.left_out), []
    for trial, is_skipped in zip(wanted, skipped, strict=True):
        row = row_of.get(trial, -1)
        if row < 0 or not known.kinds.is_chosen[row]:
            reason = "no row in the log" if row < 0 else "not chosen in the log"
            header.left_out += [(place, reason) for place in trial.places if place not in already]
        if row < 0 and not is_skipped and trial.places[0] not in already:
            unlogged.append(trial.number)
    lacks = []
    if pairing.unrecorded:
        lacks.append(
            f"The recording lacks {counted(len(pairing.unrecorded), 'trial')} of the table "
            f"(line {number_ranges(lines[pairing.unrecorded])})."
        )
    if unlogged:
        lacks.append(
            f"The table has no row for {counted(len(unlogged), 'trial')} "
            f"(number {number_ranges(unlogged)}), which cannot be used."
        )
    if lacks:
        by = pairing.by or "the numbers of the trials"
        header.warnings.append(f"it was matched with {file} by {by}. {' '.join(lacks)}")
    if (unused := np.setdiff1d(rows, [*pairing.rows, *pairing.unrecorded])).size:
        header.notes.append(
            f"{known.name} has no trial for {counted(unused.size, 'row')} of {file} (line "
            f"{number_ranges(lines[unused])}), such as instructions, practice or skipped rows."
        )


def count_unrecorded(header: Header, known: Comparison, rows: list[int]) -> None:
    """Add the trials in these rows, which the recording lacks, to `header.lost`."""
    table, labels = known.table, [""] * len(rows)
    if set(header.events) == {UNLABELLED} and (condition := table.find(["condition"])):
        labels = table.texts(condition)[rows].tolist()
    elif known.codes:
        label_of = {
            name: header.events[trial.places[0]]
            for trial in known.trials.present
            for name in trial.names
        }
        labels = [label_of.get(code, code) for code in known.codes.values[rows]]
    counts = Counter(labels)
    for label, reason, n in header.lost:  # The file may have told of the same loss.
        if reason == NOT_RECORDED or not known.trials.original:
            counts[label] -= n
    header.lost = [*header.lost, *((label, NOT_RECORDED, n) for label, n in (+counts).items())]
