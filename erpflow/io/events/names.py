"""Find the events that a recipe means by a label, a code, a pattern or one of ERPLAB's bins."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

from erpflow.core.errors import ErpflowError, KeyPath, suggest
from erpflow.core.names import matches, natural_order
from erpflow.io.header import Header
from erpflow.io.options import DataOptions

BIN_LABEL = re.compile(r"B([0-9]+(?:,[0-9]+)*)\((.*)\)")
"""ERPLAB's label for an event in one or more bins, such as `B2,3(21)`: the bins, then the code."""

_MARKER = re.compile(r"[^/]*/([A-Z]) *([0-9]+)")  # BrainVision's "Stimulus/S  2"
_BIN_PATTERN = re.compile(r"(?:B|[Bb]in ?)([0-9]+)(?:\*|\(\*\)?)?")


class Kind(NamedTuple):
    """All the names of an event. Events that have the same names are treated alike."""

    label: str
    code: str
    others: tuple[str, ...]
    """The labels of the other events at time zero of the same epoch."""
    bins: tuple[int, ...]
    """The numbers of the ERPLAB bins that the event is in."""


Hits = dict[Kind, set[str | int]]
"""The kinds of event that were matched, each with the labels and bin numbers that matched."""


def spellings(label: str, code: str) -> list[str]:
    """Return the names by which a recipe may refer to an event with this label and code."""
    names = [label, code] if code else [label]
    if marker := _MARKER.fullmatch(label):
        names += [f"{marker[1]} {marker[2]}", marker[1] + marker[2]]
        names += [marker[2]] if marker[1] == "S" else []
    elif label.startswith(("Stimulus/", "Response/", "Comment/")):
        names.append(label.partition("/")[2])
    elif binned := BIN_LABEL.fullmatch(label):
        names.append(binned[2])
    return names


def event_kinds(header: Header) -> list[Kind]:
    """Return the kind of each event."""
    bins = header.extras.get("bins", [])
    return [
        Kind(
            label,
            header.codes[i] if header.codes else "",
            tuple(header.other_names[i]) if i < len(header.other_names) else (),
            tuple(bins[i]) if i < len(bins) else (),
        )
        for i, label in enumerate(header.events)
    ]


def find_events(pattern: str, kinds: Collection[Kind]) -> Hits:
    """Return the kinds of event that a pattern names.

    A pattern matches labels and codes alike. But if it is the label of an event that has another
    code, it means that label alone. Shorter spellings count only if nothing else matches. The
    prefixes `label:` and `code:` say which of the two is meant.
    """
    by_label = _by_label(pattern, kinds)
    if not by_label and pattern.startswith("label:"):
        return _by_label(pattern.removeprefix("label:"), kinds)
    if not by_label and pattern.startswith("code:"):
        return _by_code(pattern.removeprefix("code:"), kinds)
    found = by_label
    if not _hides_code(pattern, by_label):
        found = _by_code(pattern, kinds) | by_label
    if number := _BIN_PATTERN.fullmatch(pattern):
        found |= {kind: {int(number[1])} for kind in kinds if int(number[1]) in kind.bins}
    if found:
        return found
    for kind in kinds:
        for name in (kind.label, *kind.others):
            if any(matches(pattern, spelling) for spelling in spellings(name, "")):
                found.setdefault(kind, set()).add(name)
    return found


def _by_label(pattern: str, kinds: Collection[Kind]) -> Hits:
    found: Hits = {
        kind: {name for name in (kind.label, *kind.others) if matches(pattern, name)}
        for kind in kinds
    }
    return {kind: names for kind, names in found.items() if names}


def _by_code(pattern: str, kinds: Collection[Kind]) -> Hits:
    return {kind: {kind.label} for kind in kinds if kind.code and matches(pattern, kind.code)}


def _hides_code(pattern: str, kinds: Collection[Kind]) -> bool:
    """Return whether the pattern is the label of an event whose code is something else."""
    return any(
        kind.code and matches(pattern, kind.label) and not matches(pattern, kind.code)
        for kind in kinds
    )


def find_levels(
    kinds: Collection[Kind], levels: Mapping[str, Sequence[str]], option: KeyPath
) -> dict[Kind, dict[str, set[str | int]]]:
    """Return the levels of each kind of event, each with the labels and bins that matched.

    An epoch can be in several levels through different events or bins. One name cannot.
    """
    found: dict[Kind, dict[str, set[str | int]]] = {kind: {} for kind in kinds}
    for level, patterns in levels.items():
        for pattern in patterns:
            for kind, names in find_events(pattern, kinds).items():
                for other, taken in found[kind].items():
                    if other != level and names & taken:
                        raise in_two_levels(kind.label, other, level, option)
                found[kind].setdefault(level, set()).update(names)
    return found


def in_two_levels(event: str, one: str, other: str, option: KeyPath) -> ErpflowError:
    """Return the error for an event that a recipe gives to two conditions or levels."""
    return ErpflowError(
        f"the event {event!r} belongs to both {one} and {other}.",
        "Give each event to one; `factors` can classify it in further ways.",
        (*option, other),
    )


def check_patterns(headers: Mapping[str, Header], options: DataOptions) -> None:
    """Check the patterns under `conditions` and `factors` against the events of all files.

    Every pattern must match an event in some file, and a code must mean the same event in all.
    """
    kinds = {name: set(event_kinds(header)) for name, header in headers.items()}
    labels = sorted(
        {
            name
            for some in kinds.values()
            for kind in some
            for name in (kind.label, *kind.others, *(f"B{number}" for number in kind.bins))
        },
        key=natural_order,
    )
    conditions = list(options.conditions or ())
    asked: list[Any] = [(("conditions",), options.conditions or {}, [])]
    asked += [(("factors", name), v, conditions) for name, v in options.factors.items()]
    for option, levels, condition_names in asked:
        for level, patterns in levels.items():
            for place, pattern in enumerate(patterns):
                matched = {name: find_events(pattern, some) for name, some in kinds.items()}
                if not any(matched.values()) and not any(
                    matches(pattern, c) for c in condition_names
                ):
                    files = next(iter(headers)) if len(headers) == 1 else "the files"
                    raise ErpflowError(
                        f"no event in {files} is called {pattern!r}.",
                        suggest(pattern, [*condition_names, *labels])
                        if labels
                        else "There are no events.",
                        (*option, level, place),
                    )
                _check_code(pattern, matched, (*option, level, place))


def _check_code(code: str, matched: Mapping[str, Hits], option: KeyPath) -> None:
    """Refuse a code that means different events in different files."""
    file_of = {
        frozenset(
            kind.label
            for kind in kinds
            if kind.code == code != kind.label and not BIN_LABEL.fullmatch(kind.label)
        ): name
        for name, kinds in matched.items()
    }
    labelled = next((name for name, kinds in matched.items() if _hides_code(code, kinds)), None)
    for labels in filter(None, file_of):
        if labelled:
            raise ErpflowError(
                f"{code} is a label in {labelled}, but the code of {min(labels)!r} in "
                f"{file_of[labels]}.",
                f'Write "label:{code}" or "code:{code}" to say which you mean.',
                option,
            )
    for one, other in combinations(filter(None, file_of), 2):
        if one & other:
            continue
        conflict = f"{min(one)!r} in {file_of[one]} but {min(other)!r} in {file_of[other]}"
        raise ErpflowError(
            f"the code {code} means {conflict}.",
            f'Name the event by its label, or write "code:{code}" if these are the same.',
            option,
        )
