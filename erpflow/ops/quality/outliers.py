"""Find the channels and subjects whose noise or size is far from that of the others.

The logarithm of each measure is taken as the sum of a subject's level, a channel's level and a
rest. The levels are medians, so the outliers themselves hardly move them.
"""

import numpy as np
import xarray as xr

from erpflow.ops.quality.measuring import CELLS, TYPE, UNIT

VERDICTS = (
    "",
    "large",
    "noisy",
    "flat",
    "noisy in all subjects",
    "flat in all subjects",
    "subject large",
    "subject noisy",
    "subject flat",
)
"""A cell's verdict is stored as its position in this list, so new verdicts go at the end."""
LARGE, NOISY, FLAT, NOISY_CHANNEL, FLAT_CHANNEL = range(1, 6)
LARGE_SUBJECT, NOISY_SUBJECT, FLAT_SUBJECT = range(6, 9)

# The sound channels and subjects of ten real studies stay within these ratios.
CHANNEL_RATIO, SUBJECT_RATIO, FLAT_RATIO = 4.0, 5.0, 0.1
_ROBUST_Z = 5.0
_DEAD, _ZERO = 0.01, 1e-6  # These are shares of the size of the subject's median channel.
_NEGLIGIBLE = 0.1  # Noise below this share of the usual size does no harm.
_NEIGHBOURS, _FEWEST = 4, 3


def find_outliers(quality: xr.Dataset) -> xr.Dataset:
    """Return the result of `pool_squares` with `noise_ratio`, `size_ratio` and `verdict`.

    A ratio compares a value with what the subject's other channels and the channel's other subjects
    lead one to expect. For a whole subject that stands out it compares with the other subjects, and
    for a whole channel with its neighbours. Each type of channel is judged on its own.
    """
    noise, size = quality["noise"].values, quality["size"].values
    ratios, verdict = np.full((2, *size.shape), np.nan), np.zeros(size.shape, np.int8)
    kinds = quality[TYPE].values + " " + quality[UNIT].values
    positions = np.column_stack([quality[axis].values for axis in "xyz"])
    for kind in dict.fromkeys(kinds):
        own = kinds == kind
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios[:, :, own], verdict[:, own] = _judge(noise[:, own], size[:, own], positions[own])
    return quality.assign(
        noise_ratio=(CELLS, ratios[0]), size_ratio=(CELLS, ratios[1]), verdict=(CELLS, verdict)
    )


def _judge(
    noise: np.ndarray, size: np.ndarray, positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the ratios (measure, subject, channel) and verdicts (subject, channel) of one type."""
    present = np.isfinite(size)
    own_size = _median(size, 1, upper=True)[:, None]
    usual_size = _median(own_size, 0, upper=True)
    dead = present & ~(size > np.maximum(_DEAD * own_size, _ZERO * usual_size))
    values = np.stack([noise, size])
    logs = np.where(dead | (values <= 0), np.nan, np.log(values))
    subjects = _median(logs - _median(logs, 1)[:, None], 2)
    channels = _median(logs - subjects[:, :, None], 1)
    ratios = values / np.exp(subjects[:, :, None] + channels[:, None])
    ratios = np.where(dead & np.isnan(ratios), np.nan_to_num(size / own_size), ratios)

    spread = 1.4826 * _median(np.abs(np.log(ratios)).reshape(2, -1), 1)
    beyond = ratios > np.fmax(CHANNEL_RATIO, np.exp(_ROBUST_Z * spread))[:, None, None]
    matters = values > _NEGLIGIBLE * own_size
    flat = dead | (ratios[1] < FLAT_RATIO)
    verdict = np.select([flat, *(beyond & matters)[::-1]], [FLAT, LARGE, NOISY])

    among_neighbours = np.exp(channels[0] - _neighbours_level(channels[0], positions))
    noisy = (among_neighbours > CHANNEL_RATIO) & (channels[0] > _median(channels[0], 0))
    noisy &= np.exp(channels[0]) > _NEGLIGIBLE * usual_size
    verdict[:, noisy] = NOISY_CHANNEL
    ratios[0][:, noisy] = among_neighbours[noisy]
    # A channel that is exactly zero in everyone is the reference, and is no fault.
    always_dead = (dead | ~present).all(axis=0)
    is_zero = ~(size > _ZERO * own_size).any(axis=0)
    verdict[:, always_dead] = np.where(is_zero, 0, FLAT_CHANNEL)[always_dead]
    ratios[:, :, always_dead & is_zero] = np.nan

    if present.any(axis=1).sum() >= _FEWEST:
        factors = np.exp(subjects - _median(subjects, 1)[:, None])
        factors[:, (dead | ~present).all(axis=1)] = 0
        is_noisy = (factors[0] > SUBJECT_RATIO) & matters[0].any(axis=1)
        whole = np.select(
            [factors[1] < FLAT_RATIO, factors[1] > SUBJECT_RATIO, is_noisy],
            [FLAT_SUBJECT, LARGE_SUBJECT, NOISY_SUBJECT],
        )
    else:
        factors = np.zeros(subjects.shape)
        whole = np.where((dead | ~present).all(axis=1), FLAT_SUBJECT, 0)
    verdict[whole > 0] = whole[whole > 0, None]
    ratios[:, whole > 0] = factors[:, whole > 0, None]
    return np.where(present, ratios, np.nan), verdict * present


def _median(values: np.ndarray, axis: int, upper: bool = False) -> np.ndarray:
    """Return the lower or `upper` middle value along an axis, leaving out NaN.

    Of two values, the mean of a sound one and a broken one would describe neither.
    """
    n = (~np.isnan(values)).sum(axis=axis, keepdims=True)
    middle = n // 2 if upper else np.maximum(n - 1, 0) // 2
    return np.take_along_axis(np.sort(values, axis=axis), middle, axis).squeeze(axis)


def _neighbours_level(levels: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the median level of each channel's nearest channels, or of all if it has no position."""
    known = np.isfinite(levels)
    around = np.full(levels.size, _median(levels, 0) if known.sum() >= _FEWEST else np.nan)
    placed = np.flatnonzero(known & np.isfinite(positions).all(axis=1))
    if placed.size > _NEIGHBOURS:
        distances = np.linalg.norm(positions[placed, None] - positions[placed], axis=2)
        np.fill_diagonal(distances, np.inf)
        nearest = np.argsort(distances, axis=1, kind="stable")[:, :_NEIGHBOURS]
        around[placed] = np.median(levels[placed][nearest], axis=1)
    return around
