"""Check whether the levels of a contrast differ in the spread of their scaled maps."""

import numpy as np
from scipy import special

_ALPHA = 0.05


def noise_ratio(values: np.ndarray, cell_of: np.ndarray) -> float:
    """Return the ratio of the levels' largest variance to their smallest, if they differ.

    `values` has the shape (unit, level, point), with one level for two groups. `cell_of` (unit,) is
    each unit's cell. The result is NaN unless a two-sided t test of the units' mean squared
    residuals is significant. A noisier level matters whether it is small or large.
    """
    values, power = values[..., np.isfinite(values).all(axis=(0, 1))], np.zeros(values.shape[:2])
    sizes = np.bincount(cell_of)
    if not values.size:
        return np.nan
    for cell in np.flatnonzero(sizes > 1):
        rows = cell_of == cell
        squares = (values[rows] - values[rows].mean(axis=0)) ** 2
        power[rows] = squares.mean(axis=2) * sizes[cell] / (sizes[cell] - 1)
    power, groups = power[sizes[cell_of] > 1], cell_of[sizes[cell_of] > 1] % 2
    is_paired = power.shape[1] > 1
    levels = list(power.T) if is_paired else [power[groups == g, 0] for g in (0, 1)]
    if min(map(len, levels)) < 3:
        return np.nan
    low, *_, high = sorted(levels, key=np.mean)
    if is_paired:
        df, variance = len(low) - 1, (high - low).var(ddof=1) / len(low)
    else:
        df = len(low) + len(high) - 2
        variance = (len(low) * low.var() + len(high) * high.var()) / df
        variance *= 1 / len(low) + 1 / len(high)
    n_pairs = len(levels) * (len(levels) - 1) / 2
    critical = special.stdtrit(df, 1 - _ALPHA / 2 / n_pairs)
    differ = low.mean() > 0 and high.mean() - low.mean() > critical * np.sqrt(variance)
    return float(high.mean() / low.mean()) if differ else np.nan
