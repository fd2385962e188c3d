"""Read the cells of a table as text, as numbers or as labels."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from erpflow.core.errors import ErpflowError, suggest
from erpflow.core.names import normalise_text
from erpflow.core.quantities import normalise_symbols
from erpflow.io.sheets.text_rows import INSPECTED_ROWS

SUBJECT_COLUMNS = ("participant_id", "subject", "subject_id", "participant", "subj", "sub", "id")
"""The usual names of a column of subjects, in the order in which they are looked for."""
MISSING = frozenset(("", "n/a", "na", "nan", "#n/a", "null"))
"""The texts that mean a missing value among numbers, in lower case."""
_MAY_BE_WORDS = frozenset(("NA", "Na", "na", "Nan", "Null"))
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[-+]?[iI]nf")
_QUANTITY = r"[-+]?[0-9]*\.?[0-9]+ ?(?:[mµμunpf]?(?:V|T|T/c?m|s))?"
_SETTING = re.compile(rf"\[?{_QUANTITY}(?:(?:[,;] ?| ){_QUANTITY})*\]?")
_NUMBER_WITH_MARKS = re.compile(r"[-+]?[0-9.,]*[0-9]([eE][-+]?[0-9]+)?")


def _thousands_pattern(mark: str) -> re.Pattern[str]:
    """Match a number that has this mark between its thousands, with or without decimals."""
    return re.compile(rf"[-+]?[1-9][0-9]{{0,2}}([{mark}][0-9]{{3}})+([^0-9{mark}][0-9]+)?")


_WITH_THOUSANDS = {
    ",": _thousands_pattern(","),
    ".": _thousands_pattern("."),
    " ": _thousands_pattern(" '"),
}


@dataclass(frozen=True, eq=False)
class Table:
    """A table, whose columns can be read as text, as numbers or as labels."""

    path: Path
    """The file that the table was read from."""
    names: list[str]
    """The column names."""
    cells: np.ndarray
    """The cells as text, of shape (row, column)."""
    lines: np.ndarray
    """The line number of each row in the file."""
    delimiter: str
    """The character that separates the cells. It is empty if the file has none."""
    stated_decimal: str | None
    """The decimal mark, `point` or `comma`, if the user or the file gave it."""
    doubts: list[str]
    """The warnings that have arisen in reading the table."""
    missing: Sequence[str] | None = None
    """The further texts that mean a missing value, if the user or the file says which they are."""
    option: str = "table"
    """The option under `data` that describes this table, which messages refer to."""
    notes: list[str] = field(default_factory=list)
    """Remarks for the user on how the table was read."""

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

    def with_rows(self, rows: np.ndarray) -> "Table":
        """Return a table of these rows only, which shares this table's warnings and notes."""
        decimal = "point" if self.decimal_mark == "." else "comma"
        return replace(self, cells=self.cells[rows], lines=self.lines[rows], stated_decimal=decimal)

    def texts(self, name: str) -> np.ndarray:
        """Return a column as an array of text, in which missing values are empty."""
        codes, distinct = pd.factorize(self.cells[:, self.names.index(name)])
        texts = [normalise_text(text) for text in distinct]
        marks = {text for text in texts if self._is_missing(text)}
        if doubtful := (marks & {*_MAY_BE_WORDS, "."}) - set(self.missing or ()):
            others = set(texts) - marks
            if not _are_mostly_numbers(others):
                marks -= {text for text in doubtful if self._is_level(text, name, others)}
        return np.array(["" if text in marks else text for text in texts], dtype=object)[codes]

    def is_numeric(self, name: str) -> bool:
        """Return whether most of the first values of a column are numbers.

        A stray text does not change the answer, so that `numbers` can report it.
        """
        first = map(normalise_text, self.cells[:INSPECTED_ROWS, self.names.index(name)])
        texts = [text for text in first if not self._is_missing(text)] or ["0"]
        return bool(np.mean([self.parse_number(text) is not None for text in texts]) > 0.5)

    def numbers(self, name: str) -> np.ndarray:
        """Return a column as floats, with NaN for missing values. Any other text is an error."""
        column = self.cells[:, self.names.index(name)]
        if self.decimal_mark == "." and not self.missing:
            try:
                return column.astype(float)
            except ValueError:
                pass
        codes, distinct = pd.factorize(column)
        values = [self.parse_number(text) for text in distinct]
        if None in values:
            row = int(np.argmax(codes == values.index(None)))
            raise ErpflowError(
                f"{self.path.name}, line {self.lines[row]}: {column[row]!r} under {name!r} is not "
                f"a number (with {self.decimal_mark!r} as the decimal mark).",
                "Correct it, or leave the cell empty if the value is missing.",
            )
        return np.array(values, dtype=float)[codes]

    def label(self, name: str) -> np.ndarray:
        """Return a column as numbers if all its values are numbers, and otherwise as text.

        `09` is the number 9. Digits stay text if they name subjects, or if different codes such
        as `01` and `001` would become one number.
        """
        texts = self.texts(name)
        distinct = set(texts) - {""}
        words = sorted(t for t in distinct if self.parse_number(t) is None or self._is_missing(t))
        other = "," if self.decimal_mark == "." else "."
        if words and all(re.fullmatch(rf"[-+]?[0-9]*[{other}][0-9]+", word) for word in words):
            _add_once(
                self.doubts,
                f"{self.path.name}, line {self.lines[np.argmax(texts == words[0])]}: {words[0]!r} "
                f"does not have the decimal mark of the other numbers ({self.decimal_mark!r}), so "
                f"{name} is taken as text. If it holds numbers, write them all with one mark.",
            )
        elif words and len(words) <= len(distinct) / 2 and not self._are_settings(words):
            line = self.lines[np.argmax(texts == words[0])]
            _add_once(
                self.doubts,
                f"{self.path.name}, line {line}: {words[0]!r} is no number, so {name} is taken as "
                f"text. If it means a missing value, give {self._advice(f'missing: {words[0]!r}')}.",
            )
        if not distinct or words or _are_codes(name, distinct):
            return texts
        values = self.numbers(name)
        is_whole = np.all(np.abs(values) < 2**53) and np.all(values % 1 == 0)
        return values.astype(int) if is_whole else values

    def _are_settings(self, words: Sequence[str]) -> bool:
        """Return whether these are subjects' values of an option, such as `0.1 mV` or `1 3`."""
        fits = [bool(_SETTING.fullmatch(normalise_symbols(word))) for word in words]
        is_empty_list = [word.casefold() == "none" for word in words]
        if not any(fits) or not all(np.logical_or(fits, is_empty_list)):
            return False
        subjects = [i for i, name in enumerate(self.names) if name.casefold() in SUBJECT_COLUMNS]
        return any(len(set(self.cells[:, i])) == len(self.cells) for i in subjects)

    def parse_number(self, text: str) -> float | None:
        """Return the number in a cell: NaN if it is missing, and None if the cell holds a word."""
        if self._is_missing(normalise_text(text)):
            return np.nan
        thousands = "," if self.decimal_mark == "." else "."
        if text.isascii() and text.isdigit():
            return float(text)
        text = normalise_symbols(text)
        if _WITH_THOUSANDS[thousands].fullmatch(text) or _WITH_THOUSANDS[" "].fullmatch(text):
            text = re.sub(f"[{thousands} ']", "", text)
        elif thousands in text:
            return None
        text = text.replace(",", ".")
        return float(text) if _NUMBER.fullmatch(text) else None

    @cached_property
    def decimal_mark(self) -> str:
        """Find the table's one decimal mark from the numbers that can be read in only one way."""
        if self.stated_decimal:
            return "." if self.stated_decimal == "point" else ","
        mark, doubtful = find_decimal_mark([*self.names, *self.cells.ravel()])
        if mark or not doubtful:
            return mark or "."
        if self.delimiter == ";":  # programs use semicolons when the comma marks decimals
            return ","
        raise ErpflowError(
            f"in {self.path.name}, the comma in {doubtful!r} may mark decimals or thousands.",
            f"Say which with {self._advice('decimal: comma')}, or with `decimal: point`.",
        )

    def _advice(self, setting: str) -> str:
        return advice(self.option, setting)

    def _is_missing(self, text: str) -> bool:
        return text.casefold() in MISSING or text == "." or text in (self.missing or ())

    def _is_level(self, text: str, name: str, others: set[str]) -> bool:
        """Decide whether a text such as `NA` is a level of a column whose `others` are words."""
        if text == "." or self.missing is not None:
            return True
        columns = [set(map(str.strip, pd.unique(column))) for column in self.cells.T]
        marks_numbers = any(
            text in column and _are_mostly_numbers({t for t in column if not self._is_missing(t)})
            for column in columns
        )
        has_other_mark = any(column & {"n/a", "N/A", "#N/A", "NaN", "NULL"} for column in columns)
        is_like_others = all(len(other) <= 3 for other in others) and any(
            len(other) == len(text) and other.isupper() == text.isupper() for other in others
        )
        is_level = is_like_others or not marks_numbers
        is_clear = (
            not is_like_others if marks_numbers else is_like_others or has_other_mark
        ) or not text.isupper()
        start = f"In {self.path.name}, {text!r} under {name} was read as"
        _add_once(
            self.notes if is_clear else self.doubts,
            f"{start} a level. If it means a missing value, give "
            f"{self._advice(f'missing: {text}')}; `missing: []` says that it is a level."
            if is_level
            else f"{start} a missing value, as it is among the numbers of that table. If it is a "
            f"level, give {self._advice('missing: []')}.",
        )
        return is_level


