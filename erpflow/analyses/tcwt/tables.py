"""Tables of t-CWT classifiers: their subjects and their trials' scores."""

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.tcwt.maths.cross_validation import area_under_roc, error_rates
from erpflow.engine.tables.reading import labels
from erpflow.ops.history_text import ALL_SUBJECTS

_RATES = ["error_rate", "chance_rate", "error_p"]
_OF_A_MODEL = [
    "auc", "error_rate_biased", "hotelling_t2", "hotelling_p", "randomisation_p",
    "tmax", "tmax_critical", "tmax_p", "n_features", "n_components", "n_selected",
]  # fmt: skip
_OF_A_TRIAL = ["score", "score_biased", "distance", "distance_limit", "outlier"]


def classifiers(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """Each t-CWT model with its own trials, by its subject or as ALL_SUBJECTS."""
    owners = np.array(labels(result, "score_subject"))
    if "subject" not in result.dims:
        return {str(owners[0]) if len(set(owners)) == 1 else ALL_SUBJECTS: result}
    return {
        name: result.isel(subject=place, observation=owners == name)
        for place, name in enumerate(labels(result, "subject"))
    }


def scored_trials(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """As `classifiers`, but a pooled model is followed by its part in each subject."""
    models = classifiers(result)
    owners = np.array(labels(result, "score_subject"))
    if "subject" in result.dims or len(set(owners)) == 1:
        return models
    return models | {str(n): result.isel(observation=owners == n) for n in dict.fromkeys(owners)}


def classes_of(result: xr.Dataset) -> np.ndarray:
    """Each scored trial's position among the levels."""
    return pd.Index(labels(result, "level")).get_indexer(labels(result, "score_level"))


def has_equal_priors(model: xr.Dataset) -> bool:
    """If so, `error_p` tests the mean of the classes' error rates, and not the total."""
    if "equal_priors" in model.attrs:
        return bool(model.attrs["equal_priors"])
    return bool((model["class_chance_rate"] == 0.5).all() and (model["chance_rate"] == 0.5).all())


def subjects_table(result: xr.Dataset) -> pd.DataFrame:
    """How well each subject's held-out trials were classified (Bostanov 2015, Table 3).

    A pooled model has the first row, and the subjects' rows hold only what their scores show.
    """
    levels, rows = labels(result, "level"), []
    for place, (name, one) in enumerate(scored_trials(result).items()):
        scores, classes = one["score"].values, classes_of(one)
        n = np.bincount(classes[np.isfinite(scores)], minlength=len(levels))
        own: dict[str, float] = {}
        rates = np.full((len(_RATES), len(levels) + 1), np.nan)
        if place == 0 or "subject" in result.dims:
            rates = np.array([np.append(one[f"class_{rate}"], one[rate]) for rate in _RATES])
            own = {key: one[key].item() for key in _OF_A_MODEL if key in one}
        elif n.all():
            rates = np.array(error_rates(scores, classes, has_equal_priors(one)))
            own = {"auc": area_under_roc(scores, classes)}
        row = {"subject": name, "n_scored": n.sum(), "n_outliers": int(one["outlier"].sum())}
        row |= dict(zip(_RATES, rates[:, -1], strict=True)) | own
        for k, level in enumerate(levels):
            row[f"n_scored: {level}"] = n[k]
            row |= {f"{rate}: {level}": rates[i, k] for i, rate in enumerate(_RATES)}
        rows.append(row)
    return pd.DataFrame(rows)


def scores_table(result: xr.Dataset) -> pd.DataFrame:
    """Each trial's scores, distance and labels. `trial` counts a subject's rows from 1."""
    subjects = pd.Series(labels(result, "score_subject"))
    columns = {
        "subject": subjects,
        "trial": subjects.groupby(subjects).cumcount() + 1,
        "class": labels(result, "score_level"),
    } | {name: result[name].values for name in _OF_A_TRIAL}
    for name, label in result.coords.items():
        if label.dims == ("observation",) and name not in (
            "subject",
            "score_subject",
            "score_level",
        ):
            columns[f"label: {name}" if name in columns else str(name)] = label.values
    return pd.DataFrame(columns)
