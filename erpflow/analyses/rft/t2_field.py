"""Compute the T² field of a contrast batch by batch.

`rft` attaches the field to its result, so that `rft_sources` can use it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from erpflow.analyses.rft.maths.groups import pooled_field, welch_field
from erpflow.analyses.rft.maths.hotelling import Field, Scatter
from erpflow.analyses.rft.sensors import Sensors
from erpflow.core.errors import ErpflowError, counted
from erpflow.core.quantities import size_text
from erpflow.core.resources import resources
from erpflow.methods.two_groups import Cells
from erpflow.ops.inference.group_cells import check_cells
from erpflow.plugins import Layout, compute

# With fewer units in a group, not even flipped residuals hold the error rate of `welch`.
MIN_FOR_WELCH, MIN_SIZE_PER_RANK = 10, 1.25


@dataclass(frozen=True, eq=False)
class SensorField:
    """This is a T² field, with what is needed to return to the channels as they were recorded."""

    field: Field
    """This is the field of the channels after they were divided by `scale`."""
    scale: np.ndarray
    """This is the scale of each channel's type, (channel,). With one type, it is 1."""
    contrast: np.ndarray
    """This is the contrast of the scaled means, also beyond any components, (time, channel)."""
    noise: np.ndarray
    """These are the scaled sums of products of all samples, likewise, (channel, channel)."""


def check_covariance_memory(n_channels: int, n_samples: int, welch: bool) -> int:
    """Return the bytes that the covariances take, and refuse if they do not fit in memory."""
    if (
        needed := (16 if welch else 8) * n_samples * n_channels**2
    ) > 0.6 * resources().working_bytes:
        raise ErpflowError(
            f"the covariances of {n_channels} channels at {n_samples:,} samples take "
            f"{size_text(needed)}, and {size_text(resources().working_bytes)} is free for data.",
            "Raise --memory, narrow the `window`, or `resample` the data.",
        )
    return needed


def compute_t2_field(
    layout: Layout,
    units: Any,
    keep: Any,
    cell_of: np.ndarray,
    sensors: Sensors,
    components: int | None,
    welch: bool,
) -> SensorField:
    """Compute Hotelling's T² at each sample from `units` of shape (unit, channel, time).

    A unit is a trial or a subject. `units` and the mask `keep` (unit,) may be lazy, and `cell_of`
    (unit,) is from `cells_of`. `sensors` gives the reference and the types, and `components` limits
    the test to that many principal components. `welch` gives each of two groups its own covariance.
    It raises an error if there are too few units for the rank.
    """
    referenced, scale = sensors.averaged, np.ones(units.shape[1])
    scatter, first = _accumulate_scatter(units, keep, cell_of, referenced, welch, None)
    cells = Cells(scatter.n.reshape(-1, 2)) if layout.design == "independent" else None
    layout.check_sizes(cells.n.sum(axis=0) if cells else scatter.n)
    if cells:
        check_cells(cells, layout, MIN_FOR_WELCH if welch else 0)
    if sensors.are_mixed:
        scale = scatter.scale_of_types(sensors.type_of)
        scatter.divide(scale)
        if first:
            first.divide(scale)
    means, noise = scatter.means, scatter.within()
    basis, noun = scatter.varying(), layout.sampling_unit
    if not basis.size:
        raise ErpflowError(
            f"the {noun}s do not vary, or every sample misses a value.",
            "Check that the conditions differ, and `reject` trials with missing values.",
        )
    n, full_rank = int(scatter.n.sum()), basis.shape[1]
    df, df_within = cells.pooled_df if cells else n - 1, n - np.count_nonzero(scatter.n)
    if full_rank >= df_within * scatter.complete.sum():  # Too few values reveal the rank.
        full_rank = len(basis) - 1 if referenced.any() else len(basis)
    rank = min(full_rank, components or full_rank)
    tested = f"{rank} components" if rank == components else f"{len(basis)} channels of rank {rank}"
    if cells and welch and cells.smaller_size < MIN_SIZE_PER_RANK * rank:
        raise ErpflowError(
            f"`welch` needs {np.ceil(MIN_SIZE_PER_RANK * rank):.0f} {noun}s in each group for "
            f"{tested}, and one group counts as {cells.smaller_size}"
            f"{', because each further block costs one' if len(cells.n) > 1 else ''}.",
            f"Give `components: {cells.smaller_size // 4}` (at most "
            f"{int(cells.smaller_size / MIN_SIZE_PER_RANK)}) to test in that many principal "
            "components, or choose fewer `channels`.",
            "components" if components else "welch",
        )
    if rank > df:
        raise ErpflowError(
            f"T² needs more than {rank + n - df - 1} {noun}s for {tested}, and there are {n}.",
            f"Give `components: {max(1, df // 4)}` (at most {df}) to test in that many principal "
            "components, or choose fewer `channels`.",
            "components" if components else (),
        )
    if rank < full_rank:
        basis = scatter.leading()[:, :rank]
        del scatter, first
        projector = basis @ basis.T / scale
        scatter, first = _accumulate_scatter(units, keep, cell_of, referenced, welch, projector)
    if first:
        field = welch_field(scatter, first, layout.group_weights[0], basis)
    elif cells:
        field = pooled_field(scatter, layout.group_weights[0], basis)
    else:
        field = Field(scatter, layout.group_weights, basis)
    if np.isnan(field.t2).all():
        raise ErpflowError(
            f"at no sample do the {counted(n, noun)} vary in all {rank} dimensions.",
            "Check for repeated trials, or give fewer `components`.",
        )
    return SensorField(field, scale, np.tensordot(field.weights, means, 1), noise)


def _accumulate_scatter(
    units: Any, keep: Any, cell_of: np.ndarray, referenced: np.ndarray, welch: bool, projector: Any
) -> tuple[Scatter, Scatter | None]:
    """Read the kept units in batches, and return their cells' means and sums of products.

    With `welch`, the second result holds those of the first group alone. If `projector`
    (channel, channel) is not None, each batch is multiplied by it first.
    """
    n_cells = Cells.count(cell_of[cell_of >= 0]).n.size if cell_of.max() else 1
    _, n_channels, n_samples = units.shape
    scatter = Scatter(n_cells, n_channels, n_samples, referenced)
    own = Scatter(n_cells // 2, n_channels, n_samples, referenced) if welch else None
    size = max(1, min(resources().working_bytes // 12, 48_000_000) // (8 * units[0].size))
    for first in range(0, len(units), size):
        part = slice(first, first + size)
        batch, kept = compute(
            units[part], keep[part], what=f"Covariances ({first + 1} of {len(units)})"
        )
        batch = np.ascontiguousarray(batch if projector is None else projector @ batch, float)
        for cell in np.unique(cell_of[part][kept]):
            rows = np.flatnonzero(kept & (cell_of[part] == cell))
            scatter.add(batch, rows, cell)
            if own and cell % 2 == 0:
                own.add(batch, rows, cell // 2)
    return scatter, own
