"""Build the Dataset that a test returns, and describe its design."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.dataset import CHANNEL, TIME, add_remarks, kept
from erpflow.core.errors import ErpflowError
from erpflow.methods.blocks import group_model
from erpflow.methods.design import Design, Scheme
from erpflow.methods.function_design import FunctionDesign, Statistic
from erpflow.ops.chunks.blocks import group_moments
from erpflow.ops.history_text import SIDES, bad_channel_warnings, units_text
from erpflow.ops.inference.blocking import blocks_of, layout_confounds, layout_effect
from erpflow.ops.inference.contrasts import contrast_text
from erpflow.ops.inference.design_from_labels import Layout
from erpflow.ops.inference.hypothesis import Hypothesis, Tail, attach_hypothesis
from erpflow.ops.inference.pooled_confounds import check_shares
from erpflow.ops.inference.variances import check_variances
from erpflow.ops.overview import trial_counts, waveforms
from erpflow.ops.picks import marked_bad
from erpflow.ops.shares import parts_of

_SCALARS = ("df", "df_effect")
_USE_WELCH = "`ttest` with `welch: true` allows for unequal variances."
_USE_BLOCKS = "`ttest` with `blocks` compares within sessions or runs."


def result_of_test(
    data: xr.Dataset,
    layout: Layout,
    maps: Mapping[str, Any],
    *,
    name: str,
    statistic_name: str,
    tail: Tail = "both",
    signed: bool = True,
    samples: slice = slice(None),
    moments: tuple[Any, Any, Any] | None = None,
    bad: np.ndarray | None = None,
    pooled: bool = True,
    blocks: Sequence[str] | None = None,
    confounds: Mapping[str, list[str]] | None = None,
) -> xr.Dataset:
    """Build the result of a test of one contrast, with all that `correct` and the report need.

    Parameters
    ----------
    data : xarray.Dataset
        The signal on the tested channels, over the whole epoch.
    layout : Layout
        The design, from `read_layout`.
    maps : mapping
        `statistic` and its uncorrected `p`, each of shape (channel, time) over the tested
        samples, and NaN where there is no test. It may also have `estimate`, `estimate_ci` (half
        of the 95% interval) and `df`, which may be one number. The arrays may be lazy.
    name : str
        The test in words, such as "Signed-rank test".
    statistic_name : str
        The symbol of the statistic, such as "z".
    tail : "both", "greater" or "less"
        Which values of the statistic speak against the null hypothesis.
    signed : bool
        False for a statistic that has no direction, such as F or χ². Its tail is "greater".
    samples : slice
        The tested samples, from `tested_part`.
    moments : tuple, optional
        Each level's count, mean and sum of squares, if the test has worked them out already.
    bad : numpy.ndarray, optional
        The mask (channel,) of bad channels, if the test has worked it out already.
    pooled : bool
        Whether the test assumes that independent groups have equal variances. If so, the result
        warns when they differ.
    blocks : sequence of str, optional
        The labels that the test allows for. The result warns if the contrast is confounded with a
        run or session that they do not cover.
    confounds : mapping, optional
        The `warnings` and `doubts` about runs and sessions, if the test has its own.

    Returns
    -------
    xarray.Dataset
        The maps, the conditions' waveforms and the trial counts. A channel that is marked bad is
        left untested. FDR, Holm and Bonferroni can follow at once; the corrections that resample
        need `attach_hypothesis`.
    """
    shape = (data.sizes[CHANNEL], data.variables[TIME].values[samples].size)
    variables = dict[str, Any]()
    bad = marked_bad(data, layout.level_of, layout.rows) if bad is None else bad
    for key in dict.fromkeys([*maps, "statistic", "p"]):
        values: Any = maps.get(key)
        if key in _SCALARS and not np.ndim(values):
            variables[key] = ((), values)
            continue
        if np.shape(values) != shape:
            found = "is missing" if values is None else f"has the shape {np.shape(values)}"
            raise ErpflowError(
                f"the test's map {key!r} {found}.",
                f"The test's author can give it the shape (channel, time), here {shape}.",
            )
        masked = np.where(bad[:, None], np.nan, values) if bad.any() else values
        variables[key] = ((CHANNEL, TIME), masked if key in ("statistic", "p") else values)
    levels, used = list(layout.weights), layout.used(kept(data))
    moments = moments or group_moments(data.variables["signal"].data, layout.level_of, used)
    counts, cells = trial_counts(data, levels, layout.level_of, used)
    text = f"{name} over {units_text(layout.sampling_unit)}"
    text += f", {SIDES[tail]}." if signed else "."
    tail = tail if signed else "greater"
    attrs = contrast_attrs(layout, text) | {"tail": tail, "statistic_name": statistic_name}
    attrs |= {} if signed else {"signed": 0}
    variables |= waveforms(data, levels, *moments) | counts
    result = dataset_of_maps(data, samples, variables, cells, **attrs)
    warnings = layout.warnings + bad_channel_warnings(data, bad)
    result = result.assign_attrs(add_remarks(result.attrs, warnings=warnings))
    confounds = confounds or layout_confounds(data, layout, blocks, _USE_BLOCKS)
    if confounds["warnings"]:
        result = result.assign_attrs(add_remarks(result.attrs, **confounds))
    elif parts_of(data):
        result = check_shares(result, data, layout_effect(data, layout, blocks))
    if pooled and layout.design == "independent":
        model = group_model(layout.groups, layout.group_weights, blocks_of(data, blocks, []))
        observations = data.variables["signal"].data[:, :, samples]
        result = check_variances(result, observations, used, model, _USE_WELCH, bad=bad)
    return attach_hypothesis(result, Hypothesis(tail=tail))


def permutation_design(
    layout: Layout,
    statistic: Statistic,
    *,
    critical: Callable[[float], float] | None = None,
    exact: bool = True,
    blocks: np.ndarray | None = None,
) -> Callable[[np.ndarray, Scheme], Design]:
    """Make the `design` of a `Hypothesis` from a function that computes the test's statistic.

    Signs are flipped in a one-sample or paired design. Labels are shuffled between groups.

    Parameters
    ----------
    layout : Layout
        The design, from `read_layout`.
    statistic : function
        Takes values of shape (unit, point) and each unit's group of shape (unit,), and returns
        the statistic of shape (point,). It must treat each point on its own, and give zero for
        no effect.
    critical : function, optional
        Takes an uncorrected p, and returns the size of the statistic that has it under the
        test's tail. Without it, a user has to give the threshold of clusters as `t`.
    exact : bool
        Whether the null hypothesis makes all relabellings equally likely.
    blocks : numpy.ndarray, optional
        Each unit's block, from `unit_blocks`. Labels are then shuffled only within blocks.
    """
    critical = critical or _no_critical
    return partial(_function_design, layout.groups, blocks, statistic, critical, exact)


def _function_design(
    groups: np.ndarray,
    blocks: np.ndarray | None,
    statistic: Statistic,
    critical: Callable[[float], float],
    exact: bool,
    keep: np.ndarray,
    scheme: Scheme,
) -> Design:
    kept_blocks = None if blocks is None else blocks[keep]
    return FunctionDesign(statistic, groups[keep], critical, exact, kept_blocks)


def _no_critical(p: float) -> float:
    raise ErpflowError(
        "this test cannot turn a p into a threshold for clusters.",
        "Give the threshold on the scale of its statistic, as in `cluster: {t: 2}`.",
        "methods",
    )


def dataset_of_maps(
    data: xr.Dataset,
    samples: slice,
    variables: dict[str, Any],
    coords: dict[str, Any],
    **attrs: Any,
) -> xr.Dataset:
    """Put variables into a Dataset with the data's channels, attributes and tested samples."""
    along_channels = {n: v for n, v in data.coords.variables.items() if v.dims == (CHANNEL,)}
    axes = along_channels | {TIME: data.variables[TIME][samples]} | coords
    return xr.Dataset(variables, axes, data.attrs | {"kind": "test"} | attrs)


