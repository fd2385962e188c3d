"""Count what became of the trials that reached a step, per subject and condition."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import (
    OBSERVATION,
    REASONS,
    add_remarks,
    label_values,
    rejection_codes,
)
from erpflow.ops.chunks.blocks import apply_to_whole_arrays

USED, NOT_IN_CONTRAST, INCOMPLETE = "used", "not in the contrast", "subject left out of the test"
FATES = (USED, *REASONS, INCOMPLETE, NOT_IN_CONTRAST)
"""The columns of the variable `tally`. A reason for rejection has its code as its place."""

_ROW = "tally_row"


def tally_trials(data: xr.Dataset, in_contrast: np.ndarray, used: Any) -> dict[str, Any]:
    """Return the variables `tally(tally_row, fate)`, `tally_subject` and `tally_condition`.

    `in_contrast` and `used` mark observations, and `used` may be lazy. An average counts as the
    trials behind it. A label that the observations no longer have is empty.
    """
    subjects, conditions = (_label_or_empty(data, name) for name in ("subject", "condition"))
    if earlier := carried_tally(data):
        return _tally_coefficients(earlier, subjects, in_contrast, used)
    row_of, rows = pd.MultiIndex.from_arrays([subjects, conditions]).factorize()
    n = data.sizes[OBSERVATION]
    n_trials = data["n_trials"].data if "n_trials" in data else np.ones(n, int)
    before = data["n_rejected"].data if "n_rejected" in data else np.zeros((n, 0), int)
    arrays = (row_of, in_contrast, used, rejection_codes(data), n_trials, before)
    counts = apply_to_whole_arrays(_add_up, *arrays, shape=(len(rows), len(FATES)), dtype=int)
    return _variables(counts, *(rows.get_level_values(i).to_numpy(object) for i in range(2)))


def carried_tally(data: xr.Dataset) -> dict[str, Any]:
    """Return the tally that a model's coefficients bring with them, or nothing for other data.

    A trial bears on several coefficients, so it cannot be counted from them again.
    """
    if data.attrs.get("erp_of") != "coefficients":
        return {}
    return {str(name): v for name, v in data.variables.items() if _ROW in v.dims}


def mark_removal(data: Any, operator: str) -> Any:
    """Return the data with a record that this operator may have removed observations from it."""
    return data.assign_attrs(add_remarks(data.attrs, removed_by=[operator]))


def _label_or_empty(data: xr.Dataset, name: str) -> np.ndarray:
    if name in data.coords:
        return label_values(data, name)
    return np.full(data.sizes[OBSERVATION], "", dtype=object)


def _variables(counts: Any, subjects: np.ndarray, conditions: np.ndarray) -> dict[str, Any]:
    return {
        "tally": ((_ROW, "fate"), counts, {"fates": list(FATES)}),
        "tally_subject": (_ROW, subjects),
        "tally_condition": (_ROW, conditions),
    }


def _add_up(
    row_of: np.ndarray,
    in_contrast: np.ndarray,
    used: np.ndarray,
    codes: np.ndarray,
    n_trials: np.ndarray,
    rejected_before: np.ndarray,
) -> np.ndarray:
    each = np.zeros((row_of.size, len(FATES)), int)
    each[:, 1 : 1 + rejected_before.shape[1]] = rejected_before
    fates = np.where((codes == 0) & ~used, FATES.index(INCOMPLETE), codes)
    each[np.arange(row_of.size), fates] += n_trials
    totals = each[~in_contrast].sum(axis=1)
    each[~in_contrast] = 0
    each[~in_contrast, FATES.index(NOT_IN_CONTRAST)] = totals
    counts = np.zeros((row_of.max() + 1, len(FATES)), int)
    np.add.at(counts, row_of, each)
    return counts


def _tally_coefficients(
    earlier: dict[str, Any], subjects: np.ndarray, in_contrast: np.ndarray, used: Any
) -> dict[str, Any]:
    """A subject's trials count as used if any of the subject's coefficients is."""
    owners = np.asarray(earlier["tally_subject"].values, dtype=object)
    owns = (owners[:, None] == subjects) | (subjects == "")
    present = np.flatnonzero(owns.any(axis=1))
    arrays = (earlier["tally"].data[present], owns[present], in_contrast, used)
    counts = apply_to_whole_arrays(
        _move_unused, *arrays, shape=(present.size, len(FATES)), dtype=int
    )
    conditions = np.asarray(earlier["tally_condition"].values, dtype=object)
    return _variables(counts, owners[present], conditions[present])


def _move_unused(
    counts: np.ndarray, owns: np.ndarray, in_contrast: np.ndarray, used: np.ndarray
) -> np.ndarray:
    counts = counts.copy()
    for row in np.flatnonzero(~(owns & used & in_contrast).any(axis=1)):
        fate = INCOMPLETE if (owns[row] & in_contrast).any() else NOT_IN_CONTRAST
        counts[row, FATES.index(fate)] += counts[row, 0]
        counts[row, 0] = 0
    return counts
