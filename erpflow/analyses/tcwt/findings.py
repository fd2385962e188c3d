"""Describe a t-CWT result in plain words. Only held-out trials and tests count as evidence."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from erpflow.analyses.tcwt.apply import is_combined
from erpflow.analyses.tcwt.tables import classifiers, has_equal_priors, subjects_table
from erpflow.core.errors import counted, listing
from erpflow.engine.tables import labels, milliseconds
from erpflow.plugins import Finding, Summary, Verdict
from erpflow.report.number_format import number, p_value, percent, span
from erpflow.report.summary import describe_doubts

_HELD_OUT, _BIASED = "Held-out classification", "Training trials (biased)"
_NO_EVIDENCE = "The models were fitted to these very trials, so this is no evidence."
_TESTS = {
    "hotelling_p": "Hotelling's T² on split halves",
    "randomisation_p": "Randomisation test",
    "tmax_p": "tmax over the scalograms",
}
_WHY_MISSING = {
    "hotelling_p": "the earlier half selected no component, or too few trials could be compared",
    "randomisation_p": "there are too few relabellings to reach alpha",
    "tmax_p": "there are too few relabellings to reach alpha",
    "error_p": "the classes could not be compared within subjects or blocks",
}


def _why_missing(name: str, result: xr.Dataset) -> str:
    """Return a clause that says why the test whose p is called `name` has no result."""
    whole = result.attrs.get("relabelled_whole")
    if whole and name in ("hotelling_p", "error_p"):
        return f"each {whole} has only one class"
    return _WHY_MISSING[name]


def _unreachable(result: xr.Dataset) -> list[str]:
    """Return the names of the p-values that cannot reach alpha with so few resamples."""
    resamples = result.attrs.get("resamples", 0)
    too_few = resamples and result.attrs["alpha"] * (resamples + 1) < 1 - 1e-9
    return ["randomisation_p", "tmax_p"] if too_few else []


def summarise_tcwt(step: str, result: xr.Dataset) -> Summary:
    """Summarise a t-CWT result for the report.

    A single model is described in full. For one model per subject, the summary gives the median and
    range of their accuracy, and the number of subjects who show an effect.
    """
    frame, alpha = subjects_table(result), result.attrs["alpha"]
    frame = frame.assign(**dict.fromkeys(_unreachable(result), np.nan))
    times, levels = milliseconds(result["time"]), labels(result, "level")
    several, n = "subject" in result.dims, len(set(labels(result, "score_subject")))
    models_text = f"One model for {counted(n, 'subject')}"
    if several:
        models_text = f"A model for each of {counted(n, 'subject')}"
    basis = [
        f"{models_text}, on {counted(result.sizes['channel'], 'channel')} "
        f"{span(times[0], times[-1])}, validated by {result.attrs['validation']}, "
        f"at alpha = {alpha:g}."
    ]
    if len(levels) == 1:
        basis.append(
            f"The trials of {levels[0]} are tested against zero: a negative score is an error."
        )
    if n_filters := result.attrs.get("spatial_filters"):
        basis.append(f"The channels are combined by {counted(n_filters, 'spatial filter')}.")
    if is_combined(result):
        basis.append(
            "The trials are scored by the combined classifier, which also reads covariances. Its "
            "accuracy can therefore come from a difference in variance, and is no evidence that "
            "the ERPs differ. The other tests are about the ERPs."
        )
    if n > 1 and not several:
        basis.append("Its tests are over trials, so they make no claim about the population.")
    if within := result.attrs.get("blocks"):
        basis.append(f"The classes are compared within each {' and '.join(within)}.")
    verdicts = (
        _verdicts_of_subject_models(result, frame, alpha)
        if several
        else _verdicts_of_one_model(result, frame, alpha)
    )
    basis += describe_doubts(result)
    return Summary(step, f"t-CWT of {result.attrs['contrast']}", basis, verdicts)


def _verdicts_of_one_model(result: xr.Dataset, frame: pd.DataFrame, alpha: float) -> list[Verdict]:
    row = frame.iloc[0]
    has_model = bool(row["n_selected"]) or is_combined(result)
    found = bool(row["error_p"] <= alpha and has_model)
    lead = "The trials are classified better than chance."
    if np.isnan(row["error_p"]):
        lead = f"The error rate could not be tested, because {_why_missing('error_p', result)}."
        if np.isnan(row["error_rate"]):
            return [Verdict(_HELD_OUT, False, lead), *_test_verdicts(result, row, alpha)]
    elif not has_model:
        lead = "No evidence of an effect: no component was selected, as is usual without one."
    elif not found:
        lead = "No evidence that the error rate is below chance."
    rate = percent(row["error_rate"])
    balanced = percent(float(result["class_error_rate"].mean()))
    if balanced != rate and has_equal_priors(result):
        rate += f", or {balanced} as the mean of the classes"
    text = (
        f"{lead} On {counted(int(row['n_scored']), 'held-out trial')}, the AUC is {row['auc']:.3f} "
        f"and the error rate is {rate} (chance {percent(row['chance_rate'])}, "
        f"binomial p = {p_value(row['error_p']) or 'none'})."
    )
    if frame["error_p"].iloc[1:].count():
        passed = (frame["error_p"].iloc[1:] <= alpha).sum()
        text += (
            f" Taken singly, {passed} of {len(frame) - 1} subjects have p ≤ {alpha:g}, uncorrected."
        )
    verdicts = [Verdict(_HELD_OUT, found, text), *_test_verdicts(result, row, alpha)]
    biased = f"The biased error rate is {percent(row['error_rate_biased'])}."
    claim = _NO_EVIDENCE.replace("models were", "model was")
    return [*verdicts, Verdict(_BIASED, False, biased, claim)]


def _test_verdicts(result: xr.Dataset, row: pd.Series, alpha: float) -> list[Verdict]:
    return [_test_verdict(result, name, row, alpha) for name in _TESTS if name in row]


def _test_verdict(result: xr.Dataset, name: str, row: pd.Series, alpha: float) -> Verdict:
    method = _TESTS[name]
    if np.isnan(p := row[name]):
        return Verdict(method, False, f"The test could not run: {_why_missing(name, result)}.")
    statistic = ""
    if name == "hotelling_p":
        statistic = f"T² = {number(row['hotelling_t2'])}, "
    elif name == "tmax_p":
        statistic = f"largest |t| = {number(row['tmax'])}, "
    lead = "There is evidence" if p <= alpha else "No evidence"
    return Verdict(method, bool(p <= alpha), f"{lead} of an effect ({statistic}p = {p_value(p)}).")


def _verdicts_of_subject_models(
    result: xr.Dataset, frame: pd.DataFrame, alpha: float
) -> list[Verdict]:
    """Return the verdicts for one model per subject.

    There is evidence if more subjects are significant than chance would give, by a binomial test. A
    Bonferroni correction is not used, because a few hundred relabellings cannot reach its level.
    """

    def count_significant(method: str, name: str, before: str = "The", after: str = "") -> Verdict:
        """Count the subjects whose p is at most alpha, and return the verdict on that count."""
        p, why = frame[name], _why_missing(name, result)
        if not p.count():
            return Verdict(method, False, f"{before} test could not run in any subject: {why}.")
        passed = int((p <= alpha).sum())
        found = passed > 0 and bool(special.bdtrc(passed - 1, int(p.count()), alpha) <= alpha)
        tested = counted(int(p.count()), "subject")
        text = f"{before} p is at most {alpha:g} in {passed or 'none'} of {tested}"
        if passed:
            text += ", which is more than chance would give" if found else ", as may be by chance"
        if untested := int(p.isna().sum()):
            text += f". The test could not run in {untested} more: {why}"
        return Verdict(method, found, f"{text}.{after}")

    empty, empty_text = frame.loc[frame["n_selected"] == 0, "subject"], ""
    if len(empty) and not is_combined(result):
        empty_text = (
            f" No component was selected for {counted(len(empty), 'subject')} ({listing(empty)}), "
            "as is usual without an effect."
        )
    spread = (
        f"The median AUC is {_median_and_range(frame['auc'], '{:.3f}'.format)} and the median "
        f"error rate is {_median_and_range(frame['error_rate'], percent)}, where chance is "
        f"{_median_and_range(frame['chance_rate'], percent)}. The binomial"
    )
    biased = (
        f"The median biased error rate is {_median_and_range(frame['error_rate_biased'], percent)}."
    )
    return [
        count_significant(_HELD_OUT, "error_p", spread, empty_text),
        *(count_significant(method, name) for name, method in _TESTS.items() if name in frame),
        Verdict(_BIASED, False, biased, _NO_EVIDENCE),
    ]


def _median_and_range(values: pd.Series, text: Callable[[float], str]) -> str:
    low, middle, high = (text(value) for value in (values.min(), values.median(), values.max()))
    return middle if low == high else f"{middle} (range {low} to {high})"


def evidence(result: xr.Dataset) -> list[Finding]:
    """Return one finding per model and test."""
    tests = {
        "randomisation_p": "randomisation",
        "tmax_p": "tmax",
        "hotelling_p": "Hotelling",
        "error_p": "binomial",
    }
    alpha, per_subject = float(result.attrs["alpha"]), "subject" in result.dims
    missing = _unreachable(result)
    return [
        Finding(
            name if per_subject else "", test, np.nan if p in missing else float(model[p]), alpha
        )
        for name, model in classifiers(result).items()
        for p, test in tests.items()
        if p in model
    ]
