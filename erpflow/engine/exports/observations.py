"""Describe the observations of a step for an export, and read their samples in blocks."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.computing import compute
from erpflow.core.dataset import (
    CHANNEL,
    DIMS,
    OBSERVATION,
    REASONS,
    TIME,
    kept,
    label_names,
    label_values,
    rejection_codes,
)
from erpflow.core.resources import resources
from erpflow.ops.artefact_tests import BY_TEST, names_of_tests

_FIRST_LABELS = (
    "subject",
    "group",
    "session",
    "run",
    "condition",
    "trial_number",
    "source_trial_number",
    "trial_onset",
)


def label_columns(data: xr.Dataset, taken: Collection[str] = ()) -> dict[str, np.ndarray]:
    """Return every label as a column of shape (observation,), beginning with the design's.

    A label whose name is `taken` by another column of the table gains a trailing underscore.
    """
    names, columns = ordered_labels(data), {}
    for name in names:
        heading = name
        while heading in taken or heading in columns or (heading != name and heading in names):
            heading += "_"
        columns[heading] = data.variables[name].values
    return columns


def ordered_labels(data: xr.Dataset) -> list[str]:
    """Return the names of the labels: those of the design, and then the rest by the alphabet."""
    names = label_names(data)
    first = [name for name in _FIRST_LABELS if name in names]
    return [*first, *sorted(set(names) - set(first))]


def fate_columns(data: xr.Dataset) -> dict[str, np.ndarray]:
    """Return the columns `rejected` and `reason`, after `n_trials` if the data holds averages."""
    codes = np.asarray(rejection_codes(data))
    counts = {"n_trials": data["n_trials"].values} if "n_trials" in data else {}
    return counts | {"rejected": codes > 0, "reason": _reasons(data, codes)}


def _reasons(data: xr.Dataset, codes: np.ndarray) -> np.ndarray:
    """Return each observation's reason, which for an artefact is the name of the test."""
    reasons = np.array(["", *REASONS], dtype=object)[codes]
    if BY_TEST in data:
        for place, name in enumerate(names_of_tests(data), 1):
            kind = data["flag_kind"].values[data["flag_test"].values == name][0]
            reasons[(data[BY_TEST].values == place) & (reasons == kind)] = name
    return reasons


def bad_marks(data: xr.Dataset) -> np.ndarray:
    """Return where a channel is marked bad, as booleans of shape (observation, channel)."""
    if "bad" in data:
        return data["bad"].transpose(OBSERVATION, CHANNEL).values.astype(bool)
    return np.zeros((data.sizes[OBSERVATION], data.sizes[CHANNEL]), bool)


def subjects_of(data: xr.Dataset) -> np.ndarray:
    """Return each observation's subject, or the empty string where subjects were pooled."""
    if "subject" in data.coords:
        return label_values(data, "subject")
    return np.full(data.sizes[OBSERVATION], "", dtype=object)


def naming_labels(data: xr.Dataset) -> list[str]:
    """Return the labels that tell apart the averages of one subject.

    These are the condition, the labels that were averaged by, and as many others as are needed.
    Averages that were read from files may differ in their session, for example.
    """
    known = ordered_labels(data)
    by = ["condition", *data.attrs.get("averaged_by", ()), *data.attrs.get("wave_labels", ())]
    table = pd.DataFrame({name: label_values(data, name) for name in known})
    names: list[str] = []
    for name in by:
        if (
            name in known
            and name != "subject"
            and not any(table[name].equals(table[n]) for n in names)
        ):
            names.append(name)
    table["subject"] = subjects_of(data)

    def repeats(labels: list[str]) -> int:
        return int(table.duplicated(["subject", *labels]).sum())

    for name in known:
        if name not in ("subject", *names) and repeats([*names, name]) < repeats(names):
            names.append(name)
    return names


def wave_names(data: xr.Dataset, labels: Sequence[str]) -> list[str]:
    """Name each observation by its values of `labels`, joined with `/` as MNE joins tags."""
    columns = [label_values(data, name) for name in labels]
    rows = range(data.sizes[OBSERVATION])
    return ["/".join(filter(None, (each[row] for each in columns))) or "all" for row in rows]


def waveforms_of(data: xr.Dataset, rows: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each of these rows with its samples of shape (channel, time), which are NaN if it was
    rejected. Only one block of observations is in memory at a time.
    """
    size, is_kept = resources().chunks(data.sizes[CHANNEL], data.sizes[TIME])[0], kept(data)
    for first in range(0, len(rows), size):
        some = rows[first : first + size]
        block = data.variables["signal"].isel({OBSERVATION: some}).transpose(*DIMS)
        (samples,) = compute(block.data, what="Exporting")
        for row, waveform in zip(some, np.asarray(samples, float), strict=True):
            yield int(row), waveform if is_kept[row] else np.full_like(waveform, np.nan)
