"""Recognise the delimiter, the header and the decimal mark of a table without reading all of it."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import numpy as np

from erpflow.core.errors import ErpflowError
from erpflow.core.names import normalise_text
from erpflow.core.quantities import normalise_symbols
from erpflow.core.text import find_encoding
from erpflow.io.sheets.cells import Table
from erpflow.io.sheets.text_rows import Row, find_delimiter, find_header, parse_rows
from erpflow.io.tables import openbci
from erpflow.io.tables.options import TableOptions
from erpflow.io.tables.text_pieces import text_pieces

_HEAD_LINES = 400
_FEWEST_HEAD_LINES = 20  # enough if the lines are very long
_HEAD_CHARACTERS = 1_000_000
_ENOUGH_EXAMPLES = 20
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_NUMBER = re.compile(r"[-+]?[0-9.,]*[0-9]([eE][-+]?[0-9]+)?")
_MARK_IN_NUMBER = re.compile(r"[.,][0-9]")
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}((,[0-9]{3})+|(\.[0-9]{3})+)")


@dataclass(eq=False)
class Form:
    """How one table of samples is written."""

    path: Path
    """The file."""
    encoding: str
    """Its text encoding."""
    delimiter: str
    """The character that separates the cells."""
    doubts: list[str]
    """The warnings that have arisen in reading the table."""
    missing: list[str] | None
    """The further texts that mean a missing value, if the user gives any."""
    notes: list[str] = field(default_factory=list)
    """Remarks for the user on how the table was read."""
    columns: list[str] = field(default_factory=list)
    """The name of each column. Row numbers and padding have an empty name."""
    first_line: int = 1
    """The number of the first line below the header."""
    decimal: str = "point"
    """The decimal mark, `point` or `comma`."""
    has_header: bool = True
    """Whether the names come from the file. Otherwise they only number the columns."""
    preamble: openbci.Preamble | None = None
    """What the OpenBCI GUI says above the rows, if that program wrote the file."""

    def table(self, names: list[str], cells: np.ndarray, lines: np.ndarray) -> Table:
        """Return some cells of shape (row, column) as a `Table` with this file's decimal mark."""
        return Table(
            self.path,
            names,
            cells,
            lines,
            self.delimiter,
            self.decimal,
            self.doubts,
            self.missing,
            notes=self.notes,
        )

    def split(self, text: str, first_line: int) -> list[Row]:
        """Return the rows of a piece of text that are neither empty nor comments."""
        doubts, offset = list[str](), first_line - 1
        rows = parse_rows(text, self.delimiter, self.path, doubts)
        for doubt in doubts:  # its line numbers count from the start of the piece
            start, line, rest = doubt.partition(", line ")
            rest = re.sub(r"[0-9]+\b(?! more)", lambda number: str(int(number[0]) + offset), rest)
            if start + line + rest not in self.doubts:
                self.doubts.append(start + line + rest)
        return [(line + offset, cells) for line, cells in rows]

    def checked(self, rows: list[Row]) -> Table:
        """Return the rows as a `Table`, and refuse any whose cells do not fit under the names."""
        names = self.columns
        used = [i for i, name in enumerate(names) if name]
        for line, cells in rows:
            if len(cells) <= used[-1] or any(map(str.strip, cells[len(names) :])):
                raise ErpflowError(
                    f"{self.path.name}, line {line}: there are {len(cells)} cells under "
                    f"{len(names)} names.",
                    "The file may be cut short, or a cell may hold the delimiter without quotes. "
                    "`table: {header_line: N}` under `data` says where the names are.",
                )
        for i in self.unnamed():
            if any(cell.strip() for _, cells in rows for cell in cells[i : i + 1]):
                raise ErpflowError(
                    f"column {i + 1} of {self.path.name} has values but no name.",
                    "Name it. If the names are in another line, give `table: {header_line: N}`.",
                )
        grid = np.array([cells[: used[-1] + 1] for _, cells in rows], dtype=object)
        return self.table(
            [names[i] for i in used],
            grid.reshape(len(rows), used[-1] + 1)[:, used],
            np.array([line for line, _ in rows], dtype=int),
        )

    def unnamed(self) -> list[int]:
        """Return the places of the columns without a name, except for row numbers at the left."""
        first = next(i for i, name in enumerate(self.columns) if name)
        return [i for i, name in enumerate(self.columns) if not name and i > first]


