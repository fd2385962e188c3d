"""Build the text and tables of a calibration for the report."""

import pandas as pd
import xarray as xr

from erpflow.analyses.robustness.calibration_findings import (
    LIMITS,
    POWER,
    RATE,
    describe_effect,
    effect_text,
    gfwer_note,
)
from erpflow.analyses.robustness.calibration_tables import rates_table
from erpflow.analyses.robustness.display.calibration_plots import power_with_inflation
from erpflow.analyses.robustness.sweep_findings import omitted_findings_note
from erpflow.report import blocks
from erpflow.report.markup import Block
from erpflow.report.number_format import count, in_per_cent
from erpflow.report.table import Column, table

_INTERVAL = [Column("lower", "95% from", in_per_cent), Column("upper", "95% to", in_per_cent)]


def null_studies(result: xr.Dataset) -> Block:
    """Return a paragraph that says what a calibration's rates mean, and what they cannot show."""
    return blocks.paragraph(
        " ".join(
            [
                RATE + gfwer_note(result),
                result.attrs.get("limits", LIMITS),
                *omitted_findings_note(result),
            ]
        )
    )


def planted_effect(result: xr.Dataset) -> Block:
    """Return a paragraph that describes the effect for which a calibration estimated the power."""
    return blocks.paragraph(f"{describe_effect(result)} {POWER}")


def false_positive_rates(result: xr.Dataset, step: str) -> Block:
    """Return the table that compares each false-positive rate with alpha."""
    frame = rates_table(result)
    frame["inflated"] = frame["against_alpha"] == "above"
    frame["against_alpha"] = frame["against_alpha"].replace("about", "about (includes it)")
    columns = [
        *_name_columns(frame),
        Column("rate", "Rate (%)", in_per_cent),
        *_INTERVAL,
        Column("alpha", "Alpha (%)", in_per_cent),
        Column("against_alpha", "Interval against alpha"),
        Column("studies", "Null studies with a result", count),
    ]
    caption = (
        "Rows are shaded where the interval lies above alpha. By chance, that happens to a valid "
        "method in up to 1 calibration in 40. More studies narrow the intervals."
    )
    source = f"tables/{step}_rates.csv"
    return table(frame, columns, caption=caption, source=source, flag="inflated")


def power(result: xr.Dataset, step: str) -> Block:
    """Return the table of each method's power for each effect size and sample size."""
    frame = power_with_inflation(result)
    frame["effect"] = [effect_text(s, result.attrs["effect_unit"]) for s in frame["effect_size"]]
    columns = [
        *_name_columns(frame),
        Column("effect", "Effect size"),
        Column("sample_size", result.attrs["sampled"].capitalize(), count),
        Column("power", "Power (%)", in_per_cent),
        *_INTERVAL,
        Column("studies", "Studies with a result", count),
    ]
    caption = ""
    if frame["inflated"].any():
        caption = "Shaded methods have an inflated false-positive rate, which raises their power."
    source = f"tables/{step}_power.csv"
    return table(frame, columns, caption=caption, source=source, flag="inflated")


def _name_columns(frame: pd.DataFrame) -> list[Column]:
    family = [Column("family", "Effect or subject")] if (frame["family"] != "").any() else []
    return [*family, Column("method", "Method")]
