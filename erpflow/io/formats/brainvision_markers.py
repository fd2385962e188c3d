"""Turn BrainVision's markers into the events of a recording or the names of its segments."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.io.events.file_events import mark_copied_epochs
from erpflow.io.events.marks import Annotation, add_annotations
from erpflow.io.formats.brainvision_text import read_entries, split_fields
from erpflow.io.header import UNLABELLED, Header, OpenRecording

_KINDS = {
    kind.casefold(): kind for kind in ("New Segment", "DC Correction", "Bad Interval", "Time 0")
}
_WHOLE_NUMBER = re.compile(r"([0-9]+)(\.0*)?")


class Marker(NamedTuple):
    """One line of a marker file. Its sample counts from 0, and its length is in samples."""

    kind: str
    text: str
    sample: int
    length: int

    @property
    def label(self) -> str:
        """Return the marker's type and description, as in `Stimulus/S  2`."""
        return f"{self.kind}/{self.text}"


def read_markers(path: Path, warnings: list[str]) -> list[Marker]:
    """Return all the markers of a file in their order, even if their numbers repeat."""
    entries = read_entries(path, warnings)
    if not entries and b"markerinfos" not in re.sub(rb"[\0\s]", b"", path.read_bytes().lower()):
        raise ErpflowError(f"{path.name} is empty or is no marker file.", "Copy it again.")
    markers = []
    for section, key, entry in entries:
        if section != "marker infos":
            continue
        kind, text, place, length = split_fields(entry, 4)
        numbers = _WHOLE_NUMBER.fullmatch(place), _WHOLE_NUMBER.fullmatch(length)
        if numbers[0] is None:
            raise ErpflowError(
                f"{key.title()} in {path.name} has no position.",
                r"Export it again. If its description has a comma, write that comma as \1.",
            )
        position, size = (int(number[1]) if number else 0 for number in numbers)
        markers.append(
            Marker(_KINDS.get(" ".join(kind.casefold().split()), kind), text, position - 1, size)
        )
    return markers


def add_markers(header: Header, markers: list[Marker]) -> list[Marker]:
    """Add markers to a continuous header as events, gaps or bad stretches. Return the events."""
    annotations = [
        Annotation(_label_to_judge(m), m.sample / header.rate, m.length / header.rate)
        for m in markers
    ]
    verdicts = add_annotations(header, annotations)
    return [marker for marker, is_event in zip(markers, verdicts, strict=True) if is_event]


def _label_to_judge(marker: Marker) -> str:
    """Return the marker's label, in the words that all formats use if it is a mark."""
    if marker.kind in ("DC Correction", "boundary"):
        return "New Segment/"
    return marker.text if marker.text.startswith("BAD_") else marker.label


def add_segments(
    header: Header, markers: list[Marker], length: int, recording: OpenRecording
) -> None:
    """Turn a continuous header into that of segments with `length` samples each.

    A segment is named by its markers at time zero, with a stimulus first. It counts as rejected
    if a bad stretch touches it or a gap lies inside it.
    """
    n, rest = divmod(header.n_samples, length)
    zeros = {marker.sample % length for marker in markers if marker.kind == "Time 0"}
    if rest or len(zeros) != 1:
        raise ErpflowError(
            f"its segments of {length} samples are cut short or have no common `Time 0`.",
            "Export the segments again, with their markers.",
        )
    (zero,) = zeros
    names: list[list[str]] = [[] for _ in range(n)]
    marks = []
    for marker in markers:
        is_name = marker.kind not in _KINDS.values() and not marker.text.startswith("BAD")
        if is_name and marker.sample % length == zero and 0 <= marker.sample < n * length:
            own = names[marker.sample // length]
            own.insert(0 if marker.kind == "Stimulus" else len(own), marker.label)
        elif marker.kind != "Time 0":
            marks.append(marker)
    whole = replace(header, events=[], codes=[], samples=[], breaks=[], bad_spans=[])
    whole.notes, whole.warnings, whole.extras = [], [], {}
    add_markers(whole, marks)
    bad = {sample // length for sample in whole.breaks if sample % length}
    for span in whole.bad_spans:
        first, end = (round(time * header.rate) for time in span)
        bad.update(range(first // length, max(first, end - 1) // length + 1))
    header.kind, header.n_samples, header.start = "trials", length, -zero / header.rate
    header.events = [own[0] if own else UNLABELLED for own in names]
    header.other_names = [own[1:] for own in names]
    header.bad_epochs = sorted(bad & set(range(n)))
    if header.bad_epochs:
        plain = set(whole.events)
        labels = {m.label for m in marks if m.label not in plain} - {"New Segment/"}
        header.notes.append(
            f"Segments with a gap or a mark count as rejected (marks: {listing(sorted(labels))})."
        )
    if any(names) and not all(names):
        header.warnings.append(
            f"It has {counted(names.count([]), 'segment')} without a marker at time zero. Their "
            f"event is called {UNLABELLED!r}, which `conditions` can name."
        )
    suspects = [i for i in range(1, n) if len(names[i]) > 1 and len(names[i - 1]) > 1]
    mark_copied_epochs(header, recording, suspects)
