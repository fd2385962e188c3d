"""Give a file's trials their labels: conditions, factors and the file's own columns."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from erpflow.core.dataset import RESERVED, as_text, label_array
from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.core.names import matches
from erpflow.io.events.names import (
    BIN_LABEL,
    Kind,
    check_patterns,
    event_kinds,
    find_events,
    in_two_levels,
    spellings,
)
from erpflow.io.events.trials import Trial, find_trials
from erpflow.io.header import Header
from erpflow.io.options import DataOptions

__all__ = [
    "add_label",
    "check_patterns",
    "label_events",
    "recording_labels",
    "spellings",
    "wanted_events",
]


def wanted_events(header: Header, options: DataOptions) -> np.ndarray:
    """Return whether each event stands for a trial.

    Of several events on one sample that name the same condition, only the first does.
    """
    if options.conditions is not None:  # Conditions may overlap, and only their union counts here.
        names = [name for some in options.locking_events().values() for name in some]
        united = options.model_copy(update={"conditions": {"": names}, "bins": None})
        options = options if _are_apart(header, options) else united
    places = [trial.place for trial in find_trials(header, event_kinds(header), options)]
    return np.isin(np.arange(len(header.events)), places)


def _are_apart(header: Header, options: DataOptions) -> bool:
    """Return whether no event is in several conditions."""
    kinds = set(event_kinds(header))
    taken = [
        {kind for pattern in patterns for kind in find_events(pattern, kinds)}
        for patterns in options.locking_events().values()
    ]
    return sum(map(len, taken)) == len(set().union(*taken))


def recording_labels(
    header: Header, labels: Mapping[str, Any], options: DataOptions
) -> dict[str, Any]:
    """Return the labels of a whole recording, with `condition` renamed if the recipe defines it.

    A `{condition}` in the pattern of the files is part of the recipe, and keeps its name.
    """
    in_paths = any("{condition}" in str(pattern) for pattern in options.files or ())
    if options.conditions is None or "condition" not in labels or in_paths:
        return dict(labels)
    own = {trial.condition for trial in find_trials(header, event_kinds(header), options)}
    if own == {str(labels["condition"])}:
        return dict(labels)
    return with_condition_renamed(labels)


def with_condition_renamed(labels: Mapping[str, Any]) -> dict[str, Any]:
    """Return the labels with `condition` under a free name, such as `condition_`."""
    free = "condition_"
    while free in labels:
        free += "_"
    return {free if name == "condition" else name: value for name, value in labels.items()}


def label_events(
    header: Header,
    outer: Mapping[str, Any],
    options: DataOptions,
    notes: list[str],
    warnings: list[str],
) -> pd.DataFrame:
    """Return a table of labels with one row per trial, indexed by its place in the header.

    `outer` holds the labels of the whole recording, such as its subject. A trial that is in two
    conditions has two rows, with the same text in the label `shared_trial`.
    """
    kinds = event_kinds(header)
    trials = find_trials(header, kinds, options)
    renamed = recording_labels(header, outer, options)
    if "condition" in outer and "condition" not in renamed:
        notes.append(_renaming_note("condition", next(n for n in renamed if n not in outer)))
    file_labels = file_labels_of(header, trials)
    columns = [(name, label_array([value]).repeat(len(trials))) for name, value in renamed.items()]
    columns.append(("condition", _texts([trial.condition for trial in trials])))
    for name, levels in options.factors.items():
        columns.append((name, factor_column(name, levels, kinds, trials)))
    if options.conditions is not None:
        columns.append(("event", _texts([trial.event for trial in trials])))
    columns += file_labels.items()
    columns += _shared_trials(header, trials, options, notes, warnings)
    table: dict[str, np.ndarray] = {}
    if "subject" not in outer:
        table["subject"] = as_text(file_labels.get("subject", ["1"] * len(trials)))
    for name, values in columns:
        add_label(table, name, values, notes)
    for name in ("subject", "condition"):
        if (table[name] == "").any():
            remedy = "Fill it in, or choose the trials with `conditions`."
            raise ErpflowError(f"some of its trials have no {name}.", remedy)
    _remark_on_names(kinds, trials, options, notes, warnings)
    return label_frame(table, trials)


def label_frame(table: Mapping[str, np.ndarray], trials: list[Trial]) -> pd.DataFrame:
    """Return columns of labels as a table that is indexed by each trial's place in the header."""
    index = pd.Index(np.array([trial.place for trial in trials], int))
    return pd.DataFrame({name: pd.Series(v, index, v.dtype) for name, v in table.items()}, index)


