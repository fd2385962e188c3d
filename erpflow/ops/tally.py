"""Count what became of the trials that reached a step, per subject and condition."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import (
    EXCLUDED,
    OBSERVATION,
    REASONS,
    add_remarks,
    kept,
    label_values,
    reason_code,
    rejection_codes,
)
from erpflow.core.holds import is_repeat
from erpflow.core.variables import with_variables
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.wave_sources import conditions_behind

USED, NOT_IN_CONTRAST, INCOMPLETE = "used", "not in the contrast", "subject left out of the test"
FATES = (USED, *REASONS, INCOMPLETE, NOT_IN_CONTRAST)
"""The columns of the variable `tally`. A reason for rejection has its code as its place."""

SEPARATE = "separate_conditions"
"""This attribute of `tally` says that each coefficient belongs to one condition."""

_ROW = "tally_row"
_RECORD_ROWS = {"flag_row", "exclusion_row", "overlap_row", "deconvolved_row"}


def tally_trials(data: xr.Dataset, in_contrast: np.ndarray, used: Any) -> dict[str, Any]:
    """Return the variables `tally(tally_row, fate)`, `tally_subject` and `tally_condition`.

    `in_contrast` and `used` mark observations, and `used` may be lazy. An average counts as the
    trials behind it. A label that the observations no longer have is empty. The records of flagged
    trials and excluded subjects are returned too.
    """
    subjects, conditions = (_label_or_empty(data, name) for name in ("subject", "condition"))
    if is_frozen(data):
        return _tally_from_earlier(data, subjects, in_contrast, used) | _records(data)
    row_of, rows = pd.MultiIndex.from_arrays([subjects, conditions]).factorize()
    n = data.sizes[OBSERVATION]
    n_trials = data["n_trials"].data if "n_trials" in data else np.ones(n, int)
    before = data["n_rejected"].data if "n_rejected" in data else np.zeros((n, 0), int)
    if (repeats := is_repeat(data, row_of, in_contrast)).any():
        n_trials, before = n_trials * ~repeats, before * ~repeats[:, None]
    arrays = (row_of, in_contrast, used, rejection_codes(data), n_trials, before)
    counts = apply_to_whole_arrays(_add_up, *arrays, shape=(len(rows), len(FATES)), dtype=int)
    labels = (rows.get_level_values(i).to_numpy(object) for i in range(2))
    return _variables(counts, *labels) | _records(data)


def freeze_tally(data: xr.Dataset, used: np.ndarray) -> dict[str, Any]:
    """Return the variables that keep the account true after observations have been combined.

    A difference wave may use a trial twice or not at all, so trials cannot be counted from it.
    `used` (observation,) marks the observations of `data` that enter any result.
    """
    variables = tally_trials(data, used, kept(data))
    dims, counts, attrs = variables["tally"]
    return variables | {"tally": (dims, counts, attrs | {"frozen": 1})}


def is_frozen(data: xr.Dataset) -> bool:
    """Return whether the data brings its tally with it, as coefficients and difference waves do."""
    if "tally" not in data:
        return False
    return data.attrs.get("erp_of") == "coefficients" or "frozen" in data["tally"].attrs


def carried_tally(data: xr.Dataset) -> dict[str, Any]:
    """Return the variables that an operator must hand on if it builds a new Dataset.

    These are the records of flagged trials and excluded subjects, and the tally if it is frozen.
    """
    tally = {str(name): v for name, v in data.variables.items() if _ROW in v.dims}
    return (tally if is_frozen(data) else {}) | _records(data)


def extend_record(data: xr.Dataset, rows: dict[str, xr.Variable]) -> xr.Dataset:
    """Return the data with these variables added, after any rows that they have already."""
    earlier = [name for name in rows if name in data]
    joined = {
        name: xr.Variable(rows[name].dims, np.concatenate([data[name].data, rows[name].data]))
        for name in earlier
    }
    return with_variables(data.drop_vars(earlier), rows | joined)


def repeated_trials(data: xr.Dataset, among: np.ndarray | None = None) -> np.ndarray:
    """Return a mask (observation,) of the later copies of trials that are in several conditions.

    Only the observations in the mask `among` are compared.
    """
    repeated = np.zeros(data.sizes[OBSERVATION], bool)
    if "shared_trial" not in data.coords or "n_trials" in data:
        return repeated
    names = ("shared_trial", "subject", "session", "task", "acquisition", "run")
    copies = pd.DataFrame({name: _label_or_empty(data, name) for name in names})
    shared = (copies["shared_trial"] != "").to_numpy() & (True if among is None else among)
    repeated[shared] = copies[shared].duplicated()
    return repeated


def overlap_record(data: xr.Dataset, among: np.ndarray) -> dict[str, xr.Variable]:
    """Count the copies of trials that are in several conditions, which averages no longer show.

    `overlap_counts` has one row per subject. Its columns count the observations in the mask
    `among`, those of them that were lost, the later copies, and those of these that were lost.
    """
    if not (repeated := repeated_trials(data, among)).any():
        return {}
    subject_of, subjects = pd.factorize(_label_or_empty(data, "subject"))
    arrays = (subject_of, among, repeated, rejection_codes(data))
    counts = apply_to_whole_arrays(_count_copies, *arrays, shape=(len(subjects), 4), dtype=int)
    return {
        "overlap_subject": xr.Variable("overlap_row", np.asarray(subjects, dtype=object)),
        "overlap_counts": xr.Variable(("overlap_row", "overlap_count"), counts),
    }


def _count_copies(
    subject_of: np.ndarray, among: np.ndarray, repeated: np.ndarray, codes: np.ndarray
) -> np.ndarray:
    lost = (codes > 0) & (codes != reason_code(EXCLUDED))
    masks = (among, among & lost, repeated, repeated & lost)
    return np.column_stack([np.bincount(subject_of, mask) for mask in masks]).astype(int)


def _records(data: xr.Dataset) -> dict[str, Any]:
    records = {str(n): v for n, v in data.variables.items() if _RECORD_ROWS.intersection(v.dims)}
    return records | overlap_record(data, np.ones(data.sizes[OBSERVATION], bool))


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


def _tally_from_earlier(
    data: xr.Dataset, subjects: np.ndarray, in_contrast: np.ndarray, used: Any
) -> dict[str, Any]:
    """A subject's trials count as used if any of the subject's coefficients or waves is."""
    owners = np.asarray(data["tally_subject"].values, dtype=object)
    conditions = np.asarray(data["tally_condition"].values, dtype=object)
    present = np.flatnonzero(pd.Index(owners).isin(subjects) | (subjects == "").any())
    links = _links(data, subjects, owners[present], conditions[present])
    # A stored result may have been made when there were fewer reasons.
    places = np.array(data["tally"].attrs.get("fates", FATES))[:, None] == np.array(FATES)
    earlier = data["tally"].data[present]
    arrays = (earlier, places, links, in_contrast, used, rejection_codes(data))
    counts = apply_to_whole_arrays(
        _move_unused, *arrays, shape=(present.size, len(FATES)), dtype=int
    )
    variables = _variables(counts, owners[present], conditions[present])
    for mark in ("frozen", SEPARATE):
        if mark in data["tally"].attrs:
            variables["tally"][2][mark] = 1
    return variables


def has_separate_conditions(data: xr.Dataset) -> bool:
    """Return whether the data holds coefficients of which each belongs to one condition."""
    attrs = data["tally"].attrs if "tally" in data else {}
    return SEPARATE in attrs and "frozen" not in attrs


def _links(
    data: xr.Dataset, subjects: np.ndarray, owners: np.ndarray, conditions: np.ndarray
) -> np.ndarray:
    """Return the pairs (tally row, observation) in which the observation uses the row's trials.

    `owners` and `conditions` label the rows. An observation without a subject is everyone's.
    """
    rows_of = defaultdict[str, list[int]](list)
    for row, owner in enumerate(owners):
        for name in {owner, ""}:
            rows_of[name].append(row)
    behind, fitted = conditions_behind(data), _fitted_to(data)
    links = [
        (row, observation)
        for observation, subject in enumerate(subjects)
        for row in rows_of[subject]
        if behind is None or conditions[row] in behind[observation]
        if not fitted[observation] or conditions[row] in fitted[observation]
    ]
    return np.array(links, dtype=int).reshape(-1, 2)


def _fitted_to(data: xr.Dataset) -> list[set[str]]:
    """Return the conditions that each coefficient describes, or none if its name does not tell."""
    terms = _label_or_empty(data, "term")
    conditions = set(data["tally_condition"].values) if has_separate_conditions(data) else set()
    names = np.where(terms == "", _label_or_empty(data, "condition"), terms)
    own = {
        name: {c for c in conditions if name == c or f"{name}:".startswith(f"condition[{c}]:")}
        for name in set(names)
    }
    return [own[name] for name in names]


def _move_unused(
    counts: np.ndarray,
    places: np.ndarray,
    links: np.ndarray,
    in_contrast: np.ndarray,
    used: np.ndarray,
    codes: np.ndarray,
) -> np.ndarray:
    counts = counts @ places.astype(int)
    is_used, is_compared, is_excluded = (
        np.bincount(links[:, 0], mask[links[:, 1]], len(counts)) > 0
        for mask in (used & in_contrast, in_contrast, codes == reason_code(EXCLUDED))
    )
    for row in np.flatnonzero(~is_used):
        fate = INCOMPLETE if is_compared[row] else NOT_IN_CONTRAST
        counts[row, FATES.index(EXCLUDED if is_excluded[row] else fate)] += counts[row, 0]
        counts[row, 0] = 0
    return counts
