"""Build natural cubic splines whose coefficients are their values at the knots."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline


def cardinal_basis(values: np.ndarray, knots: Sequence[float]) -> np.ndarray:
    """Return the share of each knot in each value, of shape (value, knot).

    A column is 1 at its own knot and 0 at the others, and each row adds up to 1. Beyond the outer
    knots, the columns go on as straight lines. The knots must rise.
    """
    curves = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = np.clip(values, knots[0], knots[-1])
    return curves(inside) + curves(inside, 1) * (values - inside)[:, None]
