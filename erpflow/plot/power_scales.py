"""Choose the colour scale and the ticks of power and coherence, and find their empty edges."""

from typing import Any

import numpy as np
import xarray as xr

from erpflow.plot import kit

_FEW_ROWS = 8  # So few frequencies each get a tick of their own.


def has_edges(data: xr.Dataset, values: np.ndarray) -> bool:
    """Return whether wavelets leave images (..., frequency, time) empty at an end of the epoch."""
    if not kit.spectral_kind(data):
        return False
    empty = np.isnan(values).reshape(-1, *values.shape[-2:]).all(axis=0)
    return bool(empty[:, [0, -1]].any() and not empty.all())


def magnitude_scale(values: np.ndarray, unit: str | None, limit: float | None) -> dict[str, Any]:
    """Return the colour scale of power or coherence without a baseline.

    It starts at zero. On a logarithmic scale zero means nothing, so it starts at the lowest value.
    """
    finite = values[np.isfinite(values)]
    if not finite.size or not np.ptp(finite) or not is_logarithmic(unit):
        return kit.colour_scale(limit or kit.magnitude(values), False)
    return kit.colour_scale(1, False) | {
        "clim": (float(finite.min()), limit or float(finite.max()))
    }


def is_logarithmic(unit: str | None) -> bool:
    """Return whether a unit of power is in decibels or another logarithm."""
    return str(unit).startswith(("dB", "log"))


def round_ticks(hertz: np.ndarray) -> list[tuple[float, str]]:
    """Return ticks at round frequencies among the rows, if many rows are spaced logarithmically."""
    steps = np.diff(np.log(np.maximum(hertz, 1e-9)))
    if hertz.size <= _FEW_ROWS or not np.allclose(steps, steps.mean(), rtol=5e-2):
        return []
    is_wide = hertz[-1] > 30 * hertz[0]
    within = np.outer([0.1, 1, 10, 100], [1, 2, 5] if is_wide else [1, 1.5, 2, 3, 4, 6, 8]).ravel()
    within = within[(within >= hertz[0] - 1e-6) & (within <= hertz[-1] + 1e-6)]
    rows = np.interp(np.log(within), np.log(hertz), np.arange(hertz.size))
    ticks = [(round(float(row), 3), f"{value:g}") for row, value in zip(rows, within, strict=True)]
    return ticks if len(ticks) > 2 else []
