"""Linear models of each subject's trials, and regressions over subjects or trials."""

from typing import Any, Literal

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.linear_models import citations
from erpflow.analyses.linear_models.fit import Fitted, Problem, fit
from erpflow.analyses.linear_models.maths.trial_metrics import METRICS
from erpflow.core.computing import NeedsSamples
from erpflow.core.dataset import CHANNEL, DIMS, OBSERVATION, REASONS, TIME, as_text, rejection_codes
from erpflow.core.errors import ErpflowError
from erpflow.io.continuous import label_table
from erpflow.ops.chunks.blocks import in_one_piece
from erpflow.ops.families import stacked
from erpflow.ops.history_text import SIDES, bad_channel_warnings, extent_text, units_text
from erpflow.ops.inference.contrasts import contrast_text
from erpflow.ops.inference.design_from_labels import pooling_error, subjects_of
from erpflow.ops.inference.formulas import Formula, Model
from erpflow.ops.inference.result import dataset_of_maps, design_attrs
from erpflow.ops.overview import trial_counts
from erpflow.ops.picks import marked_bad
from erpflow.plugins import (
    Contrast,
    Label,
    OneOrMore,
    Tail,
    Window,
    add_history,
    attach_hypothesis,
    checks_passed,
    kept,
    operator,
    read_layout,
    tested_part,
)

_METHODS = {
    "ols": "ordinary least squares",
    "wls": "least squares with one weight a trial and channel, by principal component projection",
    "irls": "iteratively reweighted least squares with bisquare weights",
}


@operator(
    gives=lambda options: "epochs" if options.test is None else "test",
    scope=lambda options: "subject" if options.test is None else "study",
    cites=lambda options: [citations.PERNET] * (options.method != "ols"),
)
def glm(
    data: xr.Dataset,
    *,
    formula: Formula,
    method: Literal["ols", "wls", "irls"] = "ols",
    test: Contrast | None = None,
    tail: Tail = "both",
    window: Window | None = None,
    channels: OneOrMore[Label] | None = None,
    types: OneOrMore[Label] | None = None,
) -> xr.Dataset:
    """Fit a linear model to each subject's trials, at every channel and sample.

    The coefficients are observations that any group test takes. They are labelled by `term` and,
    where they are the means of cells, by those levels: `0 + condition` gives a `condition` label.
    With `test`, the result is instead each subject's map of t or F, for `correct`.

    Options:
        formula: Over the trials' labels, such as `0 + face:repetition + scale(rt)`.
        method: `ols`; `wls`, with one weight a trial and channel; or `irls`, with one a sample too.
        test: A term of the formula, or a contrast of levels or coefficients such as `a - b`.
        tail: `greater` or `less` tests one direction of a t.
        window: The times to fit. By default, the whole epoch.
        channels: The channels to fit. By default, the brain channels.
        types: The types of channel to fit. Needed where there are several, as in MEG.
    """
    if test is None and tail != "both":
        raise ErpflowError("there is a tail but no test.", "Give `test`, or remove `tail`.", "tail")
    data, samples = tested_part(data, channels, types, window)
    data, labels = data.isel({TIME: samples}), label_table(data)
    subjects, model = subjects_of(data), Model(formula, labels)
    groups = {name: np.flatnonzero(subjects == name) for name in dict.fromkeys(subjects)}
    tests = () if test is None else (test,)
    problems = [
        Problem(model, rows, method, f"subject {name}", tests).checked()
        for name, rows in groups.items()
    ]

    def result_from(signal: Any) -> xr.Dataset:
        keep = kept(data)
        fits = [
            fit(problem, signal if len(groups) == 1 else signal[rows], keep[rows])
            for problem, rows in zip(problems, groups.values(), strict=True)
        ]
        result = (
            _coefficients(data, labels, groups, fits)
            if test is None
            else _tests(data, groups, fits, tail)
        )
        return _with_weights(result, groups, fits)

    signal = data.variables["signal"].data
    try:
        result = result_from(signal)
    except NeedsSamples:  # they go through disk; a stand-in lets the later operators be checked
        checks_passed(result_from(da.zeros(signal.shape, chunks=-1)))
        raise
    few = min(rows.size for rows in groups.values()) < data.sizes[TIME] and method == "wls"
    sentence = (
        f"Fitted “{formula}” to each subject's trials {extent_text(result)} by {_METHODS[method]}."
    )
    if test is not None:
        sentence += f" Tested {result.attrs['contrast']}: {result.attrs['design_text']}"
    remarks = model.remarks if test is None else {"notes": model.number_notes}
    remarks["notes"] += [_FEW_TRIALS] * few
    result = result.assign_attrs(glm_method=method, glm_terms=model.names, erp_of="coefficients")
    return add_history(result, sentence, **remarks)


