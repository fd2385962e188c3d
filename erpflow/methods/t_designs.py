"""Permutation designs for t tests (Groppe, Urbach & Kutas 2011, "Permutation tests").

Values are scaled and rounded to whole numbers small enough that every sum of them is exact in
floating point. The order of summation then cannot matter, so a resample scores the same under
any blocks, threads or BLAS library.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit

from erpflow.methods.design import Design, Scale
from erpflow.methods.relabel import Draws, count_shuffles, shuffles, sign_flips
from erpflow.methods.student import BOTH, critical_t


def t_design(
    groups: np.ndarray, weights: np.ndarray, welch: bool, observed_df: float | None = None
) -> Design:
    """The design for a contrast of groups, numbered from 0; one group is tested against zero.

    `observed_df` is the typical Welch-Satterthwaite df of the observed map.
    """
    difference = len(weights) == 2 and weights[0] == -weights[1]
    if len(weights) == 1 or (difference and not welch):
        return SignedSum(groups, weights)
    return GroupContrast(groups, weights, welch, observed_df)


@dataclass(frozen=True, eq=False)
class _Groups:
    groups: np.ndarray
    weights: np.ndarray

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.groups)

    @cached_property
    def shuffled(self) -> bool:
        """A comparison shuffles the labels; a test against zero flips signs."""
        return bool(abs(self.weights.sum()) < 1e-3 * np.abs(self.weights).sum())

    @cached_property
    def n_relabellings(self) -> int:
        return count_shuffles(self.sizes.tolist()) if self.shuffled else 2**self.groups.size

    @property
    def mirrored(self) -> bool:
        cells = sorted(zip(self.sizes, self.weights, strict=True))
        return not self.shuffled or cells == sorted((size, -weight) for size, weight in cells)

    @property
    def df(self) -> int:
        return self.groups.size - len(self.weights)

    def threshold(self, p: float, tail: int) -> float:
        return float(critical_t(p, self.df, tail))

    def _scaled(self, values: np.ndarray, largest_sum: float) -> np.ndarray:
        """Each point scaled so that its magnitudes sum to at most `largest_sum`, unrounded.

        What the null hypothesis leaves free is taken out first (Freedman & Lane 1983): the common
        mean of two groups and, with more, the differences that the contrast does not test.
        """
        if len(self.weights) > 1:
            means = np.array(
                [values[self.groups == g].mean(axis=0) for g in range(self.sizes.size)]
            )
            direction = self.weights / self.sizes / (self.weights**2 / self.sizes).sum()
            values = values - (means - np.outer(direction, self.weights @ means))[self.groups]
        length = np.sqrt(np.einsum("op,op->p", values, values) * len(values))
        return values * (largest_sum / length)


@dataclass(frozen=True, eq=False)
class SignedSum(_Groups):
    """One sample against zero, or two groups with pooled variance.

    Relabelling leaves the total sum of squares alone, so t rises with a signed sum of the values
    and a batch of resamples is one matrix product.
    """

    exact = True

    @property
    def dtype(self) -> type[np.floating]:
        # Single precision is twice as fast. It is used where the observed labelling will hardly
        # be drawn again, and where its rounding moves t by no more than about 0.001.
        return (
            np.float32 if self.n_relabellings > 10**7 and len(self.groups) <= 1000 else np.float64
        )

    @property
    def _largest_sum(self) -> float:
        return (2.0**24 if self.dtype is np.float32 else 2.0**52) - self.groups.size

    @property
    def scale(self) -> Scale:
        n = self.groups.size
        balance = n / (2 * np.sqrt(self.sizes.prod())) if self.shuffled else 1.0
        return Scale(balance / self._largest_sum, self.df, n / 2 + 1e-12 * self._largest_sum)

    def relabel(self, draws: Draws, start: int, stop: int) -> np.ndarray:
        sides = np.sign(self.weights).astype(self.dtype)
        if self.shuffled:
            return sides[shuffles(self.groups, draws, start, stop)]
        return sides * sign_flips(self.groups.size, draws, start, stop)

    def prepare(self, values: np.ndarray) -> np.ndarray:
        scaled = self._scaled(values, self._largest_sum)
        return np.rint(scaled, out=scaled).astype(self.dtype, order="C")

    def score(self, relabellings: np.ndarray, prepared: np.ndarray, out: np.ndarray) -> None:
        np.matmul(relabellings, prepared, out=out)


@dataclass(frozen=True, eq=False)
class GroupContrast(_Groups):
    """Any weights on any number of groups, with pooled or separate variances. The score is t."""

    welch: bool
    observed_df: float | None
    dtype = np.float64
    scale = Scale(slack=1e-9)

    @property
    def exact(self) -> bool:
        """Unequal variances, or means that have to be estimated, break exchangeability."""
        return False

    @cached_property
    def _stretch(self) -> np.ndarray:
        """Coefficients of t, t³ and t⁵ that are added to a shuffled t.

        Shuffling evens out the variances, so a shuffled Welch's t has more degrees of freedom and
        thinner tails than the observed one, and the extremes would be too lenient. The stretch
        maps the quantiles of the one t distribution to those of the other. It is left out where
        there are few relabellings, so that an enumerated test stays the textbook one.
        """
        parts = self.weights**2 / self.sizes
        even_df = parts.sum() ** 2 / (parts**2 / (self.sizes - 1)).sum()
        unneeded = not (self.welch and self.shuffled) or self.n_relabellings <= 20_000
        if unneeded or self.observed_df is None or self.observed_df >= even_df:
            return np.zeros(3)
        from scipy.optimize import nnls  # slow to import

        p = np.logspace(-1, -6, 30)
        t, wanted = critical_t(p, even_df, BOTH), critical_t(p, self.observed_df, BOTH)
        return nnls(t[:, None] ** [1, 3, 5] / wanted[:, None], 1 - t / wanted)[0]

    def relabel(self, draws: Draws, start: int, stop: int) -> np.ndarray:
        """(resample, group, observation): ±1 for the members of the group, else 0."""
        each_group = np.arange(len(self.weights))[:, None]
        if self.shuffled:
            return 1.0 * (shuffles(self.groups, draws, start, stop)[:, None] == each_group)
        signs = sign_flips(self.groups.size, draws, start, stop)
        return signs[:, None] * (1.0 * (self.groups == each_group))

    def prepare(self, values: np.ndarray) -> np.ndarray:
        scaled = self._scaled(values, 1.0)
        return np.ascontiguousarray(np.rint(np.stack([scaled, scaled**2]) * 2.0**52) / 2.0**52)

    def score(self, relabellings: np.ndarray, prepared: np.ndarray, out: np.ndarray) -> None:
        members = relabellings.reshape(-1, self.groups.size)
        shape = (len(relabellings), len(self.weights), -1)
        sums = (members @ prepared[0]).reshape(shape)
        squares = (np.abs(members) @ prepared[1]).reshape(shape)
        if self.welch:
            shares = self.weights**2 / (self.sizes * (self.sizes - 1.0))
        else:
            shares = np.full(len(self.weights), (self.weights**2 / self.sizes).sum() / self.df)
        moved = (relabellings[:, self.groups, np.arange(self.groups.size)] != 1).any(axis=1)
        stretch = np.outer(moved, self._stretch)
        out[:] = _t_from_sums(sums, squares, 1.0 / self.sizes, self.weights, shares, stretch)


@njit(cache=True, nogil=True, error_model="numpy")
def _t_from_sums(
    sums: np.ndarray,
    squares: np.ndarray,
    inverse_sizes: np.ndarray,
    weights: np.ndarray,
    variance_shares: np.ndarray,
    stretch: np.ndarray,
) -> np.ndarray:
    n_resamples, n_groups, n_points = sums.shape
    t = np.zeros((n_resamples, n_points))
    for resample in range(n_resamples):
        variance = np.zeros(n_points)
        for group in range(n_groups):
            for point in range(n_points):
                mean = sums[resample, group, point] * inverse_sizes[group]
                within = squares[resample, group, point] - mean * sums[resample, group, point]
                t[resample, point] += weights[group] * mean
                variance[point] += variance_shares[group] * within
        a, b, c = stretch[resample]
        for point in range(n_points):
            value = t[resample, point] / np.sqrt(max(variance[point], 1e-60))
            t[resample, point] = value * (1 + a + value**2 * (b + c * value**2))
    return t
