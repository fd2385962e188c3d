"""Build the tables of a t-CWT result: one row per subject, and one row per trial."""

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.tcwt.maths.cross_validation import area_under_roc, error_rates
from erpflow.engine.tables.reading import labels
from erpflow.ops.history_text import ALL_SUBJECTS

_RATES = ["error_rate", "chance_rate", "error_p"]
_MODEL_COLUMNS = [
    "auc", "error_rate_biased", "hotelling_t2", "hotelling_p", "randomisation_p",
    "tmax", "tmax_critical", "tmax_p", "n_features", "n_components", "n_selected",
    "variance_inflation",
]  # fmt: skip
_TRIAL_COLUMNS = ["score", "score_biased", "distance", "distance_limit", "outlier"]


def classifiers(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """Split a result into its models, each with its own trials.

    The key is the model's subject, or `ALL_SUBJECTS` for a model of several subjects.
    """
    result = _with_missing_tests(result)
    subjects = np.array(labels(result, "score_subject"))
    if "subject" not in result.dims:
        return {str(subjects[0]) if len(set(subjects)) == 1 else ALL_SUBJECTS: result}
    return {
        name: result.isel(subject=place, observation=subjects == name)
        for place, name in enumerate(labels(result, "subject"))
    }


def scored_trials(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """Split a result as `classifiers` does, and add each subject's part of a pooled model."""
    models = classifiers(result)
    subjects = np.array(labels(result, "score_subject"))
    if "subject" in result.dims or len(set(subjects)) == 1:
        return models
    return models | {
        str(n): result.isel(observation=subjects == n) for n in dict.fromkeys(subjects)
    }


def classes_of(result: xr.Dataset) -> np.ndarray:
    """Return each trial's class as an index into the levels, of shape (observation,)."""
    return pd.Index(labels(result, "level")).get_indexer(labels(result, "score_level"))


def blocks_of(result: xr.Dataset) -> np.ndarray | None:
    """Return each trial's block as a number (observation,), or None if the model had no blocks."""
    return result["score_block"].values.astype(int) if "score_block" in result else None


def has_equal_priors(model: xr.Dataset) -> bool:
    """Return whether the model was fitted with equal priors.

    If so, `error_p` tests the mean of the classes' error rates, and not the total error rate.
    """
    if "equal_priors" in model.attrs:
        return bool(model.attrs["equal_priors"])
    return bool((model["class_chance_rate"] == 0.5).all() and (model["chance_rate"] == 0.5).all())


def _with_missing_tests(model: xr.Dataset) -> xr.Dataset:
    """Return the model with NaN for a Hotelling test that did not run, which 0.1.0 stored as 0."""
    ran = model["hotelling_t2"] != 0
    return model.assign({name: model[name].where(ran) for name in ("hotelling_t2", "hotelling_p")})


def subjects_table(result: xr.Dataset) -> pd.DataFrame:
    """Tabulate how well each subject's held-out trials were classified (Bostanov 2015, Table 3).

    A pooled model has the first row. The subjects' rows then hold only what can be computed from
    their scores.
    """
    levels, rows = labels(result, "level"), []
    for index, (name, part) in enumerate(scored_trials(result).items()):
        scores, classes = part["score"].values, classes_of(part)
        n = np.bincount(classes[np.isfinite(scores)], minlength=len(levels))
        statistics: dict[str, float] = {}
        rates = np.full((len(_RATES), len(levels) + 1), np.nan)
        if index == 0 or "subject" in result.dims:
            rates = np.array([np.append(part[f"class_{rate}"], part[rate]) for rate in _RATES])
            statistics = {key: part[key].item() for key in _MODEL_COLUMNS if key in part}
        elif n.all():
            blocks = blocks_of(part)
            rates = np.array(error_rates(scores, classes, has_equal_priors(part), blocks=blocks))
            statistics = {"auc": area_under_roc(scores, classes, blocks)}
            if result.attrs.get("relabelled_whole"):
                rates[-1] = np.nan
        row = {"subject": name, "n_scored": n.sum(), "n_outliers": int(part["outlier"].sum())}
        row |= dict(zip(_RATES, rates[:, -1], strict=True)) | statistics
        for k, level in enumerate(levels):
            row[f"n_scored: {level}"] = n[k]
            row |= {f"{rate}: {level}": rates[i, k] for i, rate in enumerate(_RATES)}
        rows.append(row)
    return pd.DataFrame(rows)


def scores_table(result: xr.Dataset) -> pd.DataFrame:
    """Tabulate each trial's scores, distance and labels.

    The column `trial` numbers each subject's rows from 1.
    """
    subjects = pd.Series(labels(result, "score_subject"))
    columns = {
        "subject": subjects,
        "trial": subjects.groupby(subjects).cumcount() + 1,
        "class": labels(result, "score_level"),
    } | {name: result[name].values for name in _TRIAL_COLUMNS}
    already_shown = ("subject", "score_subject", "score_level")
    for name, label in result.coords.items():
        if label.dims == ("observation",) and name not in already_shown:
            columns[f"label: {name}" if name in columns else str(name)] = label.values
    return pd.DataFrame(columns)
