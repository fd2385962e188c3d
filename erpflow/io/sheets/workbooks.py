"""Read the sheets of an Excel workbook as rows of text."""

import datetime
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from erpflow.core.errors import ErpflowError, listing, suggest
from erpflow.io.sheets.cells import find_decimal_mark
from erpflow.io.sheets.text_rows import Row

WORKBOOK_ENDINGS = (".xlsx", ".xlsm")


class Sheet(NamedTuple):
    """The content of one sheet of a workbook."""

    name: str
    rows: list[Row]
    """The rows that are not empty, with their numbers as Excel shows them."""
    decimal: str | None
    """The decimal mark of the cells, `point` or `comma`, or None if it is not known."""
    without_value: list[str]
    """The addresses of the formulas whose results the file lacks."""
    doubts: list[str]


def read_sheets(path: Path, name: str | None, decimal: str | None) -> list[Sheet]:
    """Return the sheet with this name or number, or else every visible sheet that is not empty.

    `decimal` is the decimal mark of the numbers that were typed as text, if the user gave it.
    """
    import openpyxl  # It is slow to import, and most studies have no workbook

    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            values = openpyxl.load_workbook(file, data_only=True)
            formulas = openpyxl.load_workbook(file)
            with zipfile.ZipFile(file) as archive:
                is_uncalculated = any(
                    re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(part))
                    for part in archive.namelist()
                    if part.endswith("workbook.xml")
                )
    except Exception as error:  # A damaged workbook can fail in the ZIP, XML or Excel layer.
        if isinstance(error, OSError) and error.strerror:
            problem = f"{path} cannot be read: {error.strerror}."
            raise ErpflowError(problem, "Check the path.") from None
        raise ErpflowError(
            f"{path.name} is not an intact Excel workbook, or it has a password.",
            "Save it again as .xlsx or .csv, without a password.",
        ) from None
    chosen = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
    if name is not None:
        named = {str(number): sheet for number, sheet in enumerate(chosen, 1)}
        named |= {sheet.title.strip().casefold(): sheet for sheet in values.worksheets}
        if name.strip().casefold() not in named:
            problem = f"{path.name} has no sheet {name!r}."
            raise ErpflowError(problem, suggest(name, values.sheetnames), "sheet")
        chosen = [named[name.strip().casefold()]]
    sheets = [_read_sheet(s, formulas[s.title], is_uncalculated, decimal, path) for s in chosen]
    return [sheet for sheet in sheets if sheet.rows or sheet.without_value]


def _read_sheet(
    sheet: Any, formulas: Any, is_uncalculated: bool, decimal: str | None, path: Path
) -> Sheet:
    cells = {
        (cell.row, cell.column): cell
        for row in sheet.iter_rows()
        for cell in row
        if cell.value is not None
    }
    results = [
        sheet[cell.coordinate]
        for row in formulas.iter_rows()
        for cell in row
        if cell.data_type == "f"
    ]
    # Programs that cannot calculate store no result, or store 0 and ask Excel to calculate.
    are_placeholders = is_uncalculated and all(cell.value == 0 for cell in results)
    without_value = [
        cell.coordinate
        for cell in results
        if are_placeholders or (cell.value is None and cell.data_type == "n")
    ]
    _fill_merged(cells, sheet.merged_cells.ranges)
    if decimal is None:
        mark, doubtful = find_decimal_mark([c.value for c in cells.values() if c.data_type == "s"])
        has_fractions = any(isinstance(c.value, float) and c.value % 1 for c in cells.values())
        if mark or has_fractions or not doubtful:
            decimal = "comma" if mark == "," else "point"
    width = max((column for _, column in cells), default=0)
    grid: dict[int, list[str]] = {}
    for (row, column), cell in sorted(cells.items()):
        grid.setdefault(row, [""] * width)[column - 1] = _cell_text(cell, decimal)
    rows = [
        (line, texts)
        for line, texts in grid.items()
        if any(map(str.strip, texts)) and not (texts[0].startswith("# ") and not any(texts[1:]))
    ]
    doubts = []
    if hidden := [line for line, _ in rows if sheet.row_dimensions[line].hidden]:
        doubts.append(
            f"{path.name} has hidden rows ({listing(hidden, 6)}), which were read like the others. "
            "Delete them if they should not count."
        )
    return Sheet(sheet.title, rows, decimal, without_value, doubts)


def _fill_merged(cells: dict[tuple[int, int], Any], ranges: Any) -> None:
    """Give each cell of a merged range the range's value. A title or footnote stays one cell."""
    left = min((column for _, column in cells), default=1)
    for merged in sorted(ranges, key=lambda merged: merged.min_row):
        if (value := cells.get((merged.min_row, merged.min_col))) is None:
            continue
        is_under_names = merged.min_col > left and any(
            (row, merged.min_col) in cells and (row, merged.max_col) in cells
            for row in range(1, merged.min_row)
        )
        if is_under_names or merged.min_col == merged.max_col:
            cells.update(dict.fromkeys(merged.cells, value))


def _cell_text(cell: Any, decimal: str | None) -> str:
    """Return a cell's value as text. A date is written as year-month-day."""
    value = cell.value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if not isinstance(value, int | float):
        return str(value)
    if value % 1 == 0:  # A format such as 000 shows the subject 7 as 007.
        digits = len(cell.number_format) if re.fullmatch("0+", cell.number_format) else 1
        return f"{int(value):0{digits}d}"
    return f"{value:.15g}".replace(".", "," if decimal == "comma" else ".")
