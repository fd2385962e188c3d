"""Find the columns of a log that say the same as the recording: event codes and onset times."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.io.logs.options import Log
from erpflow.io.logs.sequences import DRIFT, TOLERANCE, align_codes
from erpflow.io.logs.trials import Trial, Trials, code_name
from erpflow.io.sheets.delimited import Table

_CODE_COLUMN = re.compile(
    r"(eeg|erp|stim|stimulus|target|parallel|event)?"
    r"((trigger|trig|marker|code|event|ttl|port|lpt|condition)s?)+(value|val|id|type|number|num|nr)?"
)
_OTHER_MEANING = re.compile(
    r"resp|key|answer|button|choice|acc|corr|prev|next|last|subj|particip|session|\.this|^run$",
    re.I,
)
_TIME_COLUMN = re.compile(r"onset|start|time|latency|sample|clock", re.I)
_ONSET_COLUMN = re.compile(r"onset(?!delay|to)|\.started", re.I)


@dataclass(frozen=True)
class Codes:
    """A column of event codes."""

    column: str
    values: np.ndarray
    """The code of each row of the table, as `code_name` spells it."""

    def fits(self, trials: list[Trial], rows: np.ndarray) -> np.ndarray:
        """Return which rows each trial may have, as (trial, row). An unknown trial may have any."""
        which, distinct = pd.factorize(self.values[rows])
        by_names = {
            names: [not names or code in names for code in distinct]
            for names in {trial.names for trial in trials}
        }
        found = np.array([by_names[trial.names] for trial in trials], bool)
        return found.reshape(len(trials), len(distinct))[:, which]

    def disagreements(self, trials: list[Trial], rows: np.ndarray) -> list[int]:
        """Return the positions at which a trial's code is not that of the row beside it."""
        codes = [self.values[row] if row >= 0 else None for row in rows]
        may_be_empty = len(set(codes) - {"", None}) > 1
        return [
            i
            for i, (trial, code) in enumerate(zip(trials, codes, strict=True))
            if trial.names
            and code is not None
            and code not in trial.names
            and (code or (trial.is_wanted and not may_be_empty))
        ]

    def named(self, trials: list[Trial], rows: np.ndarray) -> list[Trial]:
        """Return the trials whose code occurs in these rows, or is unknown."""
        logged = set(self.values[rows])
        return [trial for trial in trials if not trial.names or trial.names & logged]

    def known(self, trials: list[Trial], rows: np.ndarray) -> np.ndarray:
        """Return the rows whose code one of these trials has."""
        names = {name for trial in trials for name in trial.names}
        return rows[np.array([code in names for code in self.values[rows]], bool)]


@dataclass(frozen=True)
class Onsets:
    """A column of times, read in one possible unit."""

    column: str
    seconds: np.ndarray
    """The time of each row of the table, or NaN."""
    is_stated: bool
    """Whether the recipe or the column's name says that these are onsets."""

    def agreement(self, trials: list[Trial], rows: np.ndarray) -> float:
        """Return the share of the intervals between these trials that their rows repeat."""
        times = np.array([trial.time for trial in trials])
        stamps = np.where(rows >= 0, self.seconds[rows], np.nan)
        timed = np.isfinite(times + stamps)
        unbroken = np.diff(np.array([trial.stretch for trial in trials])[timed]) == 0
        own, logged = np.diff(times[timed])[unbroken], np.diff(stamps[timed])[unbroken]
        return float(np.mean(np.abs(own - logged) <= TOLERANCE + DRIFT * own)) if own.size else 0.0


def find_codes(table: Table, rows: np.ndarray, trials: Trials, log: Log) -> Codes | None:
    """Return the column of event codes that the recipe names or that the values reveal, if any."""
    if _is_switched_off(log.code, table):
        return None
    wanted = [trial for trial in trials.wanted if trial.names]
    if log.code:
        with errors_at_option("code"):
            codes = _read_codes(table, table.require(log.code))
            if not codes.known(trials.present, rows).size:
                names = sorted({name for trial in trials.present for name in trial.names})
                raise ErpflowError(
                    f"the values under {codes.column} in {table.path.name} "
                    f"({listing(dict.fromkeys(codes.values[rows]), 4)}) are not events of the "
                    f"recording ({listing(names, 8)}).",
                    "Name the column that holds the codes which were sent, or remove `code`.",
                )
        return codes
    found = []
    for name in table.names:
        if _OTHER_MEANING.search(name):
            continue
        codes = _read_codes(table, name, rows)
        if (known := codes.known(trials.present + trials.original, rows)).size:
            named = codes.named(wanted, rows)
            is_stated = bool(_CODE_COLUMN.fullmatch(re.sub(r"[^a-z]", "", name.casefold())))
            if named and _holds_codes(codes, is_stated, trials, rows, known):
                found.append(((len(named), is_stated, known.size), name))
    best = max(found, key=lambda item: item[0], default=None)
    return _read_codes(table, best[1]) if best else None


