"""Write values as cells of a CSV file that R, pandas and spreadsheets read without options.

Files are UTF-8 without a byte-order mark, which R would take for part of the first column's name.
A missing value is `NA`, and truth values are `TRUE` and `FALSE`.
"""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from erpflow.engine.tables.writing import FORMULA_STARTS

MISSING = "NA"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)")
_ASCII_UNITS = str.maketrans({"µ": "u", "μ": "u", "·": "*", "²": "^2"})
_ROWS_AT_ONCE = 20_000


def open_csv(path: Path, columns: Iterable[str]) -> TextIO:
    """Create a CSV file, write the names of its columns, and return it open for the rows."""
    file = path.open("x", encoding="utf-8", newline="")
    file.write(",".join(map(cell, columns)) + "\n")
    return file


def write_csv(path: Path, columns: Mapping[str, Any]) -> None:
    """Write a table, which is given as one array per column."""
    arrays = [np.asarray(values) for values in columns.values()]
    with open_csv(path, columns) as file:
        for first in range(0, len(arrays[0]), _ROWS_AT_ONCE):
            rows = joined(values[first : first + _ROWS_AT_ONCE] for values in arrays)
            file.writelines(f"{row}\n" for row in rows)


def joined(columns: Iterable[Any]) -> list[str]:
    """Return the text of each row, without a line ending, from one array per column."""
    return [",".join(row) for row in zip(*map(_cells, columns), strict=True)]


def numbers(values: np.ndarray) -> list[str]:
    """Return the cells of a series of samples, with eight significant digits."""
    texts = [f"{value:.8g}" for value in values.tolist()]
    for place in np.flatnonzero(~np.isfinite(values)):
        texts[place] = cell(values[place])
    return texts


def cell(value: Any) -> str:
    """Return the text of one cell.

    Text that a spreadsheet would run as a formula gets an apostrophe in front.
    """
    if pd.isna(value) or value == "":
        return MISSING
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating):
        return f"{value:.8g}" if isinstance(value, np.float32) else f"{value:.15g}"
    text = str(value)
    if text.startswith(FORMULA_STARTS) and isinstance(value, str) and not _NUMBER.fullmatch(text):
        text = f"'{text}"
    needs_quotes = re.search(r'[",\r\n]', text) or text != text.strip()
    return '"' + text.replace('"', '""') + '"' if needs_quotes else text


def plain_unit(unit: str) -> str:
    """Return a unit in ASCII, such as `uV*ms` for µV·ms, so that every program shows it rightly."""
    return str(unit).translate(_ASCII_UNITS)


def _cells(values: Any) -> list[str]:
    values = np.asarray(values)
    codes, distinct = pd.factorize(values)
    texts = np.array([*map(cell, distinct), MISSING], dtype=object)
    return list(texts[codes])
