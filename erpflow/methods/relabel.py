"""Make relabellings of the observations: either all of them, or a seeded random sample.

Resample 0 is the observed labelling, except in a bootstrap. A random resample depends only on the
seed and its own number, so it does not matter which worker draws it, or in what batch. The
generator (SplitMix64) is written out here so that no library upgrade can change a published
p-value. Functions with `start` and `stop` return the resamples in that range, without `stop`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from erpflow.methods.compiling import compiled

_STEP = np.uint64(0x9E3779B97F4A7C15)
_BLOCK_STEP = 0xD1B54A32D192ED03


@dataclass(frozen=True)
class Draws:
    """This class says which relabellings make up a null distribution."""

    size: int
    """This is the number of relabellings, including the observed one."""
    enumerated: bool
    """If True, every possible relabelling is used once. Otherwise they are drawn at random."""
    seed: int
    """This is the seed of the random relabellings."""

    @classmethod
    def choose(cls, n_relabellings: int, resamples: int, seed: int) -> "Draws":
        """Return all relabellings if there are at most `resamples`, and a random sample if not."""
        if n_relabellings <= resamples:
            return cls(n_relabellings, True, seed)
        return cls(resamples + 1, False, seed)


def count_shuffles(sizes: Sequence[int]) -> int:
    """Return the number of ways to assign observations to groups of these sizes."""
    ways, n_assigned = 1, 0
    for size in sizes:
        n_assigned += int(size)
        ways *= math.comb(n_assigned, int(size))
    return ways


def count_shuffles_within(groups: np.ndarray, blocks: np.ndarray | None) -> int:
    """Return the number of ways to shuffle `groups` (observation,) within `blocks`, if any."""
    return math.prod(
        count_shuffles(np.bincount(groups[members]).tolist()) for members in _members(blocks)
    )


def is_symmetric_within(values: np.ndarray, blocks: np.ndarray | None) -> bool:
    """Return whether some shuffle within `blocks` negates all `values` (observation,)."""
    ordered = (np.sort(values[members]) for members in _members(blocks))
    return all(np.allclose(each, -each[::-1]) for each in ordered)


def _members(blocks: np.ndarray | None) -> Sequence[np.ndarray | slice]:
    """Return an index of each block's observations, in the order of the blocks' numbers."""
    if blocks is None:
        return [slice(None)]
    return [np.flatnonzero(blocks == block) for block in np.unique(blocks)]


def sign_flips(n: int, draws: Draws, start: int, stop: int) -> np.ndarray:
    """Return signs (±1) for `n` observations, of shape (resample, observation)."""
    if draws.enumerated:
        bits = (np.arange(start, stop)[:, None] >> np.arange(n)) & 1
        return (1 - 2 * bits).astype(np.int8)
    signs = np.ones((stop - start, n), np.int8)
    _sample_signs(np.uint64(draws.seed), start, signs)
    return signs


def shuffles(
    groups: np.ndarray, draws: Draws, start: int, stop: int, blocks: np.ndarray | None = None
) -> np.ndarray:
    """Return shuffled copies of `groups` (observation,), of shape (resample, observation).

    With `blocks` (observation,), labels are exchanged only between observations of one block.
    """
    groups = np.array(groups, dtype=np.int32)
    if blocks is not None:
        return _shuffles_within(groups, draws, start, stop, blocks)
    if not draws.enumerated:
        return _sample_shuffles(groups, np.uint64(draws.seed), start, stop)
    assigned = np.empty((stop - start, groups.size), np.int32)
    by_group = np.argsort(groups, kind="stable")
    assigned[:, by_group] = _list_shuffles(np.bincount(groups), draws.size, start, stop)
    return assigned


def _shuffles_within(
    groups: np.ndarray, draws: Draws, start: int, stop: int, blocks: np.ndarray
) -> np.ndarray:
    """Shuffle each block on its own, and return the groups with shape (resample, observation)."""
    assigned = np.empty((stop - start, groups.size), np.int32)
    numbers = np.arange(start, stop)
    for place, members in enumerate(_members(blocks)):
        own = groups[members]
        if draws.enumerated:  # A resample's number has one digit per block.
            ways = count_shuffles_within(own, None)
            numbers, digits = np.divmod(numbers, ways)
            assigned[:, members] = shuffles(own, Draws(ways, True, 0), 0, ways)[digits]
        else:
            seed = (draws.seed + place * _BLOCK_STEP) % 2**64
            assigned[:, members] = _sample_shuffles(own, np.uint64(seed), start, stop)
    return assigned


def bootstraps(n: int, draws: Draws, start: int, stop: int) -> np.ndarray:
    """Return indices of `n` observations drawn with replacement, of shape (resample, n)."""
    return _sample_with_replacement(n, np.uint64(draws.seed), start, stop)


def distinct_picks(n: int, size: int, count: int, seed: int) -> np.ndarray:
    """Return `count` random sets of `size` different indices below `n`, of shape (count, size)."""
    return _sample_distinct(n, size, count, np.uint64(seed))


@compiled()
def _sample_distinct(n: int, size: int, count: int, seed: np.uint64) -> np.ndarray:
    """Draw indices below `n` without replacement, and return them with shape (count, size)."""
    drawn = np.empty((count, size), np.int64)
    for number in range(count):
        state = _initial_state(seed, number)
        for i in range(size):  # Floyd's algorithm
            state += _STEP
            pick = np.int64(_mix(state) % np.uint64(n - size + i + 1))
            drawn[number, i] = n - size + i if (drawn[number, :i] == pick).any() else pick
    return drawn


@compiled()
def _sample_with_replacement(n: int, seed: np.uint64, start: int, stop: int) -> np.ndarray:
    """Draw indices below `n` with replacement, and return them with shape (resample, n)."""
    drawn = np.empty((stop - start, n), np.int64)
    for resample in range(start, stop):
        state = _initial_state(seed, resample)
        for i in range(n):
            state += _STEP
            drawn[resample - start, i] = np.int64(_mix(state) % np.uint64(n))
    return drawn


@compiled()
def _mix(state: np.uint64) -> np.uint64:
    """Return the 64 random bits that SplitMix64 makes of one state."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@compiled()
