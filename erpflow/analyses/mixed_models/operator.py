"""Define the operator `lmm`, which tests one term of a linear mixed model at every point."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.mixed_models import citations, results
from erpflow.analyses.mixed_models.checks import design_remarks
from erpflow.analyses.mixed_models.design import MixedDesign, complete_trials, read_design
from erpflow.analyses.mixed_models.maths.model import MixedModel
from erpflow.analyses.mixed_models.maths.nulls_scores import Scorer
from erpflow.analyses.mixed_models.points import fit_points, model_of
from erpflow.analyses.mixed_models.resampling import attach_resampling, attach_stand_in
from erpflow.analyses.mixed_models.syntax import MixedFormula
from erpflow.core.axes import channel_names
from erpflow.core.computing import compute_small_variables
from erpflow.core.dataset import CHANNEL, TIME, add_remarks, label_values
from erpflow.core.errors import counted, listing
from erpflow.core.holds import is_spectral, site_label
from erpflow.io.continuous import label_table
from erpflow.ops.chunks.blocks import lazy_signal
from erpflow.ops.coefficients import KIND, MEAN, kinds_of
from erpflow.ops.count_bias import bias_of, check_counts_of_term
from erpflow.ops.history_text import SIDES, bad_channel_warnings, extent_text
from erpflow.ops.inference.design_from_labels import check_distinct_trials, subjects_of
from erpflow.ops.inference.formula_syntax import label_on_the_left, right_side
from erpflow.ops.inference.formulas import Test
from erpflow.ops.inference.result import dataset_of_maps, design_attrs
from erpflow.ops.measure_tests import check_jackknife, warn_of_flags, without_missing_values
from erpflow.ops.overview import trial_counts, waveforms
from erpflow.ops.picks import marked_bad
from erpflow.ops.spectral import check_zero_has_meaning
from erpflow.plugins import (
    Contrast,
    ErpflowError,
    Label,
    OneOrMore,
    Window,
    add_history,
    checks_passed,
    compute,
    kept,
    operator,
    tested_part,
)


@operator(
    gives="test",
    lazy=False,
    pointwise=True,
    cites=[citations.BATES, citations.KUZNETSOVA, citations.SATTERTHWAITE],
)
def lmm(
    data: xr.Dataset,
    *,
    formula: MixedFormula,
    test: Contrast | None = None,
    reml: bool = True,
    window: Window | None = None,
    channels: OneOrMore[Label] | None = None,
    types: OneOrMore[Label] | None = None,
) -> xr.Dataset:
    """Test one term of a linear mixed model at every channel and sample.

    The model is fitted to the single trials of all subjects at once, or to a measure of each trial.
    Random terms allow for differences between subjects, between items, or between the levels of
    any other label. A coefficient or a contrast gives t, and a term with several coefficients gives
    F. The degrees of freedom are Satterthwaite's. A test gives equal weight to the levels of the
    other factors, and holds covariates at their means.

    Options:
        formula: The model, as the right-hand side of a formula of lme4, such as `condition + (1 +
            condition | subject) + (1 | item)`. `||` leaves out the correlations between random
            effects. `a:b` groups by two labels together, and `a/b` by a and by b within a.
        test: The term to test, or a contrast of levels or coefficients such as `a - b`. It is
            needed if the formula has several fixed terms.
        reml: Whether to fit by restricted maximum likelihood (REML). Otherwise it is maximum
            likelihood, whose criterion can be compared between models with different fixed terms.
        window: The times to test. By default, the whole epoch is tested.
        channels: The channels to test. By default, these are the brain channels.
        types: The types of channel to test. It is needed if there are several types, as in MEG.

    Returns:
        A test that `correct` can take, with `statistic`, `df`, the uncorrected `p`, `criterion` and
        the flags `singular` and `unconverged`, each with the dimensions (channel, time). A t test
        also has `estimate`, `standard_error` and `estimate_ci`. The model is in
        `fixed_effect(coefficient, channel, time)`, `random_variance(variance_of, channel, time)`
        and, if it has correlations, `random_correlation(correlation_of, channel, time)`.

    Example:
        >>> ops.lmm(trials, formula="condition + (1 + condition | subject) + (1 | item)")
    """
    data, samples = tested_part(data, channels, types, window)
    data = without_missing_values(data)
    subjects, labels, keep = subjects_of(data), label_table(data), kept(data)
    _check_observations(data)
    formula = _without_response(formula, labels)
    noun, is_known = "average" if "n_trials" in data else "trial", isinstance(keep, np.ndarray)
    usable = complete_trials(formula, labels, keep if is_known else None)
    design = planned = _design_of(formula, test, labels, usable, noun)
    on_zero = {}
    if is_spectral(data):
        constant = np.linalg.lstsq(design.matrix, np.ones(len(design.matrix)), rcond=None)[0]
        on_zero = check_zero_has_meaning(data, design.weights @ constant, usable, "test")
    model = model_of(design)
    unit = "subject" if len(set(subjects)) > 1 else "trial"
    checks_passed(_stand_in(data, samples, model, design, _test_attrs(design, formula, unit, noun)))

    data = compute_small_variables(data, "Rejecting")
    if not np.array_equal(keep := kept(data), usable):
        complete_trials(formula, labels, keep)
        design = _design_of(formula, test, labels, keep, noun)
        model = model_of(design)
    signal, levels = lazy_signal(data), results.shown_levels(design, test, labels, keep)
    means = results.level_moments(signal, levels, subjects, keep)
    n, mean, squares = compute(*means, what="Averaging")
    fitted = fit_points(model, design.weights, reml, signal[:, :, samples], keep)

    bad, moments = marked_bad(data), (n, mean[:, :, samples], squares[:, :, samples])
    variables = results.map_variables(fitted.maps, design, moments, data["unit"].values, bad)
    counts, cells = trial_counts(data, levels.names, levels.level_of, keep)
    variables |= waveforms(data, levels.names, n, mean, squares) | counts
    unit = "subject" if len(set(subjects[keep])) > 1 else "trial"
    attrs = _test_attrs(design, formula, unit, noun) | {"by": levels.by, "reml": int(reml)}
    result = dataset_of_maps(
        data, samples, variables, cells | results.model_coords(design), **attrs
    )
    result.attrs["fit_text"] = results.fit_counts(result)

    remarks = add_remarks(design_remarks(design, formula, test, labels[keep]), **on_zero)
    warnings = bad_channel_warnings(data, bad) + results.fit_warnings(result)
    remarks = add_remarks(remarks, warnings=warnings + _loss_warnings(data, planned, design))
    result = add_history(result, _sentence(result, design, reml, noun), **remarks)
    if bias_of(data.attrs):
        tested = np.linalg.pinv(design.matrix).T @ design.weights.T
        term = tested, tested[:, :0], np.flatnonzero(keep)[:, None], np.ones(1)
        result = check_counts_of_term(result, data, [term])
    return attach_resampling(warn_of_flags(result, data), fitted.scores)


def _without_response(formula: str, labels: pd.DataFrame) -> str:
    """Return the formula as it is fitted, or refuse it if it asks for a label as the response."""
    if label := label_on_the_left(formula, labels.columns):
        raise ErpflowError(
            f"the formula has the label {label} before `~`, but the response is always the signal.",
            f"Remove `~` and the name before it. To use {label} as a predictor, add it as a term.",
            "formula",
        )
    return right_side(formula)


def _check_observations(data: xr.Dataset) -> None:
    """Refuse observations that are different quantities, repeat a trial, or come from a jackknife."""
    if len(kinds := list(dict.fromkeys(kinds_of(data)))) > 1:
        raise ErpflowError(
            f"coefficients of different kinds would be modelled as one quantity: {listing(kinds)}.",
            f"Keep one kind with `select: {{where: {{{KIND}: "
            f"'{MEAN if MEAN in kinds else kinds[-1]}'}}}}`.",
        )
    check_jackknife(data, covariates=True)
    check_distinct_trials(data)
    site = site_label(data)
    if site and "n_trials" not in data and len(set(label_values(data, site))) > 1:
        raise ErpflowError(
            f"each trial would enter the model once per {site}, as if these were different trials.",
            f"Keep one with `select: {{where: {{{site}: {data[site].values[0]}}}}}`.",
        )


def _design_of(
    formula: str, test: Test, labels: pd.DataFrame, keep: np.ndarray, noun: str
) -> MixedDesign:
    whose = f"the sample of {counted(int(keep.sum()), noun if keep.all() else f'kept {noun}')}"
    return read_design(formula, test, labels[keep], whose)


def _stand_in(
    data: xr.Dataset, samples: slice, model: MixedModel, design: MixedDesign, attrs: dict[str, Any]
) -> xr.Dataset:
    """Return a result without any fit, on which the options of `correct` can be checked."""
    ones = np.ones((data.sizes[CHANNEL], data[TIME].values[samples].size))
    maps = dict.fromkeys(("statistic", "df", "p"), ((CHANNEL, TIME), ones))
    result = dataset_of_maps(data, samples, maps, {}, **attrs)
    return attach_stand_in(result, Scorer(model, design.weights))


def _test_attrs(design: MixedDesign, formula: str, unit: str, noun: str) -> dict[str, Any]:
    is_t = len(design.weights) == 1
    how = f"a t test, {SIDES['both']}" if is_t else "an F test"
    return design_attrs("mixed", f"Linear mixed model “{formula}”, by {how}.", unit) | {
        "formula": formula,
        "contrast": design.text,
        "tail": "both" if is_t else "greater",
        "statistic_name": "t" if is_t else "F",
        "grouping_factors": [grouping.name for grouping in design.groupings],
        "sample_text": results.sample_text(design, noun),
    }


def _loss_warnings(data: xr.Dataset, planned: MixedDesign, design: MixedDesign) -> list[str]:
    """Return warnings about the levels that rejection emptied, and about missing measures."""
    warnings = [
        f"No trial is left with {after.name} {listing(lost)}, so the model was fitted without it."
        for before, after in zip(planned.model.predictors, design.model.predictors, strict=True)
        if (lost := [level for level in before.levels if level not in after.levels])
    ]
    if "lacks_value" in data and (n := int(data["lacks_value"].sum())):
        warnings.append(
            f"For lack of a value (no peak, onset or area), {n:,} of the observations were left "
            "out of the model. If such losses depend on the condition, the estimate may be biased."
        )
    return warnings


def _sentence(result: xr.Dataset, design: MixedDesign, reml: bool, noun: str) -> str:
    """Return the sentences for the history, from which the methods text is made."""
    criterion = "restricted maximum likelihood" if reml else "maximum likelihood"
    how = f"a t test, {SIDES['both']}," if len(design.weights) == 1 else "an F test"
    fitted = (result["statistic"].notnull() | result["unconverged"]).any(TIME).values
    extent = extent_text(result.isel({CHANNEL: fitted}) if fitted.any() else result)
    extent = extent.removeprefix("in that measure ")
    left_out = ""
    with_fit = set(channel_names(result, fitted))
    without = [name for name in channel_names(result) if name not in with_fit]
    if without and "(all but " not in extent:
        left_out = f"No model was fitted at {listing(without, 300)} (flat, missing or marked bad). "
    return (
        f"Fitted the linear mixed model “{result.attrs['formula']}” "
        f"({results.sample_text(design, noun)}) {extent} by {criterion}, and tested "
        f"{design.text} by {how} with Satterthwaite's degrees of freedom. "
        f"{left_out}{result.attrs['fit_text']}"
    )
