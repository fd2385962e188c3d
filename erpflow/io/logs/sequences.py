"""Align a sequence of trials with a sequence of rows, by their codes or by their times.

A pairing is an array that holds each trial's row, or -1 if the trial has none. `fits` has the shape
(trial, row), and says which trials and rows have the same code.
"""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

TOLERANCE = 0.04
"""The seconds by which a logged time may miss its marker, which is over two frames of a screen."""
DRIFT = 3e-4
"""The largest share by which the clocks of two computers are taken to run apart."""
ENOUGH = 0.8
"""The share of the shorter sequence that must be paired before the two count as one session."""
_CLEAR_LEAD = 3  # the number of pairs by which the best pairing must beat the next


class Alignment(NamedTuple):
    """The best pairing of trials and rows."""

    rows: np.ndarray
    """The row of each trial, or -1."""
    doubtful: np.ndarray
    """Whether each trial is paired differently in another pairing that is just as good."""


def align_codes(fits: np.ndarray) -> Alignment:
    """Pair as many trials and rows as possible without changing the order of either.

    This finds the longest common subsequences. A trial is doubtful if they do not all treat it
    alike, with one exception: if the whole shorter sequence equals the start or the end of one that
    has at least three more items, a single late start or early stop is the explanation.
    """
    n, m = fits.shape
    before = _common_lengths(fits)
    after = _common_lengths(fits[::-1, ::-1])[::-1, ::-1]
    best = before[n, m]
    possible = fits & (before[:-1, :-1] + after[1:, 1:] + 1 == best)
    may_lack_row = (before[:-1] + after[1:] == best).any(axis=1)
    doubtful = possible.sum(axis=1) + may_lack_row > 1
    if doubtful.any() and abs(n - m) >= _CLEAR_LEAD:
        shifts = [s for s in range(min(0, m - n), max(0, m - n) + 1) if fits.diagonal(s).all()]
        if shifts in ([0], [m - n]):
            rows = np.arange(n) + shifts[0]
            return Alignment(np.where((rows >= 0) & (rows < m), rows, -1), np.zeros(n, bool))
    rows, last = np.full(n, -1), -1
    for trial in range(n):
        n_paired = before[trial, :-1] == np.count_nonzero(rows >= 0)
        if (later := np.flatnonzero((possible[trial] & n_paired)[last + 1 :])).size:
            rows[trial] = last = last + 1 + later[0]
    return Alignment(rows, doubtful)


def _common_lengths(fits: np.ndarray) -> np.ndarray:
    """Return the most pairs that the first i trials and the first j rows can form, as (i, j)."""
    kind = np.int16 if min(fits.shape) < 2**14 else np.int32
    lengths = np.zeros((fits.shape[0] + 1, fits.shape[1] + 1), kind)
    for i, row in enumerate(fits):
        lengths[i + 1, 1:] = np.maximum.accumulate(
            np.maximum(lengths[i, 1:], lengths[i, :-1] + row)
        )
    return lengths


def align_times(
    trials: np.ndarray, rows: np.ndarray, fits: np.ndarray, hints: Sequence[tuple[int, int]] = ()
) -> tuple[list[np.ndarray], bool]:
    """Pair trials and rows by their increasing times in seconds, on clocks with unknown zeros.

    Return the best pairings and whether the first is clearly the right one. The list is empty if
    none pairs enough trials. `hints` are pairs of a trial and a row that should be tried.
    """
    n, m = fits.shape
    if min(n, m) < 4:
        return [], False
    tolerance = min(TOLERANCE, float(np.median(np.diff(rows))) / 4)
    anchors = [(0, 0), (n - 1, m - 1), *hints, *_likely_pairs(trials, rows, fits, tolerance)]
    pairings: list[np.ndarray] = []
    followed = (_follow(trials, rows, fits, anchor, tolerance) for anchor in anchors)
    for pairing in sorted(followed, key=_count_pairs, reverse=True):
        if not any(((pairing == other) & (other >= 0)).any() for other in pairings):
            pairings.append(pairing)
    best, second = (*map(_count_pairs, pairings), 0)[:2]
    if best < max(4, ENOUGH * min(n, m)):
        return [], False
    ends_agree = pairings[0][0] == 0 and pairings[0][-1] == m - 1
    is_clear = best - second >= (1 if ends_agree else _CLEAR_LEAD)
    return [pairing for pairing in pairings if _count_pairs(pairing) == best], is_clear


def _count_pairs(pairing: np.ndarray) -> int:
    return int(np.count_nonzero(pairing >= 0))


def _likely_pairs(
    trials: np.ndarray, rows: np.ndarray, fits: np.ndarray, tolerance: float
) -> list[tuple[int, int]]:
    """Return one pair for each of the differences between the clocks that most pairs share."""
    some = np.arange(0, trials.size, -(-trials.size // 300))
    which, row = np.nonzero(fits[some])
    differences = rows[row] - trials[some[which]]
    order = np.argsort(differences)
    differences = differences[order]
    votes = np.searchsorted(differences, differences + 2 * tolerance) - np.arange(order.size)
    pairs: list[tuple[int, int]] = []
    while len(pairs) < 12 and votes.any():
        middle = int(votes.argmax() + votes.max() // 2)
        pairs.append((int(some[which[order[middle]]]), int(row[order[middle]])))
        votes[np.abs(differences - differences[middle]) <= 3 * tolerance] = 0
    return pairs


def _follow(
    trials: np.ndarray,
    rows: np.ndarray,
    fits: np.ndarray,
    anchor: tuple[int, int],
    tolerance: float,
) -> np.ndarray:
    """Pair the trials outwards from one pair, while following the drift between the clocks."""
    pairing, taken = np.full(trials.size, -1), set()
    times, stamps = trials.tolist(), rows.tolist()
    for walk in (range(anchor[0], len(times)), range(anchor[0] - 1, -1, -1)):
        last = times[anchor[0]]
        offset = stamps[anchor[1]] - last
        for trial in walk:
            expected = times[trial] + offset
            row = min(bisect_left(stamps, expected), len(stamps) - 1)
            if row and expected - stamps[row - 1] < stamps[row] - expected:
                row -= 1
            error = stamps[row] - expected
            is_near = abs(error) <= tolerance + DRIFT * abs(times[trial] - last)
            if is_near and fits[trial, row] and row not in taken:
                pairing[trial], last, offset = row, times[trial], offset + error / 2
                taken.add(row)
    return pairing
