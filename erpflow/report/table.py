"""Show a data frame as a table that the reader can sort and filter."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from erpflow.report.markup import Block, block

MOST_ROWS = 1000


@dataclass(frozen=True)
class Column:
    """A column to show in a table."""

    name: str
    """Its name in the data frame."""
    title: str
    """Its heading in the table."""
    format: Callable[[Any], str] | None = None
    """The function that turns a value into text. A column that has one is sorted as numbers."""
    wrap: bool = False
    """Whether long text may wrap onto several lines."""


def table(
    frame: pd.DataFrame,
    columns: list[Column],
    *,
    caption: str = "",
    source: str = "",
    share_by: str | None = None,
    most: int = MOST_ROWS,
    flag: str | None = None,
) -> Block:
    """Return a table of these columns, with at most `most` rows.

    If there are more rows, each value of the column `share_by` gets an equal share of them.
    `source` names the file that holds every row. Rows are shaded where the column `flag` is true.
    """
    shown = frame.head(most)
    if share_by and len(frame) > most:
        rank = frame.groupby(share_by, sort=False).cumcount()
        shown = frame.loc[rank.sort_values(kind="stable").index[:most].sort_values()]
    cells = [
        ["" if pd.isna(value) else (column.format or str)(value) for value in shown[column.name]]
        for column in columns
    ]
    return block(
        "table",
        columns=columns,
        rows=list(zip(*cells, strict=True)),
        flagged=list(shown[flag]) if flag else [False] * len(shown),
        total=len(frame),
        caption=caption,
        source=source,
    )