def design_attrs(design: str, text: str, sampling_unit: str) -> dict[str, Any]:
    """Return the attributes that describe any test's design."""
    return {
        "design": design,
        "design_text": text,
        "sampling_unit": sampling_unit,
        "erp_over": f"{sampling_unit}s",
    }


def contrast_attrs(layout: Layout, text: str) -> dict[str, Any]:
    """Return the attributes of a test whose design was read from the labels."""
    contrast = {"contrast": contrast_text(layout.weights), "by": layout.by}
    return design_attrs(layout.design, text, layout.sampling_unit) | contrast


def is_signed(result: xr.Dataset) -> bool:
    """Return whether a test's statistic has a direction, as t has and F has not."""
    return bool(result.attrs.get("signed", result.attrs["statistic_name"] != "F"))


def is_factorial(result: xr.Dataset) -> bool:
    """Return whether a test's levels are the cells of crossed factors."""
    return result.attrs.get("design") == "anova"


def tests_a_formula(result: xr.Dataset) -> bool:
    """Return whether a test's levels are the coefficients of a formula."""
    return result.attrs.get("design") in ("regression", "glm")


def counts_coefficients(result: xr.Dataset) -> bool:
    """Return whether trials are counted once per coefficient, so that the counts have no sum."""
    return "glm_method" in result.attrs and result.attrs.get("design") != "glm"
