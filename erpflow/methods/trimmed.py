"""Tests of trimmed means (Tukey & McLaughlin 1963; Yuen 1974), as LIMO has them.

Values are (value, point). A paired unit has its two values together. The kernel takes each sample
as a list of places in a pool of values, which serves the observed labels and any relabelling.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numba import njit

from erpflow.methods.design import Scale
from erpflow.methods.relabel import Draws, count_shuffles, shuffles, sign_flips
from erpflow.methods.student import Contrast, critical_t

_ONE_SAMPLE, _PAIRED = 0, 1


@dataclass(frozen=True, eq=False)
class TrimmedDesign:
    """`groups` has an entry for each unit: 0 for the first sample, 1 for an independent second."""

    kind: Literal["one-sample", "paired", "independent"]
    groups: np.ndarray
    trim: float

    dtype = np.float64
    scale = Scale(slack=1e-9)
    includes_observed = True

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.groups)

    @property
    def _shuffled(self) -> bool:
        return self.kind == "independent"

    @property
    def exact(self) -> bool:
        return not self._shuffled

    @property
    def description(self) -> str:
        return "flipped signs" if self.kind == "one-sample" else "shuffled labels"

    @property
    def caveat(self) -> str:
        unequal = self.sizes.max() > 1.2 * self.sizes.min()
        return (
            "Shuffling unequal groups errs more often than alpha if their variances differ."
            * bool(unequal)
        )

    @property
    def n_relabellings(self) -> int:
        return count_shuffles(self.sizes.tolist()) if self._shuffled else 2**self.groups.size

    @property
    def mirrored(self) -> bool:
        return len(set(self.sizes)) == 1

    @cached_property
    def _cuts(self) -> np.ndarray:
        return np.floor(self.trim * self.sizes + 1e-9).astype(np.int64)

    def threshold(self, p: float, tail: int) -> float:
        return float(critical_t(p, (self.sizes - 2 * self._cuts - 1).sum(), tail))

    def observe(self, values: np.ndarray) -> Contrast:
        places = self.relabel(Draws(1, False, 0), 0, 1)
        estimate, first, second = self._run(places, self.prepare(values))[:, 0]
        left = self.sizes - 2 * self._cuts - 1.0
        with np.errstate(divide="ignore", invalid="ignore"):
            df = (first + second) ** 2 / (first**2 / left[0] + second**2 / left[-1])
        return Contrast(
            estimate, np.sqrt(first + second), df if self._shuffled else np.full_like(df, left[0])
        )

    def relabel(self, draws: Draws, start: int, stop: int) -> np.ndarray:
        """(resample, place): the first sample's places in the pool, then the others."""
        if self._shuffled:
            return np.argsort(shuffles(self.groups, draws, start, stop), axis=1, kind="stable")
        swapped = sign_flips(self.groups.size, draws, start, stop) < 0
        pairs = 2 * np.arange(self.groups.size)
        return np.hstack([pairs + swapped, pairs + ~swapped])

    def prepare(self, values: np.ndarray) -> np.ndarray:
        """The pool and its order. One sample is paired with its own negative."""
        if self.kind == "one-sample":
            values = np.stack([values, -values], axis=1).reshape(2 * len(values), -1)
        return np.stack([values - values.mean(axis=0), np.argsort(values, axis=0)])

    def score(self, relabellings: np.ndarray, prepared: np.ndarray, out: np.ndarray) -> None:
        for first in range(0, out.shape[1], 1024):
            estimate, one, other = self._run(relabellings, prepared[..., first : first + 1024])
            out[:, first : first + 1024] = estimate / np.sqrt(np.maximum(one + other, 1e-300))

    def _run(self, places: np.ndarray, prepared: np.ndarray) -> np.ndarray:
        pool, order = np.ascontiguousarray(prepared[0].T), prepared[1].T.astype(np.int64, order="C")
        kind = ("one-sample", "paired", "independent").index(self.kind)
        cuts = int(self._cuts[0]), int(self._cuts[-1])
        return _trimmed(
            pool, order, np.ascontiguousarray(places), int(self.sizes[0]), *cuts, self.trim, kind
        )


@njit(cache=True, nogil=True, error_model="numpy")
def _trimmed(
    pool: np.ndarray,
    order: np.ndarray,
    places: np.ndarray,
    n: int,
    cut: int,
    other_cut: int,
    trim: float,
    kind: int,
) -> np.ndarray:
    """(estimate and two parts of its variance, resample, point)."""
    size = pool.shape[1]
    out = np.zeros((3, len(places), len(pool)))
    clipped, ranked = np.empty(size), np.empty(size + 1)
    side, means, squares = np.empty(size, np.int64), np.zeros(2), np.zeros(2)
    for resample in range(len(places)):
        for i in range(size):
            side[places[resample, i]] = i >= n
        for point in range(len(pool)):
            values = pool[point]
            ahead, behind = 0, n  # deal the sorted pool into the two sorted samples
            for place in order[point]:
                second = side[place]
                ranked[behind if second else ahead] = values[place]
                ahead, behind = ahead + 1 - second, behind + second
            for sample in range(1 if kind == _ONE_SAMPLE else 2):
                start, stop, g = (n, size, other_cut) if sample else (0, n, cut)
                low, high, total = ranked[start + g], ranked[stop - 1 - g], 0.0
                for i in range(start, stop):
                    clipped[i] = min(max(values[places[resample, i]], low), high)
                    total += clipped[i]
                h = stop - start - 2 * g
                means[sample], squares[sample] = (total - g * (low + high)) / h, 0.0
                for i in range(start, stop):
                    clipped[i] -= total / (stop - start)
                    squares[sample] += clipped[i] ** 2 / (h * (h - 1))
            h = n - 2 * cut
            out[0, resample, point] = means[0] - means[1]
            if kind == _ONE_SAMPLE:
                out[1, resample, point] = (
                    squares[0] * h * (h - 1) / ((n - 1) * n * (1 - 2 * trim) ** 2)
                )
            elif kind == _PAIRED:
                for i in range(n):
                    out[1, resample, point] += (clipped[i] - clipped[n + i]) ** 2 / (h * (h - 1))
            else:
                out[1, resample, point], out[2, resample, point] = squares[0], squares[1]
    return out
