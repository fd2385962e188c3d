"""Estimate how far repeated measures are from sphericity, as the factor epsilon (Box 1954).

Sphericity holds if all orthonormal contrasts of an effect have the same variance and are
uncorrelated. If it does not, F follows about an F distribution whose two degrees of freedom are
multiplied by epsilon, which lies between 1 / (number of contrasts) and 1.
"""

from typing import Literal

import numpy as np
from scipy import special

Sphericity = Literal["greenhouse_geisser", "huynh_feldt", "none"]


def greenhouse_geisser(residuals: np.ndarray) -> np.ndarray:
    """Compute epsilon (point,) after Greenhouse and Geisser (1959).

    `residuals` has shape (unit, contrast, point), and the contrasts are orthonormal. The result is
    NaN where all residuals are zero.
    """
    n_units, n_contrasts, _ = residuals.shape
    # Both matrices of cross-products have the same eigenvalues, so the smaller one is used.
    rows = residuals.transpose((2, 1, 0) if n_contrasts <= n_units else (2, 0, 1))
    products = rows @ rows.swapaxes(1, 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        products /= np.trace(products, axis1=1, axis2=2)[:, None, None]
        return np.minimum(1 / (n_contrasts * (products**2).sum(axis=(1, 2))), 1.0)


def huynh_feldt(epsilon: np.ndarray, n_contrasts: int, df_units: float) -> np.ndarray:
    """Turn Greenhouse and Geisser's epsilon into that of Huynh and Feldt (1976), at most 1.

    `df_units` is the number of units minus the number of coefficients between them. This is the
    form of Lecoutre (1991), which also holds for several groups.
    """
    if df_units < 2:  # The formula is then zero divided by zero.
        return epsilon
    rank = n_contrasts * epsilon
    room = np.maximum(df_units - rank, 1e-12)
    return np.minimum(((df_units + 1) * rank - 2) / (n_contrasts * room), 1.0)


def corrected_p(
    f: np.ndarray, df_effect: float, df_error: float, epsilon: np.ndarray
) -> np.ndarray:
    """Return the p of each F, with both degrees of freedom multiplied by its epsilon."""
    p = special.fdtrc(epsilon * df_effect, epsilon * df_error, f)
    return np.clip(p, np.finfo(float).tiny, 1.0)
