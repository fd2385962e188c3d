"""Define the operators `glm` and `regress`.

`glm` fits a linear model to each subject's trials. `regress` runs a regression over subjects, or
over the trials of one subject.
"""

from typing import Any, Literal

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.linear_models import citations, results
from erpflow.analyses.linear_models.checks import with_fit_warnings
from erpflow.analyses.linear_models.confounds import check_blocks_of, confounds_of
from erpflow.analyses.linear_models.fit import fit
from erpflow.analyses.linear_models.problem import Problem
from erpflow.analyses.linear_models.subjects import checked_keep, match_subjects, subject_problems
from erpflow.core.axes import AXES, folded_axis, values_per_channel
from erpflow.core.computing import NeedsSamples
from erpflow.core.dataset import TIME, add_remarks, as_text
from erpflow.core.errors import ErpflowError
from erpflow.core.holds import holds, is_spectral
from erpflow.io.continuous import label_table
from erpflow.ops.count_bias import check_counts_of_term
from erpflow.ops.history_text import SIDES, bad_channel_warnings, extent_text, units_text
from erpflow.ops.inference.blocking import Blocks, blocks_text, layout_confounds
from erpflow.ops.inference.contrasts import contrast_text
from erpflow.ops.inference.design_from_labels import (
    check_distinct_trials,
    pooling_error,
    subjects_of,
)
from erpflow.ops.inference.formula_syntax import label_on_the_left
from erpflow.ops.inference.formulas import Formula, Model
from erpflow.ops.inference.model_wording import (
    coefficient_remarks,
    remarks_on_test,
    response_warnings,
)
from erpflow.ops.inference.pooled_confounds import Effect, check_shares
from erpflow.ops.inference.result import design_attrs
from erpflow.ops.measure_tests import check_jackknife, with_measure_remarks, without_missing_values
from erpflow.ops.picks import marked_bad
from erpflow.ops.spectral import MODELLED, check_term_has_meaning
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
    pointwise=True,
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
    blocks: Blocks = None,
) -> xr.Dataset:
    """Fit a linear model to each subject's trials, at every channel and sample.

    The coefficients become observations that any group test can take. They are labelled by `term`.
    Coefficients that are the means of cells are also labelled by their levels: `0 + condition`
    gives a `condition` label. With `test`, the result is instead each subject's map of t or F,
    which `correct` can take. A test gives equal weight to the levels of the other factors, and holds
    covariates at their means.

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
        blocks: The labels, such as `session`, within whose levels observations are compared and
            exchanged. They join the model as one more factor.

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
    check_jackknife(data, covariates=True)
    if test is not None:
        check_distinct_trials(data)
    subjects, tests = subjects_of(data), () if test is None else (test,)
    groups = {name: np.flatnonzero(subjects == name) for name in dict.fromkeys(subjects)}
    whole = Model(formula, labels, tests)
    keep = checked_keep(Model(formula, labels, tests, blocks) if blocks else whole, kept(data))
    problems = subject_problems(whole, labels, groups, method, tests, blocks)
    renamed, attrs, remarks = match_subjects(problems)
    if test is not None:
        for problem, rows in zip(problems, groups.values(), strict=True):
            remarks = add_remarks(remarks, **check_term_has_meaning(data, problem.term, rows))
    elif is_spectral(data):
        attrs = attrs | {MODELLED: holds(data)}

    # In a spectrum, a trial's weight rests on its course along the extra axis, and not over time.
    n_joined = values_per_channel(data) if method == "wls" and data.sizes[TIME] == 1 else 1

    is_spectrum = holds(data) == "spectrum"

    def result_from(signal: Any) -> xr.Dataset:
        """Fit each subject's model to this signal, and build the operator's result."""
        fits = [
            fit(problem, signal if len(groups) == 1 else signal[rows], keep[rows], n_joined)
            for problem, rows in zip(problems, groups.values(), strict=True)
        ]
        result = (
            results.coefficients_result(data, labels, groups, fits, renamed)
            if test is None
            else results.result_of_tests(data, groups, fits, renamed, tail)
        )
        terms = [
            (problem.term.tested, problem.term.nuisance, rows[:, None], np.ones(1))
            for problem, rows in zip(problems, groups.values(), strict=True)
            if problem.term is not None
        ]
        result = check_counts_of_term(result, data, terms) if terms else result
        return results.with_weights(result, groups, fits, renamed)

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
    if method == "wls" and (axis := folded_axis(data)):
        sentence += (
            f" The weights were found from all {AXES[axis].plural} together."
            if n_joined > 1
            else f" The weights were found for each {AXES[axis].noun} on its own."
        )
    sentence += blocks_text(blocks)
    if test is not None:
        sentence += f" Tested {result.attrs['contrast']}: {result.attrs['design_text']}"
        remarks = add_remarks(remarks, **remarks_on_test(whole, test))
    for problem, rows in zip(problems, groups.values(), strict=True):
        if test is None:
            remarks = add_remarks(remarks, **coefficient_remarks(problem.model))
        remarks = add_remarks(remarks, **confounds_of(data, rows, problem, blocks, len(groups)))
    if method == "wls" and min(rows.size for rows in groups.values()) < n_joined * data.sizes[TIME]:
        remarks = add_remarks(remarks, notes=[_FEW_FOR_SPECTRA if is_spectrum else _FEW_TRIALS])
    if method != "ols" and is_spectral(data) and "dB" not in data["unit"].values:
        remarks = add_remarks(remarks, warnings=[_SKEWED_POWER])
    result = result.assign_attrs(attrs, glm_method=method, erp_of="coefficients")
    return add_history(result, sentence, **remarks)


_FEW_TRIALS = (
    "There are fewer trials than samples, so the trials' weights rest on as many components as "
    "there are trials, and detect outliers less well. A lower sampling rate or a shorter `window` "
    "improves them."
)
_FEW_FOR_SPECTRA = (
    "There are fewer trials than frequencies, so the trials' weights rest on as many components as "
    "there are trials, and detect outliers less well. A narrower range of `frequencies` or a "
    "shorter `segment` in `spectrum` improves them."
)
_SKEWED_POWER = (
    "The power of single trials is skewed, so a weighted fit takes high values for outliers, and "
    "estimates less than the mean power. Use `scale: db` where the power is computed."
)


@operator(gives="test", pointwise=True)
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
    blocks: Blocks = None,
) -> xr.Dataset:
    """Test one term of a regression at every channel and sample.

    The regression runs over subjects, or over the trials of one subject. A term with one
    coefficient, such as a covariate, gives its `estimate`, t and partial correlation `r`. Other
    terms give F. `correct` permutes by the method of Freedman and Lane, which allows for the other
    terms. A test gives equal weight to the levels of the other factors, and holds covariates at
    their means.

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
        blocks: The labels, such as `session`, within whose levels observations are compared and
            exchanged. They join the model as one more factor.

    Returns:
        A test that `correct` can take, with `statistic(channel, time)`, the uncorrected
        `p(channel, time)` and
        `design_matrix(trial, coefficient)`. A t test also has `estimate`, `estimate_ci` and `r`,
        each with the dimensions (channel, time).

    Example:
        >>> ops.regress(averages, formula="anxiety + age", test="anxiety", contrast="a - b")
    """
    data, samples = tested_part(data, channels, types, window)
    data, labels = without_missing_values(data.isel({TIME: samples})), label_table(data)
    signal, keep, subjects = data.variables["signal"].data, kept(data), subjects_of(data)
    check_distinct_trials(data)
    level_of, used, of_contrast = np.zeros(len(labels), int), keep, ""
    first_rows, remarks = np.arange(len(labels)), dict[str, list[str]]()
    units, weights = first_rows[:, None], np.ones((1, 1))
    if contrast is not None:
        layout = read_layout(data, contrast, by)
        if layout.rows is None:
            problem_text = f"{contrast} does not lie within subjects."
            raise ErpflowError(problem_text, f"Put {by} in the formula instead.", "contrast")
        varying = [
            n for n in labels if len({tuple(as_text(labels[n])[r]) for r in layout.rows.T}) > 1
        ]
        first_rows = layout.rows[:, 0]
        units, weights = layout.rows, np.array([list(layout.weights.values())])
        on_the_left = label_on_the_left(formula, varying)
        labels, subjects = labels.drop(columns=varying).iloc[first_rows], subjects[first_rows]
        used = layout.used(keep)
        signal, keep = layout.units(signal), layout.kept_units(keep)
        level_of, remarks = np.minimum(layout.level_of, 0), {"warnings": layout.warnings}
        remarks = add_remarks(remarks, **layout_confounds(data, layout, None))
        remarks = add_remarks(remarks, warnings=response_warnings(on_the_left))
        of_contrast = f" of {contrast_text(layout.weights)} (by {by})"
    rows_per_subject = pd.Series(subjects).value_counts()
    if len(rows_per_subject) > 1 and rows_per_subject.iloc[0] > 1:
        error = pooling_error(
            data, "subject", str(rows_per_subject.index[0]), rows_per_subject.iloc[0]
        )
        error.remedy += " `contrast` regresses one condition or a difference."
        raise error
    unit = "subject" if len(rows_per_subject) > 1 else "trial"
    model, rows = Model(formula, labels, (test,), blocks), np.arange(len(labels))
    factors = [p.label for p in model.predictors if p.levels and p.label in labels]
    check_jackknife(data, level_of, factors, any(not p.levels for p in model.predictors))
    keep, whose = checked_keep(model, keep), f"the sample of {rows.size} {unit}s"
    model.check_levels(whose, nuisances_too=True)
    problem = Problem(model, rows, "ols", whose, (test,)).validate()
    check_blocks_of(problem)
    if abs(weights.sum()) > 1e-9:
        remarks = add_remarks(remarks, **check_term_has_meaning(data, problem.term, units.ravel()))
    bad, fitted = marked_bad(data, level_of), fit(problem, signal, keep)
    maps, hypothesis, side = fitted.test(tail, data["unit"].values, bad)
    if "estimate" in maps:
        maps["r"] = maps["statistic"] / np.sqrt(maps["statistic"] ** 2 + maps["df"])
    over = units_text(unit)
    how = f"a t test, {SIDES[tail]}" if "estimate" in maps else "an F test"
    text = f"Regression{of_contrast} on “{formula}” over {over}, by {how}."
    result = results.regression_result(data, problem, maps, {}, side, level_of, used)
    result = results.with_matrix(result, [fitted], subjects, [{n: n for n in model.names}])
    result = with_fit_warnings(result, [fitted], unit, [bad])
    result = result.assign_attrs(design_attrs("regression", text, unit))
    sentence = (
        f"Tested {result.attrs['contrast']} {extent_text(result)}: {text}{blocks_text(blocks)}"
    )
    remarks = add_remarks(remarks, warnings=bad_channel_warnings(data, bad))
    remarks = add_remarks(remarks, **remarks_on_test(model, test))
    remarks = add_remarks(remarks, **confounds_of(data, first_rows, problem, blocks, 1))
    if problem.term is not None:
        columns = problem.term.tested, problem.term.nuisance
        result = check_shares(
            result, data, Effect(result.attrs["contrast"], columns, units, weights)
        )
        result = check_counts_of_term(result, data, [(*columns, units, weights[0])])
    result = with_measure_remarks(add_history(result, sentence, **remarks), data, level_of)
    return attach_hypothesis(result, hypothesis)
