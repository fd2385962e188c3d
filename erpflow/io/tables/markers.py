"""Turn the marker column of a continuous table into events."""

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


class Markers:
    """A marker column that is collected piece by piece. It may hold codes, words or both."""

    def __init__(self, form: Form) -> None:
        self._form = form
        self._codes = Spill(float)
        self._words: list[tuple[str, int, int]] = []  # each with its first row and the row after it
        self._padded: dict[str, str] = {}  # codes that the table spells with leading zeros

    def add(self, column: Texts) -> None:
        """Take the next rows of the column."""
        cells = column.distinct[:, None]
        table = self._form.table(["marker"], cells, np.zeros(len(cells), int))
        parsed = [table.parse_number(text) for text in column.distinct]
        words = np.where([number is None for number in parsed], column.distinct, "")[column.codes]
        numbers = np.nan_to_num(np.array(parsed, dtype=float))
        for text, code in zip(column.distinct, as_text(numbers.tolist()), strict=True):
            if text.isdigit() and text != code:
                self._padded[code] = text
        offset = self._codes.n_rows
        for first, end in _stretches(words):
            word, first, end = str(words[first]), offset + first, offset + end
            if self._words and self._words[-1][::2] == (word, first):
                first = self._words.pop()[1]
            if word:
                self._words.append((word, first, end))
        self._codes.append(numbers[column.codes])

    def add_events(self, header: Header, name: str, options: Trigger | None) -> None:
        """Add the events, gaps and bad stretches to a header that has its rate."""
        rate = header.rate
        add_annotations(
            header,
            [
                Annotation(word, first / rate, (end - first) / rate)
                for word, first, end in self._words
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
