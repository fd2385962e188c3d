"""Describe a result of `microstates` in plain words.

Only the overall p counts as evidence. It is corrected over all states, measures and transitions.
"""

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.microstates import tables
from erpflow.analyses.microstates.criteria import CRITERIA
from erpflow.analyses.microstates.dynamics import describe_dynamics, describe_dynamics_tests
from erpflow.analyses.microstates.map_findings import describe_names, describe_subjects
from erpflow.core.errors import counted, listing
from erpflow.engine.evidence import smallest_p_value
from erpflow.engine.tables import milliseconds
from erpflow.plugins import Finding, Summary, Verdict
from erpflow.report.number_format import capitalised, number, p_value, percent, span
from erpflow.report.summary import describe_doubts

MEASURE_NAMES = {
    "onset": "Onset",
    "offset": "Offset",
    "duration": "Duration",
    "coverage": "Coverage",
    "occurrence": "Occurrence",
    "mean_gfp": "Mean GFP",
    "gev": "GEV",
    "transition": "Transitions",
}
REFITTED = (
    "The maps were fitted anew for each relabelling, so the test can show that the conditions' "
    "microstates differ, but it names the state only descriptively."
)
_FITTED_ON = {"averages": "grand averages", "samples": "samples", "peaks": "GFP peaks"}
_MOST_NAMED = 4


def summarise_microstates(step: str, result: xr.Dataset) -> Summary:
    """Summarise how much variance the states explain, and whether the conditions differ."""
    topic = counted(result.sizes["state"], "microstate")
    basis = [_describe_data(result), _describe_origin(result), _describe_variance(result)]
    if "subject" in result.dims:
        topic += " for each subject"
    basis += [*describe_subjects(result), describe_names(result)]
    basis += describe_dynamics(result)
    if "measure_p" not in result:
        return Summary(step, topic, [*basis, "No difference was tested."])
    if result.attrs.get("biased"):
        return Summary(
            step, topic, [*basis, "The test is biased (see the warnings), so no claim is made."]
        )
    tests = tests_for_display(result)
    verdicts = [
        _measure_verdict(result, str(n), own) for n, own in tests.groupby("measure", sort=False)
    ]
    return Summary(
        step,
        f"{topic}, {result.attrs['contrast']}",
        [
            *basis,
            *_describe_test(result),
            *describe_dynamics_tests(result),
            *describe_doubts(result),
        ],
        [_overall_verdict(result, tests), *verdicts],
    )


def tests_for_display(result: xr.Dataset) -> pd.DataFrame:
    """Return the table of tests in the form that the report shows.

    Shares are given in percentage points, and transitions are written as A → B.
    """
    tests = tables.tests_table(result)
    shares, moves = tests["unit"] == "share", tests["measure"] == "transition"
    tests.loc[shares, "estimate"] *= 100
    tests.loc[moves, "state"] += " → " + tests.loc[moves, "next_state"]
    tests["unit"] = tests["unit"].replace({"share": "percentage points", "1/s": "per second"})
    return tests


def _describe_data(result: xr.Dataset) -> str:
    filled = result["cell_seconds"].values > 0
    subjects = counted(len(set(result["cell_subject"].values[filled])), "subject")
    channels = counted(result.sizes["channel"], "channel")
    polarity = f"{'ignoring' if result.attrs['polarity'] == 'ignore' else 'keeping'} polarity"
    if result.attrs["continuous"]:
        seconds = number(float(result["cell_seconds"].sum()), 1)
        return f"They label {seconds} s of {subjects} on {channels}, {polarity}."
    times = milliseconds(result["trace_time"])
    return f"They label the epochs of {subjects} on {channels} {span(times[0], times[-1])}, {polarity}."


def _describe_origin(result: xr.Dataset) -> str:
    if result.attrs["applied"]:
        return "The maps come from another step, and were not fitted here."
    tried = result["candidate"].values
    if tried.size == 1:
        return "Their number was given, not estimated."
    name, averaging = result.attrs.get("criterion", "mcv"), ""
    if "subject" in result.dims or "subject_maps" in result:
        averaging = f", as a {'' if name == 'silhouette' else 'geometric '}mean over subjects"
    return (
        f"Of {tried[0]} to {tried[-1]} states, this number has {CRITERIA[name].winner}{averaging}."
    )


