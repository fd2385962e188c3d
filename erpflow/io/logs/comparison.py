"""Hold what is known about a recording and its log, and explain why they do not match."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from erpflow.core.errors import ErpflowError, listing
from erpflow.io.logs.evidence import Codes, Onsets
from erpflow.io.logs.rows import RowKinds
from erpflow.io.logs.trials import Trial, Trials
from erpflow.io.sheets.cells import Table, advice


@dataclass(frozen=True)
class Pairing:
    """The rows of a log that belong to a sequence of trials."""

    trials: list[Trial]
    rows: np.ndarray
    """The row of each trial in the table, or -1."""
    by: str = ""
    """The evidence that shows the pairing to be right, in words. It is empty if there is none."""
    unrecorded: list[int] = field(default_factory=list)
    """The rows that should have a trial, but have none."""

    def row_of(self) -> dict[Trial, int]:
        """Return the row of each of the file's trials of the conditions, or -1."""
        pairs = zip(self.trials, self.rows.tolist(), strict=True)
        return {trial: row for trial, row in pairs if trial.number}

    def contradicts(self, other: "Pairing") -> bool:
        """Return whether the two give different rows to one trial."""
        theirs = other.row_of()
        return any(
            min(row, theirs.get(trial, -1)) >= 0 and row != theirs[trial]
            for trial, row in self.row_of().items()
        )


@dataclass
class Comparison:
    """All that is known about one recording's trials and its rows in a log."""

    name: str
    """The name of the recording."""
    trials: Trials
    table: Table
    rows: np.ndarray
    """The recording's rows, in the order of their trials."""
    kinds: RowKinds
    codes: Codes | None
    onsets: list[Onsets]
    numbers: np.ndarray | None
    """The number that the log gives to the trial of each row, or NaN, if it has such a column."""
    by_number: bool
    """Whether the recipe asks for the rows to be joined on those numbers."""
    is_settled: bool
    """Whether the recipe says which rows or trials to skip, so that numbers may have gaps."""
    warnings: list[str]

    def unrecorded(self, rows: np.ndarray, paired: np.ndarray) -> list[int]:
        """Return those of the rows that are trials of the analysis and have found no event."""
        kinds = self.kinds
        is_trial = kinds.is_chosen & ~kinds.is_instruction & ~kinds.is_practice
        if self.codes:
            is_trial &= self.codes.values != ""
        return np.setdiff1d(rows[is_trial[rows]], paired).tolist()

    def advice(self, setting: str) -> str:
        """Return the words that say where a setting of this table belongs in the recipe."""
        return advice(self.table.option, setting)

    def refusal(
        self, by: str, doubtful: list[int] | None = None, nearest: Pairing | None = None
    ) -> ErpflowError:
        """Return the error for rows that cannot be paired. `by` names the evidence that was tried."""
        rows, n = self.kinds.selections(self.rows)[0], len(self.trials.wanted)
        problem = (
            f"{self.table.path.name} has {rows.size} rows for {self.name}, which has {n} trials"
        )
        if self.trials.n_dropped:
            problem += f" and had {n + self.trials.n_dropped} at first"
        problem += "."
        if (
            self.codes
            and rows.size == n
            and (bad := self.codes.disagreements(self.trials.wanted, rows))
        ):
            problem += (
                f" In line {self.table.lines[rows[bad[0]]]}, {self.codes.values[rows[bad[0]]]!r} is "
                f"not the event of trial {bad[0] + 1}, so the rows are out of step with the trials."
            )
        if doubtful and nearest:
            near = [r for t, r in nearest.row_of().items() if t.number in doubtful and r >= 0]
            lines = f" (near line {self.table.lines[near[0]]})" if near else ""
            problem += f" By {by}, trial {number_ranges(doubtful)}{lines} may have different rows."
        elif by:
            problem += f" Even by {by}, the two cannot be matched with certainty."
        elif self.by_number:
            problem += (
                " The recording does not number its trials, so it cannot say which are lacking."
            )
        key = f'{{"{self.name}": '
        if rows.size > n:
            lines = self.table.lines[rows]
            first, last = (number_ranges(some) for some in (lines[: rows.size - n], lines[n:]))
            skip = (
                "If you know which trials were not recorded, name their lines: "
                f"{self.advice(f'skip_lines: {key}[{first}]}}')} if the recording began late, or "
                f"`[{last}]` if it ended early. `where: {{COLUMN: VALUE}}` chooses the rows that "
                "are trials."
            )
        elif rows.size < n:
            skip = (
                "Choose the events that have rows with `conditions`. If you know which trials the "
                f"table lacks, name them, as in "
                f"{self.advice(f'skip_trials: {key}[{number_ranges(range(1, n - rows.size + 1))}]}}')} "
                "for the first."
            )
        else:
            skip = (
                "Check that it is the table of this recording. If each lacks a trial, say which "
                f"with `skip_lines` and `skip_trials` under `{self.table.option}`."
            )
        column = (
            f"If {self.codes.column} does not hold event codes, give `code: none`."
            if self.codes
            else "If a column holds the events' codes or times, name it with `code` or `onset`."
        )
        return ErpflowError(problem, f"{skip} {column}")


def number_ranges(numbers: Iterable[int]) -> str:
    """Write rising numbers as a recipe would, such as `2, 7..9`."""
    runs = [
        [int(number) for _, number in run]
        for _, run in groupby(enumerate(numbers), key=lambda pair: pair[1] - pair[0])
    ]
    return listing((str(run[0]) if len(run) == 1 else f"{run[0]}..{run[-1]}" for run in runs), 20)
