"""The figures and tables of a calibration."""

import pandas as pd
import xarray as xr

from erpflow.analyses.robustness.calibration_findings import (
    POWER,
    RATE,
    effect_text,
    outright_note,
    planted,
)
from erpflow.analyses.robustness.calibration_tables import power_table, rates_table
from erpflow.analyses.robustness.sweep_findings import MOST_FINDINGS, capped
from erpflow.report import blocks, figures
from erpflow.report.figures.figure import Parts
from erpflow.report.number_format import count, in_per_cent
from erpflow.report.table import Column, table

_INTERVAL = [Column("lower", "95% from", in_per_cent), Column("upper", "95% to", in_per_cent)]


def rates(result: xr.Dataset, step: str) -> Parts:
    """Each method's false-positive rate against alpha."""
    frame = rates_table(result)
    yield blocks.paragraph(" ".join([RATE + outright_note(result), *capped(result)]))
    yield figures.false_positives(frame.head(MOST_FINDINGS))
    frame["inflated"] = frame["against_alpha"] == "above"
    frame["against_alpha"] = frame["against_alpha"].replace("about", "about (includes it)")
    columns = [
        *_names(frame),
        Column("rate", "Rate (%)", in_per_cent),
        *_INTERVAL,
        Column("alpha", "Alpha (%)", in_per_cent),
        Column("against_alpha", "Interval against alpha"),
        Column("studies", "Null studies", count),
    ]
    caption = (
        "Rows are shaded where the interval lies above alpha. By chance, that befalls a valid method "
        "in up to 1 calibration in 40. More studies narrow the intervals."
    )
    source = f"tables/{step}_rates.csv"
    yield table(frame, columns, caption=caption, source=source, flag="inflated")


def power(result: xr.Dataset, step: str) -> Parts:
    """Power against the size of the sample, with a figure for each effect or subject."""
    keys = ["family", "method"]
    rated = rates_table(result)
    rated = rated[keys].assign(inflated=rated["against_alpha"] == "above")
    frame = power_table(result).merge(rated, on=keys)
    yield blocks.paragraph(f"{planted(result)} {POWER}")
    for _, own in frame.merge(rated[keys].head(MOST_FINDINGS)).groupby("family", sort=False):
        yield figures.power_curves(own)
    frame["effect"] = [effect_text(s, result.attrs["effect_unit"]) for s in frame["effect_size"]]
    columns = [
        *_names(frame),
        Column("effect", "Effect size"),
        Column("sample_size", result.attrs["sampled"].capitalize(), count),
        Column("power", "Power (%)", in_per_cent),
        *_INTERVAL,
        Column("studies", "Studies", count),
    ]
    caption = "Shaded methods have an inflated false-positive rate, which raises their power."
    caption *= bool(frame["inflated"].any())
    source = f"tables/{step}_power.csv"
    yield table(frame, columns, caption=caption, source=source, flag="inflated")


def _names(frame: pd.DataFrame) -> list[Column]:
    family = [Column("family", "Effect or subject")] * bool((frame["family"] != "").any())
    return [*family, Column("method", "Method")]
