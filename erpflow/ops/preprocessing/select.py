"""Select channels, times and observations."""

import weakref
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from erpflow.core.axes import AXES
from erpflow.core.dataset import (
    CHANNEL,
    OBSERVATION,
    TIME,
    as_text,
    find_label,
    window_slice,
)
from erpflow.core.errors import ErpflowError, errors_at_option, listing, suggest
from erpflow.core.holds import is_measure
from erpflow.core.options import Band, Label, OneOrMore, Options, Window, validated
from erpflow.core.quantities import milliseconds
from erpflow.io.channels.resolve import channels_of
from erpflow.io.continuous import Continuous, Data, Recording, label_table
from erpflow.io.streams import Mapped
from erpflow.ops.axis_ranges import within_range
from erpflow.ops.criteria import Criterion, Where
from erpflow.ops.neighbours import remember_montage
from erpflow.ops.picks import pick_channels
from erpflow.ops.registry import add_history, operator
from erpflow.ops.tally import mark_removal

_study_labels: ContextVar[pd.DataFrame | None] = ContextVar("study labels", default=None)
_answers: dict[int, dict[Hashable, Any]] = {}
"""What `_once_per_study` has found, by the `id` of each table of labels that still exists."""
T = TypeVar("T")


class NothingSelected(ErpflowError):
    """This error says that no observation is left.

    If that holds for only one recording of several, it is not a mistake.
    """


@contextmanager
def within_study(labels: pd.DataFrame) -> Iterator[None]:
    """Check names against the labels of the whole study while one recording is processed."""
    token = _study_labels.set(labels)
    try:
        yield
    finally:
        _study_labels.reset(token)


def _once_per_study(question: Hashable, answer: Callable[[], T]) -> T:
    """Return `answer()`, which inside `within_study` is called only once for each question.

    Every recording asks the same about the study's labels, which never change. `question` must hold
    everything else that the answer depends on, and the caller must not change the answer.
    """
    if (labels := _study_labels.get()) is None:
        return answer()
    if id(labels) not in _answers:
        _answers[id(labels)] = {}
        weakref.finalize(labels, _answers.pop, id(labels))
    known = _answers[id(labels)]
    if question not in known:
        known[question] = answer()
    return known[question]


def _distinct(study: pd.DataFrame, *names: str) -> pd.DataFrame:
    """Return the distinct rows of these columns of the current study's labels."""
    return _once_per_study(("rows", names), lambda: study[list(names)].drop_duplicates())


def study_values(name: str) -> list[str]:
    """Return a label's values in the whole study inside `within_study`, and none outside it.

    All callers share the list, so they must not change it.
    """
    if (study := _study_labels.get()) is None or name not in study:
        return []
    return _once_per_study(("values", name), lambda: list(as_text(_distinct(study, name)[name])))


def study_subjects() -> list[str]:
    """Return all subjects of the study inside `within_study`, and an empty list outside it."""
    return study_values("subject")


