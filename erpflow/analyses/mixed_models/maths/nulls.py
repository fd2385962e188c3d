"""Draw null maps of a mixed model's test from its levels' scores, without fitting it again.

Each factor gets one random direction per resample, which is the same at all points. Its correlation
with the factor's scores is turned into a normal deviate. Like a real test statistic, and unlike a
plain sum of normal multipliers, this does not mistake chance correlations between the scores of
few levels for smoothness. The factors' deviates are added by their shares of the error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, special

from erpflow.analyses.mixed_models.maths.nulls_scores import N_PROBES, Scores, whitener_of
from erpflow.methods.compiling import compiled
from erpflow.methods.influence import InfluenceDesign
from erpflow.methods.relabel import Draws

_STEP = 1 / 1024  # The tables have an entry at each multiple of this value of √(−ln(1 − r²)).
_REACH = 6  # At this value, r² is 1 but for rounding.

Pieces = Sequence[tuple[np.ndarray, Scores]]
"""Each piece holds flat indices into (channel, time), and the scores at these points."""


@dataclass(frozen=True, eq=False)
class LevelDesign(InfluenceDesign):
    """This `Design` draws maps of t or F from scores of shape (unit × contrast, point)."""

    sizes: tuple[int, ...] = ()
    """Each factor has this many units, in adjacent rows."""
    factors: str = "level"
    """This text names the factors, such as "subject and item"."""

    @property
    def description(self) -> str:  # type: ignore[override]
        """Return a phrase that says what is resampled."""
        return f"random weights on the score of each {self.factors}"

    def relabel(self, draws: Draws, start: int, stop: int) -> np.ndarray:
        """Return weights (resample, unit), which have the length 1 within each factor."""
        weights = super().relabel(draws, start, stop)
        for rows in self._rows:
            weights[:, rows] /= np.linalg.norm(weights[:, rows], axis=1, keepdims=True)
        return weights

    def prepare(self, values: np.ndarray) -> np.ndarray:
        """Return each factor's orthonormal scores, and below them the roots of their shares.

        The result has the shape (unit + factor × contrast, contrast, point).
        """
        scores, bases, roots = super().prepare(values).transpose(2, 0, 1), [], []
        for rows in self._rows:
            left, lengths, right = np.linalg.svd(scores[:, rows], full_matrices=False)
            bases.append(left @ right)
            roots.append(right.swapaxes(1, 2) * lengths[:, None] @ right)
        return np.ascontiguousarray(np.concatenate(bases + roots, axis=1).transpose(1, 2, 0))

    def score(self, relabellings: np.ndarray, prepared: np.ndarray, out: np.ndarray) -> None:
        """Fill `out`, of shape (resample, point), with the statistic for each set of weights."""
        m = self.n_contrasts
        deviates = np.zeros((len(out), m, out.shape[1]))
        roots = prepared[self.n_units :].reshape(len(self.sizes), m, m, -1)
        for rows, root, table in zip(self._rows, roots, self._stretches, strict=True):
            r = relabellings[:, rows] @ prepared[rows].reshape(rows.stop - rows.start, -1)
            _add_deviates(r.reshape(deviates.shape), root, table, deviates)
        self.fill_statistics(deviates, out)

    @cached_property
    def _rows(self) -> list[slice]:
        ends = np.cumsum(self.sizes).tolist()
        return [slice(end - size, end) for end, size in zip(ends, self.sizes, strict=True)]

    @cached_property
    def _stretches(self) -> list[np.ndarray]:
        """Return a table per factor of the numbers that stretch correlations to normal deviates.

        The squared multiple correlation with a random direction has a beta distribution.
        """
        m, logs = self.n_contrasts, np.arange(0, _REACH, _STEP).clip(_STEP) ** 2
        tails = [special.betainc((size - m) / 2, m / 2, np.exp(-logs)) for size in self.sizes]
        return [np.sqrt(special.chdtri(m, p.clip(1e-300)) / -np.expm1(-logs)) for p in tails]


@compiled()
def _add_deviates(r: np.ndarray, root: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """Add one factor's deviates to `out`, given its correlations `r` (resample, contrast, point)."""
    n_resamples, n_contrasts, n_points = r.shape
    for resample in range(n_resamples):
        for point in range(n_points):
            rest = 1.0
            for contrast in range(n_contrasts):
                rest -= r[resample, contrast, point] ** 2
            position = np.sqrt(-np.log(max(rest, 1e-15))) / _STEP
            below = int(position)
            stretch = table[below] + (position - below) * (table[below + 1] - table[below])
            for contrast in range(n_contrasts):
                deviate = stretch * r[resample, contrast, point]
                for other in range(n_contrasts):
                    out[resample, other, point] += root[contrast, other, point] * deviate


