"""Define the permutation designs of t tests (Groppe, Urbach & Kutas 2011, "Permutation tests").

Values are scaled and rounded to whole numbers small enough that every sum of them is exact in
floating point. The order of summation then cannot matter, so a resample has the same score with any
blocks, threads or BLAS library.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from erpflow.methods.block_contrasts import BlockContrast
from erpflow.methods.blocks import group_model
from erpflow.methods.compiling import compiled
from erpflow.methods.design import Design, Scale, Scheme
from erpflow.methods.linear import LinearDesign
from erpflow.methods.relabel import Draws, count_shuffles, shuffles, sign_flips
from erpflow.methods.student import critical_t

_FEW_SHUFFLES = 20_000
SHUFFLING_CAVEAT = (
    "Shuffling assumes equal variances. If they differ, above all in small and unequal "
    "groups, tmax and GFWER give false positives far more often than alpha; "
    "`scheme: flip` allows for that."
)


def flips_residuals(groups: np.ndarray, welch: bool, scheme: Scheme) -> bool:
    """Return whether a comparison of groups flips signs of residuals instead of shuffling labels."""
    is_large = count_shuffles(np.bincount(groups).tolist()) > _FEW_SHUFFLES
    return scheme == "flip" or (scheme == "auto" and welch and is_large)


def t_design(
    groups: np.ndarray,
    weights: np.ndarray,
    welch: bool,
    scheme: Scheme = "auto",
    blocks: np.ndarray | None = None,
) -> Design:
    """Return the design for a contrast of groups. A single group is tested against zero.

    `groups` (observation,) numbers the groups from 0, and `weights` has shape (group,). A
    comparison shuffles the labels, and a test against zero flips signs. Shuffling evens out the
    variances, which makes the extremes of Welch's t too lenient. For Welch's t, `auto` therefore
    flips the signs of the residuals, unless the groups are so small that users expect the textbook
    test. With `blocks` (observation,), Welch's t always flips signs.
    """
    if blocks is not None and welch:
        contrast = BlockContrast(groups, weights, blocks)
        return GroupContrast(contrast.cells, contrast.cell_weights, shuffled=False, welch=True)
    if blocks is not None or scheme == "bootstrap":
        return LinearDesign(*group_model(groups, weights), "t", scheme=scheme, blocks=blocks)
    is_comparison = abs(weights.sum()) < 1e-3 * np.abs(weights).sum()
    shuffled = bool(is_comparison and not flips_residuals(groups, welch, scheme))
    if len(weights) == 1 or (len(weights) == 2 and shuffled and not welch):
        return SignedSum(groups, weights, shuffled)
    return GroupContrast(groups, weights, shuffled, welch)


@dataclass(frozen=True, eq=False)
class _Groups:
    """This base class holds what the designs of t tests share."""

    groups: np.ndarray
    """This is each observation's group, numbered from 0, of shape (observation,)."""
    weights: np.ndarray
    """This is each group's weight in the contrast, of shape (group,)."""
    shuffled: bool
    """If True, labels are shuffled. Otherwise signs are flipped."""

    includes_observed = True

    @property
    def description(self) -> str:
        """Return a phrase that says what is done to the observations."""
        if self.shuffled:
            return "shuffled labels"
        return "flipped signs" if len(self.weights) == 1 else "flipped signs of residuals"

    @cached_property
    def sizes(self) -> np.ndarray:
        """Return the number of observations per group, of shape (group,)."""
        return np.bincount(self.groups)

    @cached_property
    def n_relabellings(self) -> int:
        """Return the number of possible relabellings."""
        return count_shuffles(self.sizes.tolist()) if self.shuffled else 2**self.groups.size

    @property
    def mirrored(self) -> bool:
        """Return whether each relabelling has an opposite that negates every score."""
        cells = sorted(zip(self.sizes, self.weights, strict=True))
        return not self.shuffled or cells == sorted((size, -weight) for size, weight in cells)

    @property
    def df(self) -> int:
        """Return the degrees of freedom of the pooled variance."""
        return self.groups.size - len(self.weights)

    def threshold(self, p: float, tail: int) -> float:
        """Return the extremity of t that has this uncorrected p-value."""
        return float(critical_t(p, self.df, tail))

    def _group_means(self, values: np.ndarray) -> np.ndarray:
        """Return the group means (group, point) of values (observation, point)."""
        return np.array([values[self.groups == g].mean(axis=0) for g in range(self.sizes.size)])

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """Return the values (observation, point) minus the mean of their group."""
        return values - self._group_means(values)[self.groups]

    def _scale_values(self, values: np.ndarray, largest_sum: float) -> np.ndarray:
        """Return values (observation, point) scaled per point, and not yet rounded.

        The magnitudes at each point then sum to at most `largest_sum`. What the null hypothesis
        leaves free is removed first (Freedman & Lane 1983): the common mean of two groups and, with
        more groups, the differences that the contrast does not test.
        """
        if len(self.weights) > 1:
            means = self._group_means(values)
            direction = self.weights / self.sizes / (self.weights**2 / self.sizes).sum()
            values = values - (means - np.outer(direction, self.weights @ means))[self.groups]
        length = np.sqrt(np.einsum("op,op->p", values, values) * len(values))
        return values * (largest_sum / length)