def _describe_variance(result: xr.Dataset) -> str:
    def share(name: str) -> str:
        """Format a share of variance, as a median and range if it differs between subjects."""
        values = result[name].values.ravel()
        low, middle, high = (percent(q) for q in np.nanquantile(values, [0, 0.5, 1]))
        return middle if low == high else f"a median of {middle} (range {low} to {high})"

    if result.attrs["applied"]:
        return f"Back-fitted, they explain {share('r2_backfit')} of the variance of all the data."
    fitted_on = _FITTED_ON[result.attrs["fit_on"]]
    if "subject_maps" in result:
        return (
            f"The subjects' own maps explain {share('subject_r2')} of the variance of their "
            f"{fitted_on.removeprefix('grand ')}. Back-fitted, the group's maps explain "
            f"{share('r2_backfit')} of the variance of all the data."
        )
    if "subject" in result.dims:
        fitted_on = fitted_on.removeprefix("grand ")
    return (
        f"The maps explain {share('r2')} of the variance of the {fitted_on} that they were fitted "
        f"to and, back-fitted, {share('r2_backfit')} of the variance of all the data."
    )


def _describe_test(result: xr.Dataset) -> list[str]:
    attrs = result.attrs
    how = f"all {attrs['n_resamples']:,} relabellings"
    if not attrs["enumerated"]:
        how = f"a random sample of {attrs['n_resamples']:,} relabellings, the observed one included"
    return [
        f"{capitalised(attrs['design'])} two-sided randomisation test over subjects "
        f"(n = {int(result['measure_n'].max()):,}) at alpha = {attrs['alpha']:g}, with {how}.",
        "Evidence rests on the overall p, which is corrected over all states, measures and "
        "transitions; the p within a measure is corrected over its states only.",
    ]


def _overall_verdict(result: xr.Dataset, tests: pd.DataFrame) -> Verdict:
    method, tested = "All measures together", int(tests["p_overall"].count())
    if not tested:
        return Verdict(method, False, "Too few subjects have a value for any comparison.")
    found, least = int(tests["significant"].sum()), p_value(tests["p_overall"].min())
    counts_text = f"{found or 'none'} of {counted(tested, 'comparison')} significant, "
    counts_text += f"smallest overall p = {least}"
    if not found:
        return Verdict(method, False, f"No evidence that the microstates differ ({counts_text}).")
    claim = f"The chance of even one false positive is held to {percent(result.attrs['alpha'])}"
    if result.attrs["applied"]:
        claim += (
            ", unless the maps were fitted to these data's grand averages: then this is no evidence"
        )
    claim = REFITTED if result.attrs["refitted"] else f"{claim}."
    if result.attrs.get("doubts"):
        claim = "This may be a false finding: see the warnings."
    return Verdict(
        method, True, f"There is evidence that the microstates differ ({counts_text}).", claim
    )


def _measure_verdict(result: xr.Dataset, measure: str, tests: pd.DataFrame) -> Verdict:
    method, prefix = MEASURE_NAMES[measure], "" if measure == "transition" else "state "
    tested = tests.dropna(subset="p_overall").sort_values("t", key=abs, ascending=False)
    if tested.empty:
        return Verdict(method, False, "Not tested: too few subjects have a value.")
    untested = ""
    if n := len(tests) - len(tested):
        what = counted(n, "transition" if measure == "transition" else "state")
        untested = f" Not tested, because too few subjects have a value: {what}."
    if tested["significant"].any():
        found = [
            f"{prefix}{row['state']} ({_with_sign(row['estimate'])} {row['unit']}, "
            f"overall p = {p_value(row['p_overall'])})"
            for row in tested[tested["significant"]].to_dict("records")
        ]
        lead = (
            "Descriptively, the difference shows in" if result.attrs["refitted"] else "Differs in"
        )
        return Verdict(method, True, f"{lead} {listing(found, _MOST_NAMED)}.{untested}")
    best = tested.iloc[0]
    text = f"No evidence of a difference (smallest overall p = {p_value(best['p_overall'])})."
    if best["p_within_measure"] <= result.attrs["alpha"]:
        text += (
            f" Within this measure the smallest p is {p_value(best['p_within_measure'])}, "
            "which counts only if the measure was chosen before seeing the results."
        )
    return Verdict(method, False, text + untested)


def _with_sign(value: float) -> str:
    return f"+{number(value)}" if value > 0 else number(value)


def evidence(result: xr.Dataset) -> list[Finding]:
    """Return the overall finding of the randomisation test, or none if there is no contrast."""
    if "measure_p_overall" not in result:
        return []
    p = [result[f"{name}_p_overall"].values.ravel() for name in ("measure", "transition")]
    return [
        Finding(
            "", "randomisation", smallest_p_value(np.concatenate(p)), float(result.attrs["alpha"])
        )
    ]
