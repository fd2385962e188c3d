"""Tell gaps and bad stretches from events, by one rule for all formats."""

import copy
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from erpflow.io.events.options import MarkKind
from erpflow.io.header import Header

NOT_AN_EVENT = "a mark and not an event"

_EXPORTED = re.compile(r"^(Comment/)+")  # BrainVision puts this before the annotations of MNE
_GAP = re.compile(r"(bad|edge)[ _]boundary|new segment(/.*)?|amplifier (dis|re)connected", re.I)
_SKIP = re.compile(r"bad_(acq_skip|disconnection)", re.I)
_SURELY_BAD = re.compile(
    r"BAD[_ -].*|(?i:bad[_ -]?(interval|segment|blink|art[ei]fact|muscle|movement|eye|eog|ecg|"
    r"noise|epoch|data|span|break|flat|peak|channel).*)"
)
_PERHAPS_BAD = re.compile(r"(?i:bad([^a-z].*)?)|BAD[a-z].*|[Bb]ad[A-Z].*")
_PERHAPS_GAP = re.compile(r"(?i:boundary)|EDGE([ _].*)?")
_WORDS = {"event": "an event", "bad": "a bad stretch", "gap": "a gap in the recording"}


class Annotation(NamedTuple):
    """A label at a time of a recording. `onset` and `length` are in seconds."""

    label: str
    onset: float
    length: float
    code: str = ""


def _bare(label: str) -> str:
    return _EXPORTED.sub("", label).strip()


class _Company:
    """The annotations of one file, which show whether a doubtful label behaves like a stimulus."""

    def __init__(
        self, annotations: Sequence[Annotation], labels: Collection[str], rate: float
    ) -> None:
        self.annotations, self.labels, self.rate = annotations, labels, rate

    @cached_property
    def _ordinary(self) -> list[Annotation]:
        patterns = (_GAP, _SURELY_BAD, _PERHAPS_BAD, _PERHAPS_GAP)
        return [
            a for a in self.annotations if not any(p.fullmatch(_bare(a.label)) for p in patterns)
        ]

    @cached_property
    def _names(self) -> set[str]:
        return {_bare(label).casefold() for label in self.labels}

    @cached_property
    def _lengths(self) -> set[int]:
        return {round(a.length * self.rate) for a in self._ordinary} - {0, 1}

    @cached_property
    def _codes(self) -> set[str]:
        return {a.code for a in self._ordinary} - {"", "n/a", "0"}

    @cached_property
    def are_words(self) -> bool:
        """Return whether the events are many different words, as in a study of reading."""
        words = [name for name in self._names if name.isalpha()]
        return len(words) >= 8 and len(words) > len(self._names) / 2

    def has_good_twin(self, label: str) -> bool:
        """Return whether the file also has this label with `good` in the place of `bad`."""
        return label[:3].casefold() == "bad" and f"good{label[3:].casefold()}" in self._names

    def resembles_events(self, marks: Sequence[Annotation]) -> bool:
        """Return whether all these marks have the length, or all the code, of ordinary events."""
        lengths = {round(mark.length * self.rate) for mark in marks}
        same_length = len(lengths) <= 2 and lengths <= self._lengths
        return same_length or {mark.code for mark in marks} <= self._codes

    def fill_places(self, marks: Sequence[Annotation]) -> bool:
        """Return whether the marks are as far from their neighbours as the events are."""
        onsets = np.unique([a.onset for a in self._ordinary])
        if onsets.size < 3:
            return False
        least = 0.9 * np.quantile(np.diff(onsets), 0.1)
        return all(np.abs(onsets - mark.onset).min() >= least for mark in marks)


