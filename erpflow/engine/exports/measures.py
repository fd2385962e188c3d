"""Write the tidy table of a `measure`, for mixed models and plots in other programs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import CHANNEL, OBSERVATION
from erpflow.engine.exports.csv_text import plain_unit, write_csv
from erpflow.engine.exports.observations import bad_marks, fate_columns, label_columns
from erpflow.engine.tables.measures import in_milliseconds, measured
from erpflow.engine.tables.reading import labels

_FLAGS = ("at_edge", "no_peak")


def write_measures(data: xr.Dataset, path: Path) -> None:
    """Write a table with one row per observation and channel, and one column per measure.

    Beside each measure stand its unit and, where they apply, its SME and the flags of its peak. A
    measure that was not taken at a row's channel is missing there.
    """
    data = in_milliseconds(data)
    site_of, sites = pd.factorize(np.array(labels(data, "measure_site") or labels(data, CHANNEL)))
    names = np.array(labels(data, "measure_name") or [""] * site_of.size)
    shape = data.sizes[OBSERVATION], sites.size
    row, site = np.indices(shape).reshape(2, -1)
    bad = np.zeros(shape, bool)
    np.logical_or.at(bad.T, site_of, bad_marks(data).T)

    own = {name: values[row] for name, values in fate_columns(data).items()}
    own |= {"channel": sites[site], "bad": bad.ravel()}
    if data.attrs.get("site_label") in data.coords and sites.size == 1:
        del own["channel"]  # The label `region` or `electrode` says where each value was measured.
    if "jackknife" in data.attrs:
        own["jackknife"] = np.ones(row.size, bool)
    parts, flagged = _parts(data), json.loads(data.attrs.get("flagged_measures", "{}"))
    for name in map(str, dict.fromkeys(names)):
        for part, values in parts.items():
            if name and name not in flagged.get(part, [name]):
                continue
            column = np.full(shape, np.nan, dtype=float if values.dtype.kind == "f" else object)
            column[:, site_of[names == name]] = values[:, names == name]
            heading = f"{name}_{part}".removesuffix("_value") if name else part
            while heading in own:
                heading += "_"
            own[heading] = column.ravel()
    write_csv(path, {name: v[row] for name, v in label_columns(data, own).items()} | own)


def _parts(data: xr.Dataset) -> dict[str, np.ndarray]:
    """Return the values and what describes them, each with the shape (observation, channel)."""
    value, sme = measured(data)
    units = np.array([plain_unit(unit) for unit in labels(data, "unit")], dtype=object)
    parts = {"value": value, "unit": np.broadcast_to(units, value.shape)}
    if "n_trials" in data:
        parts["sme"] = sme
    flags = {name: data[name].transpose(OBSERVATION, CHANNEL) for name in _FLAGS if name in data}
    return parts | {name: marks.values.astype(bool) for name, marks in flags.items()}
