"""Choose the observations of a measured difference wave, and name those who lack a condition."""

import numpy as np
import xarray as xr

from erpflow.core.dataset import OBSERVATION, label_values
from erpflow.ops.inference.contrasts import contrast_text
from erpflow.ops.preprocessing.average import number_cells
from erpflow.ops.preprocessing.select import NothingSelected, study_values
from erpflow.ops.tally import mark_removal


def keep_contrast(data: xr.Dataset, weights: dict[str, float]) -> tuple[xr.Dataset, list[str]]:
    """Return the observations of the contrast, and warnings about subjects who have none."""
    in_contrast = np.isin(label_values(data, "condition"), list(weights))
    if in_contrast.all():
        return data, []
    if not in_contrast.any():
        raise NothingSelected(
            f"there is no trial of {' or '.join(weights)}.",
            "Name conditions that the data still has at this step.",
            "contrast",
        )
    subjects = label_values(data, "subject") if "subject" in data.coords else np.array([])
    present = set(subjects[in_contrast]) if subjects.size else set()
    warnings = [
        f"Subject {subject} has no {' or '.join(weights)}, and was left out of the measure."
        for subject in dict.fromkeys(subjects)
        if subject not in present
    ]
    return mark_removal(data.isel({OBSERVATION: in_contrast}), "measure"), warnings


def lacking_warnings(data: xr.Dataset, by: list[str], weights: dict[str, float]) -> list[str]:
    """Return a warning for each average that lacks a condition of the contrast."""
    by = [name for name in by if name != "condition"]
    if not by:
        return []
    (cells, first), conditions = number_cells(data, by), label_values(data, "condition")
    labels, warnings = {name: label_values(data, name) for name in by}, []
    for cell, row in enumerate(first):
        if lacking := [level for level in weights if level not in conditions[cells == cell]]:
            whose = ", ".join(f"{name} {values[row]}" for name, values in labels.items())
            warnings.append(
                f"There is no {' or '.join(lacking)} for {whose}, which was left out of the "
                f"measure of {contrast_text(weights)}."
            )
    return warnings


def known_conditions(data: xr.Dataset) -> dict[str, None]:
    """Return the conditions of the data and, in a recipe, those of the study's other subjects."""
    return dict.fromkeys([*label_values(data, "condition"), *study_values("condition")])


def cells_lacking_a_level(
    cells: np.ndarray, level_of: np.ndarray, levels: np.ndarray, keep: np.ndarray
) -> np.ndarray:
    """Return a mask (cell,) of the cells in which a level has no kept observation."""
    present = np.zeros((cells.max() + 1, levels.size), bool)
    present[cells[keep], level_of[keep]] = True
    return np.logical_not(present.all(axis=1))