def joined_scores(pieces: Pieces, tested: np.ndarray) -> dict[str, np.ndarray]:
    """Return each factor's scores (unit, contrast, point) over the whole map, ready to resample.

    The mask `tested` has the shape (channel, time). A level that a model lacks has the score 0.
    """
    units: dict[str, np.ndarray] = {}
    for _, scores in pieces:
        for factor in scores.factors:
            units[factor.name] = np.union1d(units.get(factor.name, factor.units), factor.units)
    m = pieces[0][1].n_contrasts
    joined = {name: np.zeros((codes.size, m, tested.size)) for name, codes in units.items()}
    surplus = np.zeros((N_PROBES, tested.size))
    for points, scores in pieces:
        surplus[: len(scores.surplus), points] = scores.surplus
        for factor, values in zip(scores.factors, scores.values, strict=True):
            rows = np.searchsorted(units[factor.name], factor.units)
            joined[factor.name][np.ix_(rows, np.arange(m), points)] = values
    maps = list(joined.values())
    for values in (*maps, surplus):
        values *= tested.ravel()
    if len(maps) > 1:
        _count_noise_once(
            [values.reshape(-1, *tested.shape) for values in maps],
            surplus.reshape(-1, *tested.shape),
        )
    whitener = whitener_of(maps)
    for values in maps:
        values[:] = np.einsum("lcp,pcd->ldp", values, whitener)
    return joined


def _count_noise_once(maps: list[np.ndarray], surplus: np.ndarray) -> None:
    """Filter the factors' scores (row, channel, time) in place, to remove the surplus of noise.

    Every factor's scores contain the residual noise. If that is rougher than the random effects,
    the null maps would be too rough, and clusters too often significant. So each cosine over time
    of each principal component over channels loses the share of its power that is surplus.
    """
    axes = np.linalg.eigh(sum(row @ row.T for values in maps for row in values))[1]
    total = np.zeros(surplus.shape[1:])
    for values in maps:
        values[:] = fft.dct(axes.T @ values, norm="ortho", overwrite_x=True)
        total += np.einsum("rct,rct->ct", values, values)
    excess = (fft.dct(axes.T @ surplus, norm="ortho") ** 2).sum(axis=0)
    gain = np.sqrt(np.maximum(1 - excess / np.maximum(total, 1e-30), 1 / len(maps)))
    for values in maps:
        values *= gain
        values[:] = axes @ fft.idct(values, norm="ortho", overwrite_x=True)


def cautious_test(
    pieces: Pieces, statistic: np.ndarray, df: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the statistic, df and two-sided p to correct, in the shape (channel, time) as given.

    Satterthwaite's df leap when a variance is estimated as zero, which makes the smallest p-values
    too small. They are therefore capped at what the levels provide. An F test of random slopes also
    gets Hotelling's allowance for their estimated covariance.
    """
    m = pieces[0][1].n_contrasts
    cap, lost = np.full(df.shape, np.inf), np.zeros(df.shape)
    for points, scores in pieces:
        cap.flat[points] = scores.most_df
        lost.flat[points] = (m - 1) * any(factor.by_slope for factor in scores.factors)
    capped = np.minimum(df, cap)
    df = np.maximum(capped - lost, np.minimum(capped, 1))
    statistic = statistic * df / capped
    p = special.fdtrc(m, df, statistic**2 if m == 1 else statistic)
    return statistic, df, np.maximum(p, np.finfo(float).tiny)
