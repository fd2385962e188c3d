"""Outlying trials by their Mahalanobis distance in principal components (Bostanov 2015, eqs. 33-38).

Trials are (trial, variable). A criterion is the share of variance to keep, or `average` for the
components whose eigenvalue is above the average.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

Criterion = float | Literal["average"]

_TRIALS_A_COMPONENT = 4
"""With nearly as many components as trials, all trials lie equally far out, and none is found."""
_MOST_PASSES = 50  # after which the marks only grow, so that the search must end


class Screening(NamedTuple):
    outlier: np.ndarray
    distance: np.ndarray
    limit: float
    axes: np.ndarray
    """(component, variable), of the trials that are left."""
    normalised: np.ndarray
    """(trial, component): what the distances were taken from."""
    whole: np.ndarray
    """Outliers only because most of their data set is."""


def n_components(variances: np.ndarray, criterion: Criterion, n_variables: int) -> int:
    """`variances` fall, and are all above zero."""
    if criterion == "average":
        return min(variances.size, max(1, int((variances > variances.sum() / n_variables).sum())))
    return min(
        variances.size, int(np.searchsorted(np.cumsum(variances), criterion * variances.sum())) + 1
    )


def falling_eigen(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues above rounding error, largest first, and their vectors as columns."""
    values, vectors = np.linalg.eigh(matrix)
    real = np.flatnonzero(values > 1e-12 * values.max(initial=0))[::-1]
    return values[real], vectors[:, real]


def principal_axes(
    centred: np.ndarray, most: Callable[[np.ndarray], int]
) -> tuple[np.ndarray, np.ndarray]:
    """Sums of squares and axes (component, variable); `most` says how many, given all the former."""
    wide = len(centred) < centred.shape[1]
    squares, vectors = falling_eigen(centred @ centred.T if wide else centred.T @ centred)
    vectors = np.ascontiguousarray(vectors[:, : most(squares)].T)
    squares = squares[: len(vectors)]
    return squares, (vectors / np.sqrt(squares)[:, None]) @ centred if wide else vectors


def _settle(
    distances: Callable[[np.ndarray], np.ndarray],
    n: int,
    c: float,
    widen: Callable[[np.ndarray], np.ndarray],
) -> tuple[np.ndarray, np.ndarray, float]:
    """Mark, refit without the marked, and test all again, until the marks stay the same (eq. 35)."""
    marked, passes = np.zeros(n, bool), 0
    while True:
        distance = distances(~marked)
        limit = float(distance[~marked].mean() + c * distance[~marked].std(ddof=1))
        found, passes = distance > limit * (1 + 1e-9), passes + 1
        if found.sum() <= marked.sum() or passes > _MOST_PASSES:  # against oscillation
            found = widen(found | marked)
        if np.array_equal(found, marked) or (~found).sum() < 3:
            return marked, distance, limit
        marked = found


def screen(
    trials: np.ndarray,
    c: float,
    criterion: Criterion,
    data_sets: np.ndarray | None = None,
    least_share: float = 0.5,
    about_zero: bool = False,
) -> Screening:
    """`data_sets` numbers each trial's subject; one that keeps less than `least_share` goes whole.

    With `about_zero`, the axes that are returned are those about zero and not about the mean.
    """
    counts: list[int] = []
    normalised = np.empty((len(trials), 0))
    whole = np.zeros(len(trials), bool)

    def wanted(squares: np.ndarray) -> int:
        return n_components(squares, criterion, trials.shape[1])

    def distances(inside: np.ndarray) -> np.ndarray:
        nonlocal normalised
        n, centre = int(inside.sum()), trials[inside].mean(axis=0)
        fixed = len(counts) > 1 and counts[-1] == counts[-2]
        cap = max(1, n // _TRIALS_A_COMPONENT)
        squares, axes = principal_axes(
            trials[inside] - centre, lambda s: counts[-1] if fixed else min(wanted(s), cap)
        )
        counts.append(counts[-1] if fixed else len(axes))
        normalised = (trials @ axes.T - axes @ centre) / np.sqrt(squares / (n - 1))
        return np.linalg.norm(normalised, axis=1)

    def widen(marked: np.ndarray) -> np.ndarray:
        if data_sets is None:
            return marked
        lost = (np.bincount(data_sets, ~marked) < least_share * np.bincount(data_sets))[data_sets]
        whole[lost & ~marked] = True
        return marked | lost

    outlier, distance, limit = _settle(distances, len(trials), c, widen)
    inside = trials[~outlier]
    inside -= 0 if about_zero else inside.mean(axis=0)
    return Screening(
        outlier, distance, limit, principal_axes(inside, wanted)[1], normalised, whole & outlier
    )


def screen_conditions(normalised: np.ndarray, conditions: np.ndarray, c: float) -> np.ndarray:
    """The second pass: each condition about its own mean, in the components of the first."""
    outlier = np.zeros(len(conditions), bool)
    for condition in np.unique(conditions):
        own = normalised[rows := np.flatnonzero(conditions == condition)]
        if rows.size > 3:

            def distances(inside: np.ndarray, own: np.ndarray = own) -> np.ndarray:
                return np.linalg.norm(own - own[inside].mean(axis=0), axis=1)

            outlier[rows] = _settle(distances, rows.size, c, lambda marked: marked)[0]
    return outlier