@operator(takes=("epochs", "continuous"), scope="recording", sees_labels=False, sees_axis=True)
def select(
    data: Data,
    *,
    channels: OneOrMore[Label] | None = None,
    types: OneOrMore[Label] | None = None,
    exclude: OneOrMore[Label] | None = None,
    window: Window | None = None,
    where: Where | None = None,
    training_time: Window | None = None,
    frequency: Band | None = None,
) -> Data:
    """Keep only some of the channels, times or observations.

    Later operators still find each channel's neighbours on the full montage.

    Options:
        channels: The channels to keep, in this order.
        types: The types of channel to keep, such as `eeg`, `mag` or `grad`.
        exclude: The channels to leave out.
        window: The start and end of the times to keep, both included. The data must be epochs.
        where: The observations to keep. For each label, give the values, patterns or ranges (such
            as `11..55`) to keep, or `{not: ..., min: ..., max: ...}`.
        training_time: The first and last training time to keep, if the signal has that axis.
        frequency: The lowest and highest frequency to keep, if the signal has that axis.

    Returns:
        The selected part of the continuous recordings, or of `signal(observation, channel, time)`.

    Example:
        >>> ops.select(trials, channels=["Fz", "Cz", "Pz"], window=["0 ms", "600 ms"])
        >>> ops.select(trials, where={"condition": "target", "rt": {"max": 0.8}})
    """
    ranges = {"training_time": training_time, "frequency": frequency}
    data = within_range(data, ranges)
    pick = partial(pick_channels, names=channels, types=types, exclude=exclude)
    if channels or types or exclude:
        data = remember_montage(data)
    if where:
        where = _check_criteria(label_table(data), where)
        data = _narrow_conditions(data, where)
    if isinstance(data, Continuous):
        if window:
            raise ErpflowError("continuous data has no window.", "Cut it with `epoch`.", "window")
        narrowed = (_select_in_recording(r, pick(r.channels), where or {}) for r in data.recordings)
        data = replace(data, recordings=tuple(filter(None, narrowed)))
        is_empty = not data.recordings
    else:
        rows = _matching_rows(label_table(data), where) if where else None
        picks = pick(channels_of(data))
        data = data.isel({TIME: window_slice(data[TIME].values, window)})
        if not np.array_equal(picks, np.arange(data.sizes[CHANNEL])):
            data = data.isel({CHANNEL: picks})
        is_empty = rows is not None and not rows.any()
        if rows is not None and rows.any() and not rows.all():
            data = data.isel({OBSERVATION: rows})
    if is_empty:
        raise NothingSelected(
            "nothing meets all of these conditions.", "Relax one of them.", "where"
        )
    data = mark_removal(data, "select") if where else data
    chosen = [
        channels and f"the channels {listing(channels, 300)}",
        types and f"channels of type {listing(types)}",
        exclude and f"all channels but {listing(exclude, 300)}",
        *(ends and f"the {AXES[n].plural} {AXES[n].text(*ends)}" for n, ends in ranges.items()),
        window and milliseconds(*window),
        where and f"the {_noun(data)} " + " and ".join(f"whose {n} {c}" for n, c in where.items()),
    ]
    return add_history(
        data, f"Kept {', and '.join(str(part) for part in chosen if part) or 'everything'}."
    )


class _Selection(Options):
    """This holds a `where` that is given to something other than an operator."""

    where: Where


def rows_where(table: pd.DataFrame, where: Mapping[str, Any]) -> tuple[np.ndarray, str]:
    """Return a mask of the rows of a table of labels that `where` keeps, and words that say so."""
    criteria = _check_criteria(table, validated(_Selection, {"where": where}).where)
    if not (rows := _matching_rows(table, criteria)).any():
        raise NothingSelected(
            "nothing meets all of these conditions.", "Relax one of them.", "where"
        )
    return rows, " and ".join(f"{name} {criterion}" for name, criterion in criteria.items())


def _noun(data: Data) -> str:
    """Return what the observations are, in the words of a methods section."""
    if isinstance(data, Continuous):
        return "data"
    if is_measure(data):
        return "values"
    if data.attrs.get("erp_of") == "coefficients":
        return "coefficients"
    return "averages" if "n_trials" in data else "trials"


def _check_criteria(own: pd.DataFrame, where: Mapping[str, Criterion]) -> dict[str, Criterion]:
    """Check the criteria, and return them under their labels' names as the data spells them."""
    study, spelled = _study_labels.get(), {}
    for given, criterion in where.items():
        with errors_at_option("where", given):
            name = find_label(given, dict.fromkeys([*own, *(() if study is None else study)]))
            tables = [own] if name in own else []
            if study is not None and name in study:
                bins = ["bini"] if name == "condition" and "bini" in study else []
                tables.insert(0, _distinct(study, name, *bins))
            check = partial(_checked, name, criterion, tables)
            if name == "condition":  # Its values are few, and its check depends on the bins too.
                spelled[name] = check()
            else:
                added = _added_to_study(own[name]) if name in own else None
                spelled[name] = _once_per_study(("check", name, repr(criterion), added), check)
    return spelled


def _added_to_study(column: pd.Series) -> Hashable:
    """Return a column's types and those values that the study lacks. Only they affect a check."""
    name = str(column.name)
    known = _once_per_study(("set", name), lambda: set(study_values(name)))
    kind = pd.api.types.infer_dtype(column, skipna=False)
    return column.dtype, kind, frozenset(set(as_text(column)) - known)


def _checked(name: str, criterion: Criterion, tables: list[pd.DataFrame]) -> Criterion:
    """Check a criterion against a label's values in these tables, and spell it as they do."""
    column = pd.concat([table[name].drop_duplicates() for table in tables])
    if pd.api.types.is_numeric_dtype(column.infer_objects()):
        criterion = criterion.for_numbers()
    if name == "condition":
        criterion = _with_bins_named(criterion, tables)
    criterion.check(name, column)
    return criterion


