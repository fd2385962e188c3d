"""Show what became of every subject and event, in the section on data quality."""

from collections.abc import Iterator

import pandas as pd

from erpflow.core.errors import counted
from erpflow.engine.tables.accounting import (
    LEFT_OUT,
    accounting_table,
    count_noun,
    has_accounts,
    missing_subjects,
)
from erpflow.report.blocks import folded, paragraph
from erpflow.report.markup import Block
from erpflow.report.number_format import count
from erpflow.report.results import Results
from erpflow.report.table import Column, table

_MOST_ROWS = 300


def accounts(results: Results) -> Iterator[Block]:
    """Yield the table of what was found, used and left out, once for steps in which it is equal."""
    sharing: dict[str, tuple[pd.DataFrame, list[str]]] = {}
    for step in results.names:
        if has_accounts(results[step]):
            frame = accounting_table(results[step])
            sharing.setdefault(frame.to_csv(), (frame, []))[1].append(step)
    for frame, steps in sharing.values():
        result = results[steps[0]]
        reasons = [str(name) for name in frame if str(name).startswith(LEFT_OUT)]
        noun = "event" if (frame["event"] != "").any() else count_noun(result)
        text = (
            f"Of {counted(int(frame['found'].sum()), noun)} found, {frame['used'].sum():,} were "
            f"used in {', '.join(steps)}."
        )
        if reasons:
            why = (f"{frame[name].sum():,} {name.removeprefix(LEFT_OUT)}" for name in reasons)
            text += f" Left out: {'; '.join(why)}."
        if missing := missing_subjects(result):
            text += f" {counted(len(missing), 'subject')} had a recording missing."
        if "tally" in result:
            yield paragraph(text)
        yield folded(
            "Every subject and event, from found to used", _table(frame, reasons, steps[0])
        )


def _table(frame: pd.DataFrame, reasons: list[str], step: str) -> Block:
    optional = {"event": "Other event", "remark": "Remark"}
    extra = {
        n: [Column(n, title)] if (frame[n] != "").any() else [] for n, title in optional.items()
    }
    columns = [
        Column("subject", "Subject"),
        Column("condition", "Condition"),
        *extra["event"],
        Column("found", "Found", count),
        Column("used", "Used", count),
        *(Column(name, name[0].upper() + name[1:], count) for name in reasons),
        *extra["remark"],
    ]
    return table(frame, columns, source=f"tables/{step}_accounting.csv", most=_MOST_ROWS)
