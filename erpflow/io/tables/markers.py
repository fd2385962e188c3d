"""Turn the marker column of a continuous table into events."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from erpflow.core.dataset import as_text
from erpflow.io.events.marks import Annotation, add_annotations
from erpflow.io.events.options import Trigger
from erpflow.io.events.triggers import add_trigger_events
from erpflow.io.header import Header
from erpflow.io.tables.form import Form
from erpflow.io.tables.pieces import Texts
from erpflow.io.tables.spill import Spill

_BLANK, _ZERO, _CODE = "", "0", "1"  # No word is spelled like these.
_MAY_BE_MARKERS = re.compile(r"(?i:na|null)|Nan")


class Markers:
    """A marker column that is collected piece by piece. It may hold codes, words or both."""

    def __init__(self, form: Form) -> None:
        self._form = form
        self._codes = Spill(float)
        self._stretches: list[tuple[str, int, int]] = []  # a text, its first row and its end
        self._padded: dict[str, str] = {}  # codes that the table spells with leading zeros

    def add(self, column: Texts) -> None:
        """Take the next rows of the column."""
        cells = column.distinct[:, None]
        table = self._form.table(["marker"], cells, np.zeros(len(cells), int))
        parsed = [table.parse_number(text) for text in column.distinct]
        texts = np.array(list(map(self._text_of, column.distinct, parsed)), object)[column.codes]
        numbers = np.nan_to_num(np.array(parsed, dtype=float))
        for text, code in zip(column.distinct, as_text(numbers.tolist()), strict=True):
            if text.isdigit() and text != code:
                self._padded[code] = text
        offset = self._codes.n_rows
        for first, end in _stretches(texts):
            text, first, end = str(texts[first]), offset + first, offset + end
            if self._stretches and self._stretches[-1][0] == text:
                first = self._stretches.pop()[1]
            self._stretches.append((text, first, end))
        self._codes.append(numbers[column.codes])

    def _text_of(self, cell: str, number: float | None) -> str:
        """Return the word in a cell, or else whether it is blank, zero or another number."""
        if number is not None and not np.isnan(number):
            return _CODE if number else _ZERO
        may_be_word = _MAY_BE_MARKERS.fullmatch(cell) and cell not in (self._form.missing or ())
        return cell if number is None or may_be_word else _BLANK

    def _words(self, header: Header, name: str, options: Trigger) -> set[str]:
        """Return the texts that are markers, apart from the codes that the decoder reads.

        `NA` and 0 usually fill the rows between events. They are markers where something else does.
        """
        rows = Counter[str]()
        for text, first, end in self._stretches:
            rows[text] += end - first
        filler = max(rows, key=rows.__getitem__, default=_BLANK)
        doubtful = set(filter(_MAY_BE_MARKERS.fullmatch, rows))
        words = set(rows) - {_BLANK, _ZERO, _CODE} - doubtful
        for text in sorted(doubtful - {filler}):
            if words or _CODE not in rows or self._form.missing is not None:
                words.add(text)
                header.notes.append(
                    f"{text!r} under {name} was read as a marker. If it means a missing value, "
                    f"give `table: {{missing: {text!r}}}` under `data`."
                )
            elif filler == _BLANK:
                header.warnings.append(
                    f"{text!r} under {name} was read as a missing value. If it is a marker, give "
                    f"`table: {{missing: []}}` under `data`, and otherwise "
                    f"`table: {{missing: {text!r}}}`."
                )
        if filler in (_BLANK, *doubtful) and 0 not in (options.idle, options.mask):
            texts = [filler, *(text for text, _, _ in self._stretches), filler]
            alone = [
                texts[i - 1] == filler == texts[i + 1] for i, t in enumerate(texts) if t == _ZERO
            ]
            if 2 * sum(alone) > len(alone):
                words.add(_ZERO)
                header.notes.append(
                    f"The column {name} is empty between its markers, so 0 was read as a marker. If "
                    "it is none, give `trigger: {idle: 0}` under `data`."
                )
        return words

    def add_events(self, header: Header, name: str, options: Trigger | None) -> None:
        """Add the events, gaps and bad stretches to a header that has its rate."""
        rate, words = header.rate, self._words(header, name, options or Trigger())
        add_annotations(
            header,
            [
                Annotation(text, first / rate, (end - first) / rate, text if text == _ZERO else "")
                for text, first, end in self._stretches
                if text in words
            ],
        )
        add_trigger_events(header, self._codes.blocks(), name, options)
        header.events = [self._padded.get(event, event) for event in header.events]
        order = np.argsort(header.samples, kind="stable").tolist()
        header.events = [header.events[i] for i in order]
        header.codes = [header.codes[i] for i in order]
        header.samples = [header.samples[i] for i in order]


def _stretches(values: np.ndarray) -> Iterator[tuple[int, int]]:
    """Yield the start and the end of each stretch of equal values."""
    edges = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)]
    yield from pairwise(edges)
