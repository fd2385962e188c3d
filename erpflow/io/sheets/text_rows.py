"""Split a delimited text into rows of cells, and find its delimiter and its header."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from erpflow.core.errors import ErpflowError, listing

Row = tuple[int, list[str]]
"""A row is the number of its line in the file, and its cells."""
INSPECTED_ROWS = 200
"""The number of rows from which a table's form is recognised."""
_DELIMITERS = ("\t", ";", "|", ",", " ")


def parse_rows(text: str, delimiter: str, path: Path, doubts: list[str] | None = None) -> list[Row]:
    """Return the line number and the cells of each row that is neither empty nor a comment.

    A quote that is never closed is read as an ordinary character, so that it cannot swallow the
    rows after it. A warning about it is added to `doubts`.
    """
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    lines, strays = text.split("\n"), list[int]()
    try:
        records = (
            _quoted_records(lines, delimiter, strays)
            if '"' in text
            else enumerate(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1)
        )
        rows = [
            (line, cells)
            for line, cells in records
            if any(map(str.strip, cells)) and not (cells[0].startswith("#") and not any(cells[1:]))
        ]
    except csv.Error as error:
        raise ErpflowError(
            f"{path.name} cannot be read as a table: {error}.", "Export it again."
        ) from None
    if strays and doubts is not None:
        doubts.append(
            f"{path.name}, line {listing(strays, 6)}: a quote is not closed, so it was read as a "
            "part of the cell. Remove it if it is a typing mistake."
        )
    return rows


def _quoted_records(lines: list[str], delimiter: str, strays: list[int]) -> Iterator[Row]:
    """Yield the records of a text with quotes, and note the lines of stray quotes in `strays`."""
    start, width = 0, 0
    while start < len(lines):
        cells, end = _read_record(lines, start, delimiter, strict=False)
        is_stray = False
        if cells is None or any("\n" in cell for cell in cells):
            # A cell may hold line breaks, but then its first and last lines are not both full rows.
            widths = {len(_split_line(lines[i], delimiter)) for i in (start, end - 1)}
            is_stray = _read_record(lines, start, delimiter, strict=True)[0] is None or (
                width > 1 and widths == {width}
            )
        elif len(cells) < width and '"' in lines[start]:
            is_stray = len(_split_line(lines[start], delimiter)) == width
        if is_stray or cells is None:
            cells, end = _split_line(lines[start], delimiter), start + 1
            strays.append(end)
        yield end, cells
        start, width = end, len(cells) if len(cells) > 1 else width


def _read_record(
    lines: list[str], start: int, delimiter: str, strict: bool
) -> tuple[list[str] | None, int]:
    """Return the record that begins at this line, or None if it is malformed, and its end."""
    rest = (lines[i] + "\n" for i in range(start, len(lines)))
    reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=strict)
    try:
        return next(reader), start + reader.line_num
    except csv.Error:
        return None, start + reader.line_num


def _split_line(line: str, delimiter: str) -> list[str]:
    """Split one line into cells. Only quotes that enclose a whole cell count as quotes."""
    mark = re.escape(delimiter)
    pattern = rf' *(?:"((?:[^"]|"")*)"|([^{mark}]*)){mark}'
    return [
        plain or quoted.replace('""', '"')
        for quoted, plain in re.findall(pattern, line + delimiter)
    ]


def find_delimiter(text: str, path: Path) -> str:
    """Return the first delimiter that splits at least half of the rows, or the last two."""
    head = "\n".join(text.split("\n", INSPECTED_ROWS)[:INSPECTED_ROWS])
    allows_spaces = not path.name.lower().endswith((".csv", ".tsv", ".csv.gz"))
    for delimiter in _DELIMITERS if allows_spaces else _DELIMITERS[:-1]:
        widths = [len(cells) for _, cells in parse_rows(head, delimiter, path)]
        split = [width for width in widths if width > 1]
        if len(split) >= max(2, len(widths) / 2) or (len(split) > 1 and widths[-2:] == split[-2:]):
            return delimiter
    return (
        ";" if re.search(r"(?m)^-?[0-9]+,[0-9]+$", head) and "," not in head.split("\n")[0] else ","
    )


def find_header(rows: list[Row]) -> int:
    """Return the index of the first row that has about as many filled cells as is usual."""
    for i, (_, cells) in enumerate(rows[:6]):
        if "ExperimentName" in cells:  # E-Prime writes a path or the columns' types above it.
            return i
    filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in rows[:INSPECTED_ROWS]]
    usual = Counter(reversed(filled)).most_common(1)[0][0] if filled else 0
    for i, (n, (_, cells)) in enumerate(zip(filled, rows, strict=False)):
        # The column of row numbers has no name.
        if n >= usual or (n == usual - 1 and (n >= 3 or not cells[0].strip())):
            return i
    return 0


def has_row_numbers(rows: list[Row]) -> bool:
    """Detect a first column of row numbers, which R writes without a cell in the header."""
    return all(cells[0] == str(i) for i, (_, cells) in enumerate(rows[1:INSPECTED_ROWS], 1))