def _texts(values: Sequence[str]) -> np.ndarray:
    return np.array(values, dtype=object)


def file_labels_of(header: Header, trials: list[Trial]) -> dict[str, np.ndarray]:
    """Return the file's own columns, with one value per trial.

    A value that the trial's event lacks is taken from another marker on its sample.
    """
    places = [trial.place for trial in trials]
    fields = header.extras.get("other_fields", {})
    merged = [(row, trial) for row, trial in enumerate(trials) if len(trial.markers) > 1]
    columns = {}
    for name, values in header.labels.items():
        column = label_array(values)
        missing = pd.isna(column) | (column == "" if column.dtype == object else False)
        chosen = column[places]
        for row, trial in merged:
            if missing[trial.place]:
                chosen[row] = column[
                    next((i for i in trial.markers if not missing[i]), trial.place)
                ]
        if fields:
            own = (fields.get(str(t.place), {}).get(t.event, {}).get(name) for t in trials)
            chosen = label_array(
                [old if new is None else new for old, new in zip(chosen.tolist(), own, strict=True)]
            )
        columns[name] = chosen
    if header.kind != "averages" and any(trial.bins for trial in trials):
        several = any(len(trial.bins) > 1 for trial in trials)
        columns["bini"] = label_array(
            [
                ",".join(map(str, bins or [-1])) if several else (bins or [-1])[0]
                for bins in (trial.bins for trial in trials)
            ]
        )
    return columns


def factor_column(
    name: str, levels: Mapping[str, Sequence[str]], kinds: list[Kind], trials: list[Trial]
) -> np.ndarray:
    """Return each trial's level of a factor, or an empty text if it has none.

    A pattern names conditions if it can, and otherwise events. The event that put the trial into
    its condition decides. If it has no level, the other markers on its sample do.
    """
    conditions = {name for trial in trials for name in (trial.condition, *trial.aliases)}
    distinct = set(kinds)
    by_condition: dict[str, list[str]] = {condition: [] for condition in conditions}
    by_event: dict[Kind, list[tuple[str, set[str | int]]]] = {kind: [] for kind in distinct}
    for level, patterns in levels.items():
        for pattern in patterns:
            named = [condition for condition in conditions if matches(pattern, condition)]
            for condition in named:
                by_condition[condition].append(level)
            for kind, hits in ({} if named else find_events(pattern, distinct)).items():
                by_event[kind].append((level, hits))
    column = []
    for trial in trials:
        own = [lv for lv, hits in by_event[kinds[trial.place]] if hits & {trial.event, *trial.bins}]
        found = (
            [*by_condition[trial.condition], *own]
            or [level for alias in trial.aliases for level in by_condition[alias]]
            or [level for place in trial.markers for level, _ in by_event[kinds[place]]]
        )
        first, *others = dict.fromkeys(found or [""])
        if others:
            raise in_two_levels(trial.event, first, others[0], ("factors", name))
        column.append(first)
    return _texts(column)


