"""Find outlying trials by their Mahalanobis distance (Bostanov 2015, eqs. 33-38).

The distance is measured in principal components. Trials have the shape (trial, variable). A
criterion is the share of the variance to keep, or `average` to keep the components whose eigenvalue
is above the average.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

Criterion = float | Literal["average"]

_TRIALS_PER_COMPONENT = 4
"""With nearly as many components as trials, all distances are equal and no outlier is found."""
_MAX_PASSES = 50  # After this many passes no mark is removed, so the search must end.


class Screening(NamedTuple):
    """This is the result of a search for outliers."""

    outlier: np.ndarray
    """This mask of shape (trial,) marks the outliers."""
    distance: np.ndarray
    """These are the Mahalanobis distances, of shape (trial,)."""
    limit: float
    """A trial whose distance is above this limit is an outlier."""
    normalised: np.ndarray
    """The distances were computed from these standardised scores (trial, component)."""
    rejected_with_subject: np.ndarray
    """This mask (trial,) marks trials that are outliers only because their subject is rejected."""


def n_components(variances: np.ndarray, criterion: Criterion, n_variables: int) -> int:
    """Return the number of principal components that the criterion keeps.

    `variances` has the shape (component,). Its values must be positive and in falling order.
    """
    if criterion == "average":
        return min(variances.size, max(1, int((variances > variances.sum() / n_variables).sum())))
    return min(
        variances.size, int(np.searchsorted(np.cumsum(variances), criterion * variances.sum())) + 1
    )


def descending_eigen(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues of a symmetric matrix, largest first, and its eigenvectors.

    Eigenvalues as small as rounding error are left out. The eigenvectors are columns.
    """
    values, vectors = np.linalg.eigh(matrix)
    real = np.flatnonzero(values > 1e-12 * values.max(initial=0))[::-1]
    return values[real], vectors[:, real]


def principal_axes(
    centred: np.ndarray, n_to_keep: Callable[[np.ndarray], int]
) -> tuple[np.ndarray, np.ndarray]:
    """Run a PCA on centred data of shape (trial, variable).

    `n_to_keep` receives the sums of squares of all components, and returns how many to keep. The
    function returns the kept sums of squares (component,) and axes (component, variable).
    """
    wide = len(centred) < centred.shape[1]
    squares, vectors = descending_eigen(centred @ centred.T if wide else centred.T @ centred)
    vectors = np.ascontiguousarray(vectors[:, : n_to_keep(squares)].T)
    squares = squares[: len(vectors)]
    axes = (vectors / np.sqrt(squares)[:, None]) @ centred if wide else vectors
    return squares, axes


def _mark_until_stable(
    distances: Callable[[np.ndarray], np.ndarray],
    n: int,
    c: float,
    widen: Callable[[np.ndarray], np.ndarray],
) -> tuple[np.ndarray, np.ndarray, float]:
    """Mark outliers, refit without them and test all trials again, until nothing changes (eq. 35).

    `distances` takes a mask of the trials to fit, and returns the distances of all `n` trials.
    `widen` may add trials to a mask of outliers. The function returns the mask of outliers and the
    distances, both of shape (trial,), and the limit.
    """
    marked, passes = np.zeros(n, bool), 0
    while True:
        distance = distances(~marked)
        limit = float(distance[~marked].mean() + c * distance[~marked].std(ddof=1))
        found, passes = distance > limit * (1 + 1e-9), passes + 1
        # Keeping the earlier marks prevents the search from oscillating.
        if found.sum() <= marked.sum() or passes > _MAX_PASSES:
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
) -> Screening:
    """Find the outliers among trials of shape (trial, variable), and return a `Screening`.

    An outlier's distance is more than `c` standard deviations above the mean distance. `data_sets`
    gives each trial's subject as a number. A subject who keeps less than `least_share` of their
    trials loses all of them.
    """
    counts: list[int] = []
    normalised = np.empty((len(trials), 0))
    rejected_with_subject = np.zeros(len(trials), bool)

    def n_wanted(squares: np.ndarray) -> int:
        """Return how many components the criterion keeps, given their sums of squares."""
        return n_components(squares, criterion, trials.shape[1])

    def distances(inside: np.ndarray) -> np.ndarray:
        """Fit a PCA to the trials in the mask `inside`, and return every trial's distance."""
        nonlocal normalised
        n, centre = int(inside.sum()), trials[inside].mean(axis=0)
        fixed = len(counts) > 1 and counts[-1] == counts[-2]
        cap = max(1, n // _TRIALS_PER_COMPONENT)
        squares, axes = principal_axes(
            trials[inside] - centre, lambda s: counts[-1] if fixed else min(n_wanted(s), cap)
        )
        counts.append(counts[-1] if fixed else len(axes))
        normalised = (trials @ axes.T - axes @ centre) / np.sqrt(squares / (n - 1))
        return np.linalg.norm(normalised, axis=1)

    def add_rejected_subjects(marked: np.ndarray) -> np.ndarray:
        """Return the mask of outliers, with all trials added of subjects who keep too few."""
        if data_sets is None:
            return marked
        keeps_too_few = np.bincount(data_sets, ~marked) < least_share * np.bincount(data_sets)
        lost = keeps_too_few[data_sets]
        rejected_with_subject[lost & ~marked] = True
        return marked | lost

    outlier, distance, limit = _mark_until_stable(distances, len(trials), c, add_rejected_subjects)
    return Screening(outlier, distance, limit, normalised, rejected_with_subject & outlier)


def kept_axes(trials: np.ndarray, criterion: Criterion) -> np.ndarray:
    """Return the principal axes (component, variable) about zero that the criterion keeps."""
    return principal_axes(trials, lambda s: n_components(s, criterion, trials.shape[1]))[1]


def filter_axes(trials: np.ndarray, criterion: Criterion) -> np.ndarray:
    """Return the axes (component, variable) on which to project trials to filter them (eq. 38).

    The trials are not centred, so that their mean is filtered exactly as their noise is, and later
    tests against zero stay valid. The first axis is always kept and the criterion applies to the
    others, because a large mean would otherwise use up the whole share of the variance.
    """
    return principal_axes(
        trials, lambda s: 1 + n_components(s[1:], criterion, max(trials.shape[1] - 1, 1))
    )[1]


def screen_conditions(normalised: np.ndarray, conditions: np.ndarray, c: float) -> np.ndarray:
    """Run the second pass for outliers, which compares each trial with its condition's mean.

    `normalised` holds the standardised scores (trial, component) of the first pass, and
    `conditions` has the shape (trial,). It returns a mask of the outliers, of shape (trial,).
    """
    outlier = np.zeros(len(conditions), bool)
    for condition in np.unique(conditions):
        scores = normalised[rows := np.flatnonzero(conditions == condition)]
        if rows.size > 3:

            def distances(inside: np.ndarray, scores: np.ndarray = scores) -> np.ndarray:
                """Return each trial's distance from the mean of the trials in the mask `inside`."""
                return np.linalg.norm(scores - scores[inside].mean(axis=0), axis=1)

            outlier[rows] = _mark_until_stable(distances, rows.size, c, lambda marked: marked)[0]
    return outlier
