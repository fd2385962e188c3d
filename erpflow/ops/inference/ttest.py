"""Run a t test at every channel and sample."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.dataset import CHANNEL, kept, label_values
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.options import Label, OneOrMore, Window
from erpflow.methods import student
from erpflow.methods.design import Design, Scheme
from erpflow.methods.t_designs import t_design
from erpflow.ops.chunks.blocks import apply_to_whole_arrays, group_moments
from erpflow.ops.history_text import extent_text
from erpflow.ops.inference.blocking import Blocks, blocks_text, layout_confounds, unit_blocks
from erpflow.ops.inference.contrasts import Contrast, contrast_text
from erpflow.ops.inference.descriptives import descriptives
from erpflow.ops.inference.design_from_labels import Layout, read_layout
from erpflow.ops.inference.effect_size import with_cohen_d
from erpflow.ops.inference.equivalence import Bounds, read_bounds, with_equivalence
from erpflow.ops.inference.hypothesis import TAILS, Hypothesis, Tail, attach_hypothesis
from erpflow.ops.inference.result import result_of_test
from erpflow.ops.inference.statistic_maps import contrast_maps
from erpflow.ops.inference.t_checks import check_t_test
from erpflow.ops.inference.t_in_blocks import maps_in_blocks
from erpflow.ops.inference.yuen import Trim, trimmed_test
from erpflow.ops.measure_tests import (
    check_jackknife,
    pick_measures,
    with_measure_remarks,
    without_missing_values,
)
from erpflow.ops.picks import marked_bad, tested_part
from erpflow.ops.registry import add_history, operator
from erpflow.ops.spectral import check_zero_has_meaning

_MAPS = ("estimate", "estimate_ci", "statistic", "p", "df")
_WELCH_TAIL = (
    "If the smaller group varies more, Welch's smallest p-values are somewhat too small, and so "
    "are those of FDR, Holm and Bonferroni. Corrections that resample do not use them."
)
_AT_BOUNDS = ("two-sided", "one-sided at each equivalence bound")
_TRIM_IN_BLOCKS = "Remove `trim`, and set `blocks` to the session or the run."


@operator(gives="test", pointwise=True)
def ttest(
    data: xr.Dataset,
    *,
    contrast: Contrast | None = None,
    by: Label = "condition",
    tail: Tail = "both",
    window: Window | None = None,
    welch: bool = False,
    trim: Trim = 0,
    blocks: Blocks = None,
    equivalence: Bounds | None = None,
    measure: OneOrMore[Label] | None = None,
    channels: OneOrMore[Label] | None = None,
    types: OneOrMore[Label] | None = None,
) -> xr.Dataset:
    """Run a t test at every channel and sample. Use `correct` next to correct its p-values.

    The design is read from the labels. The test is paired if the subjects have every level of the
    contrast. It is independent for groups of subjects, or for one subject's trials. Single trials
    of several subjects are refused. It warns if the groups' variances differ, if the noise is
    skewed, or if the contrast is confounded with the run or the session.

    Options:
        contrast: What to test: `a - b`, `a` against zero, or a mapping of labels to weights. Without
            it, the only level of `by`, such as a difference wave, is tested against zero.
        by: The label whose values the contrast names.
        tail: The direction to test. `both` is two-sided; `greater` and `less` test whether the
            contrast is above or below zero.
        window: The times to test. By default, the whole epoch.
        welch: Whether to use Welch's test, which lets independent groups differ in variance.
        trim: The share to cut from each end of a sample, such as 0.2, for Yuen's test of trimmed
            means.
        blocks: The labels, such as `session`, within whose levels independent groups are compared
            and exchanged. Differences between the blocks then cannot pass for an effect.
        equivalence: The smallest effect of interest in a measure, such as `1 uV` or `10 ms`, or a
            lower and an upper bound. Two one-sided tests (TOST) then ask whether the contrast lies
            between the bounds, and a small `p` means that it does.
        measure: The measures to test, if the operator `measure` took several. By default, each.
        channels: The channels to test. By default, the brain channels.
        types: The types of channel to test. This is needed if there are several, as in MEG.

    Returns:
        The maps `statistic`, `p`, `estimate` and `estimate_ci` (half of the 95% interval), each
        over (channel, time). `df` is one number, or a map with `welch` or `trim`.
        `erp(level, channel, epoch_time)` holds the mean waveform of each level. `cohen_d` is the
        effect size, except with `trim`. A measure also has its 95% interval, `cohen_d_lower` to
        `cohen_d_upper`, and `level_mean` and `level_sd` over (level, channel). With `equivalence`,
        `statistic` and `p` are those of the weaker one-sided test, `equivalence_ci` is half of the
        90% interval, and `t_difference` and `p_difference` are the usual test against zero. With
        `window`, but without `trim` or `blocks`, `epoch_estimate` and `epoch_estimate_ci` continue
        the contrast and its interval over the whole epoch.

    Example:
        >>> ops.ttest(averages, contrast="target - standard", window=["100 ms", "900 ms"])
        >>> ops.ttest(averages, contrast="patient - control", by="group", welch=True)
    """
    data, channels = pick_measures(data, measure, channels)
    data, samples = tested_part(data, channels, types, window)
    data = without_missing_values(data)
    bounds = read_bounds(data, equivalence, tail) if equivalence else None
    layout = read_layout(data, _only_level(data, by) if contrast is None else contrast, by)
    if welch and layout.design != "independent":
        remedy = "Remove `welch`: it is for independent groups."
        raise ErpflowError(f"the design is {layout.design}, with one variance.", remedy, "welch")
    if (
        data.attrs.get("rests_on_gfp")
        and layout.design == "one-sample"
        and "glm_method" not in data.attrs
    ):
        remedy = "Compare two conditions, or test one with `tanova`."
        raise ErpflowError("the GFP is above zero even in noise.", remedy, "contrast")
    shift = 0 if bounds else sum(layout.weights.values())
    on_zero = check_zero_has_meaning(data, shift, layout.level_of >= 0, "contrast")
    layout.check_sizes()
    block_of = unit_blocks(data, blocks, layout)
    if trim and block_of is not None:
        raise ErpflowError(
            "trimmed means cannot be compared within blocks.",
            "Remove `trim`, or remove `blocks` and test one block with `select`.",
            "blocks",
        )

    data = check_jackknife(data, layout.level_of, [by, *(blocks or ())], trimmed=bool(trim))
    signal, keep = data.variables["signal"].data, kept(data)
    used = keep if layout.rows is None else layout.used(keep)
    n, mean, squares = group_moments(signal, layout.level_of, used)
    moments = n, mean, squares
    observations, keep = layout.units(signal[:, :, samples]), layout.kept_units(keep)
    if layout.rows is None:
        mean, squares = mean[:, :, samples], squares[:, :, samples]
    else:
        n, mean, squares = group_moments(observations, layout.groups, keep)
    bad, units = marked_bad(data, layout.level_of, layout.rows), data.variables["unit"].values
    design = partial(_design, layout, welch, block_of)
    hypothesis = Hypothesis(observations, keep, design, tail, _schemes(welch, block_of is not None))
    if trim:
        maps, hypothesis = trimmed_test(
            layout, trim, welch, signal[:, :, samples], keep, tail, units, bad
        )
    elif block_of is not None:
        maps = maps_in_blocks(layout, block_of, welch, TAILS[tail], observations, keep, units, bad)
    else:
        finish = partial(_t_maps, layout, welch, TAILS[tail], units, bad)
        maps = apply_to_whole_arrays(finish, n, mean, squares, shape=(len(_MAPS), *mean.shape[1:]))

    variables: dict[str, Any] = {name: maps[i] for i, name in enumerate(_MAPS)}
    if not (welch or trim):
        variables["df"] = n.sum() - 1.0 * n.size if block_of is None else maps[-1, 0, 0]
    name = "Welch's t test" if welch else f"{layout.design.capitalize()} t test"
    if trim:
        name = f"{layout.design.capitalize()} Yuen test of {100 * trim:g}% trimmed means"
    result = result_of_test(
        data,
        layout,
        variables,
        name=name,
        statistic_name="t",
        tail=tail,
        samples=samples,
        moments=moments,
        bad=bad,
        pooled=False,
        confounds=layout_confounds(data, layout, blocks, _TRIM_IN_BLOCKS if trim else None),
    )
    if described := descriptives(data, moments, bad):
        result = result.assign(described)
    if observations.shape[2] < signal.shape[2] and not trim and block_of is None:
        whole = moments
        if layout.rows is not None:
            whole = group_moments(layout.units(signal), layout.groups, keep)
        result = result.assign(_whole_epoch(layout, welch, units, bad, whole))
    if bounds:
        result = result.assign_attrs(design_text=result.attrs["design_text"].replace(*_AT_BOUNDS))
    result = check_t_test(
        result, layout, observations, keep, bad, block_of, welch=welch, trimmed=bool(trim)
    )
    design_text = result.attrs["design_text"] + blocks_text(None if block_of is None else blocks)
    sizes = layout.sizes()
    result = add_history(
        result,
        f"Tested {contrast_text(layout.weights)} (by {by}) {extent_text(result)}: {design_text}",
        notes=[_WELCH_TAIL] if welch and sizes.min() < min(20, sizes.max() / 1.5) else [],
        **on_zero,
    )
    result = with_measure_remarks(result, data, layout.level_of)
    result = with_cohen_d(
        result, layout, observations, keep, (n, squares), block_of, welch=welch, trimmed=bool(trim)
    )
    return with_equivalence(result, *bounds) if bounds else attach_hypothesis(result, hypothesis)


def _whole_epoch(
    layout: Layout, welch: bool, units: np.ndarray, bad: np.ndarray, moments: tuple[Any, Any, Any]
) -> dict[str, Any]:
    """Return the contrast and half of its 95% interval over the whole epoch, for figures."""
    finish = partial(_t_maps, layout, welch, student.BOTH, units, bad)
    maps = apply_to_whole_arrays(finish, *moments, shape=(len(_MAPS), *moments[1].shape[1:]))
    dims = (CHANNEL, "epoch_time")
    return {"epoch_estimate": (dims, maps[0]), "epoch_estimate_ci": (dims, maps[1])}


def _only_level(data: xr.Dataset, by: str) -> str:
    """Return the level that a test without a contrast is about. There must be only one."""
    with errors_at_option("by"):
        levels = [level for level in dict.fromkeys(label_values(data, by)) if level]
    if len(levels) == 1:
        return str(levels[0])
    remedy = "Set `by` to a label that has values, and add `contrast`."
    if levels:
        remedy = (
            f"Add `contrast: {levels[0]} - {levels[1]}` to compare two of them, or "
            f"`contrast: {levels[0]}` to test one against zero."
        )
    problem = f"'contrast' is missing, and {by} has the levels: {listing(levels)}."
    raise ErpflowError(problem, remedy, "contrast")


def _schemes(welch: bool, in_blocks: bool) -> tuple[Scheme, ...]:
    if not welch:
        return ("permutation", "flip", "bootstrap")
    return ("flip",) if in_blocks else ("permutation", "flip")


def _design(
    layout: Layout, welch: bool, blocks: np.ndarray | None, keep: np.ndarray, scheme: Scheme
) -> Design:
    kept_blocks = None if blocks is None else blocks[keep]
    return t_design(layout.groups[keep], layout.group_weights, welch, scheme, kept_blocks)


def _t_maps(
    layout: Layout,
    welch: bool,
    tail: int,
    units: np.ndarray,
    bad: np.ndarray,
    n: np.ndarray,
    mean: np.ndarray,
    squares: np.ndarray,
) -> np.ndarray:
    layout.check_sizes(n)
    contrast = student.contrast_of_means(n, mean, squares, layout.group_weights, welch)
    return contrast_maps(contrast, mean, tail, units, bad)
