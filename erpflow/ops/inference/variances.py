"""Warn when unequal variances make a test with a pooled variance too lenient."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.dataset import add_remarks
from erpflow.core.errors import listing
from erpflow.methods.assumptions import variance_inflation
from erpflow.methods.blocks import group_model as group_model
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.pending import warn_when_computed

Model = tuple[np.ndarray, np.ndarray]
"""These are the tested columns and the other columns of a model, each of shape (unit, column)."""

UNEQUAL_VARIANCES = "the groups' variances differ"
FLIP_REMEDY = (
    "give `correct` the option `scheme: flip`, which comes close to alpha, and rely only on its "
    "methods that resample."
)
"""A warning of `check_variances` that ends with this advice is revised by `after_flips`."""

_WITH_PREDICTOR = "the variance depends on the predictor"
_MOST_VALUES = 2**19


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
    checks: int = 1,
) -> xr.Dataset:
    """Return the result with a warning and a doubt if unequal variances inflate its statistic.

    `observations` has shape (unit, channel, time), or (unit × contrast, channel, time) with the
    contrasts of a unit in adjacent rows. Only the units in the mask `keep` (unit,) count, and no
    channel in the mask `bad`. If any of these is lazy, the check is too, and `add_loss_warnings`
    gives the warning. `effect` names what is tested, and `predictor` says that it is a number.
    `checks` is the number of such checks in the result, which share the 5% of false alarms.
    """
    doubt = _WITH_PREDICTOR if predictor else UNEQUAL_VARIANCES
    warning = (
        f"{doubt.capitalize()}. The test{f' of {effect}' if effect else ''} pools the variances, "
        "so it finds false effects more often than alpha, even after correction: large values of "
        f"t² or F are about {{figure}} times too large. {remedy}"
    )
    figure = inflation_of(observations, keep, model, bad, checks)
    return warn_when_computed(result, figure, warning, doubt)


def after_flips(result: xr.Dataset, parametric: list[str]) -> xr.Dataset:
    """Return a result that was corrected by flips, with only what is still true of its variances.

    `parametric` names the corrections that do not resample. Without any, the warning becomes a
    note and the doubt goes.
    """
    attrs = dict(result.attrs)
    for doubt in (UNEQUAL_VARIANCES, _WITH_PREDICTOR):
        own = [text for text in attrs.get("warnings", ()) if text.startswith(doubt.capitalize())]
        if not own or not all(text.endswith(FLIP_REMEDY) for text in own):
            continue
        attrs["warnings"] = [text for text in attrs["warnings"] if text not in own]
        attrs["doubts"] = [text for text in attrs.get("doubts", ()) if text != doubt]
        text = (
            f"{doubt.capitalize()}. The corrections that flip signs allow for that approximately, "
            "but the uncorrected p-values are too small, and the confidence intervals too narrow."
        )
        if parametric:
            names = listing(parametric)
            text += f" Do not rely on the corrections that rest on those p-values: {names}."
            attrs = add_remarks(attrs, warnings=[text], doubts=[f"{doubt}, which affects {names}"])
        else:
            attrs = add_remarks(attrs, notes=[text])
    return result.assign_attrs(attrs)


def inflation_of(observations: Any, keep: Any, model: Model, bad: Any, checks: int = 1) -> Any:
    """Return the `variance_inflation` of the kept units, lazy or not. It is NaN if harmless."""
    return on_some_points(partial(_inflation, model, checks), observations, keep, bad)


def _inflation(model: Model, checks: int, values: np.ndarray, keep: np.ndarray) -> float:
    return variance_inflation(values, model[0][keep], model[1][keep], checks)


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
    values = (grid[:, ~bad] if bad.any() else grid).reshape(keep.size, -1)
    values = values if keep.all() else values[keep]
    return np.array(measure(values, keep) if keep.sum() > 2 and values.size else np.nan)
