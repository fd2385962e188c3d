"""Sources as the cubes of a grid that is in line with the head's axes."""

from dataclasses import dataclass

import numpy as np

_BIN_MM = 10.0
_TURNED = 1.5  # cubes only as wide as a rotated grid's step would leave holes


@dataclass(frozen=True)
class Voxels:
    """`cells` (voxel, axis) counts steps from `origin`, and `owner` is each source's voxel."""

    origin: np.ndarray
    step: float
    cells: np.ndarray
    owner: np.ndarray
    binned: bool

    @property
    def axes(self) -> list[np.ndarray]:
        """The centres along x, y and z."""
        counts = self.cells.max(axis=0) + 1
        return [low + self.step * np.arange(n) for low, n in zip(self.origin, counts, strict=True)]

    def largest(self, values: np.ndarray) -> np.ndarray:
        """From (source, time) to each voxel's maximum (time, voxel)."""
        most = np.full((len(self.cells), values.shape[1]), np.nan)
        np.fmax.at(most, self.owner, values.astype(float))
        return most.T


def voxels_of(places: np.ndarray, spacing: float) -> Voxels:
    """The sources' own grid if it is upright, or else bins. Millimetres; `spacing` 0 is no grid."""
    origin, step = places.min(axis=0), spacing or _BIN_MM
    steps = (places - origin) / step
    binned = not spacing or bool(np.abs(steps - steps.round()).max() > 0.05)
    if binned and spacing:
        step *= _TURNED
    cells, owner = np.unique(
        np.round((places - origin) / step).astype(int), axis=0, return_inverse=True
    )
    return Voxels(origin, step, cells, owner.ravel(), binned)
