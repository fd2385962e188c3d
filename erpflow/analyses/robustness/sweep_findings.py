"""A sweep in plain words. It describes how a finding depends on choices, and is never evidence."""

import pandas as pd
import xarray as xr

from erpflow.analyses.robustness import sweep_tables
from erpflow.core.errors import counted, listing
from erpflow.core.holds import is_measure
from erpflow.engine.tables import labels
from erpflow.plugins import Summary, Verdict
from erpflow.report.number_format import number, p_value, time

MOST_FINDINGS = 24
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
    """In how many variants each finding is significant."""
    n, failed = result.sizes["variant"], sum(map(bool, labels(result, "failure")))
    basis = [
        f"The analysis was repeated in {counted(n, 'variant')} of "
        f"{listing(labels(result, 'parameter'))}{f'; {failed:,} failed' * bool(failed)}.",
        *["The main analysis is not among them."] * (not result["is_main"].any()),
        *capped(result),
    ]
    verdicts = [Verdict(NO_CHOOSING, False, CHOOSING, NO_EVIDENCE)]
    verdicts += [Verdict(finding_name(one), False, tally(one)) for one in shown_findings(result)]
    return Summary(step, topic_of_sweep(result), basis, verdicts)


def topic_of_sweep(result: xr.Dataset) -> str:
    """What was swept."""
    return f"variants of {result.attrs.get('contrast', result.attrs['step'])}"


def shown_findings(result: xr.Dataset) -> list[xr.Dataset]:
    """The findings of a sweep or a calibration that the report has room for."""
    return sweep_tables.findings(result.isel(finding=slice(MOST_FINDINGS)))


def capped(result: xr.Dataset) -> list[str]:
    """A sentence if some findings are left out."""
    n = result.sizes["finding"]
    text = f"The first {MOST_FINDINGS} of {n:,} findings are described here; the tables have all."
    return [text] * (n > MOST_FINDINGS)


def finding_name(finding: xr.Dataset) -> str:
    """The method, after its effect or subject if it has one."""
    return named(*(str(finding[f"finding_{part}"].item()) for part in ("family", "method")))


def named(family: str, method: str) -> str:
    """A finding's name from its parts."""
    return f"{family.replace(':', ' × ')}, {method}" if family else method


def lacks_correction(finding: xr.Dataset) -> bool:
    """Whether its p is the smallest of many uncorrected ones, which shows nothing."""
    return finding["finding_method"].item() == "uncorrected" and not sweep_tables.has_one_point(
        finding
    )


def passing(finding: xr.Dataset) -> str:
    """What to call a variant whose p is at most alpha."""
    return "some uncorrected p ≤ alpha" if lacks_correction(finding) else "significant"


def anchor_text(finding: xr.Dataset) -> str:
    """The point at which estimates are compared; empty if none was picked."""
    channel = str(finding["anchor_channel"].item())
    if sweep_tables.has_one_point(finding) or not channel:
        return ""
    when = f", {time(1000 * float(finding['anchor_time']))} ms"
    return channel + when * (not is_measure(finding))


def flattered(finding: xr.Dataset) -> str:
    """Why estimates at the anchor are too large."""
    lacking = finding["smallest_p"].isnull() & finding["is_main"]
    whose = "the first variant with this finding" if lacking.any() else "the main analysis"
    return f"That point was picked as the strongest of {whose}, so estimates there are flattered."


def tally(finding: xr.Dataset) -> str:
    """One finding over the variants."""
    variants = sweep_tables.variants_table(finding)
    tested = variants.dropna(subset="smallest_p")
    if tested.empty:
        return "No variant has a result."
    count = f"{int(tested['significant'].sum()):,} of {counted(len(tested), 'variant')}"
    count += " with a result" * (len(tested) < len(variants))
    low, high = p_value(tested["smallest_p"].min()), p_value(tested["smallest_p"].max())
    p = "p" if sweep_tables.has_one_point(finding) else "smallest p"
    p += f" = {low}" if low == high else f" from {low} to {high}"
    text = f"Significant in {count} ({p}){_main(tested)}."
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
    some = f" in the {counted(len(estimates), 'variant')} covering it"
    some *= len(estimates) < len(tested)
    return f"{text} At {anchor}, the estimate {size}{some}. {flattered(finding)}"


def _main(tested: pd.DataFrame) -> str:
    main = tested.loc[tested["is_main"], "significant"]
    if main.empty:
        return ""
    if main.iloc[0]:
        return ", including the main analysis"
    return ", but not in the main analysis" * bool(tested["significant"].any())
