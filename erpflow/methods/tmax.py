"""The most extreme scores of each resample: the null distributions of tmax and GFWER."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from erpflow.methods.design import Scale

_BITS = 6  # observations that share a table of signed sums
_WIDTH = 256  # points in a table, so that the tables stay in the second-level cache
_STRIDE = 512  # points that are screened together for a new extreme
MOST_TABULATED = 90
"""With more observations than this, a matrix product is faster than tables."""


@dataclass(frozen=True)
class RankedExtreme:
    """Each map's `rank`-th most extreme statistic: 1 for tmax, u + 1 for GFWER."""

    rank: int
    tail: int

    def __call__(self, scores: np.ndarray, scale: Scale) -> np.ndarray:
        top = np.full((len(scores), self.rank), -np.inf)
        _top_of_maps(scores, self.tail, top)
        return scale.statistic(top[:, -1])


def update_top_signed_sums(
    signs: np.ndarray, values: np.ndarray, tail: int, top: np.ndarray
) -> None:
    """Merge the extremes of `signs @ values` into `top`, (resample, rank), falling along rank.

    `values` are whole numbers. The product is never formed: all signed sums of each few
    observations are tabulated once, and a resample adds up one row of each table.
    """
    n_tables = -(-signs.shape[1] // _BITS)
    flipped = np.zeros((len(signs), n_tables * _BITS), bool)
    flipped[:, : signs.shape[1]] = signs < 0
    patterns = np.packbits(flipped.reshape(len(signs), n_tables, _BITS), 2, bitorder="little")
    rows = patterns[:, :, 0] + (np.arange(n_tables, dtype=np.uint32) << _BITS)
    _top_from_tables(rows, values, tail, top)


@njit(cache=True, nogil=True)
def _insert(top: np.ndarray, scores: np.ndarray, tail: int) -> None:
    last = top.size - 1
    for score in scores:
        value = abs(score) if tail == 0 else tail * score
        if value > top[last]:
            place = last
            while place > 0 and top[place - 1] < value:
                top[place] = top[place - 1]
                place -= 1
            top[place] = value


@njit(cache=True, nogil=True)
def _top_of_maps(scores: np.ndarray, tail: int, top: np.ndarray) -> None:
    for resample in range(len(scores)):
        for start in range(0, scores.shape[1], _STRIDE):
            part, bar = scores[resample, start : start + _STRIDE], top[resample, -1]
            beyond = 0
            for point in range(part.size):  # counting vectorises, where a running maximum does not
                beyond += abs(part[point]) > bar
            if beyond:
                _insert(top[resample], part, tail)


@njit(cache=True, nogil=True)
def _tabulate(values: np.ndarray, start: int, tables: np.ndarray) -> None:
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


@njit(cache=True, nogil=True)
def _top_from_tables(rows: np.ndarray, values: np.ndarray, tail: int, top: np.ndarray) -> None:
    n_tables = rows.shape[1]
    zero = np.uint32(n_tables << _BITS)  # a row of zeros stands in for tables that are not there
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
                    _insert(top[resample], sums[:width], tail)
