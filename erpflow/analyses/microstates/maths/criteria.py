"""Compute criteria for the number of microstates that ask how well the samples form clusters.

Samples have shape (sample, channel), and maps (state, channel). The distance between two samples is
their global map dissimilarity: the Euclidean distance after both are scaled to unit length. Unless
`signed` is true, it is taken at the polarity that makes it smaller.
"""

from collections.abc import Sequence

import numpy as np

from erpflow.analyses.microstates.maths.matching import unit_maps

MOST_COMPARED = 1000
"""The criteria that use distances take at most this many evenly spaced samples."""


def cluster_criteria(
    samples: np.ndarray, sets: Sequence[np.ndarray], signed: bool, dimensions: int
) -> dict[str, np.ndarray]:
    """Compute each criterion for sets of maps with consecutive numbers of states.

    Return one value per set. It is NaN where a criterion is not defined, as for one state.
    """
    n = min(len(samples), MOST_COMPARED)
    few = np.arange(n) * len(samples) // n
    unit = unit_maps(samples[few], False)
    apart = dissimilarity(unit, unit, signed)
    np.fill_diagonal(apart, 0)
    power, residuals = np.einsum("sc,sc->", samples, samples), []
    names = ("silhouette", "calinski_harabasz", "davies_bouldin", "dunn")
    values = np.full((len(names), len(sets)), np.nan)
    for place, maps in enumerate(sets):
        projections = samples @ maps.T
        labels = (projections if signed else np.abs(projections)).argmax(axis=1)
        intensity = projections[np.arange(len(samples)), labels]
        signs = np.where((intensity < 0) & (not signed), -1.0, 1.0)
        residuals.append(power - (np.maximum(intensity * signs, 0) ** 2).sum())
        states, own = np.unique(labels[few], return_inverse=True)
        if 1 < states.size < n:
            with np.errstate(divide="ignore", invalid="ignore"):
                values[:, place] = (
                    silhouette(apart, own),
                    calinski_harabasz(samples, labels, signs),
                    davies_bouldin(unit * signs[few, None], own, signed),
                    dunn(apart, own),
                )
    counts = np.array([len(maps) for maps in sets])
    bends = krzanowski_lai(np.maximum(residuals, 1e-12 * power), counts, dimensions)
    return {"krzanowski_lai": bends} | dict(zip(names, values, strict=True))


def dissimilarity(a: np.ndarray, b: np.ndarray, signed: bool) -> np.ndarray:
    """Return the distance from each row of `a` to each row of `b`. All rows have unit length."""
    r = a @ b.T
    return np.sqrt(np.maximum(2 - 2 * (r if signed else np.abs(r)), 0))


def krzanowski_lai(residuals: np.ndarray, counts: np.ndarray, dimensions: int) -> np.ndarray:
    """Divide the gain from each number of states by the gain from the next (Krzanowski & Lai 1988).

    `residuals` holds the unexplained sum of squares for each of `counts`. The first and the last
    number lack a neighbour, and get NaN.
    """
    gains = np.abs(np.diff(residuals * counts ** (2 / dimensions)))
    values = np.full(counts.size, np.nan)
    values[1:-1] = gains[:-1] / np.maximum(gains[1:], 1e-300)
    return values


def silhouette(apart: np.ndarray, labels: np.ndarray) -> float:
    """Compute the mean silhouette (Rousseeuw 1987) from distances of shape (sample, sample).

    `labels` uses every number from 0 to its largest. A sample that is alone in its state scores 0.
    """
    sizes, rows = np.bincount(labels), np.arange(labels.size)
    sums = apart @ np.eye(sizes.size)[labels]
    within = sums[rows, labels] / np.maximum(sizes[labels] - 1, 1)
    sums[rows, labels] = np.inf
    nearest = (sums / sizes).min(axis=1)
    each = (nearest - within) / np.maximum(np.maximum(nearest, within), 1e-300)
    return float(np.where(sizes[labels] > 1, each, 0).mean())


def calinski_harabasz(samples: np.ndarray, labels: np.ndarray, signs: np.ndarray) -> float:
    """Divide the variance between states by that within them (Caliński & Harabasz 1974).

    Each sample is first multiplied by its entry in `signs`, to have the polarity of its map.
    """
    states, sizes = np.unique(labels, return_counts=True)
    sums = ((labels == states[:, None]) * signs) @ samples
    of_means = ((sums**2).sum(axis=1) / sizes).sum()
    between = of_means - (sums.sum(axis=0) ** 2).sum() / labels.size
    power = np.einsum("sc,sc->", samples, samples)
    within = max(power - of_means, 1e-12 * power)
    return float(between / (states.size - 1) / (within / (labels.size - states.size)))


def davies_bouldin(unit: np.ndarray, labels: np.ndarray, signed: bool) -> float:
    """Compare the states' spread with the distance between their centres (Davies & Bouldin 1979).

    The samples in `unit` have unit length and the polarity of their maps.
    """
    sizes = np.bincount(labels)
    centres = np.eye(sizes.size)[labels].T @ unit / sizes[:, None]
    spread = np.bincount(labels, np.linalg.norm(unit - centres[labels], axis=1)) / sizes
    signs = (1,) if signed else (1, -1)
    apart = np.min([np.linalg.norm(centres[:, None] - s * centres, axis=2) for s in signs], axis=0)
    np.fill_diagonal(apart, np.inf)
    return float(((spread[:, None] + spread) / apart).max(axis=1).mean())


def dunn(apart: np.ndarray, labels: np.ndarray) -> float:
    """Divide the smallest distance between states by the largest within one (Dunn 1974)."""
    same = labels[:, None] == labels
    return float(apart.min(where=~same, initial=np.inf) / apart.max(where=same, initial=1e-8))