def _judge(marks: Sequence[Annotation], company: _Company) -> tuple[MarkKind, str]:
    """Return what the marks of one label are, and "sure", "likely" or "doubtful"."""
    label = _bare(marks[0].label)
    if _GAP.fullmatch(label):
        return "gap", "sure"
    if _PERHAPS_GAP.fullmatch(label):
        if not company.labels:
            return "gap", "sure"
        if company.are_words:
            fits = company.resembles_events(marks) or company.fill_places(marks)
            both = company.resembles_events(marks) and company.fill_places(marks)
            return ("event" if fits else "gap"), ("likely" if both else "doubtful")
        if company.resembles_events(marks):
            return "event", "doubtful"
        return "gap", "doubtful" if len(marks) > 3 and company.fill_places(marks) else "likely"
    has_length = any(mark.length * company.rate > 1.5 for mark in marks)
    has_twin = company.has_good_twin(label)
    if _SURELY_BAD.fullmatch(label) and not has_twin:
        return "bad", "sure"
    if not _PERHAPS_BAD.fullmatch(label):
        return "event", "sure"
    if has_length and company.resembles_events(marks):
        return "event", "likely" if has_twin or company.are_words else "doubtful"
    if has_length and not company.annotations and marks[0].code.isdigit():
        return "event", "likely" if has_twin else "doubtful"
    if has_length:
        return "bad", "doubtful" if has_twin or company.are_words else "likely"
    if has_twin or label in ("bad", "Bad") or label[3:4] == "/" or company.are_words:
        return "event", "likely"
    return "bad", "doubtful"


def is_event(annotation: Annotation, rate: float) -> bool:
    """Return whether an annotation is an event, as far as it shows on its own."""
    return _judge([annotation], _Company([], (), rate))[0] == "event"


def add_annotations(header: Header, annotations: Sequence[Annotation]) -> list[bool]:
    """Add all the annotations of a file to its header, as gaps, bad stretches or events.

    Returns whether each is an event. A label such as `bad` is judged by comparing it with the rest.
    """
    by_label: dict[str, list[Annotation]] = {}
    for annotation in annotations:
        by_label.setdefault(annotation.label, []).append(annotation)
    company = _Company(annotations, by_label, header.rate)
    verdicts = {label: _judge(marks, company) for label, marks in by_label.items()}
    return [_add(header, each, *verdicts[each.label]) for each in annotations]


def keep_columns_of_marks(
    header: Header,
    annotations: Sequence[Annotation],
    are_events: Sequence[bool],
    columns: Mapping[str, Sequence[Any]],
) -> None:
    """Keep the further labels of the marks, which they need if `overrule` makes them events.

    `columns` have one value for each annotation.
    """
    kept: dict[str, list[dict[str, Any]]] = {}
    for i, annotation in enumerate(annotations):
        if columns and not are_events[i]:
            row = {name: values[i] for name, values in columns.items()}
            kept.setdefault(_key(annotation), []).append(row)
    header.extras["mark_columns"] = kept


def _key(mark: Annotation) -> str:
    return f"{float(mark.onset)} {mark.label}"


def add_annotation(
    header: Header,
    label: str,
    onset: float,
    length: float,
    code: str = "",
    *,
    stimulus: bool = False,
    among: Collection[str] = (),
) -> bool:
    """Add one annotation as `add_annotations` does, and return whether it is an event.

    `stimulus` says that the file itself calls it a stimulus. `among` holds the file's other labels,
    and is left empty for a format whose own word for a gap is `boundary`.
    """
    annotation = Annotation(label, onset, length, code)
    if stimulus:
        return _add(header, annotation, "event", "sure")
    return _add(header, annotation, *_judge([annotation], _Company([], among, header.rate)))


def _add(header: Header, annotation: Annotation, kind: MarkKind, certainty: str) -> bool:
    label, onset, length, code = annotation
    if certainty != "sure":
        remarks = header.warnings if certainty == "doubtful" else header.notes
        if (text := _guess(label, kind)) not in remarks:
            remarks.append(text)
    if kind == "event":
        header.events.append(label)
        header.codes.append(code)
        header.samples.append(round(onset * header.rate))
        if certainty != "sure":
            header.extras.setdefault("event_lengths", {})[f"{header.samples[-1]} {label}"] = float(
                length
            )
        return True
    breaks, spans = _effects(annotation, kind, header.rate)
    header.breaks += breaks
    header.bad_spans += spans
    header.extras.setdefault("marks", []).append([label, float(onset), float(length), code, kind])
    return False


