"""Tabulate a result of `tcwt_test`, and describe it in plain words."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from erpflow.analyses.tcwt.hotelling import Hotelling
from erpflow.core.errors import counted
from erpflow.engine.tables import labels
from erpflow.ops.history_text import ALL_SUBJECTS
from erpflow.plugins import Finding, Headline, Summary, Verdict
from erpflow.report.headline_wording import Outcome, headline, weigh
from erpflow.report.number_format import number, p_is
from erpflow.report.summary import describe_doubts

_METHOD = "Hotelling's T² on a stored model's components"
_CLAIM = (
    "The test holds only if these data are independent of those that the model was fitted to. It "
    "does not say where or when the effect is, or that it has the model's direction."
)


def hotelling_table(result: xr.Dataset) -> pd.DataFrame:
    """Tabulate the tests, with one row per subject or one row for the group."""
    columns = ("n_units", "n_available", "n_tested", *Hotelling._fields[:-1])
    subjects = np.atleast_1d(result["subject"].values if "subject" in result else ALL_SUBJECTS)
    return pd.DataFrame(
        {"subject": [str(name) for name in subjects]}
        | {name: np.atleast_1d(result[name].values) for name in columns}
    )


def evidence(result: xr.Dataset) -> list[Finding]:
    """Return one finding per test."""
    families = labels(result, "subject") if "subject" in result.dims else [""]
    return [
        Finding(family, "Hotelling", float(p), float(result.attrs["alpha"]))
        for family, p in zip(families, hotelling_table(result)["hotelling_p"], strict=True)
    ]


def _outcome(result: xr.Dataset) -> Outcome:
    """Return what was found. Of several subjects, more must be significant than by chance."""
    frame, alpha = hotelling_table(result).dropna(), result.attrs["alpha"]
    if frame.empty:
        return Outcome(_METHOD, None)
    if "subject" not in result.dims:
        row = frame.iloc[0]
        figure = (
            f"T² = {number(row['hotelling_t2'])}, F({row['n_tested']}, {row['hotelling_df']:.0f}) "
            f"= {number(row['hotelling_f'])}, {p_is(row['hotelling_p'])}"
        )
        return Outcome(_METHOD, bool(row["hotelling_p"] <= alpha), figure)
    passed = int((frame["hotelling_p"] <= alpha).sum())
    found = passed > 0 and bool(special.bdtrc(passed - 1, len(frame), alpha) <= alpha)
    figure = f"p ≤ {alpha:g} in {passed or 'none'} of {counted(len(frame), 'subject')}"
    if passed:
        figure += ", which is more than chance would give" if found else ", as may be by chance"
    return Outcome(_METHOD, found, figure)


def summarise(step: str, result: xr.Dataset) -> Summary:
    """Summarise the tests for the report."""
    attrs, outcome, frame = result.attrs, _outcome(result), hotelling_table(result)
    units = counted(int(frame["n_units"].sum()), attrs["sampling_unit"])
    if "subject" in result.dims:
        units = f"the trials of each of {counted(len(frame), 'subject')}"
    basis = [
        f"The test is over {units}, at alpha = {attrs['alpha']:g}, in the components that a t-CWT "
        f"of {attrs['model_contrast']} selected."
    ]
    if attrs["sampling_unit"] == "trial":
        basis.append("A test over trials makes no claim about the population.")
    if within := attrs.get("blocks"):
        basis.append(f"The groups are compared within each {' and '.join(within)}.")
    verdict = Verdict(_METHOD, False, "The test could not run.")
    if outcome.found is not None:
        lead = "There is evidence" if outcome.found else "No evidence"
        verdict = Verdict(
            _METHOD, outcome.found, f"{lead} of an effect ({outcome.figure}).", _CLAIM
        )
    topic = f"Hotelling's test of {attrs['contrast']}"
    return Summary(step, topic, basis + describe_doubts(result), [verdict])


def headlines(result: xr.Dataset) -> list[Headline]:
    """State the finding in one sentence."""
    return [headline(result, result.attrs["contrast"], *weigh([_outcome(result)]))]
