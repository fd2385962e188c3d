"""Add Cohen's d to the result of a t test, and say which d it is."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.citations import Citation
from erpflow.core.dataset import CHANNEL, TIME
from erpflow.core.holds import is_measure
from erpflow.methods.block_contrasts import BlockContrast, cells_of
from erpflow.methods.effect_sizes import average_sd, d_interval
from erpflow.methods.student import BOTH, critical_t
from erpflow.ops.chunks.blocks import apply_to_whole_arrays, group_moments
from erpflow.ops.inference.design_from_labels import Layout
from erpflow.ops.registry import add_history

# fmt: off
CUMMING = Citation(
    "Cumming, G.; Finch, S.", 2001,
    "A primer on the understanding, use, and calculation of confidence intervals that are based on "
    "central and noncentral distributions",
    "Educational and Psychological Measurement", "61", "532–574")
# fmt: on
_NO_D = "Gave no Cohen's d, because it describes means, and the test is of trimmed means."


def with_cohen_d(
    result: xr.Dataset,
    layout: Layout,
    observations: Any,
    keep: Any,
    moments: tuple[Any, Any],
    blocks: np.ndarray | None,
    *,
    welch: bool,
    trimmed: bool,
) -> xr.Dataset:
    """Return the result with `cohen_d`. A measure also gets its standardiser and its interval.

    `observations` has shape (unit, channel, time), and `keep` and `blocks` have shape (unit,).
    `moments` holds each group's count and sum of squares.
    """
    if trimmed:
        return add_history(result, _NO_D) if is_measure(result) else result
    n, squares = moments
    if blocks is not None:
        n, _, squares = group_moments(observations, cells_of(layout.groups, blocks), keep)
    names = ["cohen_d"]
    names += ["cohen_d_sd", "cohen_d_lower", "cohen_d_upper"] if is_measure(result) else []
    maps = apply_to_whole_arrays(
        partial(_d_maps, layout, blocks, welch, is_measure(result)),
        keep,
        n,
        squares,
        *(result.variables[name].data for name in ("estimate", "estimate_ci", "df")),
        shape=(len(names), *result.variables["p"].shape),
    )
    result = result.assign({name: ((CHANNEL, TIME), maps[i]) for i, name in enumerate(names)})
    if not is_measure(result):
        return result
    return add_history(
        result,
        f"Computed Cohen's d as {_definition(layout, welch, blocks is not None)}, with "
        f"{'an approximate' if welch else 'its'} 95% confidence interval from the noncentral t "
        f"distribution ({CUMMING.short}).{jackknife_caveat(result)}",
        references=[CUMMING.stored()],
    )


def jackknife_caveat(result: xr.Dataset) -> str:
    """Return a sentence, after a space, on what d means for jackknife scores, or else ""."""
    text = " The SDs and d describe the retrieved jackknife scores, and not single subjects' waves."
    return text if "jackknife" in result.attrs else ""


def _definition(layout: Layout, welch: bool, in_blocks: bool) -> str:
    if layout.design == "one-sample":
        return "the mean over the standard deviation"
    what = "difference" if sorted(layout.weights.values()) == [-1, 1] else "contrast"
    if layout.design == "paired":
        return f"the mean of the subjects' {what}s over their standard deviation (d_z)"
    spread = "root of the mean of the groups' variances" if welch else "pooled standard deviation"
    return f"the {what} of the means over the {spread}{' within blocks' if in_blocks else ''}"


def _d_maps(
    layout: Layout,
    blocks: np.ndarray | None,
    welch: bool,
    with_interval: bool,
    keep: np.ndarray,
    n: np.ndarray,
    squares: np.ndarray,
    estimate: np.ndarray,
    half_width: np.ndarray,
    df: np.ndarray,
) -> np.ndarray:
    """Return d, and for an interval also its standardiser and its ends, as (map, channel, time)."""
    weights, group_of = layout.group_weights, np.arange(n.size)
    if blocks is not None:
        contrast = BlockContrast(layout.groups[keep], weights, blocks[keep])
        weights, squares, n = contrast.cell_weights, squares[n > 0], n[n > 0]
        group_of = contrast.groups[np.unique(contrast.cells, return_index=True)[1]]
    error = half_width / critical_t(0.05, df, BOTH)
    if welch:
        used = weights != 0
        sd = np.where(np.isnan(error), np.nan, average_sd(n[used], squares[used], group_of[used]))
    else:
        sd = error / np.sqrt((weights**2 / n).sum())
    d = estimate / sd
    return np.stack([d, sd, *d_interval(d, error / sd, df)]) if with_interval else d[None]
