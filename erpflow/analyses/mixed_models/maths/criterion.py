"""The REML or ML criterion of one point, with its exact first and second derivatives.

The data have the covariance σ²V, with V = I + ZGZ'. G repeats the relative covariance of the slots
for each level, and `root` times its transpose is that covariance. The coefficients and σ² are
profiled out (Bates et al. 2015, J. Stat. Softw. 67(1), section 3.4). Derivatives are taken with
respect to the entries of G (Harville 1977, JASA 72, section 5). There, E is the derivative of G,
and P = V⁻¹ − V⁻¹X(X'V⁻¹X)⁻¹X'V⁻¹. Q is Z'PZ, but in the traces of ML it is Z'V⁻¹Z.

The data come as Z'y, where y has length one and is orthogonal to X. `products` explains the terms
*slot*, *first factor* and *rest*.
"""

from typing import NamedTuple

import numpy as np

from erpflow.analyses.mixed_models.maths.products import Products
from erpflow.analyses.mixed_models.maths.small_matrices import (
    dot,
    forward_solve,
    kernel,
    mix_slots,
)


class Evaluation(NamedTuple):
    """The criterion at one value of G, and the parts of its derivatives."""

    value: float  # The criterion without its constant.
    df: float  # The number of trials, for REML less the number of fixed coefficients.
    residual: float  # y'Py
    scores: np.ndarray  # Z'Py
    traces: np.ndarray  # tr(QE), per parameter
    squares: np.ndarray  # y'PZEZ'Py, per parameter
    trace_products: np.ndarray  # tr(QEQE), per pair of parameters
    square_products: np.ndarray  # y'PZEQEZ'Py, per pair of parameters
    fixed_root: np.ndarray  # R, such that R'R is the inverse of X'V⁻¹X
    fixed_data: np.ndarray  # RX'V⁻¹y
    fixed_random: np.ndarray  # Z'V⁻¹XR'


