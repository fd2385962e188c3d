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


def channelwise_remedy(also: str = "") -> str:
    """Return the advice for groups too small for `welch` on whole maps. `also` names an option."""
    return (
        f"Test each channel instead: use `ttest` with `welch: true`{f' and {also}' if also else ''}, "
        "and then `correct` with `methods: tmax`."
    )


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
        own = cells.n[:, cells.group_df.argmin()]
        size, n_blocks = int(own.sum()), np.count_nonzero(own)
        problem = f"`welch` needs {min_for_welch} {noun}s in each group, and one has {size}."
        if n_blocks > 1:
            problem = (
                f"`welch` needs {min_for_welch + n_blocks - 1} {noun}s in a group that lies in "
                f"{n_blocks} blocks, and one has {size}."
            )
        raise ErpflowError(
            problem,
            f"{channelwise_remedy('the same `blocks`' if len(cells.n) > 1 else '')} Without `welch`, "
            "this test holds only if the groups have equal noise.",
            "welch",
        )
