"""Show what became of every subject and event, in the section on data quality."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import EXCLUDED, NOT_JACKKNIFED, REASONS
from erpflow.core.errors import counted, listing
from erpflow.engine.tables.accounting import (
    LEFT_OUT,
    accounting_table,
    count_noun,
    missing_subjects,
)
from erpflow.engine.tables.quality import flags_table
from erpflow.ops.exclusions import excluded_subjects, exclusion_record, list_exclusions
from erpflow.ops.tally import INCOMPLETE, NOT_IN_CONTRAST
from erpflow.report.blocks import paragraph
from erpflow.report.cells import describe_lack
from erpflow.report.markup import Block, block
from erpflow.report.number_format import count, percent
from erpflow.report.summary import trial_counts
from erpflow.report.table import Column, table

HEAVY_LOSS = 0.25
"""The report points out a subject who lost more than this fraction of a condition's trials."""

_MOST_ROWS = 600


def account_blocks(result: xr.Dataset, steps: list[str], lead: str) -> Iterator[Block]:
    """Yield the totals, the subjects to look at, and the tables of the steps that share this account.

    `lead` names the steps.
    """
    frame = accounting_table(result)
    reasons = [str(name) for name in frame if str(name).startswith(LEFT_OUT)]
    if "tally" in result:
        noun = "event" if (frame["event"] != "").any() else count_noun(result)
        why = listing((f"{n.removeprefix(LEFT_OUT)} {frame[n].sum():,}" for n in reasons), 30)
        yield paragraph(
            f"{lead}: of {counted(int(frame['found'].sum()), noun)} found, {frame['used'].sum():,} "
            + (f"were used. Left out, by reason: {why}." if reasons else "were used.")
        )
    if excluded := excluded_subjects(result):
        items = [f"Subject {subject}: {why}." for subject, why in excluded.items()]
        yield block("alert", title=f"{counted(len(items), 'subject')} excluded", items=items)
    frame["concern"] = _concerns(frame, [*REASONS, *flags_table(result)["test"]])
    if items := _concerns_by_subject(result, frame):
        title = (
            f"{counted(len(items), 'subject')} with a recording or a condition that is missing, "
            f"unused or over {percent(HEAVY_LOSS)} rejected"
        )
        yield block("alert", title=title, items=items)
    if frame.loc[frame["used"] > 0, "subject"].nunique() > 1:
        yield _by_condition(frame[frame["used"] > 0], count_noun(result))
    yield _by_subject(frame, reasons, steps[0])
    if len(flags := flags_table(result)):
        yield _by_test(flags[flags["condition"] == ""], steps[0])


def describe_exclusions(result: xr.Dataset) -> str:
    """Return sentences for a methods section on the subjects who were excluded, or ""."""
    if not (n := exclusion_record(result)["subject"].nunique()):
        return ""
    if not (excluded := excluded_subjects(result)):
        return "No subject met the criteria for exclusion."
    counts_them = "tally" not in result or "" in result["tally_subject"].values
    return (
        f"Of {counted(n, 'subject')}, {len(excluded)} {'was' if len(excluded) == 1 else 'were'} "
        f"excluded: {list_exclusions(excluded)}."
        + ("" if counts_them else " Their trials are not in the counts that follow.")
    )


def _by_test(flags: pd.DataFrame, step: str) -> Block:
    rows = []
    for name, own in flags.groupby("test", sort=False):
        whole = own[own["channel"] == ""]
        by_channel = own[own["channel"] != ""].groupby("channel", sort=False)["flagged"].sum()
        worst = by_channel[by_channel > 0].sort_values(ascending=False, kind="stable")
        rows.append(
            {
                "test": name,
                "limit": listing(dict.fromkeys(whole["limit"]), 4),
                **whole[["checked", "flagged", "rejected"]].sum().to_dict(),
                "channels": listing((f"{site} ({n:,})" for site, n in worst.items()), 4),
            }
        )
    columns = [
        Column("test", "Artefact test"),
        Column("limit", "Limits"),
        Column("checked", "Trials checked", count),
        Column("flagged", "Flagged", count),
        Column("rejected", "Counted under it", count),
        Column("channels", "Channels flagged most"),
    ]
    caption = "Several tests may flag one trial, which is counted under the first of them."
    return table(
        pd.DataFrame(rows), columns, caption=caption, source=f"tables/{step}_artefacts.csv"
    )


