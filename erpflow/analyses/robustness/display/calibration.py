"""Build the figures and tables of a calibration for the report."""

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
from erpflow.analyses.robustness.calibration_tables import power_table, rates_table
from erpflow.analyses.robustness.sweep_findings import MOST_FINDINGS, omitted_findings_note
from erpflow.report import blocks, figures
from erpflow.report.figures.figure import Parts
from erpflow.report.number_format import count, in_per_cent
from erpflow.report.table import Column, table

_INTERVAL = [Column("lower", "95% from", in_per_cent), Column("upper", "95% to", in_per_cent)]


def rates(result: xr.Dataset, step: str) -> Parts:
    """Yield the text, figure and table that compare each false-positive rate with alpha."""
    frame = rates_table(result)
    yield blocks.paragraph(
        " ".join([RATE + gfwer_note(result), LIMITS, *omitted_findings_note(result)])
    )
    yield figures.false_positives(frame.head(MOST_FINDINGS))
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
    yield table(frame, columns, caption=caption, source=source, flag="inflated")


def power(result: xr.Dataset, step: str) -> Parts:
    """Yield the text, figures and table of power against sample size.

    There is one figure per tested effect or subject.
    """
    keys = ["family", "method"]
    inflation = rates_table(result)
    inflation = inflation[keys].assign(inflated=inflation["against_alpha"] == "above")
    frame = power_table(result).merge(inflation, on=keys)
    yield blocks.paragraph(f"{describe_effect(result)} {POWER}")
    for _, own in frame.merge(inflation[keys].head(MOST_FINDINGS)).groupby("family", sort=False):
        yield figures.power_curves(own)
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
    yield table(frame, columns, caption=caption, source=source, flag="inflated")


def _name_columns(frame: pd.DataFrame) -> list[Column]:
    family = [Column("family", "Effect or subject")] if (frame["family"] != "").any() else []
    return [*family, Column("method", "Method")]
