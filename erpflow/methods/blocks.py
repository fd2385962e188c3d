"""Describe blocks, such as runs or sessions, as columns of a linear model.

`blocks` has shape (unit,) and holds one whole number per block. The numbers may have gaps.
"""

import numpy as np
from scipy import special


def indicators(codes: np.ndarray) -> np.ndarray:
    """Return one column of zeros and ones for each value that occurs, of shape (unit, value)."""
    return (codes[:, None] == np.unique(codes)).astype(float)


def basis_of(columns: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis (unit, rank) of columns (unit, column) that may be redundant."""
    lengths = np.linalg.norm(columns, axis=0)
    scaled = columns[:, lengths > 0] / lengths[lengths > 0]
    vectors, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    return vectors[:, sizes > 1e-8]


def basis_beyond(columns: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis (unit, rank) of what `columns` add to the columns `others`."""
    added, given = basis_of(columns), basis_of(others)
    vectors, sizes, _ = np.linalg.svd(added - given @ (given.T @ added), full_matrices=False)
    return vectors[:, sizes > 1e-8]


def with_block_columns(nuisance: np.ndarray, blocks: np.ndarray | None) -> np.ndarray:
    """Return the columns `nuisance` (unit, column) with the differences between blocks added.

    Only columns that add something are added. They sum to zero, so a mean can still be tested.
    """
    if blocks is None:
        return nuisance
    members, basis, added = indicators(blocks), basis_of(nuisance), []
    for column in (members - members.mean(axis=0)).T:
        rest = column - basis @ (basis.T @ column)
        if (length := np.linalg.norm(rest)) > 1e-7:
            basis = np.column_stack([basis, rest / length])
            added.append(column)
    return np.column_stack([nuisance, *added])


def group_model(
    groups: np.ndarray, weights: np.ndarray | None = None, blocks: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the tested and the other columns (unit, column) of a contrast of groups.

    Without `weights`, any difference between the groups is tested.
    `groups` (unit,) numbers the groups from 0, and is -1 for units outside the test.
    """
    if weights is None:
        tested, nuisance = indicators(groups)[:, 1:], np.ones((groups.size, 1))
    else:
        members = (groups[:, None] == np.arange(weights.size)).astype(float)
        tested = members @ np.linalg.pinv(weights[None])
        nuisance = members @ np.linalg.svd(weights[None])[2][1:].T
    return tested, with_block_columns(nuisance, blocks)


def is_estimable(tested: np.ndarray, nuisance: np.ndarray, blocks: np.ndarray | None) -> bool:
    """Return whether all tested columns can be told from the blocks, with an error left over."""
    others = with_block_columns(nuisance, blocks)
    n_tested = basis_beyond(tested, nuisance).shape[1]
    spare = len(tested) - n_tested - basis_of(others).shape[1]
    return spare > 0 and basis_beyond(tested, others).shape[1] == n_tested


def association_p(tested: np.ndarray, nuisance: np.ndarray, blocks: np.ndarray) -> float:
    """Return the p of an F test that the tested columns are spread evenly over the blocks.

    The columns `nuisance` are allowed for. With several tested columns, F is the approximation to
    Pillai's trace. The p is 1 if nothing can be tested.
    """
    effect = basis_beyond(tested, nuisance)
    between = basis_beyond(with_block_columns(nuisance, blocks), nuisance)
    k, q = effect.shape[1], between.shape[1]
    df = len(tested) - basis_of(nuisance).shape[1] - q
    if not k or not q or df < k:
        return 1.0
    s = min(k, q)
    share = min(float(((effect.T @ between) ** 2).sum()) / s, 1.0)
    return float(special.betainc(s * (df - k + s) / 2, k * q / 2, 1 - share))
