"""Build the signal that `decode` returns, with the account of its trials."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from erpflow.analyses.decoding.design import Cell
from erpflow.core.dataset import (
    CHANNEL,
    OBSERVATION,
    REASONS,
    TIME,
    as_text,
    label_names,
    mark_rejected,
    reason_code,
    rejection_codes,
)
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.preprocessing.average import count_trials, mark_empty, outlier_variables
from erpflow.ops.tally import tally_trials
from erpflow.plugins import kept

PATTERN, SENSOR, CLASS = "decoding_pattern", "pattern_channel", "pattern_class"
DESCRIBING = ("x", "y", "z", "channel_type", "unit")
"""The patterns keep these coordinates of the channels, with `pattern_` before their names."""


def without_incomplete_trials(data: xr.Dataset, signal: Any, cells: list[Cell]) -> xr.Dataset:
    """Reject the trials in which a channel that is decoded has a missing value."""
    ignored = np.ones(signal.shape[:2], bool)
    for cell in cells:
        ignored[cell.rows] = ~cell.good
    complete = (np.isfinite(signal).all(axis=2) | ignored).all(axis=1)
    missing = (kept(data) & ~complete) * reason_code("missing values")
    return mark_rejected(data, rejection_codes(data) + missing)


def as_signal(
    data: xr.Dataset,
    cells: list[Cell],
    decoded: list[tuple[Any, Any]],
    names: list[str],
    per: list[str],
    generalise: bool,
) -> xr.Dataset:
    """Return the AUCs and patterns of the cells as one observation each. `names` are the classes'."""
    auc, patterns = (np.stack(arrays) for arrays in zip(*decoded, strict=True))
    cell_of = np.full(data.sizes[OBSERVATION], -1)
    for number, cell in enumerate(cells):
        cell_of[cell.rows] = number
    keep, counts = kept(data), count_trials(data, cell_of, len(cells))
    n_folds = apply_to_whole_arrays(
        partial(_count_folds, cells), keep, shape=(len(cells),), dtype=int
    )
    used = apply_to_whole_arrays(_used, keep, n_folds, cell_of, shape=keep.shape, dtype=bool)
    tally = tally_trials(data, cell_of >= 0, used)
    tally["tally"][2]["frozen"] = 1

    shown = names[:1] if len(names) == 2 else names  # The second pattern is the first's negative.
    coords: dict[str, Any] = {
        CHANNEL: np.array(["decoding"], dtype=object),
        "channel_type": (CHANNEL, np.array(["decoding"], dtype=object)),
        "unit": (CHANNEL, np.array(["AUC above chance"], dtype=object)),
        TIME: data.variables[TIME],
        "reason": list(REASONS),
        CLASS: np.array(shown, dtype=object),
        SENSOR: data[CHANNEL].values.astype(object),
    }
    coords |= {f"pattern_{n}": (SENSOR, data[n].values) for n in DESCRIBING if n in data.coords}
    coords |= _shared_labels(data, cells)
    if "condition" not in per:
        coords["condition"] = (OBSERVATION, np.full(len(cells), " vs ".join(names), dtype=object))
    signal: Any = ((OBSERVATION, CHANNEL, TIME), auc)
    if generalise:
        coords["training_time"] = ("training_time", data[TIME].values, data[TIME].attrs)
        signal = ((OBSERVATION, CHANNEL, "training_time", TIME), auc[:, None])
    variables = {
        "signal": signal,
        PATTERN: ((OBSERVATION, CLASS, SENSOR, TIME), patterns[:, : len(shown)]),
        "n_trials": (OBSERVATION, counts[:, 0]),
        "n_rejected": ((OBSERVATION, "reason"), counts[:, 1:]),
    }
    attrs = {key: value for key, value in data.attrs.items() if key not in _OF_TRIALS}
    attrs |= {"holds": "decoding", "averaged_by": list(dict.fromkeys([*per, "condition"]))}
    result = xr.Dataset(variables | tally | outlier_variables(data), coords, attrs)
    return mark_empty(result, n_folds == 0, counts)


_OF_TRIALS = ("montage", "conditions", "condition_levels")


def _shared_labels(data: xr.Dataset, cells: list[Cell]) -> dict[str, Any]:
    """Return the labels that are constant within every cell."""
    first, labels = [cell.members[0] for cell in cells], {}
    for name in label_names(data):
        texts = as_text(data[name].values)
        if all((texts[cell.members] == texts[cell.members[0]]).all() for cell in cells):
            labels[name] = (OBSERVATION, data[name].values[first])
    return labels


def _count_folds(cells: list[Cell], keep: np.ndarray) -> np.ndarray:
    return np.array([cell.count_folds(keep[cell.rows]) for cell in cells])


def _used(keep: np.ndarray, n_folds: np.ndarray, cell_of: np.ndarray) -> np.ndarray:
    return np.asarray(keep & (cell_of >= 0) & (n_folds[cell_of] > 0))
