"""Run a t test that compares groups within blocks, which is the option `blocks` of `ttest`."""

from functools import partial
from typing import Any

import numpy as np

from erpflow.core.errors import ErpflowError
from erpflow.methods.block_contrasts import BlockContrast, cells_of
from erpflow.methods.blocks import group_model
from erpflow.ops.chunks.blocks import apply_to_whole_arrays, group_moments
from erpflow.ops.inference.blocking import check_blocks
from erpflow.ops.inference.design_from_labels import Layout
from erpflow.ops.inference.statistic_maps import contrast_maps


def maps_in_blocks(
    layout: Layout,
    blocks: np.ndarray,
    welch: bool,
    tail: int,
    observations: Any,
    keep: Any,
    units: np.ndarray,
    bad: np.ndarray,
) -> Any:
    """Return the maps of `contrast_maps` for independent groups in `blocks` (unit,).

    `observations` has shape (unit, channel, time), and the mask `keep` has shape (unit,).
    """
    _checked_contrast(layout, blocks, welch, layout.groups >= 0)
    moments = group_moments(observations, cells_of(layout.groups, blocks), keep)
    finish = partial(_maps, layout, blocks, welch, tail, units, bad)
    return apply_to_whole_arrays(finish, keep, *moments, shape=(5, *observations.shape[1:]))


def _checked_contrast(
    layout: Layout, blocks: np.ndarray, welch: bool, keep: np.ndarray
) -> BlockContrast:
    """Return the contrast of the kept units, or refuse it if they are too few."""
    layout.check_sizes(layout.sizes(keep))
    groups, weights = layout.groups[keep], layout.group_weights
    check_blocks(group_model(groups, weights), blocks[keep], layout.by)
    contrast = BlockContrast(groups, weights, blocks[keep])
    if welch and (np.bincount(contrast.cells)[contrast.cell_weights != 0] < 2).any():
        unit = layout.sampling_unit
        raise ErpflowError(
            f"Welch's test needs the variance of each {layout.by} in each block, but a block has "
            f"only one {unit} of a {layout.by}.",
            "Use larger `blocks`, leave that block out with `select`, or remove `welch`.",
            "blocks",
        )
    return contrast


def _maps(
    layout: Layout,
    blocks: np.ndarray,
    welch: bool,
    tail: int,
    units: np.ndarray,
    bad: np.ndarray,
    keep: np.ndarray,
    n: np.ndarray,
    mean: np.ndarray,
    squares: np.ndarray,
) -> np.ndarray:
    mean, squares = mean[n > 0], squares[n > 0]
    contrast = _checked_contrast(layout, blocks, welch, keep).of_means(mean, squares, welch)
    return contrast_maps(contrast, mean, tail, units, bad)
