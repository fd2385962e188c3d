"""Linear inverse solutions: LORETA as Carbonell et al. (2004) define it, and minimum norm.

A lead field is (channel, source, orientation), and an inverse (source, orientation, channel).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial
from scipy.sparse.linalg import splu

_TRIED = np.logspace(-8, 1, 91)


class Inverse(NamedTuple):
    operator: np.ndarray
    regularisation: float
    """The paper's λ², as a share of the mean eigenvalue that it is added to."""


def grid_spacing(positions: np.ndarray) -> float | None:
    """The step of a regular 3-D grid, at any rotation; None if these points are not one."""
    if len(positions) < 8:
        return None
    distances = spatial.KDTree(positions).query(positions, 7)[0]
    step = float(np.median(distances[:, 1]))
    regular = np.abs(distances[:, 1:] - step) < 0.01 * step
    return step if regular[:, 0].mean() > 0.95 and regular[:, 5].any() else None


def laplacian(positions: np.ndarray, step: float) -> sparse.csc_array:
    """Of a grid, with no current beyond its edge, which makes it invertible."""
    pairs = spatial.KDTree(positions).query_pairs(1.05 * step, output_type="ndarray")
    linked = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(positions),) * 2)
    return sparse.csc_array(linked + linked.T - 6 * sparse.eye_array(len(positions)))


def regularised_inverse(
    lead_field: np.ndarray,
    roughness: sparse.csc_array | None,
    regularisation: float | None,
    measured: np.ndarray,
    noise: np.ndarray,
) -> Inverse:
    """(K'K + λ²L'L)⁻¹K', solved among the channels. Without `roughness`, L is the identity.

    Unless it is given, λ minimises the expected error in the fitted map (Mallows' Cp), given the
    `measured` one and its covariance, `noise`. Cross-validation would take the noise to be white.
    """
    n_channels, n_sources, _ = lead_field.shape
    spread = lead_field.transpose(1, 2, 0)
    if roughness is not None:
        solve = splu(roughness).solve
        spread = solve(solve(spread.reshape(n_sources, -1))).reshape(spread.shape)
    gram = lead_field.reshape(n_channels, -1) @ spread.reshape(-1, n_channels)
    strengths, axes = np.linalg.eigh(gram)
    strengths = np.maximum(strengths, 0)
    if regularisation is None:
        left = _TRIED[:, None] / (strengths / strengths.mean() + _TRIED[:, None])
        variances = np.einsum("ca,cd,da->a", axes, noise, axes)
        errors = ((left * (measured @ axes)) ** 2 + 2 * (1 - left) * variances).sum(axis=1)
        regularisation = float(_TRIED[errors.argmin()])
    damped = strengths + regularisation * strengths.mean()
    return Inverse(spread @ ((axes / damped) @ axes.T), regularisation)