def _guess(label: str, kind: MarkKind) -> str:
    mark: MarkKind = "gap" if _PERHAPS_GAP.fullmatch(_bare(label)) else "bad"
    other = mark if kind == "event" else "event"
    return (
        f"The label {label!r} was read as {_WORDS[kind]}. If it is {_WORDS[other]}, give "
        f"`marks: {{{label}: {other}}}` under `data`."
    )


def _effects(mark: Annotation, kind: str, rate: float) -> tuple[list[int], list[list[float]]]:
    """Return the breaks and the bad stretches that a mark stands for."""
    if kind == "gap":  # EEGLAB puts a boundary half-way between two samples
        return [int(np.floor(mark.onset * rate + 0.75))], []
    span = [float(mark.onset), float(mark.onset + mark.length)]
    is_skip = _SKIP.fullmatch(_bare(mark.label))
    return [int(np.floor(time * rate + 0.75)) for time in span if is_skip], [span]


def pad_columns(header: Header) -> None:
    """Give the events that were appended to a header empty values in its other columns."""
    n = len(header.events)
    header.labels = {name: [*v, *[None] * (n - len(v))] for name, v in header.labels.items()}
    if header.other_names:
        header.other_names += [[] for _ in range(n - len(header.other_names))]


def named_as_events(header: Header, conditions: Mapping[str, Sequence[str]]) -> dict[str, MarkKind]:
    """Return the kind `event` for each mark or doubtful label that a condition names exactly."""
    names = {name.removeprefix("label:") for some in conditions.values() for name in some}
    labels = {mark[0] for mark in header.extras.get("marks", ())}
    labels |= {key.partition(" ")[2] for key in header.extras.get("event_lengths", ())}
    return {
        _bare(label): "event"
        for label in labels
        if names & {label, _bare(label)} and not _GAP.fullmatch(_bare(label))
    }


def overrule(header: Header, kinds: Mapping[str, MarkKind]) -> Header:
    """Return a header in which the annotations with these labels are of the kinds given."""
    if not kinds or header.kind != "continuous":
        return header
    header = copy.deepcopy(header)
    header.codes += [""] * (len(header.events) - len(header.codes))

    def kind_of(label: str) -> MarkKind | None:
        return kinds.get(label) or kinds.get(_bare(label))

    marks = header.extras.get("marks", [])
    settled = {label for label in {*header.events, *(mark[0] for mark in marks)} if kind_of(label)}
    guesses = {_guess(label, kind) for label in settled for kind in ("event", "bad", "gap")}
    header.notes = [text for text in header.notes if text not in guesses]
    header.warnings = [text for text in header.warnings if text not in guesses]
    lengths, changed = header.extras.get("event_lengths", {}), []
    for place, (label, sample) in enumerate(zip(header.events, header.samples, strict=True)):
        if kind_of(label) in ("bad", "gap"):
            header.left_out.append((place, NOT_AN_EVENT))
            changed.append(
                Annotation(label, sample / header.rate, lengths.get(f"{sample} {label}", 0))
            )
    for label, onset, length, code, kind in marks:
        if kind_of(label) not in (None, kind):
            changed.append(Annotation(label, onset, length, code))
            breaks, spans = _effects(changed[-1], kind, header.rate)
            header.breaks = list((Counter(header.breaks) - Counter(breaks)).elements())
            if spans and spans[0] in header.bad_spans:
                header.bad_spans.remove(spans[0])
    lasting = [
        a.label for a in changed if kind_of(a.label) == "gap" and a.length * header.rate > 1.5
    ]
    header.warnings += [
        f"The label {label!r} has a duration, but a gap only cuts the recording at its onset. To "
        f"leave its samples out, give `marks: {{{label}: bad}}` under `data`."
        for label in dict.fromkeys(lasting)
        if not _PERHAPS_GAP.fullmatch(_bare(label))  # A boundary's duration is what was cut out.
    ]
    rows = {}
    for annotation in changed:
        is_added = _add(header, annotation, kind_of(annotation.label) or "event", "sure")
        if is_added and (kept := header.extras.get("mark_columns", {}).get(_key(annotation))):
            rows[len(header.events) - 1] = kept.pop(0)
    pad_columns(header)
    for place, row in rows.items():
        for name, value in row.items():
            header.labels.setdefault(name, [None] * len(header.events))[place] = value
    return header
