"""Find the most extreme scores of each resample, for the null distributions of tmax and GFWER."""

from dataclasses import dataclass

import numpy as np

from erpflow.methods.compiling import compiled
from erpflow.methods.design import Scale

_BITS = 6  # This many observations share a table of signed sums.
_WIDTH = 512  # A table has this many points, so that the tables stay in the second-level cache.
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
    numbers whose magnitudes sum to at most 2**24 in single precision, or 2**52 in double. The
    product is never formed. Instead, all signed sums of each small set of observations are put in a
    coarse table once, and a resample adds up one row of each table. Only a sum that may be among
    the extremes is then worked out exactly.
    """
    unit = 2.0**10 if values.dtype == np.float32 else 2.0**38  # In this unit, sums fit in 16 bits.
    n_tables = -(-signs.shape[1] // _BITS)
    tables, bits = np.divmod(np.arange(signs.shape[1]), _BITS)
    # A flipped sign sets its observation's bit in the row number of its table.
    place_values = (tables[:, None] == np.arange(n_tables)) * 2.0 ** bits[:, None]
    rows = ((signs < 0) @ place_values + (np.arange(n_tables) << _BITS)).astype(np.uint32)
    # Arrays are made here, because making them in a kernel is slow to compile.
    space = np.zeros(((n_tables << _BITS) + 2) * _WIDTH + 32, np.int16)
    skipped = -space.ctypes.data % 64 // 2  # Rows are read fastest if they start with a cache line.
    space = space[skipped : skipped - 32].reshape(-1, _WIDTH)
    # In this order, one resample after another finds its first row in the first-level cache.
    order = np.argsort(rows[:, 0].astype(np.uint8), kind="stable")
    ordered = top[order]
    _top_from_tables(rows[order], signs[order], values, unit, tail, space[:-1], space[-1], ordered)
    top[order] = ordered


@compiled()
def _insert(top: np.ndarray, score: float, tail: int) -> None:
    """Merge the extremity of one score into `top` (rank,), the largest first."""
    value, place = abs(score) if tail == 0 else tail * score, top.size - 1
    if value > top[place]:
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
                own = top[resample]
                for point in range(part.size):
                    if abs(part[point]) > own[-1]:
                        _insert(own, np.float64(part[point]), tail)


@compiled()
def _tabulate(
    values: np.ndarray, unit: float, start: int, tables: np.ndarray, member: np.ndarray
) -> None:
    """Fill `tables` (row, point) with all signed sums of each set of `_BITS` observations.

    `values` has shape (observation, point). `_WIDTH` points are used, from `start` on, and the last
    one is repeated if there are fewer. Each value is cut to whole `unit`s. `member` is working space.
    """
    last, inverse = values.shape[1] - 1, 1 / unit
    for table in range(len(tables) >> _BITS):
        first = table << _BITS
        for point in range(_WIDTH):
            tables[first, point] = 0
        for bit in range(min(_BITS, len(values) - table * _BITS)):
            for point in range(_WIDTH):
                value = values[table * _BITS + bit, np.uint64(min(start + point, last))]
                member[point] = np.int16(value * inverse)
            for pattern in range(1 << bit):
                plus, minus = np.uint64(first + pattern), np.uint64(first + pattern + (1 << bit))
                for point in range(_WIDTH):
                    tables[minus, point] = tables[plus, point] - member[point]
                for point in range(_WIDTH):
                    tables[plus, point] += member[point]


@compiled()
def _top_from_tables(
    rows: np.ndarray,
    signs: np.ndarray,
    values: np.ndarray,
    unit: float,
    tail: int,
    tables: np.ndarray,
    sums: np.ndarray,
    top: np.ndarray,
) -> None:
    """Merge the extreme signed sums of `values` (observation, point) into `top` (resample, rank).

    `rows` (resample, table) says which row of each table the `signs` of a resample pick.
    `tables` (row, point) and `sums` (point,) are working space.
    """
    n_tables, n = rows.shape[1], len(values)  # A coarse sum is wrong by less than n units.
    zero = np.uint32(n_tables << _BITS)  # This row of zeros stands in for missing tables.
    for start in range(0, values.shape[1], _WIDTH):
        _tabulate(values, unit, start, tables, sums)
        for resample in range(len(rows)):
            low, high = np.int16(0), np.int16(0)
            for k in range(0, n_tables, 5):
                a = rows[resample, k]
                b = rows[resample, k + 1] if k + 1 < n_tables else zero
                c = rows[resample, k + 2] if k + 2 < n_tables else zero
                d = rows[resample, k + 3] if k + 3 < n_tables else zero
                e = rows[resample, k + 4] if k + 4 < n_tables else zero
                carry = np.int16(-1 if k else 0)
                low, high = np.int16(2**15 - 1), np.int16(1 - 2**15)
                for i in range(_WIDTH):
                    total = np.int16(
                        (sums[i] & carry)
                        + (tables[a, i] + tables[b, i] + tables[c, i] + tables[d, i] + tables[e, i])
                    )
                    sums[i] = total
                    low, high = min(low, total), max(high, total)
            best = max(high, -low) if tail == 0 else (high if tail > 0 else -low)
            needed = top[resample, -1] / unit - n
            if best < needed:
                continue
            needed = max(needed, best - 2.0 * n if top.shape[1] == 1 else -30000.0)
            above = np.int16(needed - 1 if tail >= 0 else 2**15 - 1)
            below = np.int16(1 - needed if tail <= 0 else -(2**15))
            first, last = np.int16(_WIDTH), np.int16(0)
            for i in range(_WIDTH):  # The compiler can vectorise this search.
                is_near = (sums[i] >= above) | (sums[i] <= below)
                first = min(first, np.int16(i if is_near else _WIDTH))
                last = max(last, np.int16(i if is_near else 0))
            for i in range(first, min(last + 1, values.shape[1] - start)):
                if sums[i] >= above or sums[i] <= below:
                    exact = 0.0
                    for observation in range(n):
                        exact += signs[resample, observation] * values[observation, start + i]
                    _insert(top[resample], exact, tail)