def find_form(path: Path, options: TableOptions) -> tuple[Form, Table]:
    """Return the form of a table and its first rows, and recognise what `options` does not say."""
    encoding, doubts = find_encoding(path, options.encoding)
    text = ""
    for _, piece in text_pieces(path, encoding):
        text += piece
        enough = _HEAD_LINES if len(text) < _HEAD_CHARACTERS else _FEWEST_HEAD_LINES
        if text.count("\n") >= (options.header_line or 0) + enough:
            break
    text = "\n".join(text.split("\n")[: (options.header_line or 0) + _HEAD_LINES])
    delimiter = {"tab": "\t", "\\t": "\t"}.get(options.delimiter or "", options.delimiter)
    if announced := re.match(r'"?sep=(.)"?.*', text):  # Excel names the delimiter in this way
        delimiter, text = delimiter or announced[1], text[announced.end() :]
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ErpflowError(f"{delimiter!r} is no delimiter.", "Give one character, or `tab`.")
    preamble, text = openbci.take_preamble(text)
    above = (options.header_line or 1) - 1
    text = "\n" * above + "".join(text.split("\n", above)[above:])
    delimiter = delimiter or find_delimiter(text, path)
    form = Form(path, encoding, delimiter, doubts, options.missing, preamble=preamble)
    rows = parse_rows(text, delimiter, path)
    if len(rows) > _HEAD_LINES / 4 and text.count('"') % 2:  # the text ends inside a quoted cell
        rows.pop()
    if rows and not options.header_line:
        rows = rows[find_header(rows) :]
        form.has_header = not _holds_samples(rows[0][1], rows[-1][1], preamble is not None)
    if len(rows) < (2 if form.has_header else 1):
        raise ErpflowError(
            f"{path.name} is empty, or has no rows under its header.", "Export it again."
        )
    form.columns = _column_names(form, rows)
    form.first_line = rows[0][0] + 1 if form.has_header else rows[0][0]
    rows = rows[1:] if form.has_header else rows
    form.decimal = options.decimal or _find_decimal(form, rows)
    return form, form.checked(rows)


def _holds_samples(cells: list[str], later: list[str], is_openbci: bool) -> bool:
    """Tell a first row of samples from a header, in which numbers are rising times or channels."""
    texts = [text for text in map(normalise_symbols, cells) if text]
    numbers = [text.replace(",", ".") for text in texts if _NUMBER.fullmatch(text)]
    if is_openbci:
        return len(numbers) > len(texts) / 2
    if not numbers or len(numbers) < len(texts) - 1 or any(n.count(".") > 1 for n in numbers):
        return False
    if len(numbers) == 1:
        return len(texts) == 1
    steps = np.diff(np.array(numbers, dtype=float))
    if any("." in number for number in numbers):
        return bool((steps <= 0).any())
    # Whole numbers are channels if a later row has fractions, or a number under the only word.
    below = [text for text in map(normalise_symbols, later) if _NUMBER.fullmatch(text)]
    is_alike = len(below) <= len(numbers) and not any(map(_MARK_IN_NUMBER.search, below))
    return bool(is_alike and np.mean(steps <= 0) > 0.25) or not any(map(float, numbers))


def _column_names(form: Form, rows: list[Row]) -> list[str]:
    names = [normalise_text(name).translate(_WIDE_BRACKETS) for name in rows[0][1]]
    if form.preamble:
        return openbci.column_names(form.preamble, names, form.has_header)
    if not form.has_header:
        width = max(i for _, cells in rows for i, cell in enumerate(cells, 1) if cell.strip())
        return [f"column {i}" for i in range(1, width + 1)]
    is_numbered = all(cells[0] == str(i) for i, (_, cells) in enumerate(rows[1:], 1))
    if len(names) == len(rows[1][1]) - 1 and rows[1][1][-1].strip() and is_numbered:
        names = ["", *names]  # R writes no cell above its row numbers
    if twice := [name for name, n in Counter(map(str.casefold, names)).items() if name and n > 1]:
        raise ErpflowError(f"{form.path.name} has two columns named {twice[0]!r}.", "Rename one.")
    return names


def _find_decimal(form: Form, head: list[Row]) -> str:
    """Read on until a number shows the decimal mark. The first rows usually hold one."""
    pieces = (
        form.split(text, line)
        for line, text in text_pieces(form.path, form.encoding, form.first_line)
        if _may_show_decimal(text, form.delimiter)
    )
    examples, doubtful = list[str](), list[str]()
    for rows in chain([[(0, form.columns), *head]], pieces):
        distinct = dict.fromkeys(cell for _, cells in rows for cell in cells)
        marked = [normalise_symbols(cell) for cell in distinct if _MARK_IN_NUMBER.search(cell)]
        numbers = [text for text in marked if _NUMBER.fullmatch(text.replace(" ", ""))]
        clear = [text for text in numbers if not _MAY_BE_THOUSANDS.fullmatch(text)]
        doubtful = doubtful or [text for text in numbers if text.count(",") == 1][:1]
        examples += clear
        if len(examples) >= _ENOUGH_EXAMPLES:
            break
    cells = np.array(examples + doubtful, dtype=object).reshape(-1, 1)
    table = Table(form.path, [""], cells, np.zeros(len(cells)), form.delimiter, None, [])
    return "point" if table.decimal_mark == "." else "comma"


def _may_show_decimal(text: str, delimiter: str) -> bool:
    return "." in text or ("," in text and (delimiter != "," or '"' in text))
