"""Compute Hotelling's T² for a few components of each unit (Bostanov 2015, eqs. 10-12).

The values have the shape (unit, component). `classes` and `blocks` number each unit's class and
block from 0, and have the shape (unit,).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from erpflow.methods.blocks import indicators

_NEGLIGIBLE = 1e-9


class Hotelling(NamedTuple):
    """This is the outcome of one test. All but `n_tested` are NaN if it could not run."""

    hotelling_t2: float = np.nan
    """This is the statistic T²."""
    hotelling_f: float = np.nan
    """This is T² as an F, whose first degrees of freedom are `n_tested`."""
    hotelling_df: float = np.nan
    """These are the second degrees of freedom of that F."""
    hotelling_p: float = np.nan
    """This is the probability of so large an F if the true difference is zero."""
    mahalanobis: float = np.nan
    """This is the distance of the difference from zero, in standard deviations of the units."""
    n_tested: int = 0
    """This many components were tested."""


def hotelling_test(
    values: np.ndarray, classes: np.ndarray | None = None, blocks: np.ndarray | None = None
) -> Hotelling:
    """Test whether the means of two classes differ, or without `classes` whether the mean is zero.

    With `blocks`, each block has its own mean. Only the first components are tested if there are
    more than half as many as units. Components that the others determine do not count.
    """
    n = len(values)
    tested, members = np.ones(n), np.zeros((n, 0))
    if classes is not None and n:
        members = indicators(np.zeros(n, int) if blocks is None else blocks)
        tested = _residuals(1.0 * classes, members)
    weight, df = float(tested @ tested), n - members.shape[1] - 1
    values = values[:, : (df + 2) // 2]
    sizes = np.linalg.norm(values, axis=0)
    if weight < _NEGLIGIBLE or df < 1 or not sizes.any():
        return Hotelling()
    values = _residuals(values[:, sizes > 0] / sizes[sizes > 0], members)
    difference = tested @ values / weight
    _, spreads, axes = np.linalg.svd(values - np.outer(tested, difference), full_matrices=False)
    varies = spreads > _NEGLIGIBLE
    if not (q := int(varies.sum())):
        return Hotelling()
    squared_distance = df * float(((axes[varies] @ difference / spreads[varies]) ** 2).sum())
    t2, df_error = weight * squared_distance, df - q + 1
    f = t2 * df_error / (q * df)
    p = float(special.fdtrc(q, df_error, f))
    return Hotelling(t2, f, float(df_error), p, squared_distance**0.5, q)


def _residuals(values: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return the values less the means of their blocks. `members` has the shape (unit, block)."""
    return values - (members / members.sum(axis=0)) @ (members.T @ values)
