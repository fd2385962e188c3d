"""The cross-products of a mixed model's design, computed once for all points.

The columns are standardised first, so that a fit does not depend on the units of the predictors.
A *slot* is one column of one random term; it has one random effect per level. The grouping factor
with most random effects comes first. Its cross-products are block-diagonal, so the fit eliminates
it level by level. The *rest* are the random effects of the other factors, followed by X.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse


class Products(NamedTuple):
    """The arrays that the compiled fit reads."""

    own: np.ndarray  # Z'Z of the first factor: (level, slot, slot)
    cross: np.ndarray  # (random effect of the first factor, rest)
    rest: np.ndarray  # (rest, rest)
    starts: np.ndarray  # The first random effect of each slot, then the number of all effects.
    blocks: np.ndarray  # Slots whose effects may be correlated have the same number here.
    pairs: np.ndarray  # The two slots of each variance or covariance: (parameter, 2)
    n_trials: int


class Standardised(NamedTuple):
    """The cross-products, and the matrices that relate their columns to the model's columns."""

    products: Products
    fixed_basis: np.ndarray  # X times this has orthonormal columns.
    random_basis: sparse.csr_matrix  # Z times this gives the standardised random design.
    term_bases: list[np.ndarray]  # For each term: (column of the term, slot)
    random_by_fixed: np.ndarray  # Z'X, with both standardised.


def standardise(
    fixed: np.ndarray,
    random: sparse.csr_matrix,
    codes: list[np.ndarray],
    columns: list[np.ndarray],
    correlated: list[bool],
) -> Standardised:
    """Standardise and order a design. The three lists have one entry per random term."""
    terms = range(len(codes))
    n_levels = [int(levels.max()) + 1 for levels in codes]
    widths = [values.shape[1] for values in columns]
    alike = [[other for other in terms if np.array_equal(codes[other], own)] for own in codes]
    first = max(alike, key=lambda group: sum(n_levels[term] * widths[term] for term in group))
    order = first + [term for term in terms if term not in first]

    slot_terms = np.repeat(order, [widths[term] for term in order])
    slots = np.arange(len(slot_terms))
    blocks = np.where(np.array(correlated)[slot_terms], slot_terms, len(codes) + slots)
    pairs = np.argwhere(np.tril(blocks[:, None] == blocks))
    starts = np.concatenate([[0], np.cumsum(np.array(n_levels)[slot_terms])])

    bases = [_term_basis(*parts) for parts in zip(columns, correlated, strict=True)]
    repeated = [sparse.kron(bases[term], sparse.identity(n_levels[term])) for term in terms]
    effect_terms = np.repeat(terms, np.multiply(n_levels, widths))
    ordered = np.concatenate([np.flatnonzero(effect_terms == term) for term in order])
    random_basis = sparse.block_diag(repeated, format="csr")[:, ordered]
    fixed_basis = _orthonormal_basis(fixed)

    z, x = random @ random_basis, fixed @ fixed_basis
    zz, zx = (z.T @ z).tocsr(), z.T @ x
    width, levels = sum(widths[term] for term in first), n_levels[first[0]]
    split = width * levels
    own = np.empty((levels, width, width))
    for a, b in np.ndindex(width, width):
        own[:, a, b] = zz[starts[a] : starts[a + 1], starts[b] : starts[b + 1]].diagonal()
    cross = np.hstack([zz[:split, split:].toarray(), zx[:split]])
    rest = np.block([[zz[split:, split:].toarray(), zx[split:]], [zx[split:].T, x.T @ x]])
    products = Products(
        own,
        np.ascontiguousarray(cross),
        np.ascontiguousarray(rest),
        starts.astype(np.int64),
        blocks.astype(np.int64),
        np.ascontiguousarray(pairs, np.int64),
        len(fixed),
    )
    term_bases = [bases[term] @ np.eye(len(slots))[slot_terms == term] for term in terms]
    return Standardised(products, fixed_basis, random_basis, term_bases, zx)


def is_identified(products: Products) -> bool:
    """Say whether REML's information about the variances, with the residual one, has full rank."""
    from erpflow.analyses.mixed_models.maths.criterion import evaluate

    n_slots, n_effects = len(products.blocks), products.starts[-1]
    at_zero = evaluate(products, np.zeros((n_slots, n_slots)), np.zeros(n_effects), True)
    traces = at_zero.traces[:, None]
    information = np.block([[at_zero.trace_products, traces], [traces.T, at_zero.df]])
    # These are the sizes that the diagonal has in a balanced design.
    levels = np.append(np.diff(products.starts)[products.pairs[:, 0]], products.n_trials)
    sizes = products.n_trials / np.sqrt(levels)
    return bool(np.linalg.eigvalsh(information / np.outer(sizes, sizes))[0] > 1e-10)


def _orthonormal_basis(columns: np.ndarray) -> np.ndarray:
    """Return the triangular matrix that makes the columns orthonormal."""
    return linalg.solve_triangular(np.linalg.qr(columns, mode="r"), np.eye(columns.shape[1]))


def _term_basis(columns: np.ndarray, correlated: bool) -> np.ndarray:
    """Return the matrix that gives a term's columns a mean square of one.

    Correlated columns are also made orthogonal. For the others, that would change the model.
    """
    if correlated:
        return _orthonormal_basis(columns) * np.sqrt(len(columns))
    return np.diag(np.mean(columns**2, axis=0) ** -0.5)
