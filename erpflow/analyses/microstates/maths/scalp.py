"""Compute maps on a sphere: idealised maps of four classes, and maps at other electrodes.

Directions have shape (channel, 3) and unit length. They point from the centre of the head to the
electrodes, with x towards the right ear, y towards the nose and z upwards.
"""

import numpy as np

_STIFFNESS, _TERMS, _RIDGE = 4, 50, 1e-7
_WIDTH_OF_D = np.radians(45)


def idealised_maps(directions: np.ndarray) -> np.ndarray:
    """Return idealised maps of the classes A to D, with shape (4, channel).

    They follow the usual description of the classes in words, and come from no recording. A, B and
    C are the cosine of the angle to an axis, which is the field of a dipole at the centre. The axis
    points to the right front, the left front and the front. D is a fronto-central bell.
    """
    axes = [_direction(55, 15), _direction(-55, 15), _direction(0, 15), _direction(0, 65)]
    maps = np.array(axes) @ directions.T
    maps[3] = np.exp(-0.5 * (np.arccos(np.clip(maps[3], -1, 1)) / _WIDTH_OF_D) ** 2)
    return maps


def _direction(rightwards: float, upwards: float) -> np.ndarray:
    """Return the direction that lies so many degrees to the right of the nose, and so many up."""
    right, up = np.radians([rightwards, upwards])
    return np.array([np.sin(right) * np.cos(up), np.cos(right) * np.cos(up), np.sin(up)])


def spline_maps(maps: np.ndarray, known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Interpolate maps (state, channel) from the `known` directions to the `wanted` ones.

    This uses the spherical splines of Perrin et al. (1989), of order 4.
    """
    degrees = np.arange(1.0, _TERMS + 1)
    series = np.append(0, (2 * degrees + 1) / (degrees * (degrees + 1)) ** _STIFFNESS / (4 * np.pi))
    among, across = (np.polynomial.legendre.legval(d @ known.T, series) for d in (known, wanted))
    system = np.pad(among + _RIDGE * np.eye(len(known)), (0, 1), constant_values=1)
    system[-1, -1] = 0
    weights = np.linalg.solve(system, np.pad(maps.T, ((0, 1), (0, 0))))
    return (across @ weights[:-1] + weights[-1]).T
