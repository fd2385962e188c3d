"""Read text tables with any delimiter, decimal mark and encoding, and with or without a title."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from erpflow.core.errors import ErpflowError, suggest
from erpflow.core.names import normalise_text
from erpflow.core.options import Label, Options, Positive
from erpflow.core.quantities import normalise_symbols
from erpflow.core.text import read_text

MISSING = frozenset(("", "n/a", "na", "nan", "#n/a", "null"))
_DELIMITERS = ("\t", ";", "|", ",", " ")
_INSPECTED_ROWS = 200  # the number of rows from which a table's form is recognised
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[-+]?[iI]nf")
_NUMBER_WITH_MARKS = re.compile(r"[-+]?[0-9.,]*[0-9]([eE][-+]?[0-9]+)?")


def _thousands_pattern(mark: str) -> re.Pattern[str]:
    """Match a number that has this mark between its thousands, with or without decimals."""
    return re.compile(rf"[-+]?[1-9][0-9]{{0,2}}([{mark}][0-9]{{3}})+([^0-9{mark}][0-9]+)?")


_WITH_THOUSANDS = {
    ",": _thousands_pattern(","),
    ".": _thousands_pattern("."),
    " ": _thousands_pattern(" '"),
}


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


@dataclass(frozen=True, eq=False)
class Table:
    """A text table, whose columns can be read as text, as numbers or as labels."""

    path: Path
    """The file that the table was read from."""
    names: list[str]
    """The column names."""
    cells: np.ndarray
    """The cells as text, of shape (row, column)."""
    lines: np.ndarray
    """The line number of each row in the file."""
    delimiter: str
    """The character that separates the cells."""
    stated_decimal: str | None
    """The decimal mark that the user gave, `point` or `comma`, or None."""
    doubts: list[str]
    """The warnings that have arisen in reading the table."""

    def find(self, names: Iterable[str]) -> str | None:
        """Return the column that has the first of these names, or None if none is present.

        Case, separators and a unit after the column's name are ignored.
        """
        keys = {key: name for name in self.names for key in (split_unit(name)[0], name)}
        folded = {_normalise_name(key): name for key, name in keys.items()}
        return next(
            filter(None, (keys.get(n) or folded.get(_normalise_name(n)) for n in names)), None
        )

    def require(self, name: str) -> str:
        """Return the column that `find` gives for this name, or raise an error if there is none."""
        if (found := self.find([name])) is None:
            raise ErpflowError(
                f"{self.path.name} has no column {name!r}.", suggest(name, self.names)
            )
        return found

    def texts(self, name: str) -> np.ndarray:
        """Return a column as an array of text, in which missing values are empty."""
        codes, distinct = pd.factorize(self.cells[:, self.names.index(name)])
        texts = [
            "" if text.casefold() in MISSING else text for text in map(normalise_text, distinct)
        ]
        return np.array(texts, dtype=object)[codes]

    def is_numeric(self, name: str) -> bool:
        """Return whether most of the first values of a column are numbers.

        A stray text does not change the answer, so that `numbers` can report it.
        """
        first = map(normalise_text, self.cells[:_INSPECTED_ROWS, self.names.index(name)])
        texts = [text for text in first if text.casefold() not in MISSING] or ["0"]
        return bool(np.mean([self._parse_number(text) is not None for text in texts]) > 0.5)

    def numbers(self, name: str) -> np.ndarray:
        """Return a column as floats, with NaN for missing values. Any other text is an error."""
        column = self.cells[:, self.names.index(name)]
        if self._decimal == ".":
            try:
                return column.astype(float)
            except ValueError:
                pass
        codes, distinct = pd.factorize(column)
        values = [self._parse_number(text) for text in distinct]
        if None in values:
            row = int(np.argmax(codes == values.index(None)))
            raise ErpflowError(
                f"{self.path.name}, line {self.lines[row]}: {column[row]!r} under {name!r} is not "
                f"a number (with {self._decimal!r} as the decimal mark).",
                "Correct it, or leave the cell empty if the value is missing.",
            )
        return np.array(values, dtype=float)[codes]

    def label(self, name: str) -> np.ndarray:
        """Return a column as numbers if all its values are numbers, and otherwise as text.

        Codes with a leading zero, such as `007`, stay text.
        """
        texts = self.texts(name)
        distinct = set(texts) - {""}
        words = sorted(text for text in distinct if self._parse_number(text) is None)
        if words and len(words) <= len(distinct) / 2:
            line = self.lines[np.argmax(texts == words[0])]
            doubt = f"{self.path.name}, line {line}: {words[0]!r} is no number, so {name} is taken as text."
            if doubt not in self.doubts:
                self.doubts.append(doubt)
        if not distinct or words or any(re.match(r"0[0-9]", text) for text in distinct):
            return texts
        values = self.numbers(name)
        is_whole = np.all(np.abs(values) < 2**53) and np.all(values % 1 == 0)
        return values.astype(int) if is_whole else values

    def _parse_number(self, text: str) -> float | None:
        text = normalise_symbols(text)
        if text.casefold() in MISSING:
            return np.nan
        thousands = "," if self._decimal == "." else "."
        if _WITH_THOUSANDS[thousands].fullmatch(text) or _WITH_THOUSANDS[" "].fullmatch(text):
            text = re.sub(f"[{thousands} ']", "", text)
        elif thousands in text:
            return None
        text = text.replace(",", ".")
        return float(text) if _NUMBER.fullmatch(text) else None

    @cached_property
    def _decimal(self) -> str:
        """Find the table's one decimal mark from the numbers that can be read in only one way."""
        if self.stated_decimal:
            return "." if self.stated_decimal == "point" else ","
        everything = [*self.names, *self.cells.ravel()]
        if "," not in "".join(everything):
            return "."
        texts = [
            text
            for text in map(normalise_symbols, dict.fromkeys(everything))
            if _NUMBER_WITH_MARKS.fullmatch(text)
        ]
        votes = Counter(
            mark
            for text in texts
            for mark, other in (".,", ",.")
            if text.count(mark) == 1
            and text.rfind(mark) > text.rfind(other)
            and not _WITH_THOUSANDS[mark].fullmatch(text)
        )
        doubtful = next((text for text in texts if text.count(",") == 1), None)
        if votes or not doubtful:
            return votes.most_common(1)[0][0] if votes else "."
        if self.delimiter == ";":  # programs use semicolons when the comma marks decimals
            return ","
        raise ErpflowError(
            f"in {self.path.name}, the comma in {doubtful!r} may mark decimals or thousands.",
            "Say which with `table: {decimal: comma}` or `{decimal: point}` under `data`.",
        )


