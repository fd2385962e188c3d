"""Read tables from text in any dialect, from Excel workbooks and from E-Prime's logs."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from erpflow.core.errors import ErpflowError, listing
from erpflow.core.names import normalise_text
from erpflow.core.options import Accepts, Label, Options, Positive, as_list
from erpflow.core.text import read_text
from erpflow.io.sheets.cells import MISSING, Table, advice, split_unit
from erpflow.io.sheets.experiment_logs import eprime_rows, is_eprime_log, tidy_psychopy
from erpflow.io.sheets.text_rows import (
    Row,
    find_delimiter,
    find_header,
    has_row_numbers,
    parse_rows,
)
from erpflow.io.sheets.workbooks import WORKBOOK_ENDINGS, Sheet, read_sheets

__all__ = ["MISSING", "Dialect", "Table", "read_table", "split_unit"]

_EXPORTS = {
    **dict.fromkeys((".xls", ".xlsb", ".ods", ".numbers", ".sav"), "Save it as .xlsx or .csv."),
    **dict.fromkeys(
        (".edat", ".edat2", ".edat3", ".emrg", ".emrg2", ".emrg3"),
        "Give the .txt file that E-Prime wrote beside it, or export it from E-DataAid as text.",
    ),
    ".psydat": "Give the .csv file that PsychoPy wrote beside it.",
}
_Marks = Annotated[
    list[Label],
    Field(json_schema_extra={"orOne": True}),
    BeforeValidator(as_list),
    Accepts("{item} | Collection[{item}]"),
]


class Dialect(Options):
    """How a text table is written. erpflow normally recognises all of this by itself."""

    delimiter: Label | None = None
    """The character that separates the cells, or the word `tab`."""
    decimal: Literal["point", "comma"] | None = None
    """Whether numbers are written with a decimal point or a decimal comma."""
    encoding: Label | None = None
    """The text encoding, such as `cp1250`.

    It is needed only for a file that is neither Unicode nor Western European.
    """
    header_line: Positive | None = None
    """The number of the line that holds the column names, counted from 1."""
    missing: _Marks | None = None
    """Further texts that mean a missing value, such as `-999` or `NA`.

    If this is given, even as `[]`, an `NA` among words is a level unless it is listed.
    """


def read_table(
    path: Path,
    dialect: Dialect | None = None,
    *,
    sheet: str | None = None,
    option: str = "table",
    fits: Callable[[Table], bool] | None = None,
) -> Table:
    """Read a table, and recognise whatever `dialect` does not say about its form.

    `sheet` names a sheet of a workbook. Without it, exactly one sheet must hold a table that
    `fits`. `option` is the option that describes the table, for use in messages.
    """
    dialect = dialect or Dialect()
    if remedy := _EXPORTS.get(path.suffix.lower()):
        # Some programs give a text table the ending .xls, so that Excel opens it.
        try:
            read_text(path, dialect.encoding)
        except ErpflowError:
            if path.exists():
                raise ErpflowError(f"erpflow cannot read {path.name}.", remedy) from None
    if path.suffix.lower() in WORKBOOK_ENDINGS:
        return _read_workbook(path, dialect, sheet, option, fits)
    if sheet is not None:
        raise ErpflowError(f"{path.name} is not an Excel workbook.", "Remove `sheet`.", "sheet")
    text, doubts = read_text(path, dialect.encoding)
    if is_eprime_log(text):
        return _build_table(path, eprime_rows(text, path, doubts), dialect, "", doubts, option)
    delimiter = {"tab": "\t", "\\t": "\t"}.get(dialect.delimiter or "", dialect.delimiter)
    if announced := re.match(r'"?sep=(.)"?.*', text):  # Excel names the delimiter in this way
        delimiter, text = delimiter or announced[1], text[announced.end() :]
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ErpflowError(f"{delimiter!r} is no delimiter.", "Give one character, or `tab`.")
    above = (dialect.header_line or 1) - 1
    text = "\n" * above + "".join(text.split("\n", above)[above:])
    delimiter = delimiter or find_delimiter(text, path)
    rows = _from_header(parse_rows(text, delimiter, path, doubts), dialect)
    table = _build_table(path, tidy_psychopy(rows, path), dialect, delimiter, doubts, option)
    if dialect.missing is None and "NA" in text and _quotes_only_words(text, table):
        return replace(table, missing=[] if '"NA"' in text else ["NA"])
    return table


def _quotes_only_words(text: str, table: Table) -> bool:
    """Detect the style of R, which quotes all words but not the `NA` of a missing value."""
    mark = re.escape(table.delimiter)
    is_mixed = '"NA"' in text and re.search(rf"(?m)(^|{mark})NA({mark}|$)", text)
    has_quoted_cells = '"' in text.split("\n", int(table.lines[0]) - 1)[-1]
    return has_quoted_cells and not is_mixed and all(f'"{name}"' in text for name in table.names)


def _read_workbook(
    path: Path,
    dialect: Dialect,
    name: str | None,
    option: str,
    fits: Callable[[Table], bool] | None,
) -> Table:
    def build(sheet: Sheet) -> Table:
        rows = tidy_psychopy(_from_header(sheet.rows, dialect), path)
        own = dialect.model_copy(update={"decimal": sheet.decimal})
        return _build_table(path, rows, own, "", sheet.doubts, option)

    def may_be_meant(sheet: Sheet) -> bool:
        try:
            table = build(sheet)
        except ErpflowError:
            return sum(sum(map(bool, cells)) > 1 for _, cells in sheet.rows) > 1
        return fits(table) if fits else len(table.names) > 1

    sheets = read_sheets(path, name, dialect.decimal)
    if not sheets:
        raise ErpflowError(f"{path.name} is empty.", "Export it again.")
    meant = sheets if len(sheets) == 1 else [s for s in sheets if may_be_meant(s)] or sheets
    if len(meant) > 1:
        raise ErpflowError(
            f"{path.name} has several sheets: {listing(sheet.name for sheet in meant)}.",
            "Save the right sheet as a file of its own."
            if option == "table"
            else f"Choose one, as in {advice(option, f'sheet: {meant[0].name}')}.",
        )
    if meant[0].without_value:
        raise ErpflowError(
            f"{path.name} does not hold the results of its formulas in "
            f"{listing(meant[0].without_value, 4)}.",
            "Open it in Excel or LibreOffice, calculate and save it, or type the values instead.",
        )
    table = build(meant[0])
    if len(sheets) > 1:
        table.notes.append(f"Of the sheets of {path.name}, {meant[0].name!r} was read.")
    return table


def _from_header(rows: list[Row], dialect: Dialect) -> list[Row]:
    """Return the rows without the titles above the column names."""
    if dialect.header_line:
        return [row for row in rows if row[0] >= dialect.header_line]
    return rows[find_header(rows) :]


def _build_table(
    path: Path, rows: list[Row], dialect: Dialect, delimiter: str, doubts: list[str], option: str
) -> Table:
    """Check that the rows fit under the names in the first of them, and return the table."""
    if len(rows) < 2 or not any(map(str.strip, rows[0][1])):
        raise ErpflowError(
            f"{path.name} is empty, or has no rows under its header.", "Export it again."
        )
    names, width = [normalise_text(name) for name in rows[0][1]], len(rows[1][1])
    if len(names) == width - 1 and rows[1][1][-1].strip() and has_row_numbers(rows):
        names = ["", *names]
    header_advice = f"{advice(option, 'header_line: N')} says where the names are."
    for line, cells in rows[1:]:
        if any(map(str.strip, cells[len(names) :])) or any(names[len(cells) :]):
            raise ErpflowError(
                f"{path.name}, line {line}: there are {len(cells)} cells under {len(names)} names.",
                "The file may be cut short, or a cell may hold the delimiter without quotes. "
                + header_advice,
            )
    used = [i for i, name in enumerate(names) if name]  # row numbers and padding have no name
    for i in set(range(1, len(names))) - set(used):
        if any(cell.strip() for _, cells in rows[1:] for cell in cells[i : i + 1]) and i > used[0]:
            raise ErpflowError(
                f"column {i + 1} of {path.name} has values but no name in line {rows[0][0]}.",
                f"Name it. If that line is a title, {header_advice}",
            )
    names = [names[i] for i in used]
    if twice := [name for name, n in Counter(map(str.casefold, names)).items() if n > 1]:
        raise ErpflowError(f"{path.name} has two columns named {twice[0]!r}.", "Rename one.")
    grid = np.array([row[: used[-1] + 1] for _, row in rows[1:]], dtype=object)[:, used]
    lines = np.array([line for line, _ in rows[1:]])
    return Table(
        path, names, grid, lines, delimiter, dialect.decimal, doubts, dialect.missing, option
    )