def _concerns(frame: pd.DataFrame, rejections: list[str]) -> list[str]:
    """Return a few words for each row that the reader should look at, and "" for the others."""

    def total(*reasons: str) -> pd.Series:
        return frame.reindex(columns=[LEFT_OUT + r for r in reasons], fill_value=0).sum(axis=1)

    rejected, unused = (
        total(*set(rejections) - {EXCLUDED, NOT_JACKKNIFED}),
        total(INCOMPLETE, NOT_JACKKNIFED),
    )
    judged = rejected + unused + frame["used"]
    concerns = []
    for row, lost, of, aside in zip(
        frame.to_dict("records"), rejected, judged, unused, strict=True
    ):
        parts = [f"{lost:,} of {of:,} rejected"] if lost > HEAVY_LOSS * of else []
        parts += ["left out of the test"] if aside else []
        concerns.append(f"{row['condition']}, {', '.join(parts)}" if parts else "")
    return concerns


def _concerns_by_subject(result: xr.Dataset, frame: pd.DataFrame) -> list[str]:
    texts = {subject: [reason] for subject, reason in missing_subjects(result).items()}
    for row in frame[frame["concern"] != ""].to_dict("records"):
        texts.setdefault(row["subject"], []).append(row["concern"])
    cells = trial_counts(result)
    for name, own in cells.groupby("subject", sort=False):
        if (empty := own["kept"] + own["dropped"] == 0).any():
            lack = describe_lack(result, own, empty)
            each = [f"{condition}, no trials" for condition in own.loc[empty, "condition"]]
            texts.setdefault(str(name), []).extend([f"lacks {lack}"] if lack else each)
    aside = frame.get(LEFT_OUT + NOT_IN_CONTRAST, 0)
    totals = frame.assign(accounted=frame["used"] + aside).groupby("subject", sort=False)
    for subject, n in totals["accounted"].sum().items():
        if not n:
            texts.setdefault(str(subject), ["nothing was used"])
    excluded = excluded_subjects(result)
    return [f"Subject {s}: {'; '.join(parts)}." for s, parts in texts.items() if s not in excluded]


def _by_condition(frame: pd.DataFrame, noun: str) -> Block:
    used = frame.groupby("condition", sort=False)["used"]
    totals = used.agg(["size", "sum", "min", "median", "max"]).reset_index()
    titles = {
        "size": "Subjects used",
        "sum": f"{noun.capitalize()}s used",
        "min": "Fewest in a subject",
        "median": "Median",
        "max": "Most",
    }
    numbers = (Column(name, title, "{:,.10g}".format) for name, title in titles.items())
    return table(totals, [Column("condition", "Condition"), *numbers])


def _by_subject(frame: pd.DataFrame, reasons: list[str], step: str) -> Block:
    optional = {"event": "Other event", "remark": "Remark"}
    extra = {
        name: [Column(name, text, wrap=name == "remark")] if (frame[name] != "").any() else []
        for name, text in optional.items()
    }
    columns = [
        Column("subject", "Subject"),
        Column("condition", "Condition"),
        *extra["event"],
        *extra["remark"],  # There may be so many reasons that the last columns are out of sight.
        Column("found", "Found", count),
        Column("used", "Used", count),
        *(Column(name, name.replace("left", "Left", 1), count) for name in reasons),
    ]
    flagged = (frame["concern"] != "") | (frame["remark"] != "")
    order = np.lexsort((frame["condition"] == "", ~flagged))
    return table(
        frame.assign(flagged=flagged).iloc[order],
        columns,
        caption="The rows to look at come first, and are shaded." if flagged.any() else "",
        source=f"tables/{step}_accounting.csv",
        most=_MOST_ROWS,
        flag="flagged",
    )
