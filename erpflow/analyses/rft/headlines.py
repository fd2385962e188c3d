"""State the finding of a random-field test in one sentence."""

import xarray as xr

from erpflow.analyses.rft import tables
from erpflow.analyses.rft.findings import evidence
from erpflow.core.errors import counted
from erpflow.plugins import Headline
from erpflow.report.headline_wording import Outcome, headline, weigh
from erpflow.report.number_format import p_is, span


def headlines(result: xr.Dataset) -> list[Headline]:
    """Say whether and when the contrast differs from zero, and whether permutations agree."""
    p = {finding.method: finding.p for finding in evidence(result)}
    significant, alpha = result["significant"].values, result.attrs["alpha"]
    name = f"the T² test corrected with {result.attrs['threshold_by']}"
    outcomes = [Outcome(name, None)]
    if p["rft"] >= 0:  # It is NaN if no p could have reached alpha.
        outcomes = [Outcome(name, bool(significant.any()), f"smallest adjusted {p_is(p['rft'])}")]
    if "permutation" in p:
        found = p["permutation"] <= alpha if p["permutation"] >= 0 else None
        outcomes.append(Outcome("the permutation cross-check", found))
    text, is_evident = weigh(outcomes)
    if outcomes[0].found:
        runs = tables.intervals_table(result)
        text += f"; {significant.sum():,} of {counted(int(result['t2'].count()), 'sample')} "
        text += f"{'is' if significant.sum() == 1 else 'are'} significant, "
        text += span(runs["start_ms"].min(), runs["end_ms"].max())
        text += " with gaps" if len(runs) > 1 else ""
        if len(outcomes) > 1 and outcomes[1].found:
            lost = int((significant & ~(result["p_permutation"].values <= alpha)).sum())
            text += f", of which the cross-check does not confirm {lost:,}" if lost else ""
            is_evident = is_evident and lost < significant.sum()
    return [headline(result, result.attrs["contrast"], text, is_evident)]
