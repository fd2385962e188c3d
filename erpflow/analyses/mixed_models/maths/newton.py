"""Minimise the criterion of a mixed model at each point, by Newton's method.

The parameters are the entries of a Cholesky factor of G (Lindstrom and Bates 1988, JASA 83). Their
signs are free, so a variance of zero is no boundary. The factor is pivoted again at every step.
A wrong zero then shows as a negative curvature, and the search leaves it in that direction.
"""

from typing import NamedTuple

import numpy as np

from erpflow.analyses.mixed_models.maths.criterion import Evaluation, evaluate
from erpflow.analyses.mixed_models.maths.products import Products
from erpflow.analyses.mixed_models.maths.small_matrices import dot, eigen, kernel, pivoted_root

# A fit has converged when another step would lower the criterion by less than this.
TOLERANCE = 1e-14
# A curvature below this counts as none. The parameters are scaled so that it is near one per level.
FLAT = 1e-6


class Curvature(NamedTuple):
    """The criterion near a root, along the eigenvectors of its Hessian."""

    values: np.ndarray  # (direction,)
    slopes: np.ndarray  # (direction,)
    root_changes: np.ndarray  # (direction, slot, slot)
    changes: np.ndarray  # The change of the entries of G: (direction, parameter)
    sizes: np.ndarray  # The natural size of each slot's row of the root.


class Solutions(NamedTuple):
    """The arrays that `solve` fills. Their first axis is the point; see `Evaluation`."""

    value: np.ndarray
    residual: np.ndarray
    root: np.ndarray
    fixed_root: np.ndarray
    fixed_data: np.ndarray
    # How log σ² and the covariance of the whitened coefficients change along independent
    # directions of the uncertainty of G: (point, direction, coefficient, coefficient)
    sensitivity: np.ndarray
    # These two have no points if the random effects are not wanted.
    scores: np.ndarray
    fixed_random: np.ndarray


@kernel
def _square(root: np.ndarray) -> np.ndarray:
    covariance = np.empty_like(root)
    for a in range(len(root)):
        for b in range(len(root)):
            covariance[a, b] = dot(root[a], root[b])
    return covariance


@kernel
def _first_guess(products: Products, root: np.ndarray, at: Evaluation) -> np.ndarray:
    """Estimate G by MINQUE (Rao 1971), which is already the optimum of most balanced designs."""
    pairs = products.pairs
    size = len(pairs)
    system, right = np.empty((size, size)), np.empty(size)
    for j in range(size):
        right[j] = at.squares[j] - at.traces[j] * at.residual / at.df
        for k in range(size):
            system[j, k] = at.trace_products[j, k] - at.traces[j] * at.traces[k] / at.df
    values, vectors = eigen(system)
    change = np.zeros(size)
    for i in range(size):
        if values[i] > FLAT:
            for j in range(size):
                change[j] += vectors[i, j] * dot(vectors[i], right) / values[i]
    variance = max(at.residual - dot(at.traces, change), 0.01 * at.residual) / at.df
    guess = _square(root)
    for j in range(size):
        a, b = pairs[j, 0], pairs[j, 1]
        guess[a, b] = guess[b, a] = guess[a, b] + change[j] / variance
    values, vectors = eigen(guess)
    for a in range(len(root)):
        for b in range(len(root)):
            guess[a, b] = 0.0
            for i in range(len(root)):
                guess[a, b] += max(values[i], 0.0) * vectors[i, a] * vectors[i, b]
    return guess


@kernel
def _curvature(
    products: Products, root: np.ndarray, turns: np.ndarray, at: Evaluation
) -> Curvature:
    """Turn the derivatives with respect to G into those with respect to its root."""
    pairs, starts = products.pairs, products.starts
    size, n_slots = len(pairs), len(root)
    precision = at.df / at.residual
    sizes = np.empty(n_slots)
    for a in range(n_slots):
        sizes[a] = np.sqrt(dot(root[a], root[a]) + (starts[a + 1] - starts[a]) / products.n_trials)
    gradient, by_slots = np.empty(size), np.zeros((n_slots, n_slots))
    entries, jacobian, inner = pairs.copy(), np.zeros((size, size)), np.empty((size, size))
    for j in range(size):
        a, b = pairs[j, 0], pairs[j, 1]
        gradient[j] = at.traces[j] - precision * at.squares[j]
        by_slots[a, b] += gradient[j]
        by_slots[b, a] += gradient[j]
        row, column = (a, b) if turns[a] > turns[b] else (b, a)
        entries[j, 0], entries[j, 1] = row, column
        for k in range(size):
            for side in range(2):
                if pairs[k, side] == row:
                    jacobian[j, k] += sizes[row] * root[pairs[k, 1 - side], column]
            quadratic = 2 * at.square_products[j, k] - at.squares[j] * at.squares[k] / at.residual
            inner[j, k] = precision * quadratic - at.trace_products[j, k]
    hessian, half = np.empty((size, size)), np.empty(size)
    for j in range(size):
        for k in range(size):
            half[k] = dot(inner[k], jacobian[j])
        for k in range(j + 1):
            total = dot(jacobian[k], half)
            if entries[j, 1] == entries[k, 1]:
                a, b = entries[j, 0], entries[k, 0]
                total += by_slots[a, b] * sizes[a] * sizes[b]
            hessian[j, k] = hessian[k, j] = total
    values, vectors = eigen(hessian)
    slopes, changes = np.empty(size), np.zeros((size, size))
    root_changes = np.zeros((size, n_slots, n_slots))
    for i in range(size):
        for j in range(size):
            root_changes[i, entries[j, 0], entries[j, 1]] = vectors[i, j] * sizes[entries[j, 0]]
            for k in range(size):
                changes[i, k] += vectors[i, j] * jacobian[j, k]
        slopes[i] = dot(changes[i], gradient)
    return Curvature(values, slopes, root_changes, changes, sizes)


