"""State the finding of a t-CWT result in one sentence. Only held-out trials and tests count."""

import xarray as xr

from erpflow.analyses.tcwt.apply import is_combined
from erpflow.analyses.tcwt.findings import evidence, summarise_tcwt
from erpflow.analyses.tcwt.tables import subjects_table
from erpflow.core.errors import counted
from erpflow.engine.tables import labels
from erpflow.plugins import Headline
from erpflow.report.headline_wording import Outcome, headline, weigh
from erpflow.report.number_format import p_is

# For each test in `evidence`: the method of its verdict, and its name within a sentence.
_TESTS = {
    "binomial": ("Held-out classification", "t-CWT classification of held-out trials"),
    "Hotelling": ("Hotelling's T² on split halves", "Hotelling's T²"),
    "randomisation": ("Randomisation test", "the randomisation test"),
    "tmax": ("tmax over the scalograms", "tmax"),
}


def headlines(result: xr.Dataset) -> list[Headline]:
    """Say whether held-out trials are classified better than chance, and whether the tests agree."""
    found = {verdict.method: verdict.evidence for verdict in summarise_tcwt("", result).verdicts}
    findings, auc = evidence(result), subjects_table(result)["auc"]
    several, outcomes = "subject" in result.dims, []
    for test, (method, name) in _TESTS.items():
        if method not in found:
            continue
        if test == "binomial" and is_combined(result):
            name = "the combined classifier on held-out trials"
        p = [finding.p for finding in findings if finding.method == test and finding.p >= 0]
        if not p:
            outcomes.append(Outcome(name, None))
            continue
        figure, alpha = p_is(p[0]), result.attrs["alpha"]
        if several:
            passed = sum(value <= alpha for value in p)
            figure = f"p ≤ {alpha:g} in {passed or 'none'} of {counted(len(p), 'subject')}"
        if test == "binomial":
            size = f"median AUC {auc.median():.2f}" if several else f"AUC {auc.iloc[0]:.2f}"
            figure = f"{size}, {figure}"
        outcomes.append(Outcome(name, found[method], figure))
    text, is_evident = weigh(outcomes)
    if not several and len(set(labels(result, "score_subject"))) > 1:
        text += "; the tests are over trials, so they make no claim about the population"
    return [headline(result, result.attrs["contrast"], text, is_evident)]
