"""Build the T² field of two groups within blocks, with a pooled covariance or one per group.

The test with one covariance per group is that of Krishnamoorthy and Yu (2004). It extends Welch's
t test to several variables.
"""

import numpy as np

from erpflow.analyses.rft.maths.hotelling import Field, Scatter
from erpflow.methods.two_groups import Cells


def pooled_field(scatter: Scatter, sign: float, basis: np.ndarray) -> Field:
    """Return the field of `sign` times the first group minus the second, with one covariance.

    The groups of `scatter` are the cells. It is changed in place, because the way in which the
    difference varies between the blocks counts as noise.
    """
    cells = Cells(scatter.n.reshape(-1, 2))
    if np.count_nonzero(cells.information) > 1:
        differences = scatter.means[::2] - scatter.means[1::2]
        differences -= np.tensordot(cells.shares, differences, 1)
        scatter.add_deviations(differences.swapaxes(0, 1) * np.sqrt(cells.information)[:, None])
    gain = cells.pooled_df * cells.information.sum()
    return Field(scatter, sign * cells.weights, basis, (cells.pooled_df, gain))


def welch_field(scatter: Scatter, first: Scatter, sign: float, basis: np.ndarray) -> Field:
    """Return the field of `sign` times the first group minus the second, with two covariances.

    `scatter` holds the cells of both groups, and `first` those of the first group alone. The sums
    of products in `scatter` are replaced by the covariance of the difference. The tests of
    channels, leads and sources, and the roughness, then all rest on that covariance.
    """
    cells = Cells(scatter.n.reshape(-1, 2))
    factors = cells.square_factors
    for name in ("products", "lagged", "changes"):
        for both, own in zip(getattr(scatter, name), getattr(first, name), strict=True):
            both[:] = factors[0] * own + factors[1] * (both - own)
    weights, rank = sign * cells.weights, basis.shape[1]
    df = np.full(len(scatter.products), np.nan)
    field = Field(scatter, weights, basis, (df, 1.0))
    for sample in np.flatnonzero(np.isfinite(field.t2)).tolist():
        own = factors[0] * basis.T @ first.products[sample] @ basis
        share = np.linalg.solve(field.covariance(sample, basis), own)
        terms = [(x * x.T).sum() + x.trace() ** 2 for x in (share, np.eye(rank) - share)]
        df[sample] = (rank + rank**2) / (terms / cells.group_df).sum()
    return field


def whitened_residuals(values: np.ndarray, cell_of: np.ndarray) -> np.ndarray:
    """Return the residuals that `flipped_t2` takes, of shape (unit, variable, sample).

    `values` has the same shape, and `cell_of` (unit,) gives each unit's cell. The last unit of each
    cell is spread over the others and set to zero, which leaves the others uncorrelated. Flips of
    plain residuals would claim more degrees of freedom than the data has. The residuals are
    weighted as in the covariance of the difference, and their sums of products at each sample form
    the identity matrix.
    """
    cells, residuals = Cells.count(cell_of), np.zeros(values.shape)
    scales = np.sqrt(cells.mean_variances / (cells.group_df - 1))
    for cell in np.unique(cell_of):
        rows = np.flatnonzero(cell_of == cell)
        own = values[rows] - values[rows].mean(axis=0)
        residuals[rows[:-1]] = scales[cell % 2] * (own[:-1] - own[-1] / (np.sqrt(rows.size) + 1))
    by_sample = np.linalg.qr(residuals.transpose(2, 0, 1))[0]
    return np.ascontiguousarray(by_sample.transpose(1, 2, 0))


def flipped_t2(residuals: np.ndarray, cell_of: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Return T² with two covariances, of shape (resample, sample), after flipping residuals.

    `residuals` comes from `whitened_residuals`, and `signs` has the shape (resample, unit). Flips
    change a group's covariance only through its mean. So by Woodbury's identity, T² needs only the
    inner products of the two means.
    """
    has_residual = np.ones(cell_of.size, bool)
    has_residual[-1 - np.unique(cell_of[::-1], return_index=True)[1]] = False
    means, sizes = [], []
    for group in (0, 1):
        rows = has_residual & (cell_of % 2 == group)
        sizes.append(rows.sum())
        means.append(np.tensordot(signs[:, rows] / np.sqrt(rows.sum()), residuals[rows], 1))
    a, b, c = (np.einsum("rvs,rvs->rs", means[i], means[j]) for i, j in ((0, 0), (1, 1), (0, 1)))
    first, second = np.array(sizes) - 1.0
    inverse = first * (1 - b) + second * (1 - a) - 2 * np.sqrt(first * second) * c
    return inverse / np.maximum((1 - a) * (1 - b) - c**2, 1e-300) - first - second
