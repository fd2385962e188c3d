"""Test trimmed means (Tukey & McLaughlin 1963; Yuen 1974), as LIMO does.

Values have shape (value, point). The two values of a paired unit are in adjacent rows. The kernel
takes each sample as a list of indices into a pool of values, so the same code serves the observed
labels and any relabelling.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from erpflow.methods.compiling import compiled
from erpflow.methods.design import Scale
from erpflow.methods.relabel import Draws, count_shuffles, shuffles, sign_flips
from erpflow.methods.student import Contrast, critical_t
from erpflow.methods.t_designs import SHUFFLING_CAVEAT

_ONE_SAMPLE, _PAIRED = 0, 1


@dataclass(frozen=True, eq=False)
class TrimmedDesign:
    """This `Design` tests one trimmed mean, or the difference of two. Its score is t itself."""

    kind: Literal["one-sample", "paired", "independent"]
    """This says whether there is one sample, two paired samples or two independent ones."""
    groups: np.ndarray
    """This array (unit,) is 1 for the units of an independent second sample, and otherwise 0."""
    trim: float
    """This share is cut from each end of a sample."""
    welch: bool = False
    """If True, the user expects independent samples to differ in variance."""
    flipped: bool = False
    """If True, independent samples keep their units, whose signs flip about a common centre."""

    dtype = np.float64
    scale = Scale(slack=1e-9)
    includes_observed = True

    @cached_property
    def sizes(self) -> np.ndarray:
        """Return the number of units per group, of shape (group,)."""
        return np.bincount(self.groups)

    @property
    def _shuffled(self) -> bool:
        """Return whether labels are shuffled between independent groups."""
        return self.kind == "independent" and not self.flipped

    @property
    def exact(self) -> bool:
        """Return whether the null hypothesis makes all relabellings equally likely."""
        return self.kind != "independent"

    @property
    def description(self) -> str:
        """Return a phrase that says what is done to the observations."""
        if self.flipped:
            return "flipped signs of residuals"
        return "flipped signs" if self.kind == "one-sample" else "shuffled labels"

    @property
    def caveat(self) -> str:
        """Return a warning if groups of unequal variance are shuffled, or else an empty string."""
        return SHUFFLING_CAVEAT if self.welch and self._shuffled else ""

    @property
    def n_relabellings(self) -> int:
        """Return the number of possible relabellings."""
        return count_shuffles(self.sizes.tolist()) if self._shuffled else 2**self.groups.size

    @property
    def mirrored(self) -> bool:
        """Return whether each relabelling has an opposite, as all but unequal shuffles have."""
        return self.flipped or len(set(self.sizes)) == 1

    @cached_property
    def _n_trimmed(self) -> np.ndarray:
        """Return how many values are cut from each end of each group, of shape (group,)."""
        return np.floor(self.trim * self.sizes + 1e-9).astype(np.int64)

    def threshold(self, p: float, tail: int) -> float:
        """Return the extremity of t that has this uncorrected p-value."""
        return float(critical_t(p, (self.sizes - 2 * self._n_trimmed - 1).sum(), tail))

    def observe(self, values: np.ndarray) -> Contrast:
        """Return the contrast of values (value, point) with the observed labels.

        The estimate, its standard error and its degrees of freedom each have shape (point,).
        """
        places = self.relabel(Draws(1, False, 0), 0, 1)
        estimate, first, second = self._estimate(places, self.prepare(values))[:, 0]
        group_df = self.sizes - 2 * self._n_trimmed - 1.0
        with np.errstate(divide="ignore", invalid="ignore"):
            df = (first + second) ** 2 / (first**2 / group_df[0] + second**2 / group_df[-1])
        return Contrast(
            estimate,
            np.sqrt(first + second),
            df if self.kind == "independent" else np.full_like(df, group_df[0]),
        )

    def relabel(self, draws: Draws, start: int, stop: int) -> np.ndarray:
        """Return indices into the pool, of shape (resample, value), the first sample's first."""
        if self._shuffled:
            return np.argsort(shuffles(self.groups, draws, start, stop), axis=1, kind="stable")
        swapped = sign_flips(self.groups.size, draws, start, stop) < 0
        pairs = 2 * np.arange(self.groups.size)
        if self.flipped:
            return (pairs + swapped)[:, np.argsort(self.groups, kind="stable")]
        return np.hstack([pairs + swapped, pairs + ~swapped])

    def prepare(self, values: np.ndarray) -> np.ndarray:
        """Return the centred pool of values and its sort order, of shape (2, value, point).

        Values whose signs are flipped are each followed by their own negative.
        """
        if self.flipped:
            cut = int(self.trim * len(values))
            values = values - np.sort(values, axis=0)[cut : len(values) - cut].mean(axis=0)
        if self.kind == "one-sample" or self.flipped:
            values = np.stack([values, -values], axis=1).reshape(2 * len(values), -1)
        return np.stack([values - values.mean(axis=0), np.argsort(values, axis=0)])

    def score(self, relabellings: np.ndarray, prepared: np.ndarray, out: np.ndarray) -> None:
        """Fill `out`, of shape (resample, point), with the t of each relabelling."""
        for first in range(0, out.shape[1], 1024):
            estimate, one, other = self._estimate(relabellings, prepared[..., first : first + 1024])
            out[:, first : first + 1024] = estimate / np.sqrt(np.maximum(one + other, 1e-300))

    def _estimate(self, places: np.ndarray, prepared: np.ndarray) -> np.ndarray:
        """Return the estimate and the two parts of its variance, of shape (3, resample, point)."""
        pool, order = np.ascontiguousarray(prepared[0].T), prepared[1].T.astype(np.int64, order="C")
        kind = ("one-sample", "paired", "independent").index(self.kind)
        cuts = int(self._n_trimmed[0]), int(self._n_trimmed[-1])
        return _trimmed_contrasts(
            pool, order, np.ascontiguousarray(places), int(self.sizes[0]), *cuts, self.trim, kind
        )


@compiled(error_model="numpy")
def _trimmed_contrasts(
    pool: np.ndarray,
    order: np.ndarray,
    places: np.ndarray,
    n: int,
    cut: int,
    other_cut: int,
    trim: float,
    kind: int,
) -> np.ndarray:
    """Return the estimate and the two parts of its variance, of shape (3, resample, point).

    `pool` and its sort `order` have shape (point, value). `places` (resample, value) indexes the
    pool, and its first `n` columns are the first sample. It may leave some of the pool unused.
    """
    size = places.shape[1]
    out = np.zeros((3, len(places), len(pool)))
    clipped, ranked = np.empty(size), np.empty(size + 1)
    side, means, squares = np.empty(pool.shape[1], np.int64), np.zeros(2), np.zeros(2)
    for resample in range(len(places)):
        side[:] = -1
        for i in range(size):
            side[places[resample, i]] = i >= n
        for point in range(len(pool)):
            values = pool[point]
            next_first, next_second = 0, n  # Split the sorted pool into the two sorted samples.
            for place in order[point]:
                second = side[place]
                if second < 0:
                    continue
                ranked[next_second if second else next_first] = values[place]
                next_first, next_second = next_first + 1 - second, next_second + second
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