def _is_switched_off(option: str | None, table: Table) -> bool:
    return option is not None and option.casefold() == "none" and not table.find([option])


def _read_codes(table: Table, name: str, rows: np.ndarray | None = None) -> Codes:
    part = slice(None) if rows is None else rows
    which, distinct = pd.factorize(table.texts(name)[part])
    values = np.full(len(table.cells), "", dtype=object)
    values[part] = np.array([code_name(text) for text in distinct], dtype=object)[which]
    return Codes(name, values)


def _holds_codes(
    codes: Codes, is_stated: bool, trials: Trials, rows: np.ndarray, known: np.ndarray
) -> bool:
    """Decide whether a column that shares values with the events really lists the events."""
    n_filled = np.count_nonzero(codes.values[rows] != "")
    has_other_events = len(codes.named(trials.wanted, rows)) < len(trials.wanted)
    if known.size < n_filled and has_other_events and rows.size == len(trials.wanted):
        return False  # These are two ways of numbering, which overlap by chance.
    if is_stated:
        return True
    if known.size < n_filled / 2 or len(set(codes.values[known])) < 2:
        return False
    # A column of another name, such as a block's number, must prove itself by its sequence.
    named = [trial for trial in codes.named(trials.present, rows) if trial.names]
    fits = codes.fits(named, known)
    if len(named) == known.size and fits.diagonal().all():
        return True
    shorter = min(fits.shape)
    n_unpaired = shorter - np.count_nonzero(align_codes(fits).rows >= 0)
    if len(named) == known.size:
        return bool(np.count_nonzero(~fits.diagonal()) >= max(4, 3 * n_unpaired + 1)) and (
            n_unpaired <= max(1, shorter / 20)
        )
    return bool(shorter >= max(8, max(fits.shape) / 2) and n_unpaired <= shorter / 20)


def onset_columns(table: Table, log: Log) -> list[str]:
    """Return the columns that hold onsets by the recipe's word or by their own names."""
    if log.onset:
        return [name] if (name := table.find([log.onset])) else []
    return [name for name in table.names if _ONSET_COLUMN.search(name)]


def find_onsets(
    table: Table, rows: np.ndarray, trials: Trials, log: Log, rate: float
) -> list[Onsets]:
    """Return each column that may hold onsets, in each unit in which it lasts about as long."""
    times = [trial.time for trial in trials.present if np.isfinite(trial.time)]
    if _is_switched_off(log.onset, table) or len(times) < 2:
        return []
    with errors_at_option("onset"):
        names = (
            [table.require(log.onset)] if log.onset else filter(_TIME_COLUMN.search, table.names)
        )
    wanted = [trial.time for trial in trials.wanted]
    steps = [float(np.median(np.diff(some))) for some in (times, wanted) if len(some) > 1]
    found = []
    for name in names:
        values = np.full(len(table.cells), np.nan)
        values[rows] = [table.parse_number(text) for text in table.texts(name)[rows]]
        stamps = values[rows][np.isfinite(values[rows])]
        rises = np.diff(stamps)
        if not rises.size or np.mean(rises > 0) < 0.9:
            continue
        is_stated = bool(log.onset or _ONSET_COLUMN.search(name))
        found += [
            Onsets(name, values * unit, is_stated)
            for unit in dict.fromkeys((1.0, 1e-3, 1 / rate, 1e-4, 1e-6))
            if any(step / 8 < unit * np.median(rises) < step * 8 for step in steps)
        ]
    if log.onset and not found:
        raise ErpflowError(
            f"the values under {log.onset} in {table.path.name} do not rise like the times of the "
            "events.",
            "Name a column of onsets in seconds, milliseconds or samples, or remove `onset`.",
            "onset",
        )
    return found


def find_slip(table: Table, trials: list[Trial], rows: np.ndarray) -> tuple[str, int] | None:
    """Return a column that would tell the events exactly if the rows were moved, and by how many.

    Return None if there is none, or if a column tells the events where the rows are now.
    """
    pairs = [(trial.names, row) for trial, row in zip(trials, rows, strict=True) if row >= 0]
    events = pd.factorize(np.array([min(names, default="") for names, _ in pairs]))[0]
    if events.size < 12 or events.size - np.bincount(events).max() < 4:
        return None
    slip = None
    for name in table.names:
        levels, distinct = pd.factorize(table.texts(name)[[row for _, row in pairs]])
        if not 1 < len(distinct) <= events.size / 6 or _OTHER_MEANING.search(name):
            continue
        for shift in (0, 1, -1, 2, -2, 3, -3):
            own = events[max(0, -shift) :]
            both = set(zip(own, levels[max(0, shift) :], strict=False))
            if len(both) == max(len(distinct), events.max() + 1):
                if shift == 0:
                    return None
                slip = slip or (name, shift)
    return slip