def _initial_state(seed: np.uint64, resample: int) -> np.uint64:
    """Return the state from which the generator starts for one resample."""
    return _mix(_mix(seed + _STEP) + np.uint64(resample) * _STEP)


@compiled()
def _sample_signs(seed: np.uint64, start: int, signs: np.ndarray) -> None:
    """Fill `signs` (resample, observation) at random, but leave those of resample 0 as they are."""
    count, n = signs.shape
    for resample in range(max(start, 1), start + count):
        state = _initial_state(seed, resample)
        for i in range(n):
            state += _STEP
            signs[resample - start, i] = 1 - 2 * np.int8(_mix(state) >> np.uint64(63))


@compiled()
def _sample_shuffles(groups: np.ndarray, seed: np.uint64, start: int, stop: int) -> np.ndarray:
    """Return random orders of `groups` (resample, observation). Resample 0 is as given."""
    assigned = np.empty((stop - start, groups.size), np.int32)
    for resample in range(start, stop):
        row = assigned[resample - start]
        for i in range(groups.size):
            row[i] = groups[i]
        if resample == 0:
            continue
        state = _initial_state(seed, resample)
        for i in range(groups.size - 1, 0, -1):  # Fisher-Yates
            state += _STEP
            j = np.int64(_mix(state) % np.uint64(i + 1))
            row[i], row[j] = row[j], row[i]
    return assigned


@compiled()
def _list_shuffles(sizes: np.ndarray, total: int, start: int, stop: int) -> np.ndarray:
    """Return assignments to groups of these sizes (group,), of shape (resample, observation).

    All `total` assignments are numbered in dictionary order, and each is computed from its number.
    """
    n = sizes.sum()
    assigned = np.empty((stop - start, n), np.int32)
    for resample in range(start, stop):
        remaining, rank, ways = sizes.copy(), resample, total
        for i in range(n):
            for group in range(remaining.size):
                ways_with_group = ways * remaining[group] // (n - i)
                if rank < ways_with_group:
                    assigned[resample - start, i] = group
                    remaining[group] -= 1
                    ways = ways_with_group
                    break
                rank -= ways_with_group
    return assigned
