"""State the finding of `microstates` in one sentence."""

import numpy as np
import xarray as xr

from erpflow.analyses.microstates import tables
from erpflow.core.errors import counted
from erpflow.plugins import Headline
from erpflow.report.headline_wording import Outcome, headline, weigh
from erpflow.report.number_format import p_is, percent


def headlines(result: xr.Dataset) -> list[Headline]:
    """Say whether the conditions' microstates differ, or else how much variance they explain."""
    states, attrs = counted(result.sizes["state"], "microstate"), result.attrs
    if "measure_p" not in result:
        share = percent(float(np.nanmedian(result["r2_backfit"].values)))
        if "subject" in result.dims:
            states, share = f"{states} per subject", f"a median of {share}"
        text = f"A model of {states} explains {share} of the variance; no difference was tested."
        return [Headline(text, False)]
    topic = attrs["contrast"]
    if attrs.get("biased"):
        text = (
            f"no conclusion is drawn, because the test of the {states} is biased (see the warnings)"
        )
        return [headline(result, topic, text, False)]
    tests = tables.tests_table(result)
    outcome = Outcome("the randomisation test", None)
    # Every flip of signs has a mirror image with the same two-sided statistic.
    is_mirrored = attrs["enumerated"] and attrs["design"] != "independent"
    too_few = (2 if is_mirrored else 1) / attrs["n_resamples"] > attrs["alpha"]
    if tests["significant"].any() or (tests["p_overall"].count() and not too_few):
        figure = (
            f"smallest {p_is(tests['p_overall'].min())}, corrected over "
            f"{counted(int(tests['p_overall'].count()), 'comparison')} of {states}"
        )
        outcome = Outcome(outcome.method, bool(tests["significant"].any()), figure)
    text, evidence = weigh([outcome], "that the microstates differ")
    if evidence and attrs["applied"] and not attrs["refitted"]:
        text += ", unless the maps were fitted to the grand averages of these same data"
    return [headline(result, topic, text, evidence)]
