"""Define the operators `glm` and `regress`.

`glm` fits a linear model to each subject's trials. `regress` runs a regression over subjects, or
over the trials of one subject.
"""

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
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.families import stack_families
from erpflow.ops.history_text import SIDES, bad_channel_warnings, extent_text, units_text
from erpflow.ops.inference.contrasts import contrast_text
from erpflow.ops.inference.design_from_labels import (
    check_distinct_trials,
    pooling_error,
    subjects_of,
)
from erpflow.ops.inference.formulas import Formula, Model
from erpflow.ops.inference.result import dataset_of_maps, design_attrs
from erpflow.ops.overview import trial_counts
from erpflow.ops.picks import marked_bad
from erpflow.ops.tally import tally_trials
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
    "wls": "least squares with one weight per trial and channel, by principal component projection",
    "irls": "iteratively reweighted least squares with bisquare weights",
}


@operator(
    gives=lambda options: "epochs" if options.test is None else "test",
    scope=lambda options: "subject" if options.test is None else "study",
    cites=lambda options: [] if options.method == "ols" else [citations.PERNET],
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

    The coefficients become observations that any group test can take. They are labelled by `term`.
    Coefficients that are the means of cells are also labelled by their levels: `0 + condition`
    gives a `condition` label. With `test`, the result is instead each subject's map of t or F,
    which `correct` can take.

    Options:
        formula: The model, as a formula over the trials' labels, such as `0 + face:repetition +
            scale(rt)`.
        method: How the model is fitted. `ols` is ordinary least squares. `wls` gives one weight per
            trial and channel. `irls` gives one weight per trial, channel and sample.
        test: What to test in each subject: a term of the formula, or a contrast of levels or
            coefficients such as `a - b`. By default, nothing is tested.
        tail: The direction of a t test. `both` is two-sided, and `greater` or `less` is one-sided.
        window: The times to fit. By default, the whole epoch is fitted.
        channels: The channels to fit. By default, these are the brain channels.
        types: The types of channel to fit. It is needed if there are several types, as in MEG.

    Returns:
        The coefficients as `signal(observation, channel, time)`, with one observation per subject
        and coefficient, and their `standard_error`. With `test`, it returns
        `statistic(channel, time)` and `p(channel, time)` instead, which also have the dimension
        `subject` if there are several. Both results hold `design_matrix(trial, coefficient)` and
        `weight(trial, channel)`. With `irls`, `weight` also has the dimension `time`.

    Example:
        >>> ops.glm(trials, formula="0 + condition", method="wls")
        >>> ops.glm(trials, formula="condition + scale(rt)", test="condition")
    """
    if test is None and tail != "both":
        raise ErpflowError("there is a tail but no test.", "Give `test`, or remove `tail`.", "tail")
    data, samples = tested_part(data, channels, types, window)
    data, labels = data.isel({TIME: samples}), label_table(data)
    if test is not None:
        check_distinct_trials(data)
    subjects, model = subjects_of(data), Model(formula, labels)
    groups = {name: np.flatnonzero(subjects == name) for name in dict.fromkeys(subjects)}
    tests = () if test is None else (test,)
    problems = [
        Problem(model, rows, method, f"subject {name}", tests).validate()
        for name, rows in groups.items()
    ]

    def result_from(signal: Any) -> xr.Dataset:
        """Fit each subject's model to this signal, and build the operator's result."""
        keep = kept(data)
        fits = [
            fit(problem, signal if len(groups) == 1 else signal[rows], keep[rows])
            for problem, rows in zip(problems, groups.values(), strict=True)
        ]
        result = (
            _coefficients_result(data, labels, groups, fits)
            if test is None
            else _test_result(data, groups, fits, tail)
        )
        return _with_weights(result, groups, fits)

    signal = data.variables["signal"].data
    try:
        result = result_from(signal)
    except NeedsSamples:
        # The samples must go through the disk. A result from zeros lets later operators be checked.
        checks_passed(result_from(da.zeros(signal.shape, chunks=-1)))
        raise
    sentence = (
        f"Fitted “{formula}” to each subject's trials {extent_text(result)} by {_METHODS[method]}."
    )
    if test is not None:
        sentence += f" Tested {result.attrs['contrast']}: {result.attrs['design_text']}"
    remarks = model.remarks if test is None else {"notes": model.number_notes}
    if method == "wls" and min(rows.size for rows in groups.values()) < data.sizes[TIME]:
        remarks["notes"].append(_FEW_TRIALS)
    result = result.assign_attrs(glm_method=method, glm_terms=model.names, erp_of="coefficients")
    return add_history(result, sentence, **remarks)


_FEW_TRIALS = (
    "There are fewer trials than samples, so the trials' weights rest on as many components as "
    "there are trials, and detect outliers less well. A lower sampling rate or a shorter `window` "
    "improves them."
)


def _coefficients_result(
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
            apply_to_whole_arrays(
                _count_trials_per_coefficient,
                fitted.problem.matrix,
                codes[rows],
                shape=shape,
                dtype=int,
            )
            for fitted, rows in zip(fits, groups.values(), strict=True)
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
        variables["bad"] = ((OBSERVATION, CHANNEL), np.repeat(bad, len(model.names), axis=0))
    attrs = {key: value for key, value in data.attrs.items() if key != "averaged_by"}
    return xr.Dataset(variables, coords | {"reason": list(REASONS)}, attrs)


def _count_trials_per_coefficient(matrix: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Count the trials that contribute to each coefficient, in the shape (coefficient, 1 + reason).

    The first column counts the kept trials, and the others those rejected for each reason.
    """
    return (matrix != 0).T.astype(int) @ (codes[:, None] == np.arange(1 + len(REASONS)))


def _test_result(
    data: xr.Dataset, groups: dict[str, np.ndarray], fits: list[Fitted], tail: Tail
) -> xr.Dataset:
    in_group = [
        np.where(np.isin(np.arange(data.sizes[OBSERVATION]), rows), 0, -1)
        for rows in groups.values()
    ]
    tests = [
        fitted.test(tail, data["unit"].values, marked_bad(data, membership))
        for fitted, membership in zip(fits, in_group, strict=True)
    ]
    maps, problem, coords = tests[0][0], fits[0].problem, {}
    if len(groups) > 1:
        maps = {name: stack_families("subject", [test[0][name] for test in tests]) for name in maps}
        coords["subject"] = np.array(list(groups), dtype=object)
    robust = "" if problem.method == "ols" else "robust score "
    over = "each subject's trials" if len(groups) > 1 else "one subject's trials"
    result = _regression_result(
        data, problem, maps, coords, tests[0][2], np.zeros_like(in_group[0]), kept(data)
    )
    name = result.attrs["statistic_name"]
    sides = f", {SIDES[tail]}" if name == "t" else ""
    text = f"Linear model over {over}, by a {robust}{name} test{sides}."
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
    per_subject = [fitted.weight_variables(step, result["unit"].values) for fitted in fits]
    variables = {
        name: xr.Variable.concat([e[name] for e in per_subject], v.dims[0])
        for name, v in per_subject[0].items()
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
    return _with_matrix(result, fits, subjects).assign(variables).assign_coords(coords)


def _with_matrix(result: xr.Dataset, fits: list[Fitted], subjects: np.ndarray) -> xr.Dataset:
    matrix = (("trial", "coefficient"), np.concatenate([fitted.matrix for fitted in fits]))
    names = np.array(fits[0].problem.model.names, dtype=object)
    result = result.drop_vars("trial", errors="ignore").assign(design_matrix=matrix)
    return result.assign_coords(coefficient=names, trial_subject=("trial", subjects.astype(object)))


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
    """Test one term of a regression at every channel and sample.

    The regression runs over subjects, or over the trials of one subject. A term with one
    coefficient, such as a covariate, gives its `estimate`, t and partial correlation `r`. Other
    terms give F. `correct` permutes by the method of Freedman and Lane, which allows for the other
    terms.

    Options:
        formula: The model, as a formula over the labels, such as `anxiety + age`.
        test: The term to test, or a contrast of levels or coefficients. It is needed if the formula
            has several terms.
        contrast: A contrast within subjects, such as `a - b`. Each subject's value of this contrast
            is then regressed, in place of the observations.
        by: The label whose values `contrast` names.
        tail: The direction of a t test. `both` is two-sided, and `greater` or `less` is one-sided.
        window: The times to test. By default, the whole epoch is tested.
        channels: The channels to test. By default, these are the brain channels.
        types: The types of channel to test. It is needed if there are several types, as in MEG.

    Returns:
        A test that `correct` can take, with `statistic(channel, time)`, the uncorrected
        `p(channel, time)` and
        `design_matrix(trial, coefficient)`. A t test also has `estimate`, `estimate_ci` and `r`,
        each with the dimensions (channel, time).

    Example:
        >>> ops.regress(averages, formula="anxiety + age", test="anxiety", contrast="a - b")
    """
    data, samples = tested_part(data, channels, types, window)
    data, labels = data.isel({TIME: samples}), label_table(data)
    signal, keep, subjects = data.variables["signal"].data, kept(data), subjects_of(data)
    check_distinct_trials(data)
    level_of, used, warnings, of_contrast = np.zeros(len(labels), int), keep, [], ""
    if contrast is not None:
        layout = read_layout(data, contrast, by)
        if layout.rows is None:
            problem_text = f"{contrast} does not lie within subjects."
            raise ErpflowError(problem_text, f"Put {by} in the formula instead.", "contrast")
        varying = [
            n for n in labels if len({tuple(as_text(labels[n])[r]) for r in layout.rows.T}) > 1
        ]
        first_rows = layout.rows[:, 0]
        labels, subjects = labels.drop(columns=varying).iloc[first_rows], subjects[first_rows]
        used = layout.used(keep)
        signal, keep = layout.units(signal), layout.kept_units(keep)
        level_of, warnings = np.minimum(layout.level_of, 0), layout.warnings
        of_contrast = f" of {contrast_text(layout.weights)} (by {by})"
    rows_per_subject = pd.Series(subjects).value_counts()
    if len(rows_per_subject) > 1 and rows_per_subject.iloc[0] > 1:
        error = pooling_error(
            data, "subject", str(rows_per_subject.index[0]), rows_per_subject.iloc[0]
        )
        error.remedy += " `contrast` regresses one condition or a difference."
        raise error
    unit = "subject" if len(rows_per_subject) > 1 else "trial"
    model, rows = Model(formula, labels), np.arange(len(labels))
    problem = Problem(model, rows, "ols", f"the sample of {rows.size} {unit}s", (test,)).validate()
    bad, fitted = marked_bad(data, level_of), fit(problem, signal, keep)
    maps, hypothesis, side = fitted.test(tail, data["unit"].values, bad)
    if "estimate" in maps:
        maps["r"] = maps["statistic"] / np.sqrt(maps["statistic"] ** 2 + maps["df"])
    over = units_text(unit)
    how = f"a t test, {SIDES[tail]}" if "estimate" in maps else "an F test"
    text = f"Regression{of_contrast} on “{formula}” over {over}, by {how}."
    result = _with_matrix(
        _regression_result(data, problem, maps, {}, side, level_of, used), [fitted], subjects
    )
    result = result.assign_attrs(design_attrs("regression", text, unit))
    sentence = f"Tested {result.attrs['contrast']} {extent_text(result)}: {text}"
    warnings = warnings + bad_channel_warnings(data, bad)
    return attach_hypothesis(
        add_history(result, sentence, notes=model.number_notes, warnings=warnings), hypothesis
    )
