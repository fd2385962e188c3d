"""Test equivalence by two one-sided t tests, or TOST (Schuirmann 1987)."""

from typing import NamedTuple

import numpy as np

from erpflow.methods.student import BOTH, GREATER, LESS, Contrast, critical_t, p_value


class Equivalence(NamedTuple):
    """This tuple holds two one-sided tests. Each field has the shape of the estimate."""

    statistic: np.ndarray
    """This is the t of the test with the larger p."""
    p: np.ndarray
    """This is the larger of the two p-values, since both null hypotheses must be rejected."""
    t_lower: np.ndarray
    """This t is large if the effect is above the lower bound."""
    p_lower: np.ndarray
    """This is its one-sided p."""
    t_upper: np.ndarray
    """This t is far below zero if the effect is below the upper bound."""
    p_upper: np.ndarray
    """This is its one-sided p."""
    equivalence_ci: np.ndarray
    """This is half of the 90% interval, which lies within the bounds exactly if p is below 0.05."""


def two_one_sided_tests(contrast: Contrast, lower: float, upper: float) -> Equivalence:
    """Test whether a contrast lies between two bounds, which have the unit of its estimate."""
    estimate, error, df = contrast
    t_lower, t_upper = (estimate - lower) / error, (estimate - upper) / error
    p_lower, p_upper = p_value(t_lower, df, GREATER), p_value(t_upper, df, LESS)
    return Equivalence(
        np.where(t_lower <= -t_upper, t_lower, t_upper),
        np.maximum(p_lower, p_upper),
        t_lower,
        p_lower,
        t_upper,
        p_upper,
        error * critical_t(0.1, df, BOTH),
    )
