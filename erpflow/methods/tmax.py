"""Find the most extreme scores of each resample, for the null distributions of tmax and GFWER."""

from dataclasses import dataclass

import numpy as np

from erpflow.methods.compiling import compiled
from erpflow.methods.design import Scale

_BITS = 6  # This many observations share a table of signed sums.
_WIDTH = 256  # A table has this many points, so that the tables stay in the second-level cache.
_STRIDE = 512  # This many points are screened together for a new extreme.
MOST_TABULATED = 90
"""With more observations than this, a matrix product is faster than tables."""


@dataclass(frozen=True)
class RankedExtreme:
    """This `Summary` finds each map's `rank`-th most extreme statistic."""

    rank: int
    """The rank is 1 for tmax, and u + 1 for GFWER."""
    tail: int
    """The tail is 0 for both sides, 1 for greater and -1 for less."""

    def __call__(self, scores: np.ndarray, scale: Scale) -> np.ndarray:
        """Reduce scores (resample, point) to the extremity of that statistic (resample,)."""
        top = np.full((len(scores), self.rank), -np.inf)
        _top_of_maps(scores, self.tail, top)
        return scale.statistic(top[:, -1])


def update_top_signed_sums(
    signs: np.ndarray, values: np.ndarray, tail: int, top: np.ndarray
) -> None:
    """Merge the extremes of `signs @ values` into `top` (resample, rank), the largest first.

    `signs` has shape (resample, observation), and `values` (observation, point) holds whole
    numbers. The product is never formed. Instead, all signed sums of each small set of observations
    are put in a table once, and a resample adds up one row of each table.
    """
    n_tables = -(-signs.shape[1] // _BITS)
    flipped = np.zeros((len(signs), n_tables * _BITS), bool)
    flipped[:, : signs.shape[1]] = signs < 0
    patterns = np.packbits(flipped.reshape(len(signs), n_tables, _BITS), 2, bitorder="little")
    rows = patterns[:, :, 0] + (np.arange(n_tables, dtype=np.uint32) << _BITS)
    _top_from_tables(rows, values, tail, top)


@compiled()
def _insert_extremes(top: np.ndarray, scores: np.ndarray, tail: int) -> None:
    """Merge the extremities of `scores` (point,) into `top` (rank,), the largest first."""
    last = top.size - 1
    for score in scores:
        value = abs(score) if tail == 0 else tail * score
        if value > top[last]:
            place = last
            while place > 0 and top[place - 1] < value:
                top[place] = top[place - 1]
                place -= 1
            top[place] = value


@compiled()
def _top_of_maps(scores: np.ndarray, tail: int, top: np.ndarray) -> None:
    """Merge the extremities of `scores` (resample, point) into `top` (resample, rank)."""
    for resample in range(len(scores)):
        for start in range(0, scores.shape[1], _STRIDE):
            part, lowest_kept = scores[resample, start : start + _STRIDE], top[resample, -1]
            n_beyond = 0
            # The compiler can vectorise a count, but not a running maximum.
            for point in range(part.size):
                n_beyond += abs(part[point]) > lowest_kept
            if n_beyond:
                _insert_extremes(top[resample], part, tail)


@compiled()
def _tabulate(values: np.ndarray, start: int, tables: np.ndarray) -> None:
    """Fill `tables` (row, point) with all signed sums of each set of `_BITS` observations.

    `values` has shape (observation, point). Up to `_WIDTH` points are used, from `start` on.
    """
    width = min(_WIDTH, values.shape[1] - start)
    for table in range(len(tables) >> _BITS):
        first, members = table << _BITS, min(_BITS, len(values) - table * _BITS)
        for point in range(width):
            tables[first, point] = 0
        for bit in range(members):
            member = values[table * _BITS + bit, start : start + width]
            for pattern in range(1 << bit):
                plus, minus = tables[first + pattern], tables[first + pattern + (1 << bit)]
                for point in range(width):
                    minus[point] = plus[point] - np.int32(member[point])
                for point in range(width):
                    plus[point] += np.int32(member[point])


@compiled()
def _top_from_tables(rows: np.ndarray, values: np.ndarray, tail: int, top: np.ndarray) -> None:
    """Merge the extreme signed sums of `values` (observation, point) into `top` (resample, rank).

    `rows` (resample, table) says which row of each table a resample adds up.
    """
    n_tables = rows.shape[1]
    zero = np.uint32(n_tables << _BITS)  # This row of zeros stands in for missing tables.
    tables = np.zeros((zero + 1, _WIDTH), np.int32)
    sums = np.zeros(_WIDTH, np.int32)
    for start in range(0, values.shape[1], _WIDTH):
        width = min(_WIDTH, values.shape[1] - start)
        _tabulate(values, start, tables)
        for resample in range(len(rows)):
            low, high = np.int32(0), np.int32(0)
            for k in range(0, n_tables, 5):
                a = rows[resample, k]
                b = rows[resample, k + 1] if k + 1 < n_tables else zero
                c = rows[resample, k + 2] if k + 2 < n_tables else zero
                d = rows[resample, k + 3] if k + 3 < n_tables else zero
                e = rows[resample, k + 4] if k + 4 < n_tables else zero
                carry = np.int32(-1 if k else 0)
                low, high = np.int32(2**31 - 1), np.int32(1 - 2**31)
                for i in range(width):
                    total = np.int32(
                        (sums[i] & carry)
                        + (tables[a, i] + tables[b, i] + tables[c, i] + tables[d, i] + tables[e, i])
                    )
                    sums[i] = total
                    low, high = min(low, total), max(high, total)
            best = max(high, -low) if tail == 0 else (high if tail > 0 else -low)
            if best > top[resample, -1]:
                if top.shape[1] == 1:
                    top[resample, 0] = best
                else:
                    _insert_extremes(top[resample], sums[:width], tail)