def _shared_trials(
    header: Header,
    trials: list[Trial],
    options: DataOptions,
    notes: list[str],
    warnings: list[str],
) -> list[tuple[str, np.ndarray]]:
    """Warn of trials that are in several conditions, and return the label that marks them."""
    left_out = dict(header.left_out)
    conditions: dict[int, list[str]] = {}
    for trial in trials:
        if trial.place not in left_out:
            conditions.setdefault(trial.markers[0], []).append(trial.condition)
    shared = {first: names for first, names in conditions.items() if len(names) > 1}
    if not shared:
        return []
    groups = Counter(" and ".join(sorted(names)) for names in shared.values())
    in_bins = any(trial.bins for trial in trials if trial.markers[0] in shared)
    cause = "are in several bins" if in_bins else "have several markers on one sample"
    change = "Choose with" if options.conditions is None else "If that is not meant, change"
    # A label that occurs once is a comment, unless the recipe makes it a condition.
    sizes = Counter(trial.condition for trial in trials)
    recurring = any(sum(sizes[name] > 1 for name in names) > 1 for names in shared.values())
    names_used = {(t.markers[0], t.place, t.event) for t in trials if t.markers[0] in shared}
    if len(names_used) == len(shared) and not in_bins:  # The recipe names one event twice.
        notes.append(sharing_note())
    elif not (recurring or in_bins or options.conditions):
        notes.append("Some events lie on the same sample as another. Each keeps its own label.")
    else:
        warnings.append(
            f"{len(shared):,} of its trials {cause}, and count in more than one condition "
            f"({listing((f'{n} in {names}' for names, n in groups.items()), 4)}). Pooling these "
            "conditions counts such a trial twice, and a test between their single trials is not "
            f"valid. {change} `conditions`, so that each trial is named once."
        )
    marks = [str(t.markers[0] + 1) if t.markers[0] in shared else "" for t in trials]
    return [("shared_trial", _texts(marks))]


def sharing_note() -> str:
    """Return the note for conditions that were defined so that they overlap."""
    return (
        "Some trials are in more than one condition, and count in the average of each. Pooling "
        "these conditions counts such a trial twice, and their single trials cannot be compared."
    )


def _remark_on_names(
    kinds: list[Kind],
    trials: list[Trial],
    options: DataOptions,
    notes: list[str],
    warnings: list[str],
) -> None:
    """Point out names that the epochs have, and that the recipe may have overlooked."""
    if options.conditions is None:
        others = {name for kind in kinds for name in kind.others if name != kind.label}
        if both := sorted(others & {kind.label for kind in kinds}):
            warnings.append(
                "Some epochs have several events at time zero and were named after one of them, "
                f"so {listing(both, 6)} lacks some of its trials. Name the events that you mean "
                "under `conditions`."
            )
        elif others:
            notes.append(
                f"Some epochs have further events at time zero ({listing(sorted(others), 6)}). "
                "`conditions` may name the epochs by these as well."
            )
        return
    chosen = {t.event: t.bins[0] for t in trials if len(kinds[t.place].bins) == 1}
    used = {trial.place for trial in trials}
    overlooked = Counter(
        (kind.label, number)
        for place, kind in enumerate(kinds)
        if place not in used and (binned := BIN_LABEL.fullmatch(kind.label))
        for number in kind.bins
        if f"B{number}({binned[2]})" in chosen
    )
    for (label, number), n in overlooked.items():
        warnings.append(
            f"No condition takes its {counted(n, 'trial')} with the label {label}, although other "
            f"trials of bin {number} are used. Write B{number} under `conditions` for the whole bin."
        )


def add_label(
    table: dict[str, np.ndarray], name: str, values: np.ndarray, notes: list[str]
) -> None:
    """Add a column of labels to `table`, unless it already has the same column.

    A name that another label or an output already uses gains an underscore, and characters that
    cannot be stored become underscores. Such a change is recorded in `notes`.
    """
    if name in table and np.array_equal(as_text(table[name]), as_text(values)):
        return
    stored_name = re.sub(r"^[._]+|[\s/\\]+", "_", name.strip()) or "_"
    while stored_name in table or stored_name in RESERVED:
        stored_name += "_"
    if stored_name != name:
        notes.append(_renaming_note(name, stored_name))
    table[stored_name] = values


def _renaming_note(name: str, stored_name: str) -> str:
    return (
        f"The label {name!r} is called {stored_name!r} here, since its own name is taken or "
        "cannot be stored."
    )
