"""Compute linear inverse solutions: minimum norm, and LORETA as in Carbonell et al. (2004).

A lead field has the shape (channel, source, orientation), and an inverse operator has the shape
(source, orientation, channel).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial
from scipy.sparse.linalg import splu

_CANDIDATE_REGULARISATIONS = np.logspace(-8, 1, 91)


class Inverse(NamedTuple):
    """This is an inverse operator, with the regularisation that it was made with."""

    operator: np.ndarray
    """This maps channels to currents, and has the shape (source, orientation, channel)."""
    regularisation: float
    """This is the paper's λ², as a share of the mean of the eigenvalues that it is added to."""


def grid_spacing(positions: np.ndarray) -> float | None:
    """Return the step of a regular 3-D grid of positions (source, 3), which may be rotated.

    It returns None if the positions do not form such a grid.
    """
    if len(positions) < 8:
        return None
    distances = spatial.KDTree(positions).query(positions, 7)[0]
    step = float(np.median(distances[:, 1]))
    regular = np.abs(distances[:, 1:] - step) < 0.01 * step
    return step if regular[:, 0].mean() > 0.95 and regular[:, 5].any() else None


def laplacian(positions: np.ndarray, step: float) -> sparse.csc_array:
    """Return the discrete Laplacian (source, source) of a grid of positions (source, 3).

    The current beyond the edge of the grid is taken as zero, which makes the matrix invertible.
    """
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
    """Return the inverse (K'K + λ²L'L)⁻¹K' of the lead field K, solved in channel space.

    L is `roughness`, of shape (source, source), or the identity if that is None.

    If `regularisation` is None, λ is chosen to minimise the expected error of the fitted map
    (Mallows' Cp). This uses the `measured` map (channel,) and its covariance `noise`
    (channel, channel). Cross-validation is not used, because it would assume white noise.
    """
    n_channels, n_sources, _ = lead_field.shape
    spread = lead_field.transpose(1, 2, 0)
    if roughness is not None:
        solve = splu(roughness).solve
        spread = solve(solve(spread.reshape(n_sources, -1))).reshape(spread.shape)
    gram = lead_field.reshape(n_channels, -1) @ spread.reshape(-1, n_channels)
    eigenvalues, axes = np.linalg.eigh(gram)
    eigenvalues = np.maximum(eigenvalues, 0)
    if regularisation is None:
        residual_share = _CANDIDATE_REGULARISATIONS[:, None] / (
            eigenvalues / eigenvalues.mean() + _CANDIDATE_REGULARISATIONS[:, None]
        )
        variances = np.einsum("ca,cd,da->a", axes, noise, axes)
        errors = (
            (residual_share * (measured @ axes)) ** 2 + 2 * (1 - residual_share) * variances
        ).sum(axis=1)
        regularisation = float(_CANDIDATE_REGULARISATIONS[errors.argmin()])
    damped = eigenvalues + regularisation * eigenvalues.mean()
    return Inverse(spread @ ((axes / damped) @ axes.T), regularisation)