def split_unit(name: str) -> tuple[str, str]:
    """Split a column name into a name and a unit, which is empty if there is none.

    For example, `Cz (µV)` gives `Cz` and `µV`, and `time_ms` gives `time` and `ms`.
    """
    match = re.fullmatch(r"(.+?) ?[(\[]([^()\[\]]+)[)\]]|(.+?)[ _](ms|s|sec|[uµμmn]V)", name, re.I)
    return (match[1] or match[3], match[2] or match[4]) if match else (name, "")


def _normalise_name(name: str) -> str:
    return re.sub(r"[ _.-]", "", normalise_text(name).casefold())


def read_table(path: Path, dialect: Dialect | None = None) -> Table:
    """Read a text table, and recognise whatever `dialect` does not say about its form."""
    dialect = dialect or Dialect()
    text, doubts = read_text(path, dialect.encoding)
    delimiter = {"tab": "\t", "\\t": "\t"}.get(dialect.delimiter or "", dialect.delimiter)
    if announced := re.match(r'"?sep=(.)"?.*', text):  # Excel names the delimiter in this way
        delimiter, text = delimiter or announced[1], text[announced.end() :]
    if delimiter is not None and len(delimiter) != 1:
        raise ErpflowError(f"{delimiter!r} is no delimiter.", "Give one character, or `tab`.")
    delimiter = delimiter or _find_delimiter(text, path)
    rows = _parse_rows(text, delimiter, path)
    if dialect.header_line:
        rows = [row for row in rows if row[0] >= dialect.header_line]
    else:
        rows = rows[_find_header(rows) :]
    if len(rows) < 2:
        raise ErpflowError(
            f"{path.name} is empty, or has no rows under its header.", "Export it again."
        )
    names, width = [normalise_text(name) for name in rows[0][1]], len(rows[1][1])
    if len(names) == width - 1 and rows[1][1][-1].strip() and _has_row_numbers(rows):
        names = ["", *names]
    for line, cells in rows[1:]:
        if any(map(str.strip, cells[len(names) :])) or any(names[len(cells) :]):
            raise ErpflowError(
                f"{path.name}, line {line}: there are {len(cells)} cells under {len(names)} names.",
                "The file may be cut short, or a cell may hold the delimiter without quotes. "
                "`table: {header_line: N}` under `data` says where the names are.",
            )
    used = [i for i, name in enumerate(names) if name]  # row numbers and padding have no name
    for i in set(range(1, len(names))) - set(used):
        if any(cell.strip() for _, cells in rows[1:] for cell in cells[i : i + 1]) and i > used[0]:
            raise ErpflowError(f"column {i + 1} of {path.name} has values but no name.", "Name it.")
    names = [names[i] for i in used]
    if twice := [name for name, n in Counter(map(str.casefold, names)).items() if n > 1]:
        raise ErpflowError(f"{path.name} has two columns named {twice[0]!r}.", "Rename one.")
    grid = np.array([row[: used[-1] + 1] for _, row in rows[1:]], dtype=object)[:, used]
    lines = np.array([line for line, _ in rows[1:]])
    return Table(path, names, grid, lines, delimiter, dialect.decimal, doubts)