@kernel
def _eliminate(
    products: Products, root: np.ndarray, data: np.ndarray
) -> tuple[float, float, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Weight all cross-products by the inverse of the V that the first factor alone would give.

    Return the log determinant of that V, then y'y, the first factor's products with itself, with
    the rest and with y, and the products of the rest with itself and with y.
    """
    own, cross = products.own, products.cross
    n_levels, width, _ = own.shape
    n_first, n_rest = cross.shape
    new_own, new_cross, new_data = own.copy(), cross.copy(), data[:n_first].copy()
    rest_data = np.zeros(n_rest)
    for j in range(len(data) - n_first):
        rest_data[j] = data[n_first + j]
    removed = np.zeros((n_first, n_rest))
    log_determinant, square = 0.0, 1.0
    along = np.empty(width)
    # Each column of the root adds a matrix of rank one to a level's V (Sherman and Morrison).
    for column in range(width):
        if root[column, column] == 0:
            continue
        for level in range(n_levels):
            row = removed[column * n_levels + level]
            pivot, part = 1.0, 0.0
            for a in range(width):
                along[a] = 0.0
                for b in range(width):
                    along[a] += new_own[level, a, b] * root[b, column]
                pivot += along[a] * root[a, column]
            log_determinant += np.log(pivot)
            scale = 1 / np.sqrt(pivot)
            for a in range(width):
                weight, source = scale * root[a, column], new_cross[a * n_levels + level]
                along[a] *= scale
                part += weight * new_data[a * n_levels + level]
                for j in range(n_rest):
                    row[j] += weight * source[j]
            for a in range(width):
                weight, target = along[a], new_cross[a * n_levels + level]
                new_data[a * n_levels + level] -= weight * part
                for b in range(width):
                    new_own[level, a, b] -= weight * along[b]
                for j in range(n_rest):
                    target[j] -= weight * row[j]
            square -= part * part
            for j in range(n_rest):
                rest_data[j] -= part * row[j]
    rest = np.dot(removed.T, removed)
    for i in range(n_rest):
        for j in range(n_rest):
            rest[i, j] = products.rest[i, j] - rest[i, j]
    return log_determinant, square, new_own, new_cross, new_data, rest, rest_data


@kernel
def _traces(
    products: Products, own: np.ndarray, first: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return tr(QE) and tr(QEQE).

    `others` holds the rows of Q for the other factors. The first factor's part of Q is the
    block-diagonal `own` less `first` times its transpose; it is too large to be formed.
    """
    starts, pairs = products.starts, products.pairs
    n_levels, width, _ = own.shape
    n_first, n_pairs = len(first), len(pairs)
    low = np.empty((n_levels, width, width))
    for level in range(n_levels):
        for a in range(width):
            for b in range(a + 1):
                low[level, a, b] = dot(first[a * n_levels + level], first[b * n_levels + level])
                low[level, b, a] = low[level, a, b]
    grams = [
        np.dot(first[starts[a] : starts[a + 1]].T, first[starts[b] : starts[b + 1]])
        for a, b in [(pairs[j, 0], pairs[j, 1]) for j in range(n_pairs) if pairs[j, 0] < width]
    ]
    traces, trace_products = np.zeros(n_pairs), np.zeros((n_pairs, n_pairs))
    for j in range(n_pairs):
        a, b = pairs[j, 0], pairs[j, 1]
        count = starts[a + 1] - starts[a]
        for level in range(count):
            if a < width:
                traces[j] += own[level, a, b] - low[level, a, b]
            else:
                traces[j] += others[starts[a] - n_first + level, starts[b] + level]
        traces[j] *= 1 if a == b else 2
        for k in range(j + 1):
            total = 0.0
            for turn in range(2):
                c, d = pairs[k, turn], pairs[k, 1 - turn]
                for level in range(count):
                    if a < width:
                        total += own[level, a, c] * (own[level, b, d] - low[level, b, d])
                        total -= low[level, a, c] * own[level, b, d]
                    else:
                        total += dot(
                            others[starts[a] - n_first + level][starts[c] : starts[c + 1]],
                            others[starts[b] - n_first + level][starts[d] : starts[d + 1]],
                        )
            if a < width:
                left, right = grams[j], grams[k]
                for row in range(len(left)):
                    for column in range(len(left)):
                        total += left[row, column] * (right[row, column] + right[column, row])
            total *= (1 if a == b else 2) * (0.5 if pairs[k, 0] == pairs[k, 1] else 1.0)
            trace_products[j, k] = trace_products[k, j] = total
    return traces, trace_products


@kernel
def _squares(
    products: Products, own: np.ndarray, first: np.ndarray, others: np.ndarray, scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return y'PZEZ'Py and y'PZEQEZ'Py. Q is given as it is to `_traces`."""
    starts, pairs = products.starts, products.pairs
    n_levels, width, _ = own.shape
    n_first, n_pairs = len(first), len(pairs)
    moved = np.zeros((n_pairs, len(scores)))
    squares, square_products = np.empty(n_pairs), np.empty((n_pairs, n_pairs))
    projected = np.zeros((n_pairs, first.shape[1]))
    for j in range(n_pairs):
        a, b = pairs[j, 0], pairs[j, 1]
        for level in range(starts[a + 1] - starts[a]):
            moved[j, starts[a] + level] = scores[starts[b] + level]
            moved[j, starts[b] + level] = scores[starts[a] + level]
        squares[j] = dot(moved[j], scores)
        if a < width:
            for effect in range(n_first):
                weight, source, target = moved[j, effect], first[effect], projected[j]
                for column in range(len(source)):
                    target[column] += weight * source[column]
        for k in range(j + 1):
            total = -dot(projected[j], projected[k])
            if a < width:
                for level in range(n_levels):
                    for c in range(width):
                        weight = moved[j, c * n_levels + level]
                        for d in range(width):
                            total += weight * own[level, c, d] * moved[k, d * n_levels + level]
            else:
                for effect in range(n_first, len(scores)):
                    if moved[j, effect] != 0:
                        total += moved[j, effect] * dot(others[effect - n_first], moved[k])
            square_products[j, k] = square_products[k, j] = total
    return squares, square_products


@kernel
def _subtract_from(products: np.ndarray, cross: np.ndarray, rest: np.ndarray) -> None:
    """Replace `products` by the other factors' cross-products with all of Z, less `products`."""
    n_first = len(cross)
    for i in range(len(products)):
        for j in range(n_first):
            products[i, j] = cross[j, i] - products[i, j]
        for j in range(len(products)):
            products[i, n_first + j] = rest[i, j] - products[i, n_first + j]


@kernel
def evaluate(products: Products, root: np.ndarray, data: np.ndarray, reml: bool) -> Evaluation:
    """Evaluate the criterion for `data` (random effect,) at `root` (slot, slot)."""
    log_determinant, residual, own, cross, first_data, rest, rest_data = _eliminate(
        products, root, data
    )
    n_first, n_rest = cross.shape
    n_random = len(data)
    n_others = n_random - n_first
    n_fixed, width = n_rest - n_others, own.shape[1]

    # These are Henderson's equations for the rest, with the random effects scaled by the root.
    system = mix_slots(products, width, root, mix_slots(products, width, root, rest).T.copy())
    for i in range(n_others):
        system[i, i] += 1
    solver = mix_slots(products, width, root, np.eye(n_rest))
    diagonal = forward_solve(system, solver)
    for i in range(n_rest if reml else n_others):
        log_determinant += 2 * np.log(diagonal[i])

    # Z'PZ is the weighted Z'Z less `factor` times its transpose.
    factor = np.empty((n_random, n_rest))
    np.dot(cross, solver.T, factor[:n_first])
    if n_others:
        np.dot(rest[:n_others], solver.T, factor[n_first:])
    solved, scores = np.empty(n_rest), np.empty(n_random)
    for i in range(n_rest):
        solved[i] = dot(solver[i], rest_data)
    residual -= dot(solved, solved)
    for i in range(n_random):
        scores[i] = first_data[i] if i < n_first else rest_data[i - n_first]
        scores[i] -= dot(factor[i], solved)
    fixed_random = factor[:, n_others:].copy()

    others = np.dot(factor[n_first:], factor.T)
    _subtract_from(others, cross, rest)
    squares, square_products = _squares(products, own, factor[:n_first], others, scores)
    if not reml:
        for i in range(n_random):
            for j in range(n_others, n_rest):
                factor[i, j] = 0.0
        others = np.dot(factor[n_first:], factor.T)
        _subtract_from(others, cross, rest)
    traces, trace_products = _traces(products, own, factor[:n_first], others)

    df = float(products.n_trials - n_fixed if reml else products.n_trials)
    # A smaller residual is rounding error: the random effects then fit the data exactly.
    value = log_determinant + df * np.log(residual) if residual > 1e-11 else np.nan
    return Evaluation(
        value,
        df,
        residual,
        scores,
        traces,
        squares,
        trace_products,
        square_products,
        solver[n_others:, n_others:].copy(),
        solved[n_others:],
        fixed_random,
    )