@kernel
def _step(products: Products, near: Curvature, at: Evaluation) -> tuple[np.ndarray, float]:
    """Return the next change of the root, and about how much it would lower the criterion."""
    pairs = products.pairs
    step, gain = np.zeros_like(near.root_changes[0]), 0.0
    for i in range(len(pairs)):
        value, slope, direction = near.values[i], near.slopes[i], near.root_changes[i]
        length = abs(slope) / max(abs(value), FLAT)
        if value < -FLAT:
            # At a saddle there is no slope. The fourth power of the step then sets its length.
            square, quartic = _square(direction), 0.0
            for j in range(len(pairs)):
                for k in range(len(pairs)):
                    weight = square[pairs[j, 0], pairs[j, 1]] * square[pairs[k, 0], pairs[k, 1]]
                    quartic += weight * at.trace_products[j, k]
            length = max(length, np.sqrt(-value / max(2 * quartic, FLAT)))
        length = min(length, 1.0)
        gain += length * abs(slope) - value * length**2 / 2
        for a in range(len(step)):
            for b in range(len(step)):
                step[a, b] -= np.copysign(length, slope) * direction[a, b]
    return step, gain


@kernel
def _minimise(
    products: Products, guess: np.ndarray, data: np.ndarray, reml: bool, max_steps: int
) -> tuple[bool, np.ndarray, Evaluation, Curvature]:
    """Descend from the covariance `guess`. The first result says whether a minimum was reached."""
    root, turns = pivoted_root(guess)
    at = evaluate(products, root, data, reml)
    near = _curvature(products, root, turns, at)
    last_gain = np.inf
    for _ in range(max_steps):
        if not np.isfinite(at.value):
            break
        step, gain = _step(products, near, at)
        # Rounding error limits the precision when the random effects explain nearly everything.
        noise = 1e-13 * at.df / at.residual
        if gain < TOLERANCE or last_gain <= gain < min(noise, 1e-6):
            return True, root, at, near
        last_gain, lowered = gain, False
        for halvings in range(20):
            moved = root.copy()
            for a in range(len(root)):
                for b in range(len(root)):
                    moved[a, b] += step[a, b] * 0.5**halvings
            moved, turns = pivoted_root(_square(moved))
            trial = evaluate(products, moved, data, reml)
            if trial.value < at.value + noise:
                root, at, lowered = moved, trial, True
                break
        if not lowered:
            break
        near = _curvature(products, root, turns, at)
    return False, root, at, near


@kernel
def _add_sensitivity(products: Products, at: Evaluation, near: Curvature, out: np.ndarray) -> None:
    """Add what Satterthwaite's approximation needs to `out`; see `Solutions.sensitivity`."""
    pairs, starts, shifts = products.pairs, products.starts, at.fixed_random
    n_fixed = shifts.shape[1]
    for j in range(len(pairs)):
        a, b = pairs[j, 0], pairs[j, 1]
        gram = np.dot(shifts[starts[a] : starts[a + 1]].T, shifts[starts[b] : starts[b + 1]])
        for i in range(len(pairs)):
            if near.values[i] > FLAT:
                weight = near.changes[i, j] / np.sqrt(near.values[i])
                for c in range(n_fixed):
                    out[i, c, c] -= weight * at.squares[j] / at.residual
                    for d in range(n_fixed):
                        out[i, c, d] += weight * (gram[c, d] + gram[d, c]) / (2 if a == b else 1)


@kernel
def _store(source: np.ndarray, target: np.ndarray) -> None:
    for a in range(source.shape[0]):
        for b in range(source.shape[1]):
            target[a, b] = source[a, b]


@kernel
def solve(
    products: Products,
    data: np.ndarray,
    reml: bool,
    start: np.ndarray,
    restarts: np.ndarray,
    max_steps: int,
    out: Solutions,
) -> None:
    """Fit each row of `data` (point, random effect), and fill `out` where the fit converges.

    The first guess is improved from the root `start`. `restarts` (restart, slot, slot) holds more
    covariances to descend from, and the lowest minimum is kept.
    """
    for point in range(len(data)):
        at = evaluate(products, start, data[point], reml)
        if not np.isfinite(at.value):
            continue
        first, lowest = _first_guess(products, start, at), np.inf
        for attempt in range(len(restarts) + 1):
            guess = restarts[attempt - 1] if attempt else first
            converged, root, at, near = _minimise(products, guess, data[point], reml, max_steps)
            if not converged or at.value > lowest - 1e-7:
                continue
            lowest = out.value[point] = at.value
            out.residual[point] = at.residual
            _store(root, out.root[point])
            _store(at.fixed_root, out.fixed_root[point])
            for i in range(len(at.fixed_data)):
                out.fixed_data[point, i] = at.fixed_data[i]
            out.sensitivity[point].fill(0.0)
            _add_sensitivity(products, at, near, out.sensitivity[point])
            if len(out.scores):
                _store(at.fixed_random, out.fixed_random[point])
                for i in range(len(at.scores)):
                    out.scores[point, i] = at.scores[i]
