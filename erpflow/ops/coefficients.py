"""Keep a model's means apart from its slopes and differences, in the steps that follow `glm`."""

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import OBSERVATION, label_values
from erpflow.core.errors import ErpflowError, errors_at_option, listing

KIND = "coefficient_kind"
"""This label says what a coefficient estimates. Only those of one kind may be averaged."""
MEAN, SLOPE = "mean", "slope of "
"""The kind of a cell's mean is `MEAN`, and that of a slope begins with `SLOPE`."""
PLAIN, FACTORS = "plain_average", "coefficient_factors"
"""These variables hold coefficients without a correction for overlap, and their predictors."""
KEEP_FIT = ("baseline", "select", "mark_bad", "reject_subjects")
"""Only after these operators do those two variables still describe the signal."""


def kinds_of(data: xr.Dataset) -> np.ndarray:
    """Return each observation's kind of coefficient. Trials and averages count as means."""
    if KIND in data.coords:
        return label_values(data, KIND)
    return np.full(data.sizes[OBSERVATION], MEAN, dtype=object)


def without_mixed_kinds(data: xr.Dataset, by: list[str]) -> tuple[xr.Dataset, list[str]]:
    """Return the data that may be averaged by these labels, and notes on what was left out.

    Slopes and differences are left out if they would be averaged with means, or if they lack one of
    the labels. Any other mixture of kinds is refused.
    """
    kinds = kinds_of(data)
    if len(set(kinds)) < 2:
        return data, []
    with errors_at_option("by"):
        labels = np.array([label_values(data, name) for name in by])
    cells, is_mean = pd.MultiIndex.from_arrays(list(labels)).factorize()[0], kinds == MEAN
    unlabelled = (labels == "").any(axis=0) & is_mean.any()
    dropped = ~is_mean & (np.isin(cells, cells[is_mean]) | unlabelled)
    for _, together in pd.Series(kinds[~dropped]).groupby(cells[~dropped]):
        if together.nunique() > 1:
            raise ErpflowError(
                f"coefficients of different kinds would be averaged: {listing(together.unique())}.",
                _choose_one_kind(together.to_numpy()),
                "by",
            )
    if not dropped.any():
        return data, []
    left_out = listing(dict.fromkeys(kinds[dropped]))
    note = f"The model's means were averaged without its other coefficients ({left_out})."
    return data.isel({OBSERVATION: np.flatnonzero(~dropped)}), [note]


def check_no_slope_among_means(data: xr.Dataset, rows: np.ndarray) -> None:
    """Refuse a contrast or factor whose observations (a mask or indices) hold means and slopes."""
    kinds = list(dict.fromkeys(kinds_of(data)[rows]))
    if MEAN in kinds and (slopes := [kind for kind in kinds if kind.startswith(SLOPE)]):
        raise ErpflowError(
            f"the {listing(slopes)} would be combined with means, which have another unit.",
            f"Test the slope by itself, or keep the means with `select: {{where: {{{KIND}: mean}}}}`.",
        )


def remedy_for_mixed_kinds(data: xr.Dataset, rows: np.ndarray, by: list[str]) -> str:
    """Return advice on how to reduce these observations to one, or "" if they are of one kind.

    `by` names the labels by which they would be averaged.
    """
    kinds = kinds_of(data)[rows]
    if len(set(kinds)) < 2:
        return ""
    if MEAN not in kinds:
        return _choose_one_kind(kinds)
    return (
        f"Keep one with `select: {{where: ...}}`, or join the means with `average: {{by: "
        f"[{', '.join(by)}]}}`, which leaves out the other coefficients."
    )


def _choose_one_kind(kinds: np.ndarray) -> str:
    return (
        f"Keep one kind with `select: {{where: {{{KIND}: '{kinds[-1]}'}}}}`. For means that can be "
        "averaged, begin the formula of `glm` with `0 +`."
    )
