"""Describe each level of a tested measure by its mean and its standard deviation."""

from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.dataset import (
    CHANNEL,
)
from erpflow.core.holds import is_measure
from erpflow.ops.chunks.blocks import apply_to_whole_arrays


def descriptives(data: xr.Dataset, moments: tuple[Any, Any, Any], bad: Any) -> dict[str, Any]:
    """Return the variables `level_mean` and `level_sd` of a measure, or none for other signals.

    `moments` holds each level's count, mean and sum of squares. The variables have the shape
    (level, channel), and are NaN at the channels in the mask `bad`.
    """
    if not is_measure(data):
        return {}
    both = apply_to_whole_arrays(_mean_and_sd, *moments, bad, shape=(2, *moments[1].shape[:2]))
    return {"level_mean": (("level", CHANNEL), both[0]), "level_sd": (("level", CHANNEL), both[1])}


def _mean_and_sd(n: np.ndarray, mean: np.ndarray, squares: np.ndarray, bad: Any) -> np.ndarray:
    variance = squares[:, :, 0] / np.where(n > 1, n - 1.0, np.nan)[:, None]
    return np.where(bad, np.nan, np.stack([mean[:, :, 0], np.sqrt(variance)]))
