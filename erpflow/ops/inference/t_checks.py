"""Check what a t test assumes about the noise: equal variances, and no skew."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.chance import chance_level
from erpflow.core.dataset import add_remarks
from erpflow.core.holds import channels_hold
from erpflow.methods.assumptions import harmful_skewness, variance_inflation
from erpflow.methods.block_contrasts import BlockContrast, cells_of
from erpflow.methods.blocks import group_model
from erpflow.ops.inference.design_from_labels import Layout
from erpflow.ops.inference.hypothesis import TAILS
from erpflow.ops.inference.variances import (
    UNEQUAL_VARIANCES,
    check_variances,
    inflation_of,
    on_some_points,
)
from erpflow.ops.pending import warn_when_computed

_PARAMETRIC = ("bonferroni", "holm", "fdr_bh", "fdr_by", "fdr_bky", "rft")
_SMALL_GROUP = 20
_SMALL_TRIMMED_GROUP = 35
_MANY_TESTS = 10
_ADD_WELCH = "Add `welch: true`."
_SHUFFLED_YUEN = (
    "The groups' variances differ, so the corrections that shuffle the labels "
    f"find false effects more often than alpha. {_ADD_WELCH}"
)
_SMALLEST_P = (
    "FDR, Holm, Bonferroni and random fields rest on them, and can give false positives at least "
    "twice as often as alpha. Use `methods: tmax` in `correct`."
)
_CALIBRATE = "`erpflow calibrate` estimates the real rate for these data by shuffling their labels."
_FOLDS_DOUBT = "the AUC of more than two folds is skewed"
_MANY_FOLDS = (
    "With more than two folds, the AUC of noise is skewed, so a one-sided test against chance finds "
    "false effects somewhat more often than alpha, most of all with few channels. Remove `tail` for "
    "a two-sided test, or remove `validate` from `decode`."
)
_SKEWED = (
    "The noise is skewed (the skewness of the estimate is about {figure}), and this test assumes "
    "that it is symmetric. It finds false effects more often than alpha, even after correction. "
)


def check_t_test(
    result: xr.Dataset,
    layout: Layout,
    observations: Any,
    keep: Any,
    bad: np.ndarray,
    blocks: np.ndarray | None,
    *,
    welch: bool,
    trimmed: bool,
) -> xr.Dataset:
    """Return the result with a warning and a doubt for each assumption that the data break.

    `observations` has shape (unit, channel, time), `keep` and `blocks` have shape (unit,), and
    `bad` has shape (channel,). The checks are lazy if the data is.
    """
    n_tests = int((~bad).sum()) * observations.shape[2]
    is_above_chance = layout.design == "one-sample" and result.attrs["tail"] == "greater"
    if is_above_chance and result.attrs.get("skewed_at_chance") and chance_level(result):
        remarks = add_remarks(result.attrs, warnings=[_MANY_FOLDS], doubts=[_FOLDS_DOUBT])
        result = result.assign_attrs(remarks)
    if layout.design == "independent":
        model = group_model(layout.groups, layout.group_weights, blocks)
        cells = layout.groups if blocks is None else cells_of(layout.groups, blocks)
        if not (welch or trimmed):
            result = check_variances(result, observations, keep, model, _ADD_WELCH, bad=bad)
        elif not welch:
            figure = inflation_of(observations, keep, model, bad)
            result = warn_when_computed(result, figure, _SHUFFLED_YUEN, UNEQUAL_VARIANCES)
        if (welch or trimmed) and n_tests >= _MANY_TESTS:
            too_few = partial(_small_group, cells, model, trimmed)
            figure = on_some_points(too_few, observations, keep, bad)
            doubt = (
                "a group is small for Yuen's test"
                if trimmed
                else "a small group varies more than the other"
            )
            warning = f"The smallest p-values are too small, because {doubt}. {_SMALLEST_P}"
            result = warn_when_computed(result, figure, warning, doubt, _PARAMETRIC)
        if layout.is_comparison and not welch:
            return result
    if trimmed and layout.design == "paired":
        return result
    measure = partial(_skewness, layout, blocks, TAILS[result.attrs["tail"]], n_tests)
    figure = on_some_points(measure, observations, keep, bad)
    remedy = _CALIBRATE if channels_hold(result) == "decoding" else _skew_remedy(layout)
    if channels_hold(result) in ("power", "spectrum") and "dB" not in result["unit"].values:
        remedy += " Power is less skewed with `scale: db`."
    return warn_when_computed(result, figure, _SKEWED + remedy, "the noise is skewed")


def _skew_remedy(layout: Layout) -> str:
    if layout.design == "independent" and layout.is_comparison:
        return "If the groups' variances are alike, remove `welch`: shuffling allows for skew."
    if layout.design == "one-sample":
        return "A `contrast` of two conditions with the same kind of noise allows for skew."
    return "Look for outlying subjects, and for conditions that differ in their noise."


def _small_group(
    cells: np.ndarray, model: Any, trimmed: bool, values: np.ndarray, keep: np.ndarray
) -> float:
    """Return a number if a group is too small for the far tail of Welch's or Yuen's t, or NaN.

    For Welch's t, that group must also vary more than a larger one.
    """
    sizes = np.unique(cells[keep], return_counts=True)[1]
    if trimmed and sizes.min() < _SMALL_GROUP:
        return float(sizes.min())
    if sizes.min() >= min(_SMALL_TRIMMED_GROUP if trimmed else _SMALL_GROUP, sizes.max() / 1.5):
        return np.nan
    return variance_inflation(values, model[0][keep], model[1][keep])


def _skewness(
    layout: Layout,
    blocks: np.ndarray | None,
    tail: int,
    n_tests: int,
    values: np.ndarray,
    keep: np.ndarray,
) -> float:
    groups, weights = layout.groups[keep], layout.group_weights
    if blocks is not None:
        contrast = BlockContrast(groups, weights, blocks[keep])
        groups, weights = contrast.cells, contrast.cell_weights
    return harmful_skewness(values, groups, weights, tail, n_tests)