_FEW_TRIALS = (
    "There are fewer trials than samples, so the trials' weights rest on as many components as "
    "there are trials, and single out less. A lower rate or a shorter `window` sharpens them."
)


def _coefficients(
    data: xr.Dataset, labels: pd.DataFrame, groups: dict[str, np.ndarray], fits: list[Fitted]
) -> xr.Dataset:
    model = fits[0].problem.model
    first = np.repeat([rows[0] for rows in groups.values()], len(model.names))
    coords: dict[Any, Any] = {
        n: v for n, v in data.coords.variables.items() if OBSERVATION not in v.dims
    }
    for name, column in labels.items():
        if all(len(set(as_text(column.iloc[rows]))) == 1 for rows in groups.values()):
            coords[name] = (OBSERVATION, data[name].values[first])
    for name, values in model.coefficient_labels.items():
        coords[name] = (OBSERVATION, np.array(values * len(groups), dtype=object))
    codes = rejection_codes(data)
    shape = (len(model.names), 1 + len(REASONS))
    counts = np.concatenate(
        [
            in_one_piece(_bearing, each.problem.matrix, codes[rows], shape=shape, dtype=int)
            for each, rows in zip(fits, groups.values(), strict=True)
        ]
    )
    variables = {
        "signal": (
            DIMS,
            np.concatenate([each.coefficients for each in fits]),
            data["signal"].attrs,
        ),
        "standard_error": (DIMS, np.concatenate([each.errors for each in fits])),
        "n_trials": (OBSERVATION, counts[:, 0]),
        "n_rejected": ((OBSERVATION, "reason"), counts[:, 1:]),
    }
    if "bad" in data:
        bad = [data["bad"].values[rows].any(axis=0) for rows in groups.values()]
        variables["bad"] = ((OBSERVATION, CHANNEL), np.repeat(bad, len(model.names), axis=0))
    attrs = {key: value for key, value in data.attrs.items() if key != "averaged_by"}
    return xr.Dataset(variables, coords | {"reason": list(REASONS)}, attrs)


