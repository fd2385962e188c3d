"""Warn when unequal variances make a test with a pooled variance too lenient."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from erpflow.methods.assumptions import variance_inflation
from erpflow.methods.blocks import indicators, with_block_columns
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.pending import warn_when_computed

Model = tuple[np.ndarray, np.ndarray]
"""These are the tested columns and the other columns of a model, each of shape (unit, column)."""

_MOST_VALUES = 2**19


def group_model(
    groups: np.ndarray, weights: np.ndarray | None = None, blocks: np.ndarray | None = None
) -> Model:
    """Return the model of a contrast of groups or, without `weights`, of any difference at all.

    `groups` (unit,) numbers the groups from 0, and is -1 for units outside the test.
    """
    if weights is None:
        tested, nuisance = indicators(groups)[:, 1:], np.ones((groups.size, 1))
    else:
        members = (groups[:, None] == np.arange(weights.size)).astype(float)
        tested = members @ np.linalg.pinv(weights[None])
        nuisance = members @ np.linalg.svd(weights[None])[2][1:].T
    return tested, with_block_columns(nuisance, blocks)


def check_variances(
    result: xr.Dataset,
    observations: Any,
    keep: Any,
    model: Model,
    remedy: str,
    *,
    bad: Any = None,
    effect: str = "",
    predictor: bool = False,
) -> xr.Dataset:
    """Return the result with a warning and a doubt if unequal variances inflate its statistic.

    `observations` has shape (unit, channel, time), or (unit × contrast, channel, time) with the
    contrasts of a unit in adjacent rows. Only the units in the mask `keep` (unit,) count, and no
    channel in the mask `bad`. If any of these is lazy, the check is too, and `add_loss_warnings`
    gives the warning. `effect` names what is tested, and `predictor` says that it is a number.
    """
    figure = on_some_points(partial(_inflation, model), observations, keep, bad)
    finding = (
        "The observations with extreme values of the predictor vary more than the others"
        if predictor
        else "The groups' variances differ, and a group that is small or weighs much varies more"
    )
    warning = (
        f"{finding}. The test{f' of {effect}' if effect else ''} pools the variances, so it finds "
        "false effects more often than alpha, even after correction: the true variance of the "
        f"effect is about {{figure}} times what it assumes. {remedy}"
    )
    doubt = "the variance depends on the predictor" if predictor else "the groups' variances differ"
    return warn_when_computed(result, figure, warning, doubt)


def _inflation(model: Model, values: np.ndarray, keep: np.ndarray) -> float:
    return variance_inflation(values, model[0][keep], model[1][keep])


def on_some_points(
    measure: Callable[[np.ndarray, np.ndarray], float], observations: Any, keep: Any, bad: Any
) -> Any:
    """Return one number, lazy or not, that `measure` makes of values (kept unit, point) and `keep`.

    The points are an even grid of channels and samples. It is coarser for more units, so the check
    needs little memory and no second pass over the data.
    """
    n, n_channels, n_samples = observations.shape
    n_points = max(16, _MOST_VALUES // n)
    channel_step = -(-n_channels // max(4, n_points // min(n_samples, 8)))
    sample_step = -(-n_samples // max(1, n_points // -(-n_channels // channel_step)))
    grid = observations[:, ::channel_step, (sample_step - 1) // 2 :: sample_step]
    bad = np.zeros(n_channels, bool) if bad is None else bad
    on_grid = partial(_measure_grid, measure)
    return apply_to_whole_arrays(on_grid, grid, keep, bad[::channel_step], shape=())


def _measure_grid(
    measure: Callable[[np.ndarray, np.ndarray], float],
    grid: np.ndarray,
    keep: np.ndarray,
    bad: np.ndarray,
) -> np.ndarray:
    values = grid[:, ~bad].reshape(keep.size, -1)[keep]
    return np.array(measure(values, keep) if keep.sum() > 2 and values.size else np.nan)
