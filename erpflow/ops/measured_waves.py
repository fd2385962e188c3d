"""Keep the waveforms that `measure` measured, so that its values can be checked by eye.

`measured_wave(observation, channel, measured_time)` holds them over the whole epoch, in single
precision, and `measured_value(observation, channel)` holds the measure of each. After a jackknife,
these are the grand averages that leave out one subject. A test keeps both along the dimension
`measured`. No statistic is computed from them.
"""

import json
from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.dataset import CHANNEL, MEASURED, MEASURED_TIME, OBSERVATION, kept, label_values

WAVE, VALUE = "measured_wave", "measured_value"

KEEP_VALUES = ("select", "reject", "reject_subjects", "mark_bad")
"""These operators change no value of a measure, so its waveforms still belong to it."""


def has_measured_waves(data: xr.Dataset) -> bool:
    """Return whether a measure, or a test of one, holds the waveforms that were measured.

    This is also true of a stored step that was loaded without its large variables.
    """
    return MEASURED_TIME in data.coords


def without_measured_waves(data: xr.Dataset) -> xr.Dataset:
    """Return the data without the waveforms, for work after which they would not fit its values."""
    return data.drop_vars([WAVE, VALUE, MEASURED_TIME], errors="ignore")


def measured_definitions(data: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Return each measure's `kind`, its `window` in seconds, and the `units` by channel type.

    The keys are the measures' names. A single measure without a name has the key "".
    """
    return json.loads(data[WAVE].attrs["measures"])


def with_tested_waves(result: xr.Dataset, data: xr.Dataset, level_of: np.ndarray) -> xr.Dataset:
    """Return a test with the waveforms of the measure `data` that it tested.

    `level_of` (observation,) is each observation's place among the test's levels, or -1.
    """
    if WAVE not in data:
        return result
    rows = np.flatnonzero(level_of >= 0)

    def label(name: str) -> np.ndarray:
        known = name in data.coords and data[name].dims == (OBSERVATION,)
        return label_values(data, name)[rows] if known else np.full(rows.size, "all", dtype=object)

    is_formula = result.attrs.get("design") in ("regression", "glm")
    levels = label("condition") if is_formula else result["level"].values[level_of[rows]]
    variables = {
        WAVE: ((MEASURED, CHANNEL, MEASURED_TIME), data[WAVE].data[rows], data[WAVE].attrs),
        VALUE: ((MEASURED, CHANNEL), data[VALUE].data[rows]),
        "measured_kept": (MEASURED, kept(data)[rows]),
        "measured_subject": (MEASURED, label("subject")),
        "measured_level": (MEASURED, np.asarray(levels, dtype=object)),
    }
    return result.assign(variables).assign_coords({MEASURED_TIME: data.variables[MEASURED_TIME]})
