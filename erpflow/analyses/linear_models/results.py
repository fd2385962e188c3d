"""Build the results of `glm` and `regress` from their fitted models."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.linear_models.checks import with_fit_warnings
from erpflow.analyses.linear_models.fit import Fitted
from erpflow.analyses.linear_models.maths.trial_metrics import METRICS
from erpflow.analyses.linear_models.problem import Problem
from erpflow.core.axes import folded_axis
from erpflow.core.dataset import (
    CHANNEL,
    DIMS,
    OBSERVATION,
    REASONS,
    TIME,
    as_text,
    mark_rejected,
    reason_code,
    rejection_codes,
)
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.coefficients import KIND
from erpflow.ops.families import stack_families
from erpflow.ops.history_text import SIDES
from erpflow.ops.inference.model_wording import coefficient_labels
from erpflow.ops.inference.result import dataset_of_maps, design_attrs
from erpflow.ops.overview import trial_counts
from erpflow.ops.picks import marked_bad
from erpflow.ops.tally import tally_trials
from erpflow.plugins import Tail, attach_hypothesis, kept

Renamed = list[dict[str, str]]
"""For each fit, this maps the names of its coefficients, in their order, to the common names."""


def coefficients_result(
    data: xr.Dataset,
    labels: pd.DataFrame,
    groups: dict[str, np.ndarray],
    fits: list[Fitted],
    renamed: Renamed,
) -> xr.Dataset:
    """Return the coefficients as observations. `groups` holds each subject's rows of `data`."""
    sizes = [len(own) for own in renamed]
    first = np.repeat([rows[0] for rows in groups.values()], sizes)
    coords: dict[Any, Any] = {
        n: v for n, v in data.coords.variables.items() if OBSERVATION not in v.dims
    }
    for name, column in labels.items():
        if all(len(set(as_text(column.iloc[rows]))) == 1 for rows in groups.values()):
            coords[name] = (OBSERVATION, data[name].values[first])
    per_fit = [coefficient_labels(fitted.problem.model) for fitted in fits]
    for name in per_fit[0]:
        values = [
            own.get(value, value) if name in ("term", "condition", KIND) else value
            for own, each in zip(renamed, per_fit, strict=True)
            for value in each[name]
        ]
        coords[name] = (OBSERVATION, np.array(values, dtype=object))
    codes = rejection_codes(data)
    counts = np.concatenate(
        [
            apply_to_whole_arrays(
                _count_trials_per_coefficient,
                fitted.problem.matrix,
                codes[rows],
                shape=(size, 1 + len(REASONS)),
                dtype=int,
            )
            for fitted, rows, size in zip(fits, groups.values(), sizes, strict=True)
        ]
    )
    variables = {
        "signal": (
            DIMS,
            np.concatenate([fitted.coefficients for fitted in fits]),
            data["signal"].attrs,
        ),
        "standard_error": (DIMS, np.concatenate([fitted.errors for fitted in fits])),
        "n_trials": (OBSERVATION, counts[:, 0]),
        "n_rejected": ((OBSERVATION, "reason"), counts[:, 1:]),
        **tally_trials(data, np.ones(data.sizes[OBSERVATION], bool), kept(data)),
    }
    if "bad" in data:
        bad = [data["bad"].values[rows].any(axis=0) for rows in groups.values()]
        variables["bad"] = ((OBSERVATION, CHANNEL), np.repeat(bad, sizes, axis=0))
    attrs = {key: value for key, value in data.attrs.items() if key != "averaged_by"}
    result = xr.Dataset(variables, coords | {"reason": list(REASONS)}, attrs)
    if "rejected" not in data or all(fits[0].problem.model.needed_levels.values()):
        return result
    lost = [
        apply_to_whole_arrays(partial(_lost, f.problem), f.keep, shape=(size,), dtype=bool)
        for f, size in zip(fits, sizes, strict=True)
    ]
    return mark_rejected(result, np.concatenate(lost) * reason_code("no trials left"))


def _lost(problem: Problem, keep: np.ndarray) -> np.ndarray:
    """Return a mask of the coefficients whose level, or whose reference level, was all rejected."""
    model = problem.model
    no_reference = {
        number
        for number in model.needed_levels
        if not model.predictors[number].present(problem.rows, keep)[0]
    }
    moved = [any(part.variable in no_reference for part in parts) for parts in model.coefficients]
    return ~model.fitted_columns(problem.rows, keep) | np.array(moved)


