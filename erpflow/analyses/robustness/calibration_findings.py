"""Describe a calibration in plain words.

A calibration judges the methods. It says nothing about the real contrast.
"""

from typing import Any

import pandas as pd
import xarray as xr

from erpflow.analyses.robustness.calibration_tables import power_table, rates_table
from erpflow.analyses.robustness.sweep_findings import (
    MOST_FINDINGS,
    join_finding_name,
    omitted_findings_note,
)
from erpflow.core.errors import counted, listing
from erpflow.plugins import Summary, Verdict
from erpflow.report.number_format import percent

RATE = (
    "A rate is the share of null studies with any false positive, not the share of points. It is "
    "for these data, with no effect anywhere."
)
LIMITS = (
    "Shuffling makes the variances of conditions and groups equal, and removes any confound with "
    "run, session or time. So a good rate here cannot show that the test is safe from these."
)
POWER = (
    "Power is the share of studies with a significant point at the effect's channels and within its "
    "width; for a test without a map, or a T² test, with anything significant."
)
_INTERVAL_VERDICTS = {
    "above": "The interval lies above alpha ({}): the rate is inflated.",
    "about": "The interval includes alpha ({}): no inflation is shown, though some is possible.",
    "below": "The interval lies below alpha ({}): the method is conservative here.",
}


def summarise_calibration(step: str, result: xr.Dataset) -> Summary:
    """Summarise each method's false-positive rate, and its power at the largest sample size."""
    rates, power = rates_table(result).head(MOST_FINDINGS), power_table(result)
    basis = [
        f"Null studies were made by {result.attrs['relabelling']}.",
        RATE + gfwer_note(result),
        result.attrs.get("limits", LIMITS),
        *([describe_effect(result), POWER] if len(power) else []),
        "None of this tests the real contrast.",
        *omitted_findings_note(result),
    ]
    verdicts = []
    for row in rates.itertuples():
        own = power[(power["family"] == row.family) & (power["method"] == row.method)]
        name = join_finding_name(str(row.family), str(row.method))
        verdicts.append(
            Verdict(
                name, False, _describe_rate(row), _describe_power(own, row.against_alpha == "above")
            )
        )
    return Summary(step, topic_of_calibration(result), basis, verdicts)


def topic_of_calibration(result: xr.Dataset) -> str:
    """Return a phrase that names the test that was calibrated."""
    return f"calibration of the test of {result.attrs['contrast']}"


def describe_effect(result: xr.Dataset) -> str:
    """Return a sentence that describes the effect for which power was estimated."""
    text = f"The planted effect is {result.attrs['effect']}."
    if noise := result.attrs.get("power_noise"):
        text += f" It was added to studies that were made by {noise}."
    return text


def gfwer_note(result: xr.Dataset) -> str:
    """Return a sentence that says what the rate of GFWER leaves out, with a space before it.

    Return "" if GFWER was not used.
    """
    history_and_methods = " ".join(
        [*result.attrs["history"], *map(str, result["finding_method"].values)]
    )
    if "gfwer" not in history_and_methods.casefold():
        return ""
    return " The points that GFWER rejects outright are not counted."


def effect_text(size: float, unit: str) -> str:
    """Format the size of a planted effect in the unit in which it was given."""
    return f"{size:g} {unit}".replace("-", "−")


def _interval(row: Any) -> str:
    return f"95% CI {100 * row.lower:.1f} to {100 * row.upper:.1f}%"


def _describe_rate(row: Any) -> str:
    if not row.studies:
        return "No null study has a result."
    return (
        f"A false positive in {round(row.rate * row.studies):,} of {row.studies:,} null "
        f"{'study' if row.studies == 1 else 'studies'}: {percent(row.rate)} ({_interval(row)}). "
        + _INTERVAL_VERDICTS[row.against_alpha].format(percent(row.alpha))
    )


def _describe_power(own: pd.DataFrame, inflated: bool) -> str:
    if (own := own.dropna(subset="power")).empty:
        return ""
    if inflated:
        return "The inflated rate raises its power too, so that power is not an advantage."
    most, sampled = int(own["sample_size"].max()), own["sampled"].iloc[0]
    rows: Any = own[own["sample_size"] == most].itertuples()
    sizes = (
        f"{percent(row.power)} for {effect_text(row.effect_size, row.unit)} ({_interval(row)})"
        for row in rows
    )
    each = " per subject and condition" if sampled == "trials" else ""
    return f"With {counted(most, sampled[:-1])}{each}, its power is {listing(sizes, 6)}."
