"""Average the subjects' averages, so that every subject has the same weight."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import (
    CHANNEL,
    OBSERVATION,
    TIME,
    find_label,
    kept,
    label_names,
    label_values,
)
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.engine.exports.observations import (
    bad_marks,
    naming_labels,
    subjects_of,
    waveforms_of,
)
from erpflow.ops.coefficients import KIND


class GrandAverage(NamedTuple):
    """Hold the mean over subjects of one cell of the design. Arrays have shape (channel, time)."""

    row: int
    """The first observation of the cell, which has the cell's labels."""
    subjects: int
    """The number of subjects whose average was not rejected."""
    n: np.ndarray
    """The number of subjects at each point, without those whose channel is bad or missing."""
    mean: np.ndarray
    """The mean over these subjects, or NaN where there is none."""
    standard_error: np.ndarray
    """The standard error of that mean, or NaN where there are fewer than two subjects."""


def cell_labels(data: xr.Dataset, groups: Sequence[str] | None) -> list[str]:
    """Return the labels that define the cells: `groups`, and those that name a subject's averages.

    An error is raised if a subject would count twice in a cell, or belongs to no group.
    """
    with errors_at_option("groups"):
        chosen = [find_label(name, label_names(data)) for name in groups or ()]
    labels, subjects = list(dict.fromkeys([*chosen, *naming_labels(data)])), subjects_of(data)
    for name in chosen:
        if (lacking := label_values(data, name) == "").any():
            raise ErpflowError(
                f"{name} is missing for subject {listing(dict.fromkeys(subjects[lacking]))}.",
                f"Give them a value, or leave them out with `select: {{where: {{{name}: '*'}}}}`.",
                "groups",
            )
    if (twice := pd.DataFrame({"s": subjects, "c": _cells(data, labels)}).duplicated()).any():
        raise ErpflowError(
            f"subject {subjects[twice.argmax()]} has several averages with the same labels, and "
            "would count more than once in a grand average.",
            "End the step with `average`, or set `grand_average: false`.",
        )
    return labels


def shown_labels(data: xr.Dataset, labels: Sequence[str]) -> list[str]:
    """Return the labels that a table of grand averages shows."""
    return list(dict.fromkeys([*labels, *([KIND] if KIND in data.coords else [])]))


def grand_averages(data: xr.Dataset, labels: Sequence[str]) -> Iterator[GrandAverage]:
    """Yield the grand average of each combination of `labels`, by Welford's running sums."""
    cells, is_kept, bad = _cells(data, labels), kept(data), bad_marks(data)
    for cell in range(cells.max() + 1):
        n, mean, squares = np.zeros((3, data.sizes[CHANNEL], data.sizes[TIME]))
        rows = np.flatnonzero((cells == cell) & is_kept)
        for row, waveform in waveforms_of(data, rows):
            usable = np.isfinite(waveform) & ~bad[row][:, None]
            n += usable
            change = np.where(usable, waveform - mean, 0)
            mean += change / np.maximum(n, 1)
            squares += change * np.where(usable, waveform - mean, 0)
        yield GrandAverage(
            int(np.argmax(cells == cell)),
            rows.size,
            n.astype(int),
            np.where(n > 0, mean, np.nan),
            np.sqrt(squares / np.where(n > 1, n * (n - 1), np.nan)),
        )


def _cells(data: xr.Dataset, labels: Sequence[str]) -> np.ndarray:
    columns = [label_values(data, name) for name in shown_labels(data, labels)]
    if not columns:
        return np.zeros(data.sizes[OBSERVATION], int)
    return pd.MultiIndex.from_arrays(columns).factorize()[0]
