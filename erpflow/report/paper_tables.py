"""Show the means and SDs, effect sizes, equivalence tests and follow-up tests of a measure."""

import pandas as pd
import xarray as xr

from erpflow.engine.tables import labels
from erpflow.engine.tables.statistics import descriptives_table, follow_up_table, statistics_table
from erpflow.report import blocks
from erpflow.report.figures.figure import Parts
from erpflow.report.markup import Block
from erpflow.report.measure_wording import format_df
from erpflow.report.number_format import count, number, p_value, two_places
from erpflow.report.paper_findings import ALPHA
from erpflow.report.table import Column, table

_UNIT = Column("unit", "Unit")
_D = [
    Column("cohen_d", "Cohen's d", two_places),
    Column("cohen_d_lower", "d, 95% from", two_places),
    Column("cohen_d_upper", "d, 95% to", two_places),
]


def means(result: xr.Dataset, step: str) -> Block:
    """Return a table of the n, mean and SD of each condition, group or cell of a test."""
    frame = descriptives_table(result)
    columns = [
        *_site_columns(frame),
        Column("level", str(result.attrs["by"]).capitalize()),
        Column("n", "n", count),
        Column("mean", "Mean", number),
        Column("sd", "SD", number),
        Column("lower", "95% from", number),
        Column("upper", "95% to", number),
        _UNIT,
    ]
    caption = (
        f"The SDs and the intervals are over the {result.attrs['erp_over']} in the test; the "
        "overlap of intervals is not a test. The means are not trimmed or adjusted."
    )
    return table(frame, columns, caption=caption, source=f"tables/{step}_descriptives.csv")


def effect_sizes(result: xr.Dataset, step: str) -> Parts:
    """Yield a table of Cohen's d at each channel, if the test has one."""
    if "cohen_d_sd" not in result:
        return
    frame = statistics_table(result).dropna(subset="cohen_d")
    columns = [*_site_columns(frame), *_D, Column("cohen_d_sd", "SD used for d", number), _UNIT]
    caption = "The intervals are two-sided and not corrected. “What was done” says which d this is."
    yield table(frame, columns, caption=caption, source=f"tables/{step}_statistics.csv")


def equivalence(result: xr.Dataset, step: str) -> Block:
    """Return a table of the two one-sided tests at each channel."""
    frame = statistics_table(result)
    columns = [
        *_site_columns(frame),
        Column("estimate", "Contrast", number),
        Column("lower_90", "90% from", number),
        Column("upper_90", "90% to", number),
        Column("equivalence_lower", "Lower bound", number),
        Column("equivalence_upper", "Upper bound", number),
        _UNIT,
        Column("df", "df", format_df),
        Column("t_lower", "t, lower", number),
        Column("t_upper", "t, upper", number),
        Column("p", "p, equivalence", p_value),
        *(Column(f"p_adjusted_{m}", f"p, {m}", p_value) for m in labels(result, "method")),
        Column("p_difference", "p, against zero", p_value),
    ]
    caption = (
        "The p of equivalence is the larger of the two one-sided ones. It is below 0.05 exactly if "
        "the 90% interval lies within the bounds. The p against zero is not corrected."
    )
    return table(frame, columns, caption=caption, source=f"tables/{step}_statistics.csv")


def follow_up(result: xr.Dataset, step: str) -> Parts:
    """Yield the heading and the table of a test's follow-up comparisons, if it has any."""
    if "follow_up_t" not in result:
        return
    frame, alpha = follow_up_table(result), result.attrs.get("alpha", ALPHA)
    columns = [
        *_site_columns(frame),
        Column("family", "Family"),
        Column("pair", "Comparison"),
        *([Column("at", "At")] if frame["at"].any() else []),
        Column("estimate", "Difference", number),
        Column("lower", "95% from", number),
        Column("upper", "95% to", number),
        _UNIT,
        Column("t", "t", number),
        Column("df", "df", format_df),
        Column("p", "p, uncorrected", p_value),
        Column("p_holm", "p, Holm", p_value),
        *_D,
        Column("d_kind", "Kind of d"),
    ]
    caption = (
        "Holm's correction covers one family at one channel, and the intervals are not corrected. "
        f"Rows are shaded where Holm's p is at most {alpha:g}. If one simple effect is significant "
        "and another is not, that does not show that they differ; the interaction tests that."
    )
    frame["found"] = frame["p_holm"] <= alpha
    yield blocks.heading("Follow-up comparisons", step)
    yield table(
        frame, columns, caption=caption, source=f"tables/{step}_follow_up.csv", flag="found"
    )


def _site_columns(frame: pd.DataFrame) -> list[Column]:
    return [Column(name, name.capitalize()) for name in ("measure", "channel") if name in frame]
