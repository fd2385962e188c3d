"""Turn the labels of samples into final segments: fill between peaks, merge, and drop at edges.

Labels are handled as *runs* of equal values. What becomes of a run depends only on its length and
on the values of its two neighbours. A long sequence can therefore pass through in pieces, with two
runs held back at a time, and the result does not depend on where it was cut.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

UNLABELLED = -1
OPEN = -2
"""This marks a usable sample that takes the state of the nearest sample that has one."""
_END = -3


class Runs(NamedTuple):
    """This holds consecutive runs of labels, as two arrays of shape (run,)."""

    values: np.ndarray
    """This is the label of each run."""
    lengths: np.ndarray
    """This is the number of samples in each run."""


_Change = Callable[[np.ndarray, Runs, np.ndarray], Runs]


def gfp_peaks(power: np.ndarray) -> np.ndarray:
    """Return a mask of the local maxima of `power`, which has shape (..., time).

    A peak needs a usable sample on each side. Of several equal samples, the first counts.
    """
    ends = [(0, 0)] * (power.ndim - 1) + [(1, 1)]
    beside = np.pad(np.where(power > 0, power, np.inf), ends, constant_values=np.inf)
    return (power > beside[..., :-2]) & (power >= beside[..., 2:])


def only_at_peaks(labels: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Return the labels (..., time) with `OPEN` at every usable sample that is not a GFP peak."""
    return np.where(gfp_peaks(power) | (labels < 0), labels, np.int8(OPEN))


def final_labels(
    pieces: Iterable[np.ndarray], sizes: Sequence[int], shortest: int, drop_edges: bool
) -> Iterator[np.ndarray]:
    """Yield the final labels of one sequence, which arrives in `pieces` of the given `sizes`.

    First, `OPEN` samples take the nearest state. Then segments of fewer than `shortest` samples are
    shared out between the nearest longer ones. Last, if `drop_edges` is true, the segments that
    touch an end or an unlabelled sample lose their label. No state reaches across such a sample.
    """
    changes: list[_Change] = [_fill]
    if shortest > 1:
        changes += [partial(_open_short, shortest), _fill]
    if drop_edges:
        changes.append(_drop_cut)
    stream: Iterator[Runs] = (Runs(piece, np.ones(piece.size, np.int64)) for piece in pieces)
    for change in changes:
        stream = _changed(change, stream)
    return _as_samples(stream, sizes)


def final_labels_of_each(labels: np.ndarray, shortest: int, drop_edges: bool) -> np.ndarray:
    """Apply `final_labels` to each row of `labels` (sequence, time) separately."""
    apart = np.pad(labels, ((0, 0), (0, 1)), constant_values=UNLABELLED)
    (final,) = final_labels([apart.ravel()], [apart.size], shortest, drop_edges)
    return np.ascontiguousarray(final.reshape(apart.shape)[:, :-1])


def _fill(before: np.ndarray, runs: Runs, after: np.ndarray) -> Runs:
    """Give each half of an open run to its neighbour. A middle sample goes to the earlier one."""
    first, second = np.where(before >= 0, before, after), np.where(after >= 0, after, before)
    halves = np.maximum(np.stack([first, second], axis=1), UNLABELLED)
    values = np.where(runs.values[:, None] == OPEN, halves, runs.values[:, None]).ravel()
    lengths = np.stack([(runs.lengths + 1) // 2, runs.lengths // 2], axis=1).ravel()
    return Runs(values[lengths > 0], lengths[lengths > 0])


def _open_short(shortest: int, _before: np.ndarray, runs: Runs, _after: np.ndarray) -> Runs:
    is_short = (runs.values >= 0) & (runs.lengths < shortest)
    return Runs(np.where(is_short, OPEN, runs.values), runs.lengths)


def _drop_cut(before: np.ndarray, runs: Runs, after: np.ndarray) -> Runs:
    return Runs(np.where((before < 0) | (after < 0), UNLABELLED, runs.values), runs.lengths)


def _changed(change: _Change, stream: Iterable[Runs]) -> Iterator[Runs]:
    """Apply `change` to every run, as soon as it is complete and both its neighbours are known."""
    held = end = Runs(np.array([_END], np.int8), np.zeros(1, np.int64))
    for piece in chain(stream, [end]):
        values, lengths = _joined(held, piece)
        yield change(values[:-2], Runs(values[1:-1], lengths[1:-1]), values[2:])
        held = Runs(values[-2:], lengths[-2:])


def _joined(first: Runs, second: Runs) -> Runs:
    """Put two sets of runs in a row, and make one run of neighbours with the same value."""
    values, lengths = (np.concatenate(pair) for pair in zip(first, second, strict=True))
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    return Runs(values[starts], np.add.reduceat(lengths, starts))


def _as_samples(stream: Iterator[Runs], sizes: Sequence[int]) -> Iterator[np.ndarray]:
    """Yield the labels that the runs stand for, in arrays of the given sizes."""
    values, lengths = np.zeros(0, np.int8), np.zeros(0, np.int64)
    for size in sizes:
        while lengths.sum() < size:
            more = next(stream)
            values, lengths = np.r_[values, more.values], np.r_[lengths, more.lengths]
        taken = np.diff(np.minimum(lengths.cumsum(), size), prepend=0)
        yield np.repeat(values, taken).astype(np.int8)
        left = lengths > taken
        values, lengths = values[left], (lengths - taken)[left]