def _bearing(matrix: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """For each coefficient, the trials that bear on it: kept, then lost for each reason."""
    return (matrix != 0).T.astype(int) @ (codes[:, None] == np.arange(1 + len(REASONS)))


def _tests(
    data: xr.Dataset, groups: dict[str, np.ndarray], fits: list[Fitted], tail: Tail
) -> xr.Dataset:
    in_group = [
        np.where(np.isin(np.arange(data.sizes[OBSERVATION]), rows), 0, -1)
        for rows in groups.values()
    ]
    tests = [
        each.test(tail, data["unit"].values, marked_bad(data, own))
        for each, own in zip(fits, in_group, strict=True)
    ]
    maps, problem, coords = tests[0][0], fits[0].problem, {}
    if len(groups) > 1:
        maps = {name: stacked("subject", [test[0][name] for test in tests]) for name in maps}
        coords["subject"] = np.array(list(groups), dtype=object)
    robust = "" if problem.method == "ols" else "robust score "
    over = "each subject's trials" if len(groups) > 1 else "one subject's trials"
    result = _regression_result(
        data, problem, maps, coords, tests[0][2], np.zeros_like(in_group[0]), kept(data)
    )
    name = result.attrs["statistic_name"]
    text = (
        f"Linear model over {over}, by a {robust}{name} test{f', {SIDES[tail]}' * (name == 't')}."
    )
    return attach_hypothesis(
        result.assign_attrs(design_attrs("glm", text, "trial")), *(test[1] for test in tests)
    )


def _regression_result(
    data: xr.Dataset,
    problem: Problem,
    maps: dict[str, Any],
    coords: dict[str, Any],
    tail: Tail,
    level_of: np.ndarray,
    used: Any,
) -> xr.Dataset:
    assert problem.term is not None
    counts, cells = trial_counts(data, ["all"], level_of, used)
    axes = {"level": np.array(problem.model.names, dtype=object), "epoch_time": data[TIME].values}
    return dataset_of_maps(
        data,
        slice(None),
        maps | counts,
        coords | cells | axes,
        erp_of="coefficients",
        contrast=problem.term.text,
        by=problem.model.formula,
        tail=tail,
        statistic_name="F" if "df_effect" in maps else "t",
    )


def _with_weights(
    result: xr.Dataset, groups: dict[str, np.ndarray], fits: list[Fitted]
) -> xr.Dataset:
    times = result[TIME].values
    step = np.ptp(times) / max(times.size - 1, 1)
    each = [one.weight_variables(step, result["unit"].values) for one in fits]
    variables = {
        name: xr.Variable.concat([e[name] for e in each], v.dims[0]) for name, v in each[0].items()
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
    owners = np.repeat(list(groups), [rows.size for rows in groups.values()])
    return _with_matrix(result, fits, owners).assign(variables).assign_coords(coords)


def _with_matrix(result: xr.Dataset, fits: list[Fitted], owners: np.ndarray) -> xr.Dataset:
    matrix = (("trial", "coefficient"), np.concatenate([one.matrix for one in fits]))
    names = np.array(fits[0].problem.model.names, dtype=object)
    result = result.drop_vars("trial", errors="ignore").assign(design_matrix=matrix)
    return result.assign_coords(coefficient=names, trial_subject=("trial", owners.astype(object)))


@operator(gives="test")
def regress(
    data: xr.Dataset,
    *,
    formula: Formula,
    test: Contrast | None = None,
    contrast: Contrast | None = None,
    by: Label = "condition",
    tail: Tail = "both",
    window: Window | None = None,
    channels: OneOrMore[Label] | None = None,
    types: OneOrMore[Label] | None = None,
) -> xr.Dataset:
    """Test a covariate, or any term of a regression, across subjects or one subject's trials.

    A term with one coefficient gives its `estimate`, t and partial correlation `r`; others give F.
    `correct` permutes by Freedman and Lane's method, which allows for the remaining terms.

    Options:
        formula: Over the labels, such as `anxiety + age`.
        test: The term to test, or a contrast of levels or coefficients. Needed if there are several.
        contrast: A contrast within subjects, such as `a - b`, to regress in place of the observations.
        by: The label whose values `contrast` names.
        tail: `greater` or `less` tests one direction of a t.
        window: The times to test. By default, the whole epoch.
        channels: The channels to test. By default, the brain channels.
        types: The types of channel to test. Needed where there are several, as in MEG.
    """
    data, samples = tested_part(data, channels, types, window)
    data, labels = data.isel({TIME: samples}), label_table(data)
    signal, keep, subjects = data.variables["signal"].data, kept(data), subjects_of(data)
    level_of, used, warnings, of = np.zeros(len(labels), int), keep, [], ""
    if contrast is not None:
        layout = read_layout(data, contrast, by)
        if layout.rows is None:
            problem_text = f"{contrast} does not lie within subjects."
            raise ErpflowError(problem_text, f"Put {by} in the formula instead.", "contrast")
        varying = [
            n for n in labels if len({tuple(as_text(labels[n])[r]) for r in layout.rows.T}) > 1
        ]
        labels, subjects = (
            labels.drop(columns=varying).iloc[layout.rows[:, 0]],
            subjects[layout.rows[:, 0]],
        )
        used = layout.used(keep)
        signal, keep = layout.units(signal), layout.kept_units(keep)
        level_of, warnings, of = (
            np.minimum(layout.level_of, 0),
            layout.warnings,
            f" of {contrast_text(layout.weights)} (by {by})",
        )
    times = pd.Series(subjects).value_counts()
    if len(times) > 1 and times.iloc[0] > 1:
        error = pooling_error(data, "subject", str(times.index[0]), times.iloc[0])
        error.remedy += " `contrast` regresses one condition or a difference."
        raise error
    unit = "subject" if len(times) > 1 else "trial"
    model, rows = Model(formula, labels), np.arange(len(labels))
    problem = Problem(model, rows, "ols", f"the sample of {rows.size} {unit}s", (test,)).checked()
    bad, fitted = marked_bad(data, level_of), fit(problem, signal, keep)
    maps, hypothesis, side = fitted.test(tail, data["unit"].values, bad)
    if "estimate" in maps:
        maps["r"] = maps["statistic"] / np.sqrt(maps["statistic"] ** 2 + maps["df"])
    over = units_text(unit)
    how = f"a t test, {SIDES[tail]}" if "estimate" in maps else "an F test"
    text = f"Regression{of} on “{formula}” over {over}, by {how}."
    result = _with_matrix(
        _regression_result(data, problem, maps, {}, side, level_of, used), [fitted], subjects
    )
    result = result.assign_attrs(design_attrs("regression", text, unit))
    sentence = f"Tested {result.attrs['contrast']} {extent_text(result)}: {text}"
    warnings = warnings + bad_channel_warnings(data, bad)
    return attach_hypothesis(
        add_history(result, sentence, notes=model.number_notes, warnings=warnings), hypothesis
    )
