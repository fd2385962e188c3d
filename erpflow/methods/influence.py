"""Resample a test by multiplying each unit's influence on its estimates by a normal number.

The same numbers are used at every point, so the null maps have the correlations of the estimates'
errors. No label is exchanged, so the units may differ in variance, and an effect at one point
changes nothing at the others. Influences have the shape (unit × contrast, point), with the
contrasts of one unit in adjacent rows, and are orthonormal at each point.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from erpflow.methods import student
from erpflow.methods.compiling import compiled
from erpflow.methods.design import Scale, Scheme
from erpflow.methods.relabel import Draws

_STEP = 1 / 128  # The table of statistics has an entry at each multiple of this length.
_REACH = 10  # No normal vector is this much longer than the root of its number of elements.


@dataclass(frozen=True, eq=False)
class InfluenceDesign:
    """This `Design` draws maps of t (one contrast) or F (several) from the units' influences."""

    n_units: int
    """This is the number of units."""
    n_contrasts: int
    """This is the number of contrasts that are tested together."""
    df: float
    """The null maps have these degrees of freedom of the error at every point."""
    scheme: Scheme = "auto"
    """This is the scheme that was asked for. All schemes are resampled in the same way."""

    n_relabellings = 2**64
    mirrored = False
    exact = False
    includes_observed = False
    description = "normal multipliers of each trial's influence"
    caveat_is_harmless = True  # the p-values hold, so the report need not doubt them
    dtype = np.float64
    scale = Scale()

    @property
    def statistic(self) -> str:
        """Return the name of the statistic, "t" or "f"."""
        return "t" if self.n_contrasts == 1 else "f"

    @property
    def caveat(self) -> str:
        """Return a warning if a scheme was asked for, since it is not followed."""
        if self.scheme == "auto":
            return ""
        return (
            f"`scheme: {self.scheme}` does not hold the error rate of a weighted test, so "
            f"{self.description} were used instead. Remove `scheme`; the result stays the same."
        )

    def threshold(self, p: float, tail: int) -> float:
        """Return the extremity of the statistic that has this uncorrected p-value."""
        if self.n_contrasts == 1:
            return float(student.critical_t(p, self.df, tail))
        return float(special.fdtri(self.n_contrasts, self.df, 1 - p))

    def on_common_scale(self, statistic: np.ndarray, df: np.ndarray) -> tuple[Self, np.ndarray]:
        """Return this design at the median of `df` (point,), and the statistic (point,) at that df.

        Each point keeps its p-value and its sign. Otherwise one channel with few degrees of freedom
        would supply the extremes of the null maps, and hide the effects at all other channels.
        """
        design, m = replace(self, df=float(np.median(df))), self.n_contrasts
        p = special.fdtrc(m, df, statistic**2 if m == 1 else statistic)
        converted = np.copysign(design._statistic_with(np.maximum(p, 1e-150)), statistic)
        # Beyond any p that matters, the order of the points is kept by going on in proportion.
        border = _f_with(1e-150, m, df) ** (0.5 if m == 1 else 1)
        return design, converted * np.maximum(np.abs(statistic) / border, 1)

    def relabel(self, draws: Draws, start: int, stop: int) -> np.ndarray:
        """Return standard normal multipliers, of shape (resample, unit).

        They depend only on the seed and the resample's number. NumPy guarantees that the raw bits
        of its generators never change, which it does not for their normal numbers.
        """
        steps = -(-self.n_units // 4)  # Each step of the counter gives four numbers.
        generator = np.random.Philox(key=draws.seed, counter=start * steps)
        bits = generator.random_raw((stop - start, 4 * steps))[:, : self.n_units]
        return special.ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52)

    def prepare(self, values: np.ndarray) -> np.ndarray:
        """Return the influences in the shape (unit, contrast, point)."""
        return np.ascontiguousarray(values.reshape(self.n_units, self.n_contrasts, -1))

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """Return the influences as they are, since they are as smooth as the map's noise."""
        return values

    def score(self, relabellings: np.ndarray, prepared: np.ndarray, out: np.ndarray) -> None:
        """Fill `out`, of shape (resample, point), with the statistic for each set of multipliers."""
        sums = relabellings @ prepared.reshape(self.n_units, -1)
        self.fill_statistics(sums.reshape(len(out), self.n_contrasts, -1), out)

    def fill_statistics(self, deviates: np.ndarray, out: np.ndarray) -> None:
        """Fill `out` with the statistics as rare as normal deviates (resample, contrast, point)."""
        _look_up(deviates, self._table, out)

    @cached_property
    def _table(self) -> np.ndarray:
        """Return the statistics that are as rare as normal vectors of evenly spaced lengths."""
        lengths = np.arange(0, np.sqrt(self.n_contrasts) + _REACH, _STEP)
        return self._statistic_with(special.chdtrc(self.n_contrasts, lengths**2))

    def _statistic_with(self, p: np.ndarray) -> np.ndarray:
        """Return the F, or the size of t, that has each two-sided p-value."""
        f = _f_with(p, self.n_contrasts, self.df)
        return np.sqrt(f) if self.n_contrasts == 1 else f


def _f_with(p: np.ndarray | float, df_effect: int, df: np.ndarray | float) -> np.ndarray:
    """Return the F that has each p-value. Unlike `fdtri`, it stays accurate for a very small p."""
    share = np.maximum(special.betaincinv(df / 2, df_effect / 2, p), 1e-300)
    return df / df_effect * (1 - share) / share


@compiled()
def _look_up(sums: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (resample, point) from the table, at the lengths of sums (resample, contrast, point).

    With one contrast, the statistic gets the sign of the sum.
    """
    n_resamples, n_contrasts, n_points = sums.shape
    for resample in range(n_resamples):
        for point in range(n_points):
            square = 0.0
            for contrast in range(n_contrasts):
                square += sums[resample, contrast, point] ** 2
            position = np.sqrt(square) / _STEP
            below = min(int(position), table.size - 2)
            value = table[below] + (position - below) * (table[below + 1] - table[below])
            if n_contrasts == 1:
                value = np.copysign(value, sums[resample, 0, point])
            out[resample, point] = value
