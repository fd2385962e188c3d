"""Read the cells of a test of whole maps, and refuse those that are too small for it."""

import numpy as np

from erpflow.core.errors import ErpflowError
from erpflow.methods.two_groups import Cells
from erpflow.ops.inference.design_from_labels import Layout


def cells_of(layout: Layout, blocks: np.ndarray | None) -> np.ndarray:
    """Return each unit's cell (unit,), as in `methods.two_groups`, or -1 if it is not tested."""
    if blocks is None:
        return layout.groups
    used = layout.groups >= 0
    cell_of = np.full(used.size, -1)
    cell_of[used] = 2 * np.unique(blocks[used], return_inverse=True)[1] + layout.groups[used]
    return cell_of


def check_cells(cells: Cells, layout: Layout, min_for_welch: int) -> None:
    """Refuse two groups that cannot be compared within their blocks, or are too small for `welch`.

    `min_for_welch` is the size that each group needs, or 0 for a test without `welch`.
    """
    noun = layout.sampling_unit
    if not cells.information.any() or cells.pooled_df < 1:
        raise ErpflowError(
            f"after rejection, too few {noun}s are left to compare {layout.by} within the blocks.",
            "Loosen the rejection limits, or give `blocks` a label with fewer levels.",
            "blocks",
        )
    if cells.smaller_size < min_for_welch:
        counted_as = ", less one for each further block" if len(cells.n) > 1 else ""
        raise ErpflowError(
            f"`welch` needs {min_for_welch} {noun}s in each group, and one has "
            f"{cells.smaller_size}{counted_as}.",
            "Remove `welch`. The test then assumes equal noise, and warns if it finds otherwise.",
            "welch",
        )
