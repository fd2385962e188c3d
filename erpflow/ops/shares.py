"""Record the shares in which each average holds the sessions, runs and conditions.

The shares lie along `(observation, pooled_part)`, so they follow the averages through selections
and are no labels. Their attribute `parts` names the columns, as in `session=2` or `run=2/1`.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import OBSERVATION, find_label, kept, label_names, label_values
from erpflow.ops.chunks.blocks import apply_to_whole_arrays

POOLED = ("session", "run", "condition")
LABELLED, KEPT = "pooled_share", "pooled_share_kept"
"""The first variable counts all trials and is never lazy. The second leaves out rejected ones."""


def pooled_shares(
    data: xr.Dataset,
    cells: np.ndarray,
    by: Sequence[str],
    level_of: np.ndarray | None = None,
    weights: Sequence[float] = (1.0,),
    sizes: Any = 1,
) -> dict[str, xr.Variable]:
    """Return the variables that hold each cell's shares of the labels that are not in `by`.

    `cells` (observation,) numbers the averages. For a difference wave, `level_of` (observation,)
    gives each observation's place in `weights`, and the shares are combined as the waves are.
    `sizes` (observation,) weighs the observations within a cell. It may be lazy, and so it bears
    only on the shares of the kept trials.
    """
    labels = label_names(data)
    apart = {find_label(name, labels) for name in by}
    earlier = [
        (column, part)
        for column, part in enumerate(parts_of(data))
        if part.partition("=")[0] not in labels
    ]
    parts, codes = [part for _, part in earlier], []
    for name in (name for name in POOLED if name in labels and name not in apart):
        texts = label_values(data, name)
        if name == "run":  # Run 1 of one session is not run 1 of another.
            texts = (label_values(data, "session") if "session" in labels else "") + "/" + texts
        own, values = pd.factorize(texts)
        codes.append(own + len(parts))
        parts += [f"{name}={value}" for value in values]
    if not parts:
        return {}
    level_of = np.zeros_like(cells) if level_of is None else level_of
    pool = partial(_pool, cells, level_of, np.array(weights), codes, len(parts))
    variables, columns = {}, [column for column, _ in earlier]
    for name, keep in ((LABELLED, np.ones(cells.size, bool)), (KEPT, kept(data) * sizes)):
        before = shares_of(data, name)[:, columns] if columns else np.zeros((cells.size, 0))
        shares = apply_to_whole_arrays(pool, before, keep, shape=(cells.max() + 1, len(parts)))
        variables[name] = xr.Variable((OBSERVATION, "pooled_part"), shares, {"parts": parts})
    return variables


def parts_of(data: xr.Dataset) -> list[str]:
    """Return the names of the columns of the data's shares, or an empty list if it has none."""
    return list(data.variables[LABELLED].attrs["parts"]) if LABELLED in data else []


def shares_of(data: xr.Dataset, name: str) -> Any:
    """Return the shares (observation, part). Only `KEPT` may be lazy, even if the data was stored."""
    return data.variables[name].values if name == LABELLED else data.variables[name].data


def _pool(
    cells: np.ndarray,
    level_of: np.ndarray,
    weights: np.ndarray,
    codes: list[np.ndarray],
    n_parts: int,
    before: np.ndarray,
    sizes: np.ndarray,
) -> np.ndarray:
    """A cell that lacks a level has NaN for its shares."""
    keep = (sizes > 0) & np.isfinite(before).all(axis=1)
    sizes = sizes[keep].astype(float)
    places = cells[keep], level_of[keep]
    counts = np.zeros((cells.max() + 1, weights.size))
    sums = np.zeros((*counts.shape, n_parts))
    np.add.at(counts, places, sizes)
    np.add.at(sums[:, :, : before.shape[1]], places, before[keep] * sizes[:, None])
    for own in codes:
        np.add.at(sums, (*places, own[keep]), sizes)
    return (sums * (weights / np.where(counts > 0, counts, np.nan))[:, :, None]).sum(axis=1)
