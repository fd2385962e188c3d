"""State a sweep or a calibration in one sentence. Neither is ever evidence of an effect."""

import xarray as xr

from erpflow.analyses.robustness import sweep_tables
from erpflow.analyses.robustness.calibration_tables import rates_table
from erpflow.analyses.robustness.sweep_findings import (
    finding_name,
    is_unaffected,
    join_finding_name,
    lacks_correction,
    topic_of_sweep,
)
from erpflow.core.errors import counted, listing
from erpflow.engine.evidence import UNCORRECTED
from erpflow.engine.tables import labels
from erpflow.plugins import Headline
from erpflow.report.headline_wording import joined
from erpflow.report.number_format import percent

_MOST_NAMED = 4


def sweep_headlines(result: xr.Dataset) -> list[Headline]:
    """Say in how many variants each of the first few findings is significant."""
    swept, topic = listing(labels(result, "parameter")), topic_of_sweep(result)
    if is_unaffected(result):
        text = f"The swept settings ({swept}) do not affect this step, so nothing was varied."
        return [Headline(text, False)]
    findings = sweep_tables.findings(result.isel(finding=slice(_MOST_NAMED)))
    counts = [_count_variants(finding, len(findings) > 1) for finding in findings]
    if more := result.sizes["finding"] - len(findings):
        counts.append(f"the report has {counted(more, 'more finding')}")
    text = (
        f"Among {result.sizes['variant']:,} {topic} that differ in {swept}, "
        f"{joined(counts or ['none has a result'])}; such a count is no test, and no variant may "
        "be picked for its result."
    )
    return [Headline(text, False)]


def _count_variants(finding: xr.Dataset, one_of_several: bool) -> str:
    variants = sweep_tables.variants_table(finding)
    tallied = variants[variants["tallied"]]
    is_plain = finding["finding_method"].item() == UNCORRECTED and not one_of_several
    name = (
        "" if is_plain and not finding["finding_family"].item() else f" ({finding_name(finding)})"
    )
    if tallied.empty:
        return f"none has a result that can be counted{name}"
    n = int(tallied["significant"].sum())
    count = f"{n or 'none'}"
    if len(tallied) < len(variants):
        count += f" of the {len(tallied):,} that can be counted"
    if lacks_correction(finding):
        return f"{count} {'have' if n > 1 else 'has'} some uncorrected p ≤ alpha{name}, which shows nothing"
    return f"{count} {'are' if n > 1 else 'is'} significant{name}"


def calibration_headlines(result: xr.Dataset) -> list[Headline]:
    """Give the range of the false-positive rates, and name the methods whose rate is inflated."""
    rates = rates_table(result).query("studies > 0")
    opening = f"In null studies for the test of {result.attrs['contrast']}"
    if rates.empty:
        return [Headline(f"{opening}, no method has a result.", False)]
    corrected = rates[rates["method"] != UNCORRECTED]
    rates, which = (corrected, "corrected") if len(corrected) else (rates, "uncorrected")
    ends = " to ".join(dict.fromkeys(map(percent, (rates["rate"].min(), rates["rate"].max()))))
    above = rates[rates["against_alpha"] == "above"]
    inflated = list(map(join_finding_name, above["family"], above["method"]))
    verdict = "no inflation above alpha is shown, though some is possible"
    if inflated:
        verdict = f"it is inflated above alpha for {listing(inflated, _MOST_NAMED)}"
    text = f"{opening}, the {which} false-positive rate is {ends}, and {verdict}."
    return [Headline(text, False)]
