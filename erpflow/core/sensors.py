"""Find which sensors are neighbours.

Positions have the shape (channel, 3), and are in metres in the head coordinate frame.
"""

import numpy as np

HEAD_RADIUS = 0.095
"""The radius of a typical adult's head in metres, for positions that come without a size."""

_CAP_OVER_MEDIAN = 1.6
_LONGEST_EDGE = 0.11  # This is just over a diagonal of the 19-electrode 10-20 system.


def distances(positions: np.ndarray) -> np.ndarray:
    """Return the straight-line distance between each two sensors, as (channel, channel)."""
    return np.linalg.norm(positions[:, None] - positions[None], axis=-1)


def within_distance(positions: np.ndarray, limit: float) -> np.ndarray:
    """Return which pairs of different sensors are at most `limit` apart, as (channel, channel)."""
    return (distances(positions) <= limit * (1 + 1e-9)) & ~np.eye(len(positions), dtype=bool)


def sphere_centre(positions: np.ndarray) -> np.ndarray:
    """Return the centre of the sphere that fits the sensors best, with shape (3,).

    The origin is returned if the sensors do not determine a plausible sphere.
    """
    design = np.column_stack([2 * positions, np.ones(len(positions))])
    solution, _, rank, _ = np.linalg.lstsq(design, (positions**2).sum(axis=1), rcond=1e-3)
    plausible = rank == 4 and np.linalg.norm(solution[:3]) < 0.08
    return solution[:3] if plausible else np.zeros(3)


def delaunay_neighbours(positions: np.ndarray) -> np.ndarray:
    """Return which sensors are neighbours in a Delaunay triangulation, as (channel, channel).

    Edges that are too long are left out. Sensors at the same place, such as a pair of gradiometers,
    are neighbours of each other and have the same other neighbours.
    """
    from scipy.spatial import Delaunay, QhullError  # This is slow to import.

    sites, site_of = np.unique(np.round(positions, 4), axis=0, return_inverse=True)
    linked = np.zeros((len(sites), len(sites)), bool)
    try:
        corners = Delaunay(_stereographic(sites)).simplices
        linked[corners, np.roll(corners, 1, axis=1)] = True
    except (QhullError, ValueError):  # There are fewer than three sites, or they lie in a line.
        along = np.argsort(sites[:, np.ptp(sites, axis=0).argmax()])
        linked[along[:-1], along[1:]] = True
    linked |= linked.T
    if linked.any():
        length = distances(sites)
        linked &= length <= min(_CAP_OVER_MEDIAN * np.median(length[linked]), _LONGEST_EDGE)
    np.fill_diagonal(linked, True)
    return linked[np.ix_(site_of, site_of)] & ~np.eye(len(positions), dtype=bool)


def _stereographic(sites: np.ndarray) -> np.ndarray:
    """Project sites (site, 3) onto a plane, and return them as (site, 2).

    This projection maps circles to circles, so triangulating the plane triangulates the sphere.
    """
    if np.ptp(sites[:, 2]) == 0:  # The layout is already flat.
        return sites[:, :2]
    rays = sites - sphere_centre(sites)
    rays /= np.maximum(np.linalg.norm(rays, axis=1, keepdims=True), 1e-12)
    return rays[:, :2] / np.maximum(1 + rays[:, 2:], 1e-6)
