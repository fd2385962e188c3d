"""Take the events of a BIDS recording from its events.tsv."""

from collections import Counter
from itertools import compress
from pathlib import Path

import numpy as np

from erpflow.core.dataset import as_text
from erpflow.core.errors import ErpflowError, counted
from erpflow.core.text import read_text
from erpflow.io.bids.options import Bids
from erpflow.io.events.marks import Annotation, add_annotations, keep_columns_of_marks, overrule
from erpflow.io.header import Header
from erpflow.io.logs.side_tables import SideTables
from erpflow.io.sheets.delimited import Table

_SAMPLE_TOLERANCE = 1.5 + 1e-6  # half a sample for rounding, and one for counting from 1


def apply_events_table(header: Header, path: Path, bids: Bids, tables: SideTables) -> None:
    """Replace the events of a continuous recording by the rows of its events.tsv.

    The gaps and bad stretches that the recording itself marks are kept.
    """
    n_own, obsolete = len(header.events), header.extras.get("trigger_warnings", ())
    header.warnings = [text for text in header.warnings if text not in obsolete]
    header.events, header.codes, header.samples, header.labels = [], [], [], {}
    header.other_names, header.lost, header.left_out = [], [], []
    header.original_places, header.original_events, header.n_original = [], [], 0
    header.extras.pop("bins", None)
    header.breaks, header.bad_spans = [*header.breaks], [*header.bad_spans]
    if len(read_text(path).text.strip().split("\n")) < 2:
        if n_own:
            header.lost.append(("", "not in events.tsv", n_own))
            header.warnings.append(
                f"{path.name} has no rows, but the recording has {counted(n_own, 'event')}. To "
                "use those, remove the table."
            )
        return
    table = tables.read(path)
    column = bids.event_column
    label_column = table.require(column) if column else table.find(["trial_type", "value"])
    value, duration = table.find(["value"]), table.find(["duration"])
    blank = np.full(len(table.cells), "", dtype=object)
    codes = as_text(table.label(value)) if value else blank
    texts = table.texts(label_column) if label_column else blank
    labels = [text or code or "n/a" for text, code in zip(texts, codes, strict=True)]
    onsets = _event_times(header, table, bids.event_times)
    lengths = np.nan_to_num(table.numbers(duration)) if duration else np.zeros(len(labels))
    timed = np.isfinite(onsets)
    if untimed := Counter(labels[row] for row in np.flatnonzero(~timed)):
        header.lost += [(label, "no onset", n) for label, n in untimed.items()]
        header.warnings.append(
            f"{path.name} has {counted(untimed.total(), 'row')} with no onset, which cannot be used."
        )
    rows = np.flatnonzero(timed)
    fields = zip(labels, onsets.tolist(), lengths.tolist(), codes, strict=True)
    marks = [Annotation(*each) for each in compress(fields, timed)]
    _forget_repeated_marks(header, Counter(mark.label for mark in marks))
    are_events = add_annotations(header, marks)
    unwanted = table.require("onset"), label_column, table.find(["sample"])
    columns = {
        "code" if name == value else name: table.label(name)[rows].tolist()
        for name in table.names
        if name not in unwanted
    }
    header.labels = {name: list(compress(values, are_events)) for name, values in columns.items()}
    keep_columns_of_marks(header, marks, are_events, columns)


def _forget_repeated_marks(header: Header, in_table: Counter[str]) -> None:
    """Undo the recording's own marks that the table repeats, so that the table says what they are."""
    marks = header.extras.get("marks", [])
    repeated = {
        label
        for label, n in Counter(mark[0] for mark in marks).items()
        if max(in_table[label], in_table[label.partition("/")[2]]) >= n
    }
    without = overrule(header, dict.fromkeys(repeated, "event"))
    header.breaks, header.bad_spans = without.breaks, without.bad_spans
    header.notes, header.warnings = without.notes, without.warnings
    header.extras["marks"] = [mark for mark in marks if mark[0] not in repeated]


def _event_times(header: Header, table: Table, chosen: str | None) -> np.ndarray:
    """Return each row's time in seconds, after comparing the columns `onset` and `sample`."""
    onsets, column = table.numbers(table.require("onset")), table.find(["sample"])
    if chosen == "sample":
        if column is None:
            raise ErpflowError(
                f"{table.path.name} has no column `sample`.", "Remove `event_times`.", "event_times"
            )
        return table.numbers(column) / header.rate
    if chosen == "onset" or column is None or not table.is_numeric(column):
        return onsets
    samples = table.numbers(column)
    both = np.isfinite(onsets) & np.isfinite(samples)
    if not both.any():
        return onsets
    gaps = np.where(both, samples - onsets * header.rate, 0)
    if np.abs(gaps).max() <= _SAMPLE_TOLERANCE:
        first = round(float(np.median(gaps[both])))
        return np.where(np.isnan(onsets), (samples - first) / header.rate, onsets)
    for decimals in (3, 2):
        is_rounded = np.allclose(onsets[both], onsets[both].round(decimals), rtol=0, atol=1e-9)
        rounding = 0.5 * 10.0**-decimals * header.rate
        if is_rounded and np.abs(gaps).max() <= rounding + 1 and np.ptp(gaps[both]) > 1:
            header.notes.append(
                "The onsets in events.tsv are rounded, so its column `sample` gave the times."
            )
            return np.where(np.isnan(samples), onsets, samples / header.rate)
    worst = int(np.argmax(np.abs(gaps)))
    header.warnings.append(
        f"`onset` and `sample` disagree in {counted(int((np.abs(gaps) > _SAMPLE_TOLERANCE).sum()), 'row')} "
        f"of {table.path.name}. In line {table.lines[worst]}, the onset is {onsets[worst]:g} s, but "
        f"sample {samples[worst]:.0f} is at {samples[worst] / header.rate:g} s. The onsets were "
        "used. Say which is right with `event_times: sample` or `event_times: onset` under `bids`."
    )
    return onsets
