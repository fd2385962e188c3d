"""Describe a sweep in plain words.

A sweep shows how a finding depends on the choices in an analysis. It is never evidence of an
effect.
"""

import pandas as pd
import xarray as xr

from erpflow.analyses.robustness import sweep_tables
from erpflow.core.axes import AXES
from erpflow.core.errors import counted, listing
from erpflow.core.holds import is_measure
from erpflow.engine.tables import labels
from erpflow.plugins import Summary, Verdict
from erpflow.report.number_format import number, p_value, time

MOST_FINDINGS = 24
"""The report describes at most this many findings of a sweep or a calibration."""
NO_CHOOSING = "Do not pick a variant"
CHOOSING = (
    "Choosing among the variants after seeing these results voids their p-values. Report the "
    "analysis that was planned, with the sweep beside it."
)
NO_EVIDENCE = (
    "The variants share their data, so the number that are significant is no test, and is not "
    "itself evidence of an effect."
)


def summarise_sweep(step: str, result: xr.Dataset) -> Summary:
    """Summarise in how many variants each finding is significant."""
    if is_unaffected(result):
        verdict = Verdict("Not varied", False, unaffected_text(result))
        return Summary(step, topic_of_sweep(result), [], [verdict])
    n, failed = result.sizes["variant"], sum(map(bool, labels(result, "failure")))
    failures = f"; {failed:,} failed" if failed else ""
    basis = [
        f"The analysis was repeated in {counted(n, 'variant')} of "
        f"{listing(labels(result, 'parameter'))}{failures}."
    ]
    if not result["is_main"].any():
        basis.append("The main analysis is not among them.")
    basis += omitted_findings_note(result)
    verdicts = [Verdict(NO_CHOOSING, False, CHOOSING, NO_EVIDENCE)]
    verdicts += [Verdict(finding_name(one), False, tally(one)) for one in shown_findings(result)]
    return Summary(step, topic_of_sweep(result), basis, verdicts)


def is_unaffected(result: xr.Dataset) -> bool:
    """Return whether every variant is the same analysis as the main one, for this step."""
    return bool(result.attrs.get("unaffected"))


def unaffected_text(result: xr.Dataset) -> str:
    """Return the sentences that stand in place of a tally if no variant differs for this step."""
    return (
        f"The swept settings ({listing(labels(result, 'parameter'))}) do not affect this step. "
        "Every variant is the same analysis, so the sweep says nothing about its robustness."
    )


def topic_of_sweep(result: xr.Dataset) -> str:
    """Return a phrase that names the contrast, or else the step, whose variants were run."""
    return f"variants of {result.attrs.get('contrast', result.attrs['step'])}"


def shown_findings(result: xr.Dataset) -> list[xr.Dataset]:
    """Return the findings of a sweep or a calibration that the report has room for."""
    return sweep_tables.findings(result.isel(finding=slice(MOST_FINDINGS)))


def omitted_findings_note(result: xr.Dataset) -> list[str]:
    """Return a list with one sentence if the report leaves out some findings, or an empty list."""
    n = result.sizes["finding"]
    text = f"The first {MOST_FINDINGS} of {n:,} findings are described here; the tables have all."
    return [text] if n > MOST_FINDINGS else []


def finding_name(finding: xr.Dataset) -> str:
    """Return the name of a finding: its effect or subject, if it has one, and then its method."""
    return join_finding_name(
        *(str(finding[f"finding_{part}"].item()) for part in ("family", "method"))
    )


def join_finding_name(family: str, method: str) -> str:
    """Join the family (an effect or a subject, or empty) and the method into a finding's name."""
    return f"{family.replace(':', ' × ')}, {method}" if family else method


def lacks_correction(finding: xr.Dataset) -> bool:
    """Return whether the finding's p is the smallest of many uncorrected p-values.

    Such a p is no evidence of an effect.
    """
    uncorrected = finding["finding_method"].item() == "uncorrected"
    return uncorrected and not sweep_tables.has_one_point(finding)


def significance_label(finding: xr.Dataset) -> str:
    """Return the words that describe a variant whose p is at most alpha."""
    return "some uncorrected p ≤ alpha" if lacks_correction(finding) else "significant"


def anchor_text(finding: xr.Dataset) -> str:
    """Name the point at which estimates are compared, or return "" if no point was picked."""
    channel = str(finding["anchor_channel"].item())
    if sweep_tables.has_one_point(finding) or not channel:
        return ""
    when = f", {time(1000 * float(finding['anchor_time']))} ms"
    for name, value in sweep_tables.anchor_along(finding).items():
        along = f", {AXES[name].noun} {AXES[name].text(value)}"
        when = along if finding.sizes.get("time") == 1 else when + along
    return channel if is_measure(finding) else channel + when


