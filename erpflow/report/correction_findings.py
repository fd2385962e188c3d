"""Say what each correction of a test found, and claim only what that correction guarantees."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.axes import fold
from erpflow.core.chance import tests_chance
from erpflow.core.errors import counted, listing
from erpflow.core.holds import is_measure
from erpflow.engine.evidence import lacks_relabellings
from erpflow.engine.tables import labels, milliseconds, plane
from erpflow.engine.tables.effects import clusters_table, methods_table, outright_rejections
from erpflow.ops.inference.correction_methods import METHODS
from erpflow.ops.inference.equivalence import tests_equivalence
from erpflow.ops.inference.result import is_signed
from erpflow.report import extents
from erpflow.report.chance_wording import effect_claim, estimate_text, sign_word
from erpflow.report.findings_types import Verdict
from erpflow.report.number_format import capitalised, number, p_value, percent
from erpflow.report.paper_findings import (
    channel_verdicts,
    equivalence_verdict,
    has_one_site_per_measure,
)
from erpflow.report.paper_wording import conclusion, state_test
from erpflow.report.spectral_wording import (
    blur_caution,
    has_times,
    tests_baseline,
    why_zero_is_no_null,
)
from erpflow.report.whole_maps import holds_scores, of_whole_maps, point_noun, tests_the_maps

UNCORRECTED_ALPHA = 0.05


def method_verdicts(result: xr.Dataset) -> list[Verdict]:
    """Return one verdict per correction of a result that holds one family of tests.

    Without a correction, there is a single verdict on the uncorrected test.
    """
    verdicts = _verdicts(fold(result))
    if why := why_zero_is_no_null(result):
        text = f"No conclusion is drawn from this test against zero, as {why}."
        return [Verdict(verdict.method, False, text) for verdict in verdicts]
    caution = blur_caution(result)
    return [
        replace(one, claim=f"{one.claim} {caution}".strip()) if one.evidence else one
        for one in verdicts
    ]


def _verdicts(result: xr.Dataset) -> list[Verdict]:
    if is_measure(result) and result["statistic"].count() == 1:
        return _single_channel_verdicts(result)
    if "method" not in result.dims and has_one_site_per_measure(result):
        return channel_verdicts(result) or [_uncorrected_verdict(result)]
    if tests_equivalence(result):
        return [
            equivalence_verdict(result, _describe_method(row), str(row.method))
            for row in methods_table(result).itertuples()
        ] or [equivalence_verdict(result, "Uncorrected", None), *channel_verdicts(result)]
    clusters = clusters_table(result)
    verdicts = [
        _missing_verdict(result, row)
        or (
            _cluster_verdict(result, row, clusters[clusters["method"] == row.method])
            if row.kind == "cluster"
            else _pointwise_verdict(result, row)
        )
        for row in methods_table(result).itertuples()
    ]
    return verdicts or [_uncorrected_verdict(result), *channel_verdicts(result)]


def _single_channel_verdicts(result: xr.Dataset) -> list[Verdict]:
    """A measure at one channel has nothing to correct over, so its test is stated in full."""
    point = result.isel(channel=int(np.nanargmax(plane(result["statistic"]))), time=0)

    def verdict(method: str, p: float, alpha: float) -> Verdict:
        return Verdict(method, p <= alpha, conclusion(point, p, alpha))

    verdicts = []
    for method in methods_table(result).itertuples():
        if missing := _missing_verdict(result, method):
            verdicts.append(missing)
        elif np.isfinite(p := float(method.smallest_p_adjusted)):
            verdicts.append(verdict(_describe_method(method), p, result.attrs["alpha"]))
        else:
            verdicts.append(_pointwise_verdict(result, method))
    name = f"{'Equivalence' if tests_equivalence(result) else result.attrs['statistic_name']} test"
    return verdicts or [verdict(name, point["p"].item(), UNCORRECTED_ALPHA)]


def _missing_verdict(result: xr.Dataset, method: Any) -> Verdict | None:
    """Return the verdict of a correction that could not have found any effect, or else None."""
    if lacks_relabellings(result, method.kind):
        why = "there are too few relabellings for any p to reach alpha"
    elif np.isnan(method.smallest_p_adjusted) and not method.n_outright:
        why = "its settings allow no significant result in these data (see the warning)"
    else:
        return None
    text = f"This could not be tested, because {why}. That says nothing for or against an effect."
    return Verdict(_describe_method(method), False, text)


def _describe_method(method: Any) -> str:
    """Describe the method in words, after the name that the recipe gave it, if any."""
    if method.method != method.kind:
        return f"{method.method}, {method.description}"
    return capitalised(method.description)


def _where_or_when(result: xr.Dataset) -> str:
    if is_measure(result):
        return "at which channels"
    if not has_times(result):
        return "at which channels or frequencies"
    if plural := extents.axis_plural(result):
        return f"{'when' if of_whole_maps(result) else 'where, when'} or at which {plural}"
    return "when" if of_whole_maps(result) else "where or when"


def _cluster_verdict(result: xr.Dataset, method: Any, clusters: pd.DataFrame) -> Verdict:
    found = clusters[clusters["significant"].astype(bool)]
    what = effect_claim(result, found["mass"].to_numpy(float))
    if clusters.empty:
        return Verdict(_describe_method(method), False, f"No evidence {what}: no cluster formed.")
    tally = f"{len(found) or 'none'} of {counted(len(clusters), 'cluster')} significant"
    tally += f", smallest p = {p_value(clusters['p_adjusted'].min())}"
    if found.empty:
        return Verdict(_describe_method(method), False, f"No evidence {what} ({tally}).")
    if holds_scores(result):
        return Verdict(_describe_method(method), True, f"There is evidence of an effect ({tally}).")
    best = found.iloc[0]
    sign = f"is {sign_word(result, best['mass'])} and "
    when = extents.during(result, best["start_ms"], best["end_ms"])
    text = (
        f"There is evidence {what} ({tally}). The strongest cluster "
        f"{sign if is_signed(result) else ''}lies"
        f"{when}{extents.cluster_extent(result, method.method, best['cluster'])}."
    )
    claim = f"A cluster's p does not establish {_where_or_when(result)} the effect occurs."
    return Verdict(_describe_method(method), True, text, claim)


def _pointwise_verdict(result: xr.Dataset, method: Any) -> Verdict:
    significant = plane(result["significant"].sel({"method": method.method}))
    supported = significant & ~outright_rejections(result, method.method)
    what = effect_claim(result, plane(result["statistic"])[supported])
    outright_text, noun = "", point_noun(result)
    if method.n_outright:
        which = noun if method.n_outright == 1 else counted(method.n_outright, noun)
        outright_text = (
            f" The method {'also ' if supported.any() else ''}rejects the strongest {which} "
            "outright, whatever the data; that is no evidence of an effect."
        )
    if not supported.any():
        p = p_value(method.smallest_p_adjusted)
        text = f"No evidence {what}" + (f" (smallest adjusted p = {p})." if p else ".")
        return Verdict(_describe_method(method), False, text + outright_text)
    if holds_scores(result):
        text = f"There is evidence of an effect (p = {p_value(method.smallest_p_adjusted)})."
        return Verdict(_describe_method(method), True, text)
    times = milliseconds(result["time"])[supported.any(axis=0)]
    rows = np.asarray(supported.any(axis=1))
    where = f",{extents.on_channels(result, rows)}{extents.during(result, times[0], times[-1])}"
    where += extents.along_axis(result, rows)
    if (np.diff(np.flatnonzero(supported.any(axis=0))) > 1).any() or extents.has_axis_gaps(
        result, rows
    ):
        where += ", with gaps"
    if is_measure(result):
        where = f" ({listing(np.array(labels(result, 'channel'))[supported.any(axis=1)], 6)})"
    text = (
        f"{supported.sum():,} of {counted(method.n_tested, noun)} "
        f"{'is' if supported.sum() == 1 else 'are'} significant{where}; "
        f"{_describe_strongest(result, supported, method.method)}.{outright_text}"
    )
    if method.kind == "tfce" or tests_chance(result) or tests_baseline(result):
        text = f"There is evidence {what}: {text}"
    return Verdict(_describe_method(method), True, text, _guarantee(result, method))


def _describe_strongest(result: xr.Dataset, among: np.ndarray, method: str) -> str:
    strength = np.where(among, np.abs(plane(result["statistic"])), -1)
    channel, sample = np.unravel_index(strength.argmax(), strength.shape)
    point = result.isel(channel=channel, time=sample)
    p = float(point["p_adjusted"].sel({"method": method}))
    if is_measure(result):
        caution = ". Picked as the strongest, it may be overstated, and its interval is uncorrected"
        text = f"the strongest is {point['channel'].item()}: {state_test(point, p, 'adjusted p')}"
        return text + caution if "estimate" in point else text
    size = ""
    if "estimate" in point:
        size = f"{estimate_text(result, float(point['estimate']), point['unit'].item())}, "
    if "r" in point:
        size = f"coefficient {number(float(point['estimate']))}, "
        size += f"partial r = {number(float(point['r']))}, "
    if tests_the_maps(result):
        unit = "" if result.attrs["rests_on_gfp"] else f" {point['unit'].item()}"
        size = f"dissimilarity {number(float(point['dissimilarity']))}{unit}, "
    share = ""
    if "partial_eta_squared" in point:
        share = f"partial η² = {float(point['partial_eta_squared']):.2f}, "
    return (
        f"the strongest of them is at {extents.point_words(result, int(channel), int(sample))} "
        f"({size}{result.attrs['statistic_name']} = {number(float(point['statistic']))}, "
        f"{share}adjusted p = {p_value(p)})"
    )


def _guarantee(result: xr.Dataset, method: Any) -> str:
    rate, noun = percent(method.alpha), point_noun(result)
    if result.attrs.get("doubts") and method.kind != "tfce":
        return f"Its rate of false positives may be above {rate} in these data."
    if method.kind.startswith("fdr"):
        return f"On average, up to {rate} of such {noun}s are false; none is assured alone."
    if method.kind == "gfwer" and method.n_outright:
        allowed = counted(method.n_outright, "false positive")
        return f"The chance of more than {allowed} is held to {rate}."
    no_timing = method.kind == "cluster_depth" and is_measure(result)
    if no_timing or method.kind in ("tmax", "gfwer", "bonferroni", "holm"):
        return f"The chance of even one false positive is held to {rate}."
    if method.kind in METHODS and METHODS[method.kind].needs_residuals:
        return (
            f"The chance of even one false positive is held to {rate}, {noun} by {noun}. This is "
            "parametric: it assumes Gaussian noise."
        )
    if method.kind == "cluster_depth":
        return (
            f"The chance of even one false positive is held to {rate}, {noun} by {noun}, so this "
            "supports claims about timing."
        )
    if method.kind == "tfce":
        return (
            f"A {noun}'s score draws on its neighbours, so this does not establish exactly "
            f"{_where_or_when(result)} the effect occurs."
        )
    return ""


def _uncorrected_verdict(result: xr.Dataset) -> Verdict:
    tested, below = int(result["p"].notnull().sum()), int((result["p"] <= UNCORRECTED_ALPHA).sum())
    if tested == 1:
        p = float(result["p"].min())
        what = "score" if holds_scores(result) else f"one tested {point_noun(result)}"
        text = f"The {what} has an uncorrected p of {p_value(p)}."
        return Verdict("Uncorrected", p <= UNCORRECTED_ALPHA, text)
    text = (
        f"The uncorrected p is at most {UNCORRECTED_ALPHA} at {below:,} of "
        f"{counted(tested, point_noun(result))}. "
        f"About {percent(UNCORRECTED_ALPHA)} would pass by chance alone, often "
        f"{'in long runs' if has_times(result) else 'together'}, so "
        "this does not show an effect. Add `correct` to the step to draw a conclusion."
    )
    return Verdict("Uncorrected", False, text)
