"""Turn the options of back-fitting into a rule, and say what the rule did to the data."""

import math
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from erpflow.analyses.microstates.inputs import StateStudy
from erpflow.analyses.microstates.maths.segmentation import Rule, totals
from erpflow.analyses.microstates.options import Smoothing
from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.plugins import Time

MinDuration = Annotated[Time, Field(ge=0)]
_LONGEST_MIN_DURATION = 1.0  # seconds
_MUCH_LEFT_OUT = 0.2


def with_backfit(
    rule: Rule,
    study: StateStudy,
    smoothing: Smoothing | None,
    backfit: str,
    min_duration: float | None,
    edge_segments: str,
) -> Rule:
    """Check the options of back-fitting, and return the rule with them. No sample is read."""
    if backfit == "peaks":
        if smoothing and smoothing.penalty and smoothing.model_dump() != Smoothing().model_dump():
            raise ErpflowError(
                "`backfit: peaks` labels only the peaks of the GFP, and these are not smoothed.",
                "Remove `smoothing`. To get rid of short segments, set `min_duration`.",
                "smoothing",
            )
        rule = replace(rule.unsmoothed, at_peaks=True)
    seconds = min_duration or 0.0
    if seconds > _LONGEST_MIN_DURATION:
        raise ErpflowError(
            f"a minimum duration of {seconds:g} s is far longer than a microstate.",
            "A bare number counts seconds. Write the unit, as in `min_duration: 20 ms`.",
            "min_duration",
        )
    shortest = math.ceil(seconds * study.rate - 1e-6)
    if not study.continuous and shortest > (n := study.data.sizes["time"]):  # type: ignore[union-attr]
        raise ErpflowError(
            f"no segment can last {1000 * seconds:g} ms in epochs of {1000 * n / study.rate:g} ms.",
            "Lower `min_duration`, or widen the `window`.",
            "min_duration",
        )
    return replace(rule, shortest=shortest, drop_edges=edge_segments == "drop")


def rule_attrs(rule: Rule, rate: float) -> dict[str, Any]:
    """Return the attributes that record how the samples were labelled."""
    return {
        "backfit": "peaks" if rule.at_peaks else "samples",
        "min_duration": rule.shortest / rate,
        "edge_segments": "drop" if rule.drop_edges else "keep",
    }


def rule_sentences(rule: Rule, study: StateStudy) -> str:
    """Return the history's sentences on peaks, short segments and edges, each after a space."""
    text = ""
    if rule.at_peaks:
        text += (
            " Only the peaks of the global field power were labelled by the maps, and every other "
            "sample took the label of the nearest peak."
        )
    if rule.shortest:
        text += (
            f" Segments shorter than {1000 * rule.shortest / study.rate:.4g} ms "
            f"({counted(rule.shortest, 'sample')}) were removed, and their samples took the label "
            "of the nearest remaining segment."
        )
    if rule.drop_edges:
        ends = "an end of a recording, a gap" if study.continuous else "an end of an epoch"
        text += f" Segments that touched {ends} or unusable samples were left out of all measures."
    return text


def check_some_left(rule: Rule, sums: np.ndarray, left_out: np.ndarray) -> None:
    """Raise an error if there were usable samples, but the rule left all of them without a state."""
    if left_out.any() and not sums.any():
        cause, remedy = _cause_and_remedy(rule)
        raise ErpflowError(f"no sample keeps a state, because each lies {cause}.", remedy)


def left_out_warnings(
    rule: Rule, study: StateStudy, sums: np.ndarray, left_out: np.ndarray
) -> list[str]:
    """Warn of the cells in which the rule left many usable samples without a state.

    `sums` holds the tallies (cell, state, sum), and `left_out` the counts of samples (cell,).
    """
    share = left_out / np.maximum(totals(sums)[0] + left_out, 1)
    if not (many := share > _MUCH_LEFT_OUT).any():
        return []
    subjects, (cause, remedy) = study.cells()[1], _cause_and_remedy(rule)
    text = (
        f"Up to {share.max():.0%} of the usable samples of subject "
        f"{listing(dict.fromkeys(subjects[many]))} have no state, because they lie {cause}."
    )
    if rule.drop_edges:
        text += " An edge cuts long segments more often, so the remaining ones are too short."
    if (empty := share == 1).any():
        text += f" Subject {listing(dict.fromkeys(subjects[empty]))} has a level without measures."
    return [f"{text} {remedy}"]


def _cause_and_remedy(rule: Rule) -> tuple[str, str]:
    cases = [
        (rule.drop_edges, "in a segment that an edge cuts", "set `edge_segments: keep`"),
        (rule.shortest > 1, "in a stretch with only short segments", "lower `min_duration`"),
        (rule.at_peaks, "in a stretch without a GFP peak", "set `backfit: samples`"),
    ]
    causes, remedies = zip(*(texts for applies, *texts in cases if applies), strict=True)
    return " or ".join(causes), f"Use longer stretches of data, or {' or '.join(remedies)}."
