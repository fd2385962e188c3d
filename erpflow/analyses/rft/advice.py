"""Advise `welch` and `blocks` only where the groups are large enough for both together."""

from typing import Any

import numpy as np
import xarray as xr

from erpflow.analyses.rft.t2_field import MIN_FOR_WELCH, MIN_SIZE_PER_RANK
from erpflow.core.dataset import label_names
from erpflow.methods.two_groups import Cells
from erpflow.ops.inference.blocking import blocks_of, layout_confounds
from erpflow.ops.inference.group_cells import cells_of, channelwise_remedy
from erpflow.plugins import Layout, compute


def advice(
    data: xr.Dataset, layout: Layout, keep: Any, blocks: list[str] | None, rank: int, welch: bool
) -> tuple[str, dict[str, list[str]]]:
    """Return the remedy for unequal variances, and the remarks on confounded sessions or runs.

    `keep` is the mask (unit,) of the kept units, and may be lazy.
    """
    confounds = layout_confounds(data, layout, blocks)
    if layout.design != "independent":
        return "", confounds
    (keep,) = compute(keep, what="Rejecting")

    def cells_within(names: list[str]) -> Cells:
        cell_of = cells_of(layout, blocks_of(data, names, slice(0)))
        return Cells.count(cell_of[keep & (cell_of >= 0)])

    names = list(blocks or ())
    if confounds["doubts"]:
        recorded = [name for name in ("session", "run") if name in label_names(data)]
        recorded = recorded[:1] if confounds["doubts"][0].endswith("session") else recorded
        wanted = list(dict.fromkeys([*names, *recorded]))
        names = wanted if np.any(cells_within(wanted).information) else names
    size = cells_within(names).smaller_size
    value = names[0] if len(names) == 1 else f"[{', '.join(names)}]"
    option = f"`blocks: {value}`" if names else ""
    if size < MIN_FOR_WELCH:
        together = f" together with {option}" if option else ""
        remedy = f"The smaller group is too small for `welch` in this test{together}. "
        remedy += channelwise_remedy(option)
        return remedy, layout_confounds(data, layout, blocks, remedy) if welch else confounds
    if size < MIN_SIZE_PER_RANK * rank:
        fewer = f"`components: {size // 4}`"
        if welch:
            confounds = layout_confounds(data, layout, blocks, f"Add {option} and {fewer}.")
        return f"Set `welch: true` and {fewer}, which allows for that.", confounds
    return "Set `welch: true`, which allows for that.", confounds