def _narrow_conditions(data: Data, where: Mapping[str, Criterion]) -> Data:
    """Keep in the attribute `conditions` those that a subject is still expected to have."""
    study, own = _study_labels.get(), label_table(data)
    labels = own if study is None else study
    if "condition" not in labels or "condition" not in own:
        return data
    if not ("conditions" in data.attrs or "condition" in where):
        return data
    found = study_values("condition") or as_text(own["condition"])
    names = list(data.attrs.get("conditions", filter(None, dict.fromkeys(found))))
    if not set(as_text(own["condition"])) - {""} <= set(names):
        return data
    gone = _once_per_study(("gone", repr(where)), partial(_conditions_gone, labels, where))
    if "condition" in where:
        holds = where["condition"].holds(pd.Series(names, dtype=object))
        gone = gone | {name for name, held in zip(names, holds, strict=True) if not held}
    return data.assign_attrs({"conditions": [str(name) for name in names if name not in gone]})


def _conditions_gone(labels: pd.DataFrame, where: Mapping[str, Criterion]) -> set[str]:
    """Return the conditions of which no row meets the criteria."""
    conditions = as_text(labels["condition"])
    rows = _matching_rows(labels, {name: c for name, c in where.items() if name in labels})
    return set(conditions) - set(conditions[rows])


def _with_bins_named(criterion: Criterion, tables: list[pd.DataFrame]) -> Criterion:
    """Return the criterion with `bin 2` replaced by the name of the condition that is this bin."""
    names: dict[str, set[str]] = {}
    for table in (table for table in tables if "bini" in table):
        pairs = table[["bini", "condition"]].drop_duplicates()
        bins, conditions = as_text(pairs["bini"]), as_text(pairs["condition"])
        for number, condition in zip(bins, conditions, strict=True):
            if set(bins[conditions == condition]) == {number}:
                names.setdefault(f"bin {number}", set()).add(condition)
    known = {name for some in names.values() for name in some}
    changed = {
        key: [
            name
            for value in values
            for name in ([value] if value in known else sorted(names.get(value.lower(), [value])))
        ]
        for key, values in {"is_": criterion.is_, "not_": criterion.not_}.items()
        if values
    }
    return criterion.model_copy(update=changed)


def _matching_rows(labels: pd.DataFrame, where: Mapping[str, Criterion]) -> np.ndarray:
    holds = np.ones(len(labels), bool)
    for name, criterion in where.items():
        # Treating an absent label as missing values would silently drop or keep everything.
        if name not in labels:
            remedy = f"Select by it before `average`, or average by it. {suggest(name, labels)}"
            raise ErpflowError(f"there is no label {name!r} here.", remedy, ("where", name))
        holds &= criterion.holds(labels[name])
    return holds


def _select_in_recording(
    recording: Recording, picks: np.ndarray, where: Mapping[str, Criterion]
) -> Recording | None:
    recording_criteria = {
        name: criterion for name, criterion in where.items() if name in recording.labels
    }
    rows = _matching_rows(recording.events, where)
    events = recording.events[rows]
    if not _matching_rows(pd.DataFrame([recording.labels]), recording_criteria)[0]:
        return None
    if events.empty and len(recording_criteria) < len(where):
        return None
    if of_events := {name: where[name] for name in where if name not in recording_criteria}:
        recording = replace(
            recording,
            events=events,
            places=recording.places[rows] if recording.timeline else recording.places,
            selections=(*recording.selections, partial(_matching_rows, where=of_events)),
        )
    if np.array_equal(picks, np.arange(len(recording.channels))):
        return recording
    take = partial(_move_rows_up, picks=picks)
    return recording.through(
        lambda stream: Mapped(stream, take, picks.size),
        f"select {picks.tolist()}",
        channels=recording.channels.take(picks),
    )


def _move_rows_up(samples: np.ndarray, picks: np.ndarray) -> np.ndarray:
    """Return the rows `picks` as the first rows of an array, which may be `samples` itself."""
    if (np.diff(picks) <= 0).any():
        return samples[picks]
    for row in np.flatnonzero(picks != np.arange(picks.size)):
        samples[row] = samples[picks[row]]
    return samples
