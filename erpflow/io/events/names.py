"""Find the events that a recipe means by a label, a code, a pattern or one of ERPLAB's bins."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import chain, combinations, repeat
from typing import NamedTuple

from erpflow.core.errors import ErpflowError, KeyPath, listing, suggest
from erpflow.core.names import matches, natural_order
from erpflow.io.events.ranges import code_range, matches_or_spans, number_in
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
    others, bins = (
        chain(map(tuple, lists), repeat(()))
        for lists in (header.other_names, header.extras.get("bins", []))
    )
    fields = list(zip(header.events, header.codes or repeat(""), others, bins, strict=False))
    kinds = {each: Kind(*each) for each in set(fields)}
    return [kinds[each] for each in fields]


def find_events(pattern: str, kinds: Collection[Kind]) -> Hits:
    """Return the kinds of event that a pattern names.

    A pattern matches labels and codes alike. But if it is the label of an event that has another
    code, it means that label alone. Shorter spellings count only if nothing else matches. The
    prefixes `label:` and `code:` say which of the two is meant. A range such as `11..55` means
    the events whose label spells such a number, or whose code is one if their label spells none.
    """
    by_label = _by_label(pattern, kinds)
    if not by_label and pattern.startswith("label:"):
        if codes := code_range(pattern.removeprefix("label:")):
            return _by_number(codes, [kind for kind in kinds if number_in(kind.label) is not None])
        return _by_label(pattern.removeprefix("label:"), kinds)
    if not by_label and pattern.startswith("code:"):
        return _by_code(pattern.removeprefix("code:"), kinds)
    if not by_label and (codes := code_range(pattern)) is not None:
        return _by_number(codes, kinds)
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
    return {
        kind: {kind.label} for kind in kinds if matches_or_spans(pattern, kind.code) and kind.code
    }


def _by_number(codes: range, kinds: Collection[Kind]) -> Hits:
    found: Hits = {}
    for kind in kinds:
        for name in (kind.label, *kind.others):
            number = number_in(name)
            if number is None and name == kind.label:
                number = number_in(kind.code)
            if number is not None and number in codes:
                found.setdefault(kind, set()).add(name)
    return found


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

    An event can be in several levels. That is refused if a `*` brings it about, which is seldom meant.
    """
    found: dict[Kind, dict[str, set[str | int]]] = {kind: {} for kind in kinds}
    takers: dict[tuple[Kind, str | int], list[tuple[str, str]]] = {}
    for level, patterns in levels.items():
        for pattern in patterns:
            for kind, names in find_events(pattern, kinds).items():
                for name in names:
                    for other, earlier in takers.setdefault((kind, name), []):
                        if other != level and "*" in pattern + earlier:
                            error = in_two_levels(kind.label, other, level, option)
                            error.remedy += " If it is meant to be in both, write `{event: ...}`."
                            raise error
                    takers[kind, name].append((level, pattern))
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
    if (choice := options.choice()) is None:
        for name, patterns in options.locking_events().items():
            check_events(kinds, patterns, ("conditions", name))
    for condition in choice.conditions if choice else ():
        for sequence in (each for each in condition.sequences if not each.bin):
            check_listed_events(kinds, sequence.home.events, ("conditions", condition.name))
    check_factors(kinds, options.factors, options.condition_names())


def check_factors(
    kinds: Mapping[str, set[Kind]],
    factors: Mapping[str, Mapping[str, Sequence[str]]],
    conditions: Sequence[str],
) -> None:
    """Refuse a level that names neither an event of any file nor one of the conditions."""
    for name, levels in factors.items():
        for level, patterns in levels.items():
            check_events(kinds, patterns, ("factors", name, level), conditions)


def check_listed_events(
    kinds: Mapping[str, set[Kind]], patterns: Sequence[str], option: KeyPath
) -> list[str]:
    """Check the events of a rule or a shift, and return the codes that no file has.

    A rare code, such as that of an error, may be absent if another of the list is there.
    """
    absent = [p for p in patterns if not any(find_events(p, some) for some in kinds.values())]
    codes = [pattern for pattern in absent if pattern.isdigit() or code_range(pattern)]
    check_events(kinds, patterns, option, may_lack=codes if len(absent) < len(patterns) else ())
    return codes


def check_events(
    kinds: Mapping[str, set[Kind]],
    patterns: Sequence[str],
    option: KeyPath,
    conditions: Sequence[str] = (),
    may_lack: Sequence[str] = (),
) -> None:
    """Refuse a pattern that matches nothing. `kinds` holds the kinds of event of each file."""
    frozen = {name: frozenset(some) for name, some in kinds.items()}
    for place, pattern in enumerate(patterns):
        hits_in = {some: find_events(pattern, some) for some in set(frozen.values())}
        matched = {name: hits_in[some] for name, some in frozen.items()}
        is_known = pattern in may_lack or any(matches(pattern, c) for c in conditions)
        if not any(matched.values()) and not is_known:
            files = next(iter(kinds)) if len(kinds) == 1 else "the files"
            raise ErpflowError(
                f"no event in {files} is called {pattern!r}.",
                _remedy_for_unknown(pattern, set().union(*kinds.values()), conditions),
                (*option, place),
            )
        codes = [pattern]
        if code_range(pattern):
            named = (kind for hits in matched.values() for kind in hits)
            codes = sorted({kind.code for kind in named if number_in(kind.label) is None} - {""})
        for code in codes:
            _check_code(code, matched, (*option, place))


def _remedy_for_unknown(pattern: str, kinds: set[Kind], conditions: Sequence[str]) -> str:
    if not kinds:
        return "There are no events."
    if ends := re.fullmatch(r"([0-9]+) ?(?:-|–|:|\.{2,3}) ?([0-9]+)", pattern):
        low, high = sorted(map(int, ends.groups()))
        if _by_number(range(low, high + 1), kinds):
            return f"Write a range of codes as {low}..{high}."
    labels = {name for k in kinds for name in (k.label, *k.others, *(f"B{n}" for n in k.bins))}
    remedy = suggest(pattern, [*conditions, *sorted(labels, key=natural_order)])
    codes = sorted({k.code for k in kinds if number_in(k.label) is None} - {""}, key=natural_order)
    is_number = code_range(pattern) is not None or pattern.isdigit()
    return f"{remedy} Their codes are {listing(codes, 40)}." if codes and is_number else remedy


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