def _has_row_numbers(rows: list[tuple[int, list[str]]]) -> bool:
    """Detect a first column of row numbers, which R writes without a cell in the header."""
    return all(cells[0] == str(i) for i, (_, cells) in enumerate(rows[1:_INSPECTED_ROWS], 1))


def _parse_rows(text: str, delimiter: str, path: Path) -> list[tuple[int, list[str]]]:
    """Return the line number and the cells of each row that is neither empty nor a comment."""
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return [
            (reader.line_num, cells)
            for cells in reader
            if any(map(str.strip, cells)) and not (cells[0].startswith("#") and not any(cells[1:]))
        ]
    except csv.Error as error:
        problem = f"{path.name}, line {reader.line_num}: {error}."
        raise ErpflowError(problem, "Check for a quote that is never closed.") from None


def _find_delimiter(text: str, path: Path) -> str:
    """Return the first delimiter that splits at least half of the rows, or the last two."""
    head = "\n".join(text.split("\n", _INSPECTED_ROWS)[:_INSPECTED_ROWS])
    allows_spaces = path.suffix.lower() not in (".csv", ".tsv")
    for delimiter in _DELIMITERS if allows_spaces else _DELIMITERS[:-1]:
        widths = [len(cells) for _, cells in _parse_rows(head, delimiter, path)]
        split = [width for width in widths if width > 1]
        if len(split) >= max(2, len(widths) / 2) or (len(split) > 1 and widths[-2:] == split[-2:]):
            return delimiter
    return (
        ";" if re.search(r"(?m)^-?[0-9]+,[0-9]+$", head) and "," not in head.split("\n")[0] else ","
    )


def _find_header(rows: list[tuple[int, list[str]]]) -> int:
    """Return the index of the first row that has about as many filled cells as is usual."""
    filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in rows[:_INSPECTED_ROWS]]
    usual = Counter(reversed(filled)).most_common(1)[0][0] if filled else 0
    for i, (n, (_, cells)) in enumerate(zip(filled, rows, strict=False)):
        # The column of row numbers has no name.
        if n >= usual or (n == usual - 1 and (n >= 3 or not cells[0].strip())):
            return i
    return 0
