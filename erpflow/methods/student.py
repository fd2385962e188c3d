"""Student's and Welch's t for a contrast of group means. One group gives the one-sample test."""

from typing import NamedTuple

import numpy as np
from scipy import special

BOTH, GREATER, LESS = 0, 1, -1
"""Tails. Multiplying by a one-sided tail turns its side positive."""


class Contrast(NamedTuple):
    estimate: np.ndarray
    standard_error: np.ndarray
    df: np.ndarray


def contrast_of_means(
    n: np.ndarray, mean: np.ndarray, squares: np.ndarray, weights: np.ndarray, welch: bool
) -> Contrast:
    """Every argument has groups along its first axis; `df` is a scalar unless `welch`."""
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
    """Where a test means something: values are present, and vary by more than rounding error.

    Filtering a constant leaves a residue near zero whose sign can agree across subjects, so the
    spread is judged against that at the other points, not against zero.
    """
    error = contrast.standard_error
    present = np.isfinite(error) & np.isfinite(contrast.estimate)
    if not present.any():
        return present
    floor = max(1e-6 * np.median(error[present]), 1e-12 * error[present].max())
    rounding = np.maximum(1e-6 * np.abs(contrast.estimate), 1e-13 * np.abs(mean).max(axis=0))
    return present & (error > np.maximum(floor, rounding))


def extremity(statistic: np.ndarray, tail: int) -> np.ndarray:
    """How far a statistic lies in the direction that is tested."""
    return np.abs(statistic) if tail == BOTH else tail * statistic


def p_value(t: np.ndarray, df: np.ndarray, tail: int) -> np.ndarray:
    """The parametric p, kept above zero where it would underflow."""
    one_sided = special.stdtr(df, -extremity(t, tail))
    return np.clip(one_sided * (2 if tail == BOTH else 1), np.finfo(float).tiny, 1.0)


def critical_t(p: float, df: float | np.ndarray, tail: int) -> np.ndarray:
    """The extremity whose p-value is `p`."""
    return -special.stdtrit(df, p / 2 if tail == BOTH else p)
