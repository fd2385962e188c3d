"""Choose the design of a TANOVA, and check the assumptions of the one that was chosen."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from erpflow.analyses.topography.maths.noise import noise_ratio
from erpflow.analyses.topography.maths.tanova import MapDesign, PooledGroups, WelchGroups
from erpflow.core.errors import ErpflowError
from erpflow.methods.two_groups import Cells
from erpflow.ops.inference.group_cells import channelwise_remedy, check_cells
from erpflow.ops.inference.variances import check_variances, group_model, on_some_points
from erpflow.ops.pending import warn_when_computed
from erpflow.plugins import Layout

_MIN_FOR_WELCH = 5
# In smaller cells, removing each block's mean takes too much of the noise from the residuals.
_MIN_MEAN_CELL = 4
_WELCH = "Set `welch: true`, which allows for that."


def check_welch(layout: Layout, normalise: bool, welch: bool | None) -> None:
    """Refuse `welch: true` for a design in which unequal noise cannot matter."""
    if welch and (layout.design == "one-sample" or (layout.design == "paired" and not normalise)):
        raise ErpflowError(
            f"this {layout.design} test does not assume equal noise.", "Remove `welch`.", "welch"
        )


def choose_design(
    layout: Layout, cell_of: np.ndarray, normalise: bool, welch: bool | None
) -> MapDesign:
    """Return the design for the kept units, whose cells are `cell_of` (unit,).

    If `welch` is None, scaled maps get a design that allows for unequal noise, if the groups are
    large enough for it.
    """
    if layout.design == "one-sample" or (layout.design == "paired" and not normalise):
        return MapDesign(cell_of)
    if layout.design == "paired":
        return MapDesign(cell_of, np.array(list(layout.weights.values())), welch is not False)
    cells = Cells.count(cell_of)
    check_cells(cells, layout, _MIN_FOR_WELCH if welch else 0)
    compared = cells.n[cells.information > 0]
    has_small_cells = compared.mean() < _MIN_MEAN_CELL
    if welch and has_small_cells:
        raise ErpflowError(
            f"`welch` needs on average {_MIN_MEAN_CELL} {layout.sampling_unit}s of each group in a "
            f"block, and there are {compared.mean():.2g}.",
            "Give `blocks` a label with fewer levels, or remove `welch`.",
            "welch",
        )
    if welch is None:
        welch = normalise and cells.smaller_size >= _MIN_FOR_WELCH and not has_small_cells
    return WelchGroups(cell_of, rescaled=normalise) if welch else PooledGroups(cell_of)


def with_noise_check(
    result: xr.Dataset,
    layout: Layout,
    units: Any,
    keep: Any,
    cell_of: np.ndarray,
    normalise: bool,
    welch: bool | None,
) -> xr.Dataset:
    """Return the result with a lazy check for the designs that assume equal noise.

    `units` has the shape (unit, channel, time), or (unit × level, channel, time) for paired scaled
    maps. `keep` and `cell_of` have the shape (unit,).
    """
    if welch or layout.design == "one-sample" or (layout.design == "paired" and not normalise):
        return result
    if not normalise:
        blocks = cell_of // 2 if cell_of.max() > 1 else None
        model = group_model(layout.groups, layout.group_weights, blocks)
        return check_variances(result, units, keep, model, _welch_remedy(layout, cell_of))
    figure = on_some_points(partial(_scaled_noise_ratio, layout, cell_of, welch), units, keep, None)
    too_few = f"There are too few {layout.sampling_unit}s to allow for that."
    warning = (
        f"The scaled maps vary {{figure}} times as much in one {layout.by} as in another, as they do "
        "when noise, trial counts or strength differ. This test can take that for a difference in "
        f"shape, even in groups of equal size. {too_few if welch is None else _welch_remedy(layout, cell_of)}"
    )
    return warn_when_computed(result, figure, warning, "the scaled maps differ in their noise")


def _welch_remedy(layout: Layout, cell_of: np.ndarray) -> str:
    """Advise `welch` only if the groups are large enough for it."""
    try:
        choose_design(layout, cell_of[cell_of >= 0], True, True)
    except ErpflowError:
        also = "the same `blocks`" if cell_of.max() > 1 else ""
        return f"The groups are too small for `welch` in this test. {channelwise_remedy(also)}"
    return _WELCH


def _scaled_noise_ratio(
    layout: Layout, cell_of: np.ndarray, welch: bool | None, values: np.ndarray, keep: np.ndarray
) -> float:
    """Return `noise_ratio` of values (kept unit, point), or NaN if the design allows for it."""
    if layout.sizes(keep).min() < 2:
        return np.nan
    design = choose_design(layout, cell_of[keep], True, welch)
    if design.rescaled:
        return np.nan
    return noise_ratio(values.reshape(len(values), design.weights.size, -1), cell_of[keep])
