"""Tell the trials in a log from its instructions, its practice and the rows that are not chosen."""

import re
from dataclasses import dataclass

import numpy as np

from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.names import matches
from erpflow.io.logs.options import Log, parse_range
from erpflow.io.logs.trials import code_name
from erpflow.io.sheets.delimited import Table
from erpflow.io.sheets.experiment_logs import PSYCHOPY_COUNTER

TRIAL_COLUMNS = ("trial", "trial_number", "trial_nr", "trial_no", "trial_num", "trial_index")
_PART_COLUMN = re.compile(
    r"(phase|part|stage|block|procedure|running|routine|task|trial|row|event|condition|cond|type)"
    r"[ _.]?(type|name|kind)?(\[.*\])?",
    re.I,
)
_PRACTICE = re.compile(r"(?<![a-z])(prac|training|warm.?up|[uü]e?bung)", re.I)
_INSTRUCTION = re.compile(
    r"instr(uct|uk|[^a-z]|proc|$)|(welcome|intro|goodbye|thanks|break|pause)(proc|list|[ _0-9]*$)",
    re.I,
)


@dataclass(frozen=True)
class RowKinds:
    """What each row of a log is. Every field has one boolean per row."""

    is_outside: np.ndarray
    """Whether it lies outside PsychoPy's loops of trials, so that it is certainly no trial."""
    is_instruction: np.ndarray
    """Whether it seems to be an instruction or a break."""
    is_practice: np.ndarray
    """Whether it seems to be a practice trial."""
    is_chosen: np.ndarray
    """Whether it has the values that `where` asks for."""

    def selections(self, rows: np.ndarray) -> list[np.ndarray]:
        """Return the subsets of these rows that a recording may hold, the smallest first."""
        trial = ~self.is_instruction
        masks = [trial & ~self.is_practice, trial, ~self.is_outside]
        if not self.is_chosen.all():
            masks = [*(mask & self.is_chosen for mask in masks), self.is_chosen, *masks]
        subsets = {tuple(rows[mask[rows]]): rows[mask[rows]] for mask in masks}
        return [subset for subset in subsets.values() if subset.size] or [rows]


def classify_rows(table: Table, log: Log) -> RowKinds:
    """Find out what each row of the table is."""
    outside, practice = _psychopy_kinds(table)
    instruction = outside.copy()
    for name in table.names:
        if _PART_COLUMN.fullmatch(name):
            texts = table.texts(name)
            practice |= np.isin(texts, [text for text in set(texts) if _PRACTICE.search(text)])
            instruction |= np.isin(texts, [text for text in set(texts) if _INSTRUCTION.match(text)])
        elif re.fullmatch(r"(is[ _]?)?(practice|training)", name, re.I):
            practice |= [t.casefold() in ("1", "true", "yes", "y") for t in table.texts(name)]
    if (counter := table.find(TRIAL_COLUMNS)) and (is_empty := table.texts(counter) == "").any():
        instruction |= is_empty & ~practice & ~is_empty.all()
    return RowKinds(outside, instruction, practice & ~instruction, _chosen_rows(table, log))


def _psychopy_kinds(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Return which rows lie outside the innermost loops, and which lie in a loop for practice."""
    nowhere = np.zeros(len(table.cells), bool)
    loops: dict[str, np.ndarray] = {}
    for name in table.names:
        if match := PSYCHOPY_COUNTER.fullmatch(name):
            loops[match[1]] = loops.get(match[1], nowhere) | (table.texts(name) != "")
    if not loops:
        return nowhere, nowhere.copy()
    inner = {
        name: rows
        for name, rows in loops.items()
        if not any(0 < other.sum() < rows.sum() and rows[other].all() for other in loops.values())
        or rows.sum() > 2 * _rows_in_inner_loops(rows, loops)
    }
    trials = [rows for name, rows in inner.items() if not _INSTRUCTION.match(name)]
    practice = [rows for name, rows in loops.items() if _PRACTICE.search(name)]
    return ~np.any([nowhere, *trials], axis=0), np.any([nowhere, *practice], axis=0)


def _rows_in_inner_loops(rows: np.ndarray, loops: dict[str, np.ndarray]) -> int:
    """Count a loop's rows that smaller loops wrote. If they are few, the loop itself has trials."""
    smaller = [other for other in loops.values() if other.sum() < rows.sum()]
    return int((np.any(smaller, axis=0) & rows).sum())


def _chosen_rows(table: Table, log: Log) -> np.ndarray:
    chosen = np.ones(len(table.cells), bool)
    for name, patterns in log.where.items():
        with errors_at_option("where", name):
            texts = table.texts(table.require(name))
            levels = [text for text in dict.fromkeys(texts) if text]
            fitting = [text for text in levels if any(_fits(p, text) for p in patterns)]
            if not fitting:
                raise ErpflowError(
                    f"no row of {table.path.name} has {name} {listing(patterns)}.",
                    f"Choose from: {listing(levels)}.",
                )
        chosen &= np.isin(texts, fitting)
    return chosen


def _fits(pattern: str, text: str) -> bool:
    numbers, number = parse_range(pattern), code_name(text)
    return matches(pattern, text) or bool(numbers and number.isdecimal() and int(number) in numbers)
