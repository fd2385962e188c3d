"""Test whether what is compared goes systematically with the make-up of the averages."""

import numpy as np
from scipy import special

from erpflow.methods.blocks import basis_beyond, basis_of

_HARMLESS_SHARE = 0.02


def uneven_shares_p(shares: np.ndarray, tested: np.ndarray, nuisance: np.ndarray) -> float:
    """Return the p of the hypothesis that the tested columns have no effect on the shares.

    `shares` (unit, part) takes the place of the signal in the model, so differences that vary at
    random between units count as error. Each part and a trend over the parts get an F test, with
    Bonferroni's correction. The p is 1 if the effect is too small to matter, or if the model tests
    a mean and not a difference.
    """
    effect, given = basis_beyond(tested, nuisance), basis_of(nuisance)
    k, df = effect.shape[1], len(shares) - effect.shape[1] - given.shape[1]
    tests_a_mean = np.abs(effect.sum(axis=0)).max(initial=0) > 1e-6
    if not k or df < 1 or (tests_a_mean and np.abs(shares.sum(axis=1)).max() > 1e-2):
        return 1.0
    fitted = effect @ (effect.T @ shares)
    if np.maximum(np.ptp(fitted, axis=0), np.abs(fitted).max(axis=0)).sum() < 2 * _HARMLESS_SHARE:
        return 1.0
    n_parts = shares.shape[1]
    values = np.column_stack([shares, shares @ np.linspace(-1, 1, n_parts)])
    total = ((values - given @ (given.T @ values)) ** 2).sum(axis=0)
    explained = ((effect.T @ values) ** 2).sum(axis=0) / np.maximum(total, 1e-12)
    p = special.betainc(df / 2, k / 2, 1 - min(explained.max(), 1.0))
    return min(float(p) * (n_parts + 1 if n_parts > 2 else 1), 1.0)