def _count_trials_per_coefficient(matrix: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Count the trials that contribute to each coefficient, in the shape (coefficient, 1 + reason).

    The first column counts the kept trials, and the others those rejected for each reason.
    """
    return (matrix != 0).T.astype(int) @ (codes[:, None] == np.arange(1 + len(REASONS)))


def result_of_tests(
    data: xr.Dataset,
    groups: dict[str, np.ndarray],
    fits: list[Fitted],
    renamed: Renamed,
    tail: Tail,
) -> xr.Dataset:
    """Return the result of testing each subject, with the hypotheses for `correct` attached."""
    in_group = [
        np.where(np.isin(np.arange(data.sizes[OBSERVATION]), rows), 0, -1)
        for rows in groups.values()
    ]
    bad = [marked_bad(data, membership) for membership in in_group]
    tests = [
        fitted.test(tail, data["unit"].values, marked)
        for fitted, marked in zip(fits, bad, strict=True)
    ]
    maps, problem, names = tests[0][0], fits[0].problem, _common_names(renamed)
    coords = {"level": names}
    if len(groups) > 1:
        for (own_maps, _, _), own in zip(tests, renamed, strict=True):
            for name, fill in (("erp", np.nan), ("erp_ci", np.nan), ("n", 0)):
                own_maps[name] = _padded(own_maps[name], "level", own, names, fill)
        maps = {name: stack_families("subject", [test[0][name] for test in tests]) for name in maps}
        coords["subject"] = np.array(list(groups), dtype=object)
    errors = " with standard errors from each trial's influence on the weighted fit"
    how = "test" if problem.method == "ols" else f"test{errors}"
    over = "each subject's trials" if len(groups) > 1 else "one subject's trials"
    result = regression_result(
        data, problem, maps, coords, tests[0][2], np.zeros_like(in_group[0]), kept(data)
    )
    name = result.attrs["statistic_name"]
    sides = f", {SIDES[tail]}" if name == "t" else ""
    text = f"Linear model over {over}, by {'a t' if name == 't' else 'an F'} {how}{sides}."
    result = with_fit_warnings(result, fits, "trial", bad)
    return attach_hypothesis(
        result.assign_attrs(design_attrs("glm", text, "trial")), *(test[1] for test in tests)
    )


def regression_result(
    data: xr.Dataset,
    problem: Problem,
    maps: dict[str, Any],
    coords: dict[str, Any],
    tail: Tail,
    level_of: np.ndarray,
    used: Any,
) -> xr.Dataset:
    """Return the Dataset of a test with these maps. `used` marks the observations in it."""
    assert problem.term is not None
    counts, cells = trial_counts(data, ["all"], level_of, used)
    axes = {"level": np.array(problem.model.names, dtype=object), "epoch_time": data[TIME].values}
    if "df_effect" in maps and problem.method == "ols":  # A weighted F is no ratio of variances.
        explained = maps["statistic"] * maps["df_effect"]
        maps = maps | {"partial_eta_squared": explained / (explained + maps["df"])}
    return dataset_of_maps(
        data,
        slice(None),
        maps | counts,
        cells | axes | coords,
        erp_of="coefficients",
        contrast=problem.term.text,
        by=problem.model.formula,
        tail=tail,
        statistic_name="F" if "df_effect" in maps else "t",
    )


def with_weights(
    result: xr.Dataset, groups: dict[str, np.ndarray], fits: list[Fitted], renamed: Renamed
) -> xr.Dataset:
    """Return the result with the trials' weights and the design matrix."""
    times = result[TIME].values
    step = np.ptp(times) / max(times.size - 1, 1)
    per_subject = [fitted.weight_variables(step, result["unit"].values) for fitted in fits]
    variables = {
        name: xr.Variable.concat([e[name] for e in per_subject], v.dims[0])
        for name, v in per_subject[0].items()
        if v.dims[0] == "trial" or not folded_axis(result)  # The rest compares plain waveforms.
    }
    coords: dict[str, Any] = {}
    if "weight_erp" in variables:
        unit = str(result["unit"].values[0])
        coords = {
            "fit_subject": ("fit", np.array(list(groups), dtype=object)),
            "weight_class": ["high", "low"],
            "metric": list(METRICS),
            "metric_unit": ("metric", [unit, f"{unit}²", "ms"]),
        }
    subjects = np.repeat(list(groups), [rows.size for rows in groups.values()])
    return with_matrix(result, fits, subjects, renamed).assign(variables).assign_coords(coords)


def with_matrix(
    result: xr.Dataset, fits: list[Fitted], subjects: np.ndarray, renamed: Renamed
) -> xr.Dataset:
    """Return the result with the design matrix. `subjects` holds the subject of each of its rows."""
    names, dims = _common_names(renamed), ("trial", "coefficient")
    pieces = [
        _padded(xr.Variable(dims, fitted.matrix), "coefficient", own, names, 0.0).data
        for fitted, own in zip(fits, renamed, strict=True)
    ]
    matrix = (dims, np.concatenate(pieces))
    result = result.drop_vars("trial", errors="ignore").assign(design_matrix=matrix)
    return result.assign_coords(coefficient=names, trial_subject=("trial", subjects.astype(object)))


def _common_names(renamed: Renamed) -> np.ndarray:
    return np.array(list(dict.fromkeys(n for own in renamed for n in own.values())), dtype=object)


def _padded(
    variable: xr.Variable, dim: str, own: dict[str, str], names: np.ndarray, fill: float
) -> xr.Variable:
    """Return a variable with one entry of `dim` per common name, and `fill` where a fit has none."""
    places = pd.Index(list(own.values())).get_indexer(names)
    if np.array_equal(places, np.arange(len(own))):
        return variable
    return variable.isel({dim: np.maximum(places, 0)}).where(xr.Variable(dim, places >= 0), fill)
