"""Build the figures and tables of a sweep for the report."""

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.robustness import sweep_findings as words
from erpflow.analyses.robustness import sweep_tables
from erpflow.engine.tables import labels
from erpflow.report import blocks, figures
from erpflow.report.figures.figure import Parts
from erpflow.report.markup import Block, block
from erpflow.report.number_format import count, number, p_value
from erpflow.report.table import Column, table

_MOST_ESTIMATES = 2  # The table of variants has room for the estimates of this many findings.


def warning() -> Block:
    """Return the alert that warns against choosing a variant, or counting variants as evidence."""
    return block("alert", title=words.NO_CHOOSING, items=[words.CHOOSING, words.NO_EVIDENCE])


def findings(result: xr.Dataset, step: str) -> Parts:
    """Yield the specification curve, the table of choices and the map of shares of each finding."""
    if words.is_unaffected(result):
        yield blocks.paragraph(words.unaffected_text(result))
        return
    yield from map(blocks.paragraph, words.omitted_findings_note(result))
    for place, one in enumerate(words.shown_findings(result), start=1):
        yield blocks.family_heading(f"Finding: {words.finding_name(one)}", step, place)
        yield blocks.paragraph(words.tally(one).replace("`", ""))
        if one["smallest_p"].isnull().all():
            continue
        yield figures.specification_curve(one)
        yield choices(one, step)
        if "share" in one and one["n_covering"].any() and not sweep_tables.has_one_point(one):
            yield figures.shares(one)


def choices(finding: xr.Dataset, step: str) -> Block:
    """Return the table that shows how a finding depends on each parameter."""
    frame, anchor = sweep_tables.choices_table(finding), words.anchor_text(finding)
    columns = [
        Column("parameter", "Parameter"),
        Column("value", "Value"),
        Column("n_tested", "Variants tallied", count),
        Column("n_significant", words.significance_label(finding).capitalize(), count),
        Column("share", "Share (%)", lambda share: f"{100 * share:.0f}"),
    ]
    caption = "How the finding depends on each choice, over all values of the other parameters."
    if frame["smallest_n"].notna().any():
        columns.append(Column("smallest_n", f"Fewest {words.sampled(finding)}", count))
    if frame["n_small_sample"].any():
        columns.append(Column("n_small_sample", "Not tallied: small sample", count))
    if frame["n_with_warnings"].any():
        columns.append(Column("n_with_warnings", "With warnings", count))
    if frame["median_estimate"].notna().any():
        columns.append(Column("median_estimate", f"Median estimate{_unit(frame)}", number))
        if anchor:
            caption += f" Estimates are at {anchor}."
    return table(frame, columns, caption=caption, source=f"tables/{step}_choices.csv")


def variants(result: xr.Dataset, step: str) -> Block:
    """Return the table of all variants, with their n, p-values, warnings and failures."""
    shown = words.shown_findings(result)
    frame = sweep_tables.variants_table(shown[0])
    columns = [
        Column("variant", "No.", count),
        *(Column(sweep_tables.SETTING + name, name) for name in labels(result, "parameter")),
    ]
    tables = [sweep_tables.variants_table(one) for one in shown]
    same_n = all(own["n"].equals(frame["n"]) for own in tables)
    sampled = words.sampled(result).capitalize()
    if same_n and frame["n"].notna().any():
        columns.append(Column("n", sampled, count))
    for place, (one, own) in enumerate(zip(shown, tables, strict=True)):
        name = words.finding_name(one)
        if not same_n:
            frame[f"n{place}"] = own["n"]
            columns.append(Column(f"n{place}", f"{sampled}, {name}", count))
        frame[f"p{place}"], frame[f"e{place}"] = own["smallest_p"], own["estimate"]
        p = "p" if sweep_tables.has_one_point(one) else "Smallest p"
        columns.append(Column(f"p{place}", f"{p}, {name}", p_value))
        if len(shown) <= _MOST_ESTIMATES and own["estimate"].notna().any():
            title = f"Estimate{_unit(own)}" + (f", {name}" if len(shown) > 1 else "")
            columns.append(Column(f"e{place}", title, number))
    failed = frame["failure"] != ""
    few = np.any([own["small_sample"] for own in tables], axis=0)
    missing = np.any([own["smallest_p"].isna() for own in tables], axis=0) & ~failed
    remarks = [
        np.where(frame["is_main"], "main analysis", ""),
        np.where(failed, "failed: " + frame["failure"], ""),
        np.where(
            frame["same_as"] != frame["variant"],
            "identical to variant " + frame["same_as"].astype(str),
            "",
        ),
        np.where(few, "not tallied: small sample", ""),
        np.where(missing, "a test has no result", ""),
        np.where(frame["warnings"] != "", "warnings: " + frame["warnings"], ""),
    ]
    frame["remark"] = ["; ".join(filter(None, own)) for own in zip(*remarks, strict=True)]
    columns.append(Column("remark", "Remark", wrap=bool(frame["remark"].str.len().max() > 30)))
    caption = "No p is corrected for the number of variants."
    if frame["is_main"].any():
        caption += " The main analysis is shaded."
    source = f"tables/{step}_variants.csv"
    return table(frame, columns, caption=caption, source=source, flag="is_main")


def _unit(frame: pd.DataFrame) -> str:
    unit = frame["unit"].iloc[0]
    return f" ({unit})" if unit else ""
