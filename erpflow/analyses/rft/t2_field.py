"""Compute the T² field of a contrast batch by batch, and its permutation distribution.

`rft` attaches the field to its result, so that `rft_sources` can use it.
"""

from typing import Any

import numpy as np
import xarray as xr

from erpflow.analyses.rft.maths.hotelling import Field, Scatter
from erpflow.core.errors import ErpflowError, counted
from erpflow.core.quantities import size_text
from erpflow.core.resources import resources
from erpflow.methods.linear import LinearDesign
from erpflow.methods.relabel import Draws
from erpflow.methods.student import GREATER
from erpflow.methods.tmax import RankedExtreme
from erpflow.ops.chunks.blocks import whole_trials
from erpflow.ops.inference.correction_methods import Family
from erpflow.ops.inference.null_distributions import (
    compute_test_and_observations,
    null_distributions,
)
from erpflow.plugins import Hypothesis, Layout, compute


def check_covariance_memory(n_channels: int, n_samples: int) -> int:
    """Return the bytes that the covariances take, and refuse if they do not fit in memory."""
    if (needed := 8 * n_samples * n_channels**2) > 0.6 * resources().working_bytes:
        raise ErpflowError(
            f"the covariances of {n_channels} channels at {n_samples:,} samples take "
            f"{size_text(needed)}, and {size_text(resources().working_bytes)} is free for data.",
            "Raise --memory, narrow the `window`, or `resample` the data.",
        )
    return needed


def compute_t2_field(
    layout: Layout, units: Any, keep: Any, referenced: bool, components: int | None
) -> Field:
    """Compute Hotelling's T² at each sample from `units` of shape (unit, channel, time).

    A unit is a trial or a subject. `units` and the mask `keep` (unit,) may be lazy. `referenced`
    applies the average reference, and `components` limits the test to that many principal
    components. It returns a `Field`, or raises an error if there are too few units for the rank.
    """
    scatter = _accumulate_scatter(layout, units, keep, referenced, None)
    layout.check_sizes(scatter.n)
    basis, noun = scatter.varying(), layout.sampling_unit
    if not basis.size:
        raise ErpflowError(
            f"the {noun}s do not vary, or every sample misses a value.",
            "Check that the conditions differ, and `reject` trials with missing values.",
        )
    n, df, full_rank = int(scatter.n.sum()), int(scatter.n.sum()) - scatter.n.size, basis.shape[1]
    if full_rank >= df * scatter.complete.sum():  # There are too few values to reveal the rank.
        full_rank = len(basis) - 1 if referenced else len(basis)
    if (rank := min(full_rank, components or full_rank)) > df:
        tested = (
            f"{rank} components" if rank == components else f"{len(basis)} channels of rank {rank}"
        )
        raise ErpflowError(
            f"T² needs more than {rank + scatter.n.size - 1} {noun}s for {tested}, "
            f"and there are {n}.",
            f"Give `components: {max(1, df // 4)}` (at most {df}) to test in that many principal "
            "components, or choose fewer `channels`.",
            "components" if components else (),
        )
    if rank < full_rank:
        basis = scatter.leading()[:, :rank]
        del scatter
        scatter = _accumulate_scatter(layout, units, keep, referenced, basis @ basis.T)
    field = Field(scatter, layout.group_weights, basis)
    if np.isnan(field.t2).all():
        raise ErpflowError(
            f"at no sample do the {counted(n, noun)} vary in all {rank} dimensions.",
            "Check for repeated trials, or give fewer `components`.",
        )
    return field


def _accumulate_scatter(
    layout: Layout, units: Any, keep: Any, referenced: bool, projector: Any
) -> Scatter:
    """Read the kept units in batches, and return their means and sums of products.

    If `projector` (channel, channel) is not None, each batch is multiplied by it first.
    """
    _, n_channels, n_samples = units.shape
    scatter = Scatter(layout.group_weights.size, n_channels, n_samples, referenced)
    size = max(1, min(resources().working_bytes // 12, 48_000_000) // (8 * units[0].size))
    for first in range(0, len(units), size):
        part = slice(first, first + size)
        batch, kept = compute(
            units[part], keep[part], what=f"Covariances ({first + 1} of {len(units)})"
        )
        batch = np.ascontiguousarray(batch if projector is None else projector @ batch, float)
        for group in np.unique(layout.groups[part][kept]):
            scatter.add(batch, np.flatnonzero(kept & (layout.groups[part] == group)), group)
    return scatter


def max_t2_null(
    field: Field, layout: Layout, units: Any, keep: Any, resamples: int, seed: int
) -> tuple[np.ndarray, Draws, LinearDesign]:
    """Compute the null distribution of the largest T², by flipping signs or shuffling groups.

    `units` has the shape (unit, channel, time). It returns the maxima, of shape (resample,), the
    relabellings that were drawn, and the design.
    """
    tested, keep = np.isfinite(field.t2), np.repeat(keep, field.rank)
    scores = field.basis.T @ (units if isinstance(units, np.ndarray) else whole_trials(units))
    hypothesis = Hypothesis(scores.reshape(-1, 1, tested.size), keep)
    with compute_test_and_observations(xr.Dataset(), [hypothesis], True) as (
        _,
        [(keep, observations)],
    ):
        groups = layout.groups[keep[:: field.rank], None]
        ones = np.ones(groups.shape)
        model = (1.0 * groups, ones) if groups.any() else (ones, ones[:, :0])
        design = LinearDesign(model[0], model[1], "hotelling", field.rank)
        to_f = design.df[1] / (field.rank * field.df)
        f = field.t2[tested] * to_f
        family = Family(
            tested[None], f, f * np.nan, GREATER, np.nan, design, np.zeros((1, 1), bool)
        )
        draws = Draws.choose(design.n_relabellings, resamples, seed)
        (null,) = null_distributions(observations, keep, family, [RankedExtreme(1, GREATER)], draws)
    return null / to_f * (1 + 1e-8), draws, design
