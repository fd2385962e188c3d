"""Compiled algebra for matrices that are so small that a call of LAPACK costs more than it saves."""

import numpy as np

from erpflow.analyses.mixed_models.maths.products import Products
from erpflow.methods.compiling import compiled

# Sums may be reordered, which lets the processor add several numbers at once. NaN keeps its meaning.
kernel = compiled(fastmath={"reassoc", "contract"}, error_model="numpy")


@kernel
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """Return the inner product of two vectors."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def forward_solve(system: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Divide `right` in place by the lower Cholesky factor of `system`, which is overwritten.

    Return the diagonal of the factor. It holds NaN if `system` is not positive definite.
    """
    diagonal = np.empty(len(system))
    for i in range(len(system)):
        row, target = system[i], right[i]
        for j in range(i):
            weight = (row[j] - dot(row[:j], system[j][:j])) / diagonal[j]
            row[j] = weight
            if weight != 0:
                source = right[j]
                for k in range(len(target)):
                    target[k] -= weight * source[k]
        diagonal[i] = np.sqrt(row[i] - dot(row[:i], row[:i]))
        scale = 1 / diagonal[i]
        for k in range(len(target)):
            target[k] *= scale
    return diagonal


@kernel
def mix_slots(products: Products, width: int, root: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Multiply the random rows of `matrix` (rest, any) by the transposed root, level by level.

    `width` is the number of slots of the first factor. The rows of X stay as they are.
    """
    starts = products.starts
    mixed = matrix.copy()
    for a in range(width, len(root)):
        for level in range(starts[a + 1] - starts[a]):
            target = mixed[starts[a] - starts[width] + level]
            for k in range(len(target)):
                target[k] = 0.0
            for b in range(width, len(root)):
                if root[b, a] != 0:
                    weight, source = root[b, a], matrix[starts[b] - starts[width] + level]
                    for k in range(len(target)):
                        target[k] += weight * source[k]
    return mixed


@kernel
def pivoted_root(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a Cholesky factor that takes the largest variance first, and each slot's turn.

    A variance that is negative, or no more than rounding error, is set to zero.
    """
    size = len(covariance)
    left, root, turns = covariance.copy(), np.zeros((size, size)), np.full(size, size)
    for turn in range(size):
        pivot = -1
        for a in range(size):
            if turns[a] == size and (pivot < 0 or left[a, a] > left[pivot, pivot]):
                pivot = a
        if left[pivot, pivot] > 1e-14 * (1 + covariance[pivot, pivot]):
            for a in range(size):
                if turns[a] == size:
                    root[a, pivot] = left[a, pivot] / np.sqrt(left[pivot, pivot])
            for a in range(size):
                for b in range(size):
                    left[a, b] -= root[a, pivot] * root[b, pivot]
        turns[pivot] = turn
    return root, turns


@kernel
def eigen(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues of a symmetric matrix and its eigenvectors as rows (Jacobi's method)."""
    size = len(matrix)
    work, vectors = matrix.copy(), np.eye(size)
    for _ in range(30):
        rotated = False
        for a in range(size):
            for b in range(a):
                if not abs(work[a, b]) > 1e-16 * (abs(work[a, a]) + abs(work[b, b])):
                    continue
                rotated = True
                ratio = (work[b, b] - work[a, a]) / (2 * work[a, b])
                tangent = np.copysign(1.0, ratio) / (abs(ratio) + np.sqrt(1 + ratio * ratio))
                cosine = 1 / np.sqrt(1 + tangent * tangent)
                sine = tangent * cosine
                for k in range(size):
                    x, y = work[a, k], work[b, k]
                    work[a, k], work[b, k] = cosine * x - sine * y, sine * x + cosine * y
                    x, y = vectors[a, k], vectors[b, k]
                    vectors[a, k], vectors[b, k] = cosine * x - sine * y, sine * x + cosine * y
                for k in range(size):
                    x, y = work[k, a], work[k, b]
                    work[k, a], work[k, b] = cosine * x - sine * y, sine * x + cosine * y
                work[a, b] = work[b, a] = 0.0
        if not rotated:
            break
    values = np.empty(size)
    for a in range(size):
        values[a] = work[a, a]
    return values, vectors
