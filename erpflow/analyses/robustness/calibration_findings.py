"""A calibration in plain words. It is about the methods, and says nothing of the real contrast."""

from typing import Any

import pandas as pd
import xarray as xr

from erpflow.analyses.robustness.calibration_tables import power_table, rates_table
from erpflow.analyses.robustness.sweep_findings import MOST_FINDINGS, capped, named
from erpflow.core.errors import counted, listing
from erpflow.plugins import Summary, Verdict
from erpflow.report.number_format import percent

RATE = (
    "A rate is the share of null studies with any false positive, not the share of points. It is "
    "for these data, with no effect anywhere."
)
POWER = (
    "Power is the share of studies with a significant point at the effect's channels and within its "
    "width; for a test without a map, or a T² test, with anything significant."
)
_SIDES = {
    "above": "The interval lies above alpha ({}): the rate is inflated.",
    "about": "The interval includes alpha ({}): no inflation is shown, though some is possible.",
    "below": "The interval lies below alpha ({}): the method is conservative here.",
}


def summarise_calibration(step: str, result: xr.Dataset) -> Summary:
    """Each method's false-positive rate against alpha, and its power at the largest sample."""
    rates, power = rates_table(result).head(MOST_FINDINGS), power_table(result)
    basis = [
        f"Null studies were made by {result.attrs['relabelling']}.",
        RATE + outright_note(result),
        *([planted(result), POWER] if len(power) else []),
        "None of this tests the real contrast.",
        *capped(result),
    ]
    verdicts = []
    for row in rates.itertuples():
        own = power[(power["family"] == row.family) & (power["method"] == row.method)]
        name = named(str(row.family), str(row.method))
        verdicts.append(Verdict(name, False, _rate(row), _power(own, row.against_alpha == "above")))
    return Summary(step, topic_of_calibration(result), basis, verdicts)


def topic_of_calibration(result: xr.Dataset) -> str:
    """What was calibrated."""
    return f"calibration of the test of {result.attrs['contrast']}"


def planted(result: xr.Dataset) -> str:
    """The effect that power is for."""
    return f"The planted effect is {result.attrs['effect']}."


def outright_note(result: xr.Dataset) -> str:
    """What GFWER's rate leaves out, after a space; empty without that method."""
    said = " ".join([*result.attrs["history"], *map(str, result["finding_method"].values)])
    return " What GFWER rejects outright is not counted." * ("gfwer" in said.casefold())


def effect_text(size: float, unit: str) -> str:
    """A planted effect's size, as it was given."""
    return f"{size:g} {unit}".replace("-", "−")


def _interval(row: Any) -> str:
    return f"95% CI {100 * row.lower:.1f} to {100 * row.upper:.1f}%"


def _rate(row: Any) -> str:
    if not row.studies:
        return "No null study has a result."
    return (
        f"A false positive in {round(row.rate * row.studies):,} of {row.studies:,} null "
        f"{'study' if row.studies == 1 else 'studies'}: {percent(row.rate)} ({_interval(row)}). "
        + _SIDES[row.against_alpha].format(percent(row.alpha))
    )


def _power(own: pd.DataFrame, inflated: bool) -> str:
    if (own := own.dropna(subset="power")).empty:
        return ""
    if inflated:
        return "That raises its power too, which is no merit."
    most, sampled = int(own["sample_size"].max()), own["sampled"].iloc[0]
    rows: Any = own[own["sample_size"] == most].itertuples()
    sizes = (
        f"{percent(row.power)} for {effect_text(row.effect_size, row.unit)} ({_interval(row)})"
        for row in rows
    )
    each = " for each subject and condition" * (sampled == "trials")
    return f"With {counted(most, sampled[:-1])}{each}, its power is {listing(sizes, 6)}."
