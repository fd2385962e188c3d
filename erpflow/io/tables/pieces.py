"""Parse the rows of a table piece by piece.

pandas' fast parser reads each piece that is tidy. Any other piece goes through the tolerant parser
of `text_rows.py` and `cells.py`, which understands more spellings and names the line of each fault.
"""

import io
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from erpflow.core.errors import ErpflowError
from erpflow.core.names import normalise_text
from erpflow.io.tables.form import Form
from erpflow.io.tables.text_pieces import text_pieces

_USUAL_MISSING = ["", "NA", "NaN", "nan", "n/a", "N/A"]


class Texts(NamedTuple):
    """A column of text, in which few values usually repeat many times."""

    codes: np.ndarray
    """The place of each row's text in `distinct`."""
    distinct: np.ndarray
    """The texts. Two of them may be equal, if they differed only in their spaces."""


class Piece(NamedTuple):
    """Some consecutive rows of a table."""

    lines: np.ndarray
    """The line number of each row."""
    numbers: np.ndarray
    """The columns that were asked for as numbers, of shape (row, column). NaN is missing."""
    texts: dict[str, Texts]
    """The columns that were asked for as text."""


def read_pieces(form: Form, numbers: Sequence[str], texts: Sequence[str] = ()) -> Iterator[Piece]:
    """Yield all the rows of a table, with these columns as numbers and these as text."""
    for line, text in text_pieces(form.path, form.encoding, form.first_line):
        piece = _parse_tidy(form, text, line, numbers, texts)
        piece = piece or _parse_any(form, text, line, numbers, texts)
        if piece.lines.size:
            yield piece


def require_finite(values: np.ndarray, lines: np.ndarray, name: str) -> np.ndarray:
    """Return the values of the column `name`, or refuse the first line that lacks its value."""
    if not np.isfinite(values).all():
        line = lines[np.isfinite(values).argmin()]
        raise ErpflowError(f"line {line} has no {name}.", "Fill it in, or remove the line.")
    return values


def _texts(cells: np.ndarray) -> Texts:
    codes, distinct = pd.factorize(cells)
    return Texts(codes, np.array([normalise_text(text) for text in distinct], dtype=object))


def _parse_any(
    form: Form, text: str, line: int, numbers: Sequence[str], texts: Sequence[str]
) -> Piece:
    table = form.checked(form.split(text, line))
    values = np.empty((len(table.lines), len(numbers)))
    for i, name in enumerate(numbers):
        values[:, i] = table.numbers(name)
    columns = {name: table.cells[:, table.names.index(name)] for name in texts}
    return Piece(table.lines, values, {n: _texts(c) for n, c in columns.items()})


def _parse_tidy(
    form: Form, text: str, line: int, numbers: Sequence[str], texts: Sequence[str]
) -> Piece | None:
    """Return None unless each line is one full row, and all the numbers are spelled plainly."""
    decimal = "." if form.decimal == "point" else ","
    if decimal == form.delimiter or not form.delimiter.isascii() or set(numbers) & set(texts):
        return None
    if any(mark in text for mark in form.missing or ()):
        return None
    if "#" in text and any(row.lstrip(' \t"').startswith("#") for row in text.split("\n")):
        return None
    place = {name: i for i, name in enumerate(form.columns)}
    numeric = [place[name] for name in numbers]
    types = dict.fromkeys(range(len(form.columns)), "object")
    types |= dict.fromkeys(numeric, "float64")
    try:
        frame = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=r"\s+" if form.delimiter == " " else form.delimiter,
            header=None,
            dtype=types,
            decimal=decimal,
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=dict.fromkeys(numeric, _USUAL_MISSING),
            float_precision="round_trip",
            low_memory=False,
        )
    except (ValueError, TypeError, IndexError):
        return None
    if not _is_whole(form, frame, text):
        return None
    return Piece(
        line + np.arange(len(frame)),
        frame[numeric].to_numpy(float),
        {name: _texts(frame[place[name]].to_numpy()) for name in texts},
    )


def _is_whole(form: Form, frame: pd.DataFrame, text: str) -> bool:
    """Check what pandas lets pass: rows that are short or empty, and values without a name."""
    n_rows, width = frame.shape
    used = [i for i, name in enumerate(form.columns) if name]
    if n_rows != text.count("\n") or width <= used[-1]:
        return False
    padding = [i for i in (*form.unnamed(), *range(len(form.columns), width)) if i < width]
    if not all(_is_empty(frame[i]).all() for i in padding):
        return False
    may_be_short = _is_empty(frame[used[-1]])
    if not may_be_short.any():
        return True
    if form.delimiter == " " or '"' in text or text.count(form.delimiter) != n_rows * (width - 1):
        return False
    return not np.all([_is_empty(frame[i]) for i in used], axis=0).any()


def _is_empty(column: pd.Series) -> np.ndarray:
    if column.dtype == float:
        return np.isnan(column.to_numpy())
    codes, distinct = pd.factorize(column)
    return np.array([*(not str(text).strip() for text in distinct), True])[codes]