def anchor_bias_note(finding: xr.Dataset) -> str:
    """Return a sentence that explains why the estimates at the anchor tend to be too large."""
    lacking = finding["smallest_p"].isnull() & finding["is_main"]
    whose = "the first variant with this finding" if lacking.any() else "the main analysis"
    return f"That point was picked as the strongest of {whose}, so estimates there tend to be too large."


def tally(finding: xr.Dataset) -> str:
    """Describe in how many variants a finding is significant, and what the variants rest on."""
    if is_unaffected(finding):
        return unaffected_text(finding)
    return " ".join([_count_and_estimates(finding), *sample_notes(finding)])


def sampled(result: xr.Dataset) -> str:
    """Return what a sweep's n counts: "subjects" or "trials"."""
    return "trials" if result.attrs.get("sampling_unit") == "trial" else "subjects"


def sample_notes(finding: xr.Dataset) -> list[str]:
    """Return sentences on the variants' n and warnings, and on those that are not tallied."""
    variants, notes = sweep_tables.variants_table(finding), []
    if not (n := variants.loc[variants["tallied"], "n"].dropna()).empty:
        notes.append(f"The tallied variants have {_sizes(n, finding)}.")
    if not (repeats := variants[variants["same_as"] != variants["variant"]]).empty:
        notes.append(
            f"Not counted again, being identical to another for this step: {_numbers(repeats)}."
        )
    if not (few := variants[variants["small_sample"]]).empty:
        n_found = int(few["significant"].sum())
        outcome = f"In {n_found:,} of these, p is at most alpha."
        if len(few) == 1:
            outcome = f"Its p is {'at most' if n_found else 'above'} alpha."
        notes.append(
            f"Not tallied, with only {_sizes(few['n'], finding)}: {_numbers(few)}. {outcome}"
        )
    if not (missing := variants[variants["smallest_p"].isna() & (variants["failure"] == "")]).empty:
        notes.append(f"Not tallied, as this test has no result there: {_numbers(missing)}.")
    if not (warned := variants[variants["warnings"] != ""]).empty:
        notes.append(f"The table of variants lists warnings for {_numbers(warned)}.")
    return notes


def _sizes(n: pd.Series, finding: xr.Dataset) -> str:
    largest = counted(int(n.max()), sampled(finding).removesuffix("s"))
    return largest if n.min() == n.max() else f"{n.min():,.0f} to {largest}"


def _numbers(variants: pd.DataFrame) -> str:
    return f"variant{'s' if len(variants) > 1 else ''} {listing(map(str, variants['variant']))}"


def _count_and_estimates(finding: xr.Dataset) -> str:
    variants = sweep_tables.variants_table(finding)
    tested, has_few = variants[variants["tallied"]], variants["small_sample"].any()
    if tested.empty:
        return f"No variant {'with a comparable sample ' if has_few else ''}has a result."
    n_distinct = variants["same_as"].nunique()
    noun = "variant" if n_distinct == len(variants) else "distinct variant"
    count = f"{int(tested['significant'].sum()):,} of {counted(len(tested), noun)}"
    if len(tested) < n_distinct:
        count += " with a result and a comparable sample" if has_few else " with a result"
    low, high = p_value(tested["smallest_p"].min()), p_value(tested["smallest_p"].max())
    p = "p" if sweep_tables.has_one_point(finding) else "smallest p"
    p += f" = {low}" if low == high else f" from {low} to {high}"
    text = f"Significant in {count} ({p}){_main_analysis_clause(tested)}."
    if lacks_correction(finding):
        text = (
            f"Some uncorrected p is at most alpha in {count}. That is expected by chance among many "
            "points, and shows nothing: add `correct` to the step."
        )
    if (estimates := tested["estimate"].dropna()).empty:
        return text
    low, high = number(estimates.min()), number(estimates.max())
    size = f"is {low}" if low == high else f"runs from {low} to {high}"
    size = f"{size} {tested['unit'].iloc[0]}".strip()
    if not (anchor := anchor_text(finding)):
        return f"{text} The estimate {size}."
    if len(estimates) < len(tested):
        size += f" in the {counted(len(estimates), 'variant')} covering it"
    return f"{text} At {anchor}, the estimate {size}. {anchor_bias_note(finding)}"


def _main_analysis_clause(tested: pd.DataFrame) -> str:
    main = tested.loc[tested["is_main"], "significant"]
    if main.empty:
        return ""
    if main.iloc[0]:
        return ", including the main analysis"
    return ", but not in the main analysis" if tested["significant"].any() else ""
