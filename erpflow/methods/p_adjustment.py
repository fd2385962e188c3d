"""Corrections that need only the p-values (Groppe, Urbach & Kutas 2011, eqs. 3-7).

Each takes the family as a one-dimensional array without NaN and returns adjusted p-values.
"""

import numpy as np


def bonferroni(p: np.ndarray) -> np.ndarray:
    """Family-wise control under any dependence."""
    return np.minimum(p * p.size, 1.0)


def holm(p: np.ndarray) -> np.ndarray:
    """Holm's step-down, never weaker than Bonferroni."""
    order = np.argsort(p)
    adjusted = np.empty_like(p)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(p.size, 0, -1))
    return np.minimum(adjusted, 1.0)


def benjamini_hochberg(p: np.ndarray) -> np.ndarray:
    """Eq. 3: the smallest false discovery rate at which each test is rejected."""
    order = np.argsort(p)[::-1]
    adjusted = np.empty_like(p)
    adjusted[order] = np.minimum.accumulate(p[order] * p.size / np.arange(p.size, 0, -1))
    return np.minimum(adjusted, 1.0)


def benjamini_yekutieli(p: np.ndarray) -> np.ndarray:
    """Eq. 5, with the harmonic sum taken over the whole family."""
    return np.minimum(benjamini_hochberg(p) * (1 / np.arange(1, p.size + 1)).sum(), 1.0)


def benjamini_krieger_yekutieli(p: np.ndarray, alpha: float) -> np.ndarray:
    """Eqs. 6-7. The first stage depends on `alpha`, so the values hold for that level only."""
    first_stage = benjamini_hochberg(p) * (1 + alpha)
    share_null = np.mean(first_stage > alpha)
    return np.minimum(first_stage * (share_null or 1.0), 1.0)
