"""Compute Cohen's d and its confidence interval from the noncentral t (Cumming & Finch 2001).

Cohen's d is an estimate divided by a standard deviation, which is called the *standardiser*.
"""

import numpy as np
import scipy


def d_interval(d: np.ndarray, t_to_d: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Return the ends of the two-sided 95% interval of d, of shape (2, ...).

    `t_to_d` is the standard error of the estimate over the standardiser, so that t = d / t_to_d.
    The ends are the noncentralities for which that t is the 97.5th and the 2.5th percentile, on
    the scale of d. They are NaN where d is.
    """
    from scipy.optimize import elementwise

    t, df = np.broadcast_arrays(np.asarray(d / t_to_d), df)
    ends, known = np.full((2, *t.shape), np.nan), np.isfinite(t) & (df > 0)
    if known.any():
        t, df = t[known], df[known]
        reach = 6 * np.sqrt(1 + t**2 / (2 * df))
        ends[:, known] = elementwise.find_root(
            _excess, (t - reach, t + reach), args=(t, df, np.array([[0.975], [0.025]]))
        ).x
    return ends * t_to_d


def _excess(centre: np.ndarray, t: np.ndarray, df: np.ndarray, share: np.ndarray) -> np.ndarray:
    below = scipy.stats.nct.cdf(t, df, centre)
    # SciPy may give NaN far out in a tail, where the probability is 0 or 1.
    return np.asarray(np.where(np.isnan(below), centre < t, below) - share)


def average_sd(n: np.ndarray, squares: np.ndarray, group_of: np.ndarray) -> np.ndarray:
    """Return the root of the mean of the groups' variances (Delacre et al. 2021), of shape (...).

    `n` (cell,) and `squares` (cell, ...) are the counts and the sums of squared deviations of
    cells. `group_of` (cell,) numbers their groups. A group's variance is pooled over its cells.
    """
    variances = [
        squares[own].sum(axis=0) / (n[own] - 1.0).sum()
        for own in (group_of == group for group in np.unique(group_of))
    ]
    return np.asarray(np.sqrt(np.mean(variances, axis=0)))
