"""Give a file's events their labels: conditions, factors and the file's own columns."""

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
    """Return the names by which a recipe may refer to an event with this label and code."""
    names = [label, code] if code else [label]
    if marker := _MARKER.fullmatch(label):
        names += [f"{marker[1]} {marker[2]}", marker[1] + marker[2]]
        names += [marker[2]] if marker[1] == "S" else []
    elif label.startswith(("Stimulus/", "Response/", "Comment/")):
        names.append(label.partition("/")[2])
    return names


def _event_kinds(header: Header) -> list[tuple[str, str]]:
    """Return the (label, code) pair of each event."""
    return list(zip(header.events, header.codes or [""] * len(header.events), strict=True))


def _matching_kinds(pattern: str, kinds: set[tuple[str, str]]) -> set[tuple[str, str]]:
    """Match a pattern against the labels, and against other spellings only if no label matches."""
    by_label = {kind for kind in kinds if matches(pattern, kind[0])}
    return by_label or {k for k in kinds if any(matches(pattern, s) for s in spellings(*k))}


def _assign_levels(
    header: Header,
    levels: Mapping[str, Sequence[str]],
    option: KeyPath,
    event_conditions: Sequence[str] = (),
) -> np.ndarray:
    """Return each event's level, or an empty text if it has none.

    If `also` gives each event's condition, a pattern may name a condition instead of an event.
    """
    kinds = _event_kinds(header)
    distinct, condition_of = set(kinds), dict(zip(kinds, event_conditions, strict=False))
    level_of: dict[tuple[str, str], str] = {}
    for level, patterns in levels.items():
        for pattern in patterns:
            named = {kind for kind, name in condition_of.items() if name and matches(pattern, name)}
            for kind in named or _matching_kinds(pattern, distinct):
                if level_of.setdefault(kind, level) != level:
                    raise ErpflowError(
                        f"the event {kind[0]!r} belongs to both {level_of[kind]} and {level}.",
                        "Give each event to one; `factors` can classify it in further ways.",
                        (*option, level),
                    )
    return np.array([level_of.get(kind, "") for kind in kinds], dtype=object)


def wanted_events(header: Header, options: DataOptions) -> np.ndarray:
    """Return whether each event belongs to a condition. Without `conditions`, all events do."""
    if options.conditions is None:
        return np.ones(len(header.events), bool)
    return _assign_levels(header, options.conditions, ("conditions",)) != ""


def label_events(
    header: Header,
    outer: Mapping[str, Any],
    options: DataOptions,
    notes: list[str],
    warnings: list[str],
) -> pd.DataFrame:
    """Return a table of labels with one row per kept event, indexed by its place in the header.

    `outer` holds the labels of the whole recording, such as its subject.
    """
    n = len(header.events)
    table: dict[str, np.ndarray] = {}
    events = np.array(header.events, dtype=object)
    conditions = events
    if options.conditions is not None:
        conditions = _assign_levels(header, options.conditions, ("conditions",))
    file_labels = {name: label_array(values) for name, values in header.labels.items()}
    if "subject" not in outer:
        table["subject"] = as_text(file_labels.get("subject", ["1"] * n))
    for name, values in (
        *((name, label_array([value]).repeat(n)) for name, value in outer.items()),
        ("condition", conditions),
        *(
            (name, _assign_levels(header, levels, ("factors", name), list(conditions)))
            for name, levels in options.factors.items()
        ),
        *([("event", events)] if options.conditions is not None else []),
        *file_labels.items(),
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
    """Add a column of labels to `table`, unless it already has the same column.

    A name that another label or an output already uses gains an underscore, and characters that
    cannot be stored become underscores. Such a change is recorded in `notes`.
    """
    if name in table and np.array_equal(as_text(table[name]), as_text(values)):
        return
    stored_name = (
        re.sub(r"^[._]+|[\s/\\]+", "_", name.strip()) or "_"
    )  # stored names cannot hold these
    while stored_name in table or stored_name in RESERVED:
        stored_name += "_"
    if stored_name != name:
        notes.append(
            f"The label {name!r} is called {stored_name!r} here, since its own name is taken or "
            "cannot be stored."
        )
    table[stored_name] = values


def check_patterns(headers: Mapping[str, Header], options: DataOptions) -> None:
    """Check the patterns under `conditions` and `factors` against the events of all files.

    Every pattern must match an event in some file, and a code must mean the same event in all.
    """
    kinds = {name: set(_event_kinds(header)) for name, header in headers.items()}
    labels = sorted({label for some in kinds.values() for label, _ in some}, key=natural_order)
    conditions = list(options.conditions or ())
    asked: list[Any] = [(("conditions",), options.conditions or {}, [])]
    asked += [(("factors", name), v, conditions) for name, v in options.factors.items()]
    for option, levels, condition_names in asked:
        for level, patterns in levels.items():
            for place, pattern in enumerate(patterns):
                matched = {name: _matching_kinds(pattern, some) for name, some in kinds.items()}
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


def _check_code(code: str, matched: Mapping[str, set[tuple[str, str]]], option: KeyPath) -> None:
    file_of = {
        frozenset(label for label, its_code in kinds if its_code == code != label): name
        for name, kinds in matched.items()
    }
    for one, other in combinations(filter(None, file_of), 2):
        if one & other:
            continue
        conflict = f"{min(one)!r} in {file_of[one]} but {min(other)!r} in {file_of[other]}"
        raise ErpflowError(
            f"the code {code} means {conflict}.", "Name the event by its label.", option
        )
