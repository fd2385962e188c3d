"""Remember which averages lie behind a difference or a lateralised wave, to count each trial once.

`source_id`, `source_condition` and `source_counts` list the original averages along `source_row`.
`wave_sources` has a JSON list of their ids for each observation. It has a second dimension, so that
it is no label.
"""

import json
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.dataset import OBSERVATION, label_values, rejection_codes
from erpflow.ops.chunks.blocks import apply_to_whole_arrays

SOURCES = "wave_sources"
_ROW = "source_row"


def as_own_sources(data: xr.Dataset, counts: Any) -> xr.Dataset:
    """Return averages of which each is its own source. `counts` has shape (average, 1 + reason)."""
    n = data.sizes[OBSERVATION]
    subjects = label_values(data, "subject") if "subject" in data.coords else [""] * n
    ids = np.array([f"{subject}/{i}" for i, subject in enumerate(subjects)], dtype=object)
    table: dict[str, Any] = {
        "source_id": (_ROW, ids),
        "source_counts": ((_ROW, "source_count"), counts),
    }
    if "condition" in data.coords:
        table["source_condition"] = (_ROW, label_values(data, "condition"))
    return data.assign(table | {SOURCES: _as_variable([name] for name in ids)})


def sources_of(data: xr.Dataset) -> list[set[str]]:
    """Return the ids of the original averages behind each observation."""
    return [set(json.loads(str(text))) for text in data[SOURCES].values[:, 0]]


def conditions_behind(data: xr.Dataset) -> list[set[str]] | None:
    """Return the original conditions that each observation uses, or None if they are not known."""
    if SOURCES not in data or "source_condition" not in data or "erp_of" in data.attrs:
        return None
    condition_of = dict(zip(data["source_id"].values, data["source_condition"].values, strict=True))
    return [{condition_of[source] for source in own} for own in sources_of(data)]


def joined_sources(data: xr.Dataset, members: Iterable[Iterable[int]]) -> dict[str, Any]:
    """Return the variables for new observations, each made of the listed observations of `data`."""
    if SOURCES not in data:
        return {}
    sources = sources_of(data)
    table = {str(name): v for name, v in data.variables.items() if _ROW in v.dims}
    return table | {
        SOURCES: _as_variable({s for i in rows for s in sources[i]} for rows in members)
    }


def count_sources(data: xr.Dataset, members: list[np.ndarray]) -> Any:
    """Count the distinct trials behind each list of observations, as (list, 1 + reason).

    If all the observations that use a trial are rejected, it counts under the reason of the first.
    """
    sources = sources_of(data)
    place_of = {str(name): place for place, name in enumerate(data["source_id"].values)}
    links = [
        (cell, place_of[source], row)
        for cell, rows in enumerate(members)
        for row in rows
        for source in sorted(sources[row])
    ]
    shape = (len(members), data.sizes["source_count"])
    add_up = partial(_add_up, shape, np.array(links, dtype=int).reshape(-1, 3))
    arrays = data["source_counts"].data, rejection_codes(data)
    return apply_to_whole_arrays(add_up, *arrays, shape=shape, dtype=int)


def _add_up(
    shape: tuple[int, int], links: np.ndarray, counts: np.ndarray, codes: np.ndarray
) -> np.ndarray:
    links = links[np.argsort(codes[links[:, 2]] > 0, kind="stable")]
    cells, sources, rows = links[np.unique(links[:, :2], axis=0, return_index=True)[1]].T
    totals = np.zeros(shape, int)
    np.add.at(totals[:, 1:], cells, counts[sources, 1:])
    np.add.at(totals, (cells, codes[rows]), counts[sources, 0])
    return totals


def _as_variable(sources: Iterable[Iterable[str]]) -> xr.Variable:
    texts = np.array([json.dumps(sorted(ids)) for ids in sources], dtype=object)
    return xr.Variable((OBSERVATION, "source_list"), texts[:, None])
