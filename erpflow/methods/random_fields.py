"""Compute the chance that a smooth field over time passes a height.

This follows Carbonell et al. (2004), Appendix A. The chance is close to the expected number of
excursions: `runs` times the chance at one sample, plus `resels` times the density of crossings.
Where Bonferroni's bound is lower, that is used. The densities are computed in logarithms, which
keeps them accurate with hundreds of channels.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy import special

_ROUGHNESS = 4 * np.log(2)
Densities = tuple[np.ndarray, np.ndarray]
"""These are the paper's ρ₀ (the uncorrected p) and ρ₁ (the density of crossings)."""


@dataclass(frozen=True)
class Region:
    """A region describes the samples that are searched for an effect."""

    samples: int
    """This is the number of samples."""
    runs: int
    """This is the number of unbroken runs that the samples form."""
    resels: float
    """This is the length of all runs in resels, the units of the field's smoothness."""

    def p(self, densities: Densities) -> np.ndarray:
        """Return the corrected p-values, in the shape of each of the two densities."""
        uncorrected, crossings = densities
        p = np.minimum(
            self.runs * uncorrected + self.resels * crossings, self.samples * uncorrected
        )
        return np.clip(p, np.finfo(float).tiny, 1.0)

    def threshold(self, densities: Callable[[Any], Densities], alpha: float) -> float:
        """Return the height whose corrected p is `alpha`, given the densities as a function."""

        def excess(log_height: float) -> float:
            """Return the logarithm of p / alpha, which is zero at the threshold."""
            return float(np.log(self.p(densities(np.exp(log_height))) / alpha))

        if excess(-60) > 0:
            return float(np.exp(scipy.optimize.brentq(excess, -60, 120, xtol=1e-13)))
        return 0.0


def resels_of(correlations: np.ndarray) -> np.ndarray:
    """Return the resels of each step from one sample to the next, in the shape of the input.

    `correlations` holds the correlation between the residuals of the two samples.
    """
    return np.sqrt(2 * np.maximum(1 - correlations, 0) / _ROUGHNESS)


def hotelling_densities(t2: Any, rank: int, df: Any) -> Densities:
    """Return the densities of the classical T² of `rank` variables, each in the shape of `t2`.

    For a one-sample test, `df` is the number of trials minus one. It may also be an array in
    the shape of `t2`.
    """
    z, gamma = t2 / df, special.gammaln
    scale = gamma((df + 1) / 2) - gamma(rank / 2) - gamma((df - rank + 2) / 2)
    shape = special.xlogy((rank - 1) / 2, z) - (df - 1) / 2 * np.log1p(z)
    uncorrected = special.fdtrc(rank, df - rank + 1, z * (df - rank + 1) / rank)
    return uncorrected, np.sqrt(_ROUGHNESS / np.pi) * np.exp(scale + shape)


def f_densities(f: Any, df_effect: float, df: Any) -> Densities:
    """Return the densities of an F field, each in the shape of `f`. `df` is that of the error."""
    z, gamma = f * df_effect / df, special.gammaln
    scale = gamma((df + df_effect - 1) / 2) - gamma(df / 2) - gamma(df_effect / 2)
    shape = special.xlogy((df_effect - 1) / 2, z) - (df + df_effect - 2) / 2 * np.log1p(z)
    return special.fdtrc(df_effect, df, f), np.sqrt(_ROUGHNESS / np.pi) * np.exp(scale + shape)


def t_densities(t: Any, df: Any, sides: int) -> Densities:
    """Return the densities of a t field tested on 1 or 2 `sides`, each in the shape of `t`."""
    return sides * special.stdtr(df, -t), sides / 2 * f_densities(t**2, 1, df)[1]
