"""Turns a file's events into labelled trials: conditions, factors, and the labels of the file."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from erpflow.core.dataset import RESERVED, as_text, label_array
from erpflow.core.errors import ErpflowError, KeyPath, suggest
from erpflow.core.names import matches, natural_order
from erpflow.io.header import Header
from erpflow.io.options import DataOptions

_MARKER = re.compile(r"[^/]*/([A-Z]) *([0-9]+)")  # BrainVision's "Stimulus/S  2"


def spellings(label: str, code: str) -> list[str]:
    """The ways in which a recipe may name an event."""
    names = [label, code] if code else [label]
    if marker := _MARKER.fullmatch(label):
        names += [f"{marker[1]} {marker[2]}", marker[1] + marker[2]]
        names += [marker[2]] if marker[1] == "S" else []
    elif label.startswith(("Stimulus/", "Response/", "Comment/")):
        names.append(label.partition("/")[2])
    return names


def _kinds(header: Header) -> list[tuple[str, str]]:
    return list(zip(header.events, header.codes or [""] * len(header.events), strict=True))


def _meant(pattern: str, kinds: set[tuple[str, str]]) -> set[tuple[str, str]]:
    """A label wins over a code that happens to read the same."""
    by_label = {kind for kind in kinds if matches(pattern, kind[0])}
    return by_label or {k for k in kinds if any(matches(pattern, s) for s in spellings(*k))}


def _assign(
    header: Header, levels: Mapping[str, Sequence[str]], option: KeyPath, also: Sequence[str] = ()
) -> np.ndarray:
    """Each event's level, or an empty text. Patterns may also name the events' conditions."""
    kinds = _kinds(header)
    distinct, condition_of = set(kinds), dict(zip(kinds, also, strict=False))
    level_of: dict[tuple[str, str], str] = {}
    for level, patterns in levels.items():
        for pattern in patterns:
            named = {kind for kind, name in condition_of.items() if name and matches(pattern, name)}
            for kind in named or _meant(pattern, distinct):
                if level_of.setdefault(kind, level) != level:
                    raise ErpflowError(
                        f"the event {kind[0]!r} belongs to both {level_of[kind]} and {level}.",
                        "Give each event to one; `factors` can classify it in further ways.",
                        (*option, level),
                    )
    return np.array([level_of.get(kind, "") for kind in kinds], dtype=object)


def wanted_events(header: Header, options: DataOptions) -> np.ndarray:
    """Which events belong to a condition."""
    if options.conditions is None:
        return np.ones(len(header.events), bool)
    return _assign(header, options.conditions, ("conditions",)) != ""


def label_events(
    header: Header, outer: Mapping[str, Any], options: DataOptions, notes: list[str]
) -> pd.DataFrame:
    """The labels of the events that are kept, indexed by their place in the header.

    `outer` holds the labels of the whole recording, such as its subject.
    """
    n = len(header.events)
    table: dict[str, np.ndarray] = {}
    events = np.array(header.events, dtype=object)
    conditions = events
    if options.conditions is not None:
        conditions = _assign(header, options.conditions, ("conditions",))
    own = {name: label_array(values) for name, values in header.labels.items()}
    if "subject" not in outer:
        table["subject"] = as_text(own.get("subject", ["1"] * n))
    for name, values in (
        *((name, label_array([value]).repeat(n)) for name, value in outer.items()),
        ("condition", conditions),
        *(
            (name, _assign(header, levels, ("factors", name), list(conditions)))
            for name, levels in options.factors.items()
        ),
        *([("event", events)] if options.conditions is not None else []),
        *own.items(),
    ):
        add_label(table, name, values, notes)
    for name in ("subject", "condition"):
        if (table[name][wanted_events(header, options)] == "").any():
            remedy = "Fill it in, or choose the trials with `conditions`."
            raise ErpflowError(f"some of its trials have no {name}.", remedy)
    frame = pd.DataFrame({name: pd.Series(v, dtype=v.dtype) for name, v in table.items()})
    return frame[conditions != ""]


def add_label(
    table: dict[str, np.ndarray], name: str, values: np.ndarray, notes: list[str]
) -> None:
    """Add a column. One that would hide another label or an output gains an underscore."""
    if name in table and np.array_equal(as_text(table[name]), as_text(values)):
        return
    free = re.sub(r"^[._]+|[\s/\\]+", "_", name.strip()) or "_"  # what stored results can hold
    while free in table or free in RESERVED:
        free += "_"
    if free != name:
        notes.append(
            f"The label {name!r} is called {free!r} here, since its own name is taken or cannot be stored."
        )
    table[free] = values


def check_patterns(headers: Mapping[str, Header], options: DataOptions) -> None:
    """Every pattern must name an event somewhere, and a code the same event everywhere."""
    kinds = {name: set(_kinds(header)) for name, header in headers.items()}
    labels = sorted({label for some in kinds.values() for label, _ in some}, key=natural_order)
    conditions = list(options.conditions or ())
    asked: list[Any] = [(("conditions",), options.conditions or {}, [])]
    asked += [(("factors", name), v, conditions) for name, v in options.factors.items()]
    for option, levels, also in asked:
        for level, patterns in levels.items():
            for place, pattern in enumerate(patterns):
                meant = {name: _meant(pattern, some) for name, some in kinds.items()}
                if not any(meant.values()) and not any(matches(pattern, c) for c in also):
                    files = next(iter(headers)) if len(headers) == 1 else "the files"
                    raise ErpflowError(
                        f"no event in {files} is called {pattern!r}.",
                        suggest(pattern, [*also, *labels]) if labels else "There are no events.",
                        (*option, level, place),
                    )
                _check_code(pattern, meant, (*option, level, place))


def _check_code(code: str, meant: Mapping[str, set[tuple[str, str]]], option: KeyPath) -> None:
    file_of = {
        frozenset(label for label, its_code in kinds if its_code == code != label): name
        for name, kinds in meant.items()
    }
    for one, other in combinations(filter(None, file_of), 2):
        if one & other:
            continue
        said = f"{min(one)!r} in {file_of[one]} but {min(other)!r} in {file_of[other]}"
        raise ErpflowError(f"the code {code} means {said}.", "Name the event by its label.", option)
