"""Compute Student's or Welch's t for a contrast of group means.

With one group, this is the one-sample test.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

BOTH, GREATER, LESS = 0, 1, -1
"""These are the tails. Multiplying by a one-sided tail makes the tested side positive."""


class Contrast(NamedTuple):
    """This tuple holds an estimated contrast. Its t is the estimate over the standard error."""

    estimate: np.ndarray
    """This is the weighted sum of the group means at each point."""
    standard_error: np.ndarray
    """This is the standard error of the estimate, in the same shape."""
    df: np.ndarray
    """The degrees of freedom are one number, or one number per point."""


def contrast_of_means(
    n: np.ndarray, mean: np.ndarray, squares: np.ndarray, weights: np.ndarray, welch: bool
) -> Contrast:
    """Return the weighted sum of group means, with its standard error and degrees of freedom.

    `n` and `weights` have shape (group,), and `mean` and `squares` have shape (group, ...). The
    results have shape (...), except that `df` is a scalar unless `welch` is set.
    """
    along_groups = (-1,) + (1,) * (mean.ndim - 1)
    n, weights = n.reshape(along_groups), weights.reshape(along_groups)
    estimate = (weights * mean).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        if welch:
            parts = weights**2 * squares / (n * (n - 1.0))
            variance = parts.sum(axis=0)
            df = variance**2 / (parts**2 / (n - 1)).sum(axis=0)  # Welch-Satterthwaite
        else:
            df = np.asarray(n.sum() - n.size, dtype=float)
            variance = squares.sum(axis=0) * ((weights**2 / n).sum() / df)
    return Contrast(estimate, np.sqrt(variance), df)


def has_variance(contrast: Contrast, mean: np.ndarray) -> np.ndarray:
    """Return a mask of the points whose values are present and vary by more than rounding error.

    `mean` has shape (group, ...), and the mask has shape (...). Filtering a constant leaves a
    residue near zero whose sign can agree across subjects, so the spread is compared with that at
    the other points, not with zero.
    """
    error = contrast.standard_error
    present = np.isfinite(error) & np.isfinite(contrast.estimate)
    if not present.any():
        return present
    floor = max(1e-6 * np.median(error[present]), 1e-12 * error[present].max())
    rounding = np.maximum(1e-6 * np.abs(contrast.estimate), 1e-13 * np.abs(mean).max(axis=0))
    return present & (error > np.maximum(floor, rounding))


def extremity(statistic: np.ndarray, tail: int) -> np.ndarray:
    """Return how far each value lies in the tested direction, in the shape of `statistic`."""
    return np.abs(statistic) if tail == BOTH else tail * statistic


def p_value(t: np.ndarray, df: np.ndarray, tail: int) -> np.ndarray:
    """Return the parametric p in the shape of `t`. It stays above zero where it would underflow."""
    one_sided = special.stdtr(df, -extremity(t, tail))
    return np.clip(one_sided * (2 if tail == BOTH else 1), np.finfo(float).tiny, 1.0)


def critical_t(p: float, df: float | np.ndarray, tail: int) -> np.ndarray:
    """Return the extremity of t whose p-value is `p`, in the shape of `df`."""
    return -special.stdtrit(df, p / 2 if tail == BOTH else p)
