"""Notice a log whose rows are no longer in the order of the trials, as after sorting in Excel."""

from dataclasses import replace

import numpy as np

from erpflow.core.errors import ErpflowError, listing
from erpflow.io.logs.comparison import Comparison, Pairing
from erpflow.io.logs.evidence import find_onsets, onset_columns
from erpflow.io.logs.options import Log
from erpflow.io.logs.pairing import Matcher
from erpflow.io.logs.rows import TRIAL_COLUMNS

_FEWEST_TIMES = 5


def pair_unless_sorted(matcher: Matcher, log: Log, rate: float) -> Pairing:
    """Return the matcher's pairing, but warn or refuse if the rows seem to have been sorted."""
    rows = matcher.kinds.selections(matcher.rows)[0]
    _refuse_sorted_onsets(matcher, rows, log, rate)
    order = None if matcher.by_number else _order_of_numbers(matcher, rows)
    if order is None:
        return matcher.pair()
    try:
        pairing = matcher.pair()
    except ErpflowError as error:
        error.remedy = f"In that table, {_describe_order(matcher, rows)} {error.remedy}"
        raise
    if not _is_confirmed(matcher, pairing, rows, order):
        matcher.warnings.append(
            f"the rows of {matcher.table.path.name} were matched to its trials in their order, but "
            f"{_describe_order(matcher, rows)} If that column does not count the trials, rename it."
        )
    return pairing


def _order_of_numbers(known: Comparison, rows: np.ndarray) -> np.ndarray | None:
    """Return the order that the rows' trial numbers give, if that is not the order they are in."""
    if known.numbers is None or np.isnan(numbers := known.numbers[rows]).any():
        return None
    blocks = np.zeros(rows.size, int)
    if _repeat(numbers) and (column := known.table.find(["block"])):
        _, first, which = np.unique(
            known.table.texts(column)[rows], return_index=True, return_inverse=True
        )
        blocks = first[which]
    if len(set(zip(blocks, numbers, strict=True))) < rows.size:
        return None
    order = np.lexsort((numbers, blocks))
    return order if (np.diff(order) < 0).any() else None


def _repeat(numbers: np.ndarray) -> bool:
    return np.unique(numbers).size < numbers.size


def _describe_order(known: Comparison, rows: np.ndarray) -> str:
    assert known.numbers is not None
    numbers, column = known.numbers[rows], known.table.find(TRIAL_COLUMNS)
    fall = max(0, int(np.argmax(np.diff(numbers) < 0)) - 2)
    example = listing(f"{number:g}" for number in numbers[fall : fall + 5])
    if _repeat(numbers):
        remedy = f"sort it by block and {column} again"
    elif column == known.table.find(["trial"]):
        remedy = f"give {known.advice('on: trial')}"
    else:
        remedy = f"sort it by {column} again"
    return f"the numbers under {column} are out of order ({example}). If it was sorted, {remedy}."


def _is_confirmed(known: Comparison, pairing: Pairing, rows: np.ndarray, order: np.ndarray) -> bool:
    """Return whether the recording shows that the rows are right in the order that they have."""
    if known.codes and pairing.by.startswith("the codes"):
        codes = known.codes.values[rows]
        return not np.array_equal(codes, codes[order])
    return bool(pairing.by)


def _refuse_sorted_onsets(matcher: Matcher, rows: np.ndarray, log: Log, rate: float) -> None:
    """Refuse a log whose onsets are those of the events, but in another order."""
    table = matcher.table
    for column in onset_columns(table, log):
        times = np.array([table.parse_number(text) for text in table.texts(column)[rows]], float)
        timed, times = rows[np.isfinite(times)], times[np.isfinite(times)]
        if timed.size < _FEWEST_TIMES or (np.diff(times) >= 0).all() or _repeat(times):
            continue
        ordered = timed[np.argsort(times)]
        try:
            stated = log.model_copy(update={"onset": column})
            onsets = find_onsets(table, ordered, matcher.trials, stated, rate)
            by_time = replace(
                matcher, rows=ordered, codes=None, onsets=onsets, by_number=False, warnings=[]
            )
            if not by_time.pair().by.startswith("the times"):
                continue
        except ErpflowError:
            continue
        is_numbered = (
            matcher.numbers is not None
            and table.find(["trial"])
            and (np.diff(matcher.numbers[ordered]) > 0).all()
        )
        remedy = f"Sort the rows by {column}"
        if is_numbered:
            remedy = f"Give {matcher.advice('on: trial')}, or sort the rows by {column}"
        raise ErpflowError(
            f"the rows of {table.path.name} are not in the order of the trials of {matcher.name}: "
            f"the times under {column} fit its events only after sorting.",
            f"{remedy}. If those times mean something else, give `onset: none`.",
        )
