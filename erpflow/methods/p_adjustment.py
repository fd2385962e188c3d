"""Apply the corrections that need only the p-values (Groppe, Urbach & Kutas 2011, eqs. 3-7).

Each function takes the family's p-values, of shape (point,) and without NaN, and returns adjusted
p-values of the same shape.
"""

import numpy as np


def bonferroni(p: np.ndarray) -> np.ndarray:
    """Return Bonferroni's p-values, which control the family-wise error under any dependence."""
    return np.minimum(p * p.size, 1.0)


def holm(p: np.ndarray) -> np.ndarray:
    """Return the p-values of Holm's step-down, which are never larger than Bonferroni's."""
    order = np.argsort(p)
    adjusted = np.empty_like(p)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(p.size, 0, -1))
    return np.minimum(adjusted, 1.0)


def benjamini_hochberg(p: np.ndarray) -> np.ndarray:
    """Return the smallest false discovery rate at which each test is rejected (eq. 3)."""
    order = np.argsort(p)[::-1]
    adjusted = np.empty_like(p)
    adjusted[order] = np.minimum.accumulate(p[order] * p.size / np.arange(p.size, 0, -1))
    return np.minimum(adjusted, 1.0)


def benjamini_yekutieli(p: np.ndarray) -> np.ndarray:
    """Return p-values that control the false discovery rate under any dependence (eq. 5).

    The harmonic sum is taken over the whole family.
    """
    return np.minimum(benjamini_hochberg(p) * (1 / np.arange(1, p.size + 1)).sum(), 1.0)


def benjamini_krieger_yekutieli(p: np.ndarray, alpha: float) -> np.ndarray:
    """Return p-values that control the false discovery rate in two stages (eqs. 6-7).

    The first stage depends on `alpha`, so the values hold for that level only.
    """
    first_stage = benjamini_hochberg(p) * (1 + alpha)
    share_null = np.mean(first_stage > alpha)
    return np.minimum(first_stage * (share_null or 1.0), 1.0)