def advice(option: str, setting: str) -> str:
    """Return the words that tell a user where a setting of a table belongs in the recipe."""
    file = "" if option == "table" else "file: ..., "
    return f"`{option}: {{{file}{setting}}}` under `data`"


def find_decimal_mark(cells: Sequence[str]) -> tuple[str | None, str | None]:
    """Return the decimal mark if these cells show it, and the first number that has one comma."""
    if "," not in "".join(cells):
        return None, None
    texts = [
        text
        for text in map(normalise_symbols, dict.fromkeys(cells))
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
    return votes.most_common(1)[0][0] if votes else None, doubtful


def split_unit(name: str) -> tuple[str, str]:
    """Split a column name into a name and a unit, which is empty if there is none.

    For example, `Cz (µV)` gives `Cz` and `µV`, and `time_ms` gives `time` and `ms`.
    """
    match = re.fullmatch(r"(.+?) ?[(\[]([^()\[\]]+)[)\]]|(.+?)[ _](ms|s|sec|[uµμmn]V)", name, re.I)
    return (match[1] or match[3], match[2] or match[4]) if match else (name, "")


def _normalise_name(name: str) -> str:
    return re.sub(r"[ _.-]", "", normalise_text(name).casefold())


def _are_mostly_numbers(texts: set[str]) -> bool:
    n_numbers = sum(bool(_NUMBER_WITH_MARKS.fullmatch(normalise_symbols(t))) for t in texts)
    return not texts or n_numbers > len(texts) / 2


def _are_codes(name: str, texts: set[str]) -> bool:
    """Return whether a column of digits would lose something if it were read as numbers."""
    padded = [text for text in texts if re.fullmatch(r"0[0-9]+", text)]
    names_subjects = _normalise_name(name) in map(_normalise_name, SUBJECT_COLUMNS)
    return (
        (bool(padded) and names_subjects)
        or len({text.lstrip("0") for text in padded}) < len(padded)
        or any(text.isdigit() and len(text) > 15 for text in texts)
    )


def _add_once(remarks: list[str], text: str) -> None:
    if text not in remarks:
        remarks.append(text)
