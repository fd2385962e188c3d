"""Assign sources to the cubes (voxels) of a grid that is aligned with the head's axes."""

from dataclasses import dataclass

import numpy as np

_BIN_MM = 10.0
_ROTATED_GRID_FACTOR = (
    1.5  # Cubes that are only as wide as the step of a rotated grid would leave holes.
)


@dataclass(frozen=True)
class Voxels:
    """These are the voxels that contain at least one source. Lengths are in millimetres."""

    origin: np.ndarray
    """This is the centre (x, y, z) of the grid's first cell."""
    step: float
    """This is the width of a voxel."""
    cells: np.ndarray
    """These are the voxels' positions in steps from the origin, of shape (voxel, 3)."""
    owner: np.ndarray
    """This gives the index of each source's voxel, of shape (source,)."""
    binned: bool
    """It is true if the sources do not lie on this grid, so that a voxel may hold several."""

    @property
    def axes(self) -> list[np.ndarray]:
        """Return the coordinates of the voxels' centres along x, y and z."""
        counts = self.cells.max(axis=0) + 1
        return [low + self.step * np.arange(n) for low, n in zip(self.origin, counts, strict=True)]

    def largest(self, values: np.ndarray) -> np.ndarray:
        """Return each voxel's maximum (time, voxel) of values of shape (source, time)."""
        maxima = np.full((len(self.cells), values.shape[1]), np.nan)
        np.fmax.at(maxima, self.owner, values.astype(float))
        return maxima.T


def voxels_of(places: np.ndarray, spacing: float) -> Voxels:
    """Return the voxels of sources at `places` (source, 3), in millimetres.

    If the sources lie on a grid along the head's axes, that grid is used. Otherwise they are put
    into bins. `spacing` is the step of their grid, or 0 if they do not lie on one.
    """
    origin, step = places.min(axis=0), spacing or _BIN_MM
    steps = (places - origin) / step
    binned = not spacing or bool(np.abs(steps - steps.round()).max() > 0.05)
    if binned and spacing:
        step *= _ROTATED_GRID_FACTOR
    cells, owner = np.unique(
        np.round((places - origin) / step).astype(int), axis=0, return_inverse=True
    )
    return Voxels(origin, step, cells, owner.ravel(), binned)
