"""Compute maps (channel, time) of a test's statistics, with NaN where no test is possible."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.dataset import CHANNEL, TIME
from erpflow.core.errors import ErpflowError
from erpflow.methods import student
from erpflow.methods.design import Scheme
from erpflow.methods.linear import LinearDesign
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.chunks.by_channel import over_channels, zero_incomplete_points
from erpflow.ops.inference.hypothesis import TAILS, Tail

DesignOf = Callable[[np.ndarray, Scheme], LinearDesign]


def tail_of(design: LinearDesign, tail: Tail, what: str) -> Tail:
    """Return the tail to test: the given one for t, and "greater" for F.

    A one-sided `tail` is refused for F, in a message that calls the effect `what`.
    """
    if design.statistic == "t":
        return tail
    if tail != "both":
        raise ErpflowError(
            f"{what} has {design.df[0]} degrees of freedom, so it is tested by F, which has no direction.",
            "Remove `tail`, or test a contrast of two levels.",
            "tail",
        )
    return "greater"


def linear_maps(
    design_of: DesignOf,
    observations: Any,
    keep: Any,
    tail: Tail,
    units: np.ndarray,
    bad: np.ndarray,
) -> dict[str, xr.Variable]:
    """Return the maps `statistic` and `p` (channel, time), and the scalars `df` and `df_effect`.

    Only F has `df_effect`. `observations` has shape (observation, channel, time). `units` holds
    each channel's physical unit, and `bad` marks the channels to leave untested.
    """
    n_samples = observations.shape[2]
    observed = observed_maps(design_of, observations, keep)
    finish = partial(_statistic_and_p, design_of, TAILS[tail], units, bad)
    maps = apply_to_whole_arrays(finish, observed, keep, shape=(2, len(units), n_samples))
    df = apply_to_whole_arrays(partial(_degrees_of_freedom, design_of), keep, shape=(2,))
    variables = {
        "statistic": xr.Variable((CHANNEL, TIME), maps[0]),
        "p": xr.Variable((CHANNEL, TIME), maps[1]),
        "df": xr.Variable((), df[1]),
    }
    is_t = design_of(np.ones(keep.shape, bool), "auto").statistic == "t"
    return variables if is_t else variables | {"df_effect": xr.Variable((), df[0])}


def _degrees_of_freedom(design_of: DesignOf, keep: np.ndarray) -> np.ndarray:
    return np.array(design_of(keep, "auto").df, dtype=float)


def observed_maps(design_of: Callable[..., Any], observations: Any, keep: Any) -> Any:
    """Return the three maps of the design's `observe` and the observations' mean.

    `observations` has shape (observation, channel, time), and the result has shape
    (4, channel, time).
    """
    _, n_channels, n_samples = observations.shape
    packed = over_channels(partial(_observe, design_of), observations, keep, 4 * n_samples)
    return packed.reshape(n_channels, 4, n_samples).swapaxes(0, 1)


def _observe(design_of: DesignOf, block: np.ndarray, keep: np.ndarray) -> np.ndarray:
    values, present = zero_incomplete_points(block[keep].reshape(keep.sum(), -1))
    maps = np.array([*design_of(keep, "auto").observe(values), values.mean(axis=0)])
    maps[:, ~present] = np.nan
    return maps.reshape(4, *block.shape[1:]).swapaxes(0, 1).reshape(block.shape[1], -1)


def _statistic_and_p(
    design_of: DesignOf,
    tail: int,
    units: np.ndarray,
    bad: np.ndarray,
    observed: np.ndarray,
    keep: np.ndarray,
) -> np.ndarray:
    statistic, size, spread, mean = observed
    tested = (
        _testable_points(student.Contrast(size, spread, np.zeros(())), mean[None], units)
        & ~bad[:, None]
    )
    statistic = np.where(tested, statistic, np.nan)
    return np.stack([statistic, design_of(keep, "auto").p_value(statistic, tail)])


def contrast_maps(
    contrast: student.Contrast, mean: np.ndarray, tail: int, units: np.ndarray, bad: np.ndarray
) -> np.ndarray:
    """Return the estimate, half of its 95% interval, t, p and df, of shape (5, channel, time).

    `mean` has shape (group, channel, time). `units` holds each channel's physical unit, and `bad`
    marks the channels to leave untested.
    """
    tested = _testable_points(contrast, mean, units) & ~bad[:, None]
    error = np.where(tested, contrast.standard_error, np.nan)
    t = contrast.estimate / error
    return np.stack(
        [
            np.where(bad[:, None], np.nan, contrast.estimate),
            error * student.critical_t(0.05, contrast.df, student.BOTH),
            t,
            student.p_value(t, contrast.df, tail),
            np.broadcast_to(contrast.df, t.shape),
        ]
    )


def _testable_points(contrast: student.Contrast, mean: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return a mask (channel, time) of the points that are neither missing nor flat.

    `mean` has shape (group, channel, time).
    """
    estimate, error, df = contrast
    tested = np.zeros(estimate.shape, bool)
    for unit in set(units):
        rows = units == unit
        part = student.Contrast(estimate[rows], error[rows], df)
        tested[rows] = student.has_variance(part, mean[:, rows])
    if estimate.shape[1] >= 8:  # A dead channel may have a different constant in each observation.
        dead = np.ptp(error, axis=1) + np.ptp(estimate, axis=1) <= 1e-7 * error.max(axis=1)
        tested[dead & ~dead.all()] = False
    return tested