@dataclass(frozen=True, eq=False)
class SignedSum(_Groups):
    """This `Design` tests one sample against zero, or two groups with pooled variance.

    Relabelling does not change the total sum of squares, so t rises with a signed sum of the
    values, and a batch of resamples is one matrix product.
    """

    exact = True
    caveat = ""

    @property
    def dtype(self) -> type[np.floating]:
        """Return the floating-point type of the scores."""
        # Single precision is twice as fast. It is used where the observed labelling will hardly
        # be drawn again, and where its rounding moves t by no more than about 0.001.
        return (
            np.float32 if self.n_relabellings > 10**7 and len(self.groups) <= 1000 else np.float64
        )

    @property
    def _largest_sum(self) -> float:
        """Return the largest sum that stays exact in `dtype`, with a margin for rounding."""
        return (2.0**24 if self.dtype is np.float32 else 2.0**52) - self.groups.size

    @property
    def scale(self) -> Scale:
        """Return the conversion between a signed sum and t."""
        n = self.groups.size
        balance = n / (2 * np.sqrt(self.sizes.prod())) if self.shuffled else 1.0
        return Scale(balance / self._largest_sum, self.df, n / 2 + 1e-12 * self._largest_sum)

    def relabel(self, draws: Draws, start: int, stop: int) -> np.ndarray:
        """Return the sign of each observation in the sum, of shape (resample, observation)."""
        sides = np.sign(self.weights).astype(self.dtype)
        if self.shuffled:
            return sides[shuffles(self.groups, draws, start, stop)]
        return sides * sign_flips(self.groups.size, draws, start, stop)

    def prepare(self, values: np.ndarray) -> np.ndarray:
        """Return the values (observation, point), scaled and rounded to whole numbers."""
        scaled = self._scale_values(values, self._largest_sum)
        return np.rint(scaled, out=scaled).astype(self.dtype, order="C")

    def score(self, relabellings: np.ndarray, prepared: np.ndarray, out: np.ndarray) -> None:
        """Fill `out`, of shape (resample, point), with the signed sums."""
        np.matmul(relabellings, prepared, out=out)


@dataclass(frozen=True, eq=False)
class GroupContrast(_Groups):
    """This `Design` tests any weights on any number of groups. Its score is t itself."""

    welch: bool
    """If True, each group has its own variance. Otherwise the variances are pooled."""
    dtype = np.float64
    scale = Scale(slack=1e-9)

    @property
    def exact(self) -> bool:
        """Return False, because unequal variances or estimated means break exchangeability."""
        return False

    @property
    def caveat(self) -> str:
        """Return a warning if labels are shuffled for Welch's t, or else an empty string."""
        return SHUFFLING_CAVEAT if self.welch and self.shuffled else ""

    def relabel(self, draws: Draws, start: int, stop: int) -> np.ndarray:
        """Return an array (resample, group, observation) with ±1 for members and 0 for others."""
        each_group = np.arange(len(self.weights))[:, None]
        if self.shuffled:
            return 1.0 * (shuffles(self.groups, draws, start, stop)[:, None] == each_group)
        signs = sign_flips(self.groups.size, draws, start, stop)
        return signs[:, None] * (1.0 * (self.groups == each_group))

    def prepare(self, values: np.ndarray) -> np.ndarray:
        """Return the scaled, rounded values and their squares, of shape (2, observation, point)."""
        scaled = self._scale_values(values, 1.0)
        return np.ascontiguousarray(np.rint(np.stack([scaled, scaled**2]) * 2.0**52) / 2.0**52)

    def score(self, relabellings: np.ndarray, prepared: np.ndarray, out: np.ndarray) -> None:
        """Fill `out`, of shape (resample, point), with the t of each relabelling."""
        members = relabellings.reshape(-1, self.groups.size)
        shape = (len(relabellings), len(self.weights), -1)
        sums = (members @ prepared[0]).reshape(shape)
        squares = (np.abs(members) @ prepared[1]).reshape(shape)
        if self.welch:
            shares = self.weights**2 / (self.sizes * np.maximum(self.sizes - 1.0, 1))
        else:
            shares = np.full(len(self.weights), (self.weights**2 / self.sizes).sum() / self.df)
        out[:] = _t_from_sums(sums, squares, 1.0 / self.sizes, self.weights, shares)


@compiled(error_model="numpy")
def _t_from_sums(
    sums: np.ndarray,
    squares: np.ndarray,
    inverse_sizes: np.ndarray,
    weights: np.ndarray,
    variance_shares: np.ndarray,
) -> np.ndarray:
    """Return t (resample, point) from sums and sums of squares (resample, group, point).

    The other arguments have shape (group,).
    """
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
        for point in range(n_points):
            t[resample, point] /= np.sqrt(max(variance[point], 1e-300))
    return t
