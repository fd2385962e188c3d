"""Compute the waveforms behind the values of `measure` over the whole epoch, lazily."""

import json
from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.dataset import CHANNEL, MEASURED_TIME, OBSERVATION, TIME
from erpflow.ops.chunks.blocks import apply_to_whole_arrays, group_moments
from erpflow.ops.measured_waves import VALUE, WAVE
from erpflow.ops.preprocessing.measure_cells import Cells, bad_in_cells, cell_waves
from erpflow.ops.preprocessing.measure_layout import Part


def with_measured_waves(
    result: xr.Dataset, parts: list[Part], cells: Cells, jackknifed: Any = None
) -> xr.Dataset:
    """Return the result of `measure` with the variables that `ops/measured_waves.py` describes.

    After a jackknife, the mask `jackknifed` (cell,) marks the cells in its grand averages.
    """
    axis = parts[0].epoch.variables[TIME]
    if axis.size < 2:
        return result
    waves, values = [cell_waves(part.epoch, cells) for part in parts], result["value"].data
    if jackknifed is not None:
        waves = [_leave_one_out(own, cells, jackknifed) for own in waves]
        measured = [_measure(part, own) for part, own in zip(parts, waves, strict=True)]
        values = _lay_out(measured, result)
    for place, part in enumerate(parts):
        if (bad := bad_in_cells(part.epoch, cells)).any():
            waves[place] = np.where(bad[:, :, None], np.nan, waves[place])
    definitions = {part.name: _definition(part) for part in parts}
    variables = {
        WAVE: (
            (OBSERVATION, CHANNEL, MEASURED_TIME),
            _lay_out(waves, result).astype(np.float32),
            {"measures": json.dumps(definitions)},
        ),
        VALUE: ((OBSERVATION, CHANNEL), values),
    }
    times = MEASURED_TIME, axis.values, {"units": "s"}
    return result.assign(variables).assign_coords({MEASURED_TIME: times})


def _definition(part: Part) -> dict[str, Any]:
    types, units = (map(str, part.epoch[name].values) for name in ("channel_type", "unit"))
    return {
        "kind": part.rule.kind,
        "window": part.rule.times[[0, -1]].tolist(),
        "units": dict(zip(types, units, strict=True)),
    }


def _lay_out(arrays: list[Any], result: xr.Dataset) -> Any:
    """Join the parts' arrays (cell, site, ...). Sites that became a label join the observations."""
    n = result.sizes[OBSERVATION]
    return np.concatenate([own.reshape(n, -1, *own.shape[2:]) for own in arrays], axis=1)


def _leave_one_out(waves: Any, cells: Cells, used: Any) -> Any:
    level_of = cells.across_subjects[0]
    n, mean, _ = group_moments(waves, level_of, used)
    n = np.where(used & (n[level_of] > 1), n[level_of], np.nan)[:, None, None]
    return (n * mean[level_of] - waves) / (n - 1)


def _measure(part: Part, waves: Any) -> Any:
    first = int(np.searchsorted(part.epoch[TIME].values, part.data[TIME].values[0]))
    read = waves[:, :, first : first + part.data.sizes[TIME]]
    return apply_to_whole_arrays(part.rule, read, shape=waves.shape[:2])
