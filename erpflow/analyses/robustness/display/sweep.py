"""Build the figures and tables of a sweep for the report."""

import numpy as np
import pandas as pd
import xarray as xr
from markupsafe import Markup

from erpflow.analyses.robustness import sweep_findings as words
from erpflow.analyses.robustness import sweep_tables
from erpflow.analyses.robustness.display.shares import shares
from erpflow.analyses.robustness.display.specification_curve import specification_curve
from erpflow.engine.tables import labels
from erpflow.report import blocks
from erpflow.report.figures.figure import Parts
from erpflow.report.markup import Block, block
from erpflow.report.number_format import count, number, p_value
from erpflow.report.table import Column, table

_MOST_ESTIMATES = 2  # The table of variants has room for the estimates of this many findings.


def warning() -> Block:
    """Return the alert that warns against choosing a variant, or counting variants as evidence."""
    return block("alert", title=words.NO_CHOOSING, items=[words.CHOOSING, words.NO_EVIDENCE])


def sweep_cautions(result: xr.Dataset) -> Block:
    """Return the warning against choosing a variant, and say which findings are not shown."""
    return Block(Markup().join(part.html for part in [warning(), *_not_shown(result)]))


def sweep_findings(result: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    """Return the name and the data of each finding that a sweep's section shows.

    There are none if the swept settings do not affect the step. A finding has the variable `share`
    only if it has a map to draw.
    """
    found = []
    for one in [] if words.is_unaffected(result) else words.shown_findings(result):
        mapped = "share" in one and one["n_covering"].any() and not sweep_tables.has_one_point(one)
        found.append(
            (words.finding_name(one), one if mapped else one.drop_vars("share", errors="ignore"))
        )
    return found


def variant_tally(finding: xr.Dataset) -> Block:
    """Return a paragraph that says in how many variants a finding is significant."""
    return blocks.paragraph(words.tally(finding).replace("`", ""))


def findings(result: xr.Dataset, step: str) -> Parts:
    """Yield the figures and tables of each finding, as stored notebooks ask for them."""
    yield from _not_shown(result)
    for place, (name, one) in enumerate(sweep_findings(result), start=1):
        yield blocks.family_heading(f"Finding: {name}", step, place)
        yield variant_tally(one)
        if one["smallest_p"].notnull().any():
            yield specification_curve(one)
            yield variant_choices(one, step)
            if "share" in one:
                yield shares(one)


def _not_shown(result: xr.Dataset) -> list[Block]:
    if words.is_unaffected(result):
        return [blocks.paragraph(words.unaffected_text(result))]
    return [blocks.paragraph(text) for text in words.omitted_findings_note(result)]


def variant_choices(finding: xr.Dataset, step: str) -> Block:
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
