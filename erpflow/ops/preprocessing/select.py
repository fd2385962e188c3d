"""Choosing channels, times and observations."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from erpflow.core.dataset import CHANNEL, OBSERVATION, TIME, as_text, find_label, window_slice
from erpflow.core.errors import ErpflowError, concerning, listing, suggest
from erpflow.core.names import having, natural_order
from erpflow.core.options import Accepts, Label, Number, OneOrMore, Options, Window
from erpflow.core.quantities import milliseconds
from erpflow.io.channels import channels_of
from erpflow.io.continuous import Continuous, Data, Recording, label_table
from erpflow.io.streams import Mapped
from erpflow.ops.neighbours import remembering_montage
from erpflow.ops.picks import pick_channels
from erpflow.ops.registry import add_history, operator

_study_labels: ContextVar[pd.DataFrame | None] = ContextVar("study labels", default=None)


class NothingSelected(ErpflowError):
    """No observation is left. For one recording of several, that is no mistake."""


@contextmanager
def within_study(labels: pd.DataFrame) -> Iterator[None]:
    """While one recording is worked on, names are checked against the labels of all of them."""
    token = _study_labels.set(labels)
    try:
        yield
    finally:
        _study_labels.reset(token)


def study_subjects() -> list[str]:
    """All the subjects, while one recording of a study is worked on; otherwise none."""
    labels = _study_labels.get()
    return [] if labels is None else list(as_text(labels["subject"].drop_duplicates()))


class Criterion(Options):
    """What a label must be. A bare value or list stands for `is`."""

    is_: OneOrMore[Label] | None = Field(None, alias="is")
    """Values or patterns to keep."""
    not_: OneOrMore[Label] | None = Field(None, alias="not")
    """Values or patterns to leave out."""
    min: Number | None = None
    """The smallest number to keep."""
    max: Number | None = None
    """The largest number to keep."""

    def __str__(self) -> str:
        words = {"is": self.is_, "is not": self.not_, "≥": self.min, "≤": self.max}
        return " and ".join(
            f"{word} {' or '.join(value) if isinstance(value, list) else f'{value:g}'}"
            for word, value in words.items()
            if value is not None
        )

    def check(self, name: str, column: pd.Series) -> None:
        values = np.array(sorted(set(as_text(column)) - {""}, key=natural_order), dtype=object)
        for pattern in (*(self.is_ or ()), *(self.not_ or ())):
            if not having(values, [pattern]).any():
                raise ErpflowError(f"there is no {name} {pattern!r}.", suggest(pattern, values))
        ranged = self.min is not None or self.max is not None
        if ranged and pd.isna(pd.to_numeric(values, errors="coerce")).any():
            raise ErpflowError(f"{name} is not a number: {listing(values, 5)}.", "List its values.")

    def holds(self, column: pd.Series) -> np.ndarray:
        texts, numbers = as_text(column), pd.to_numeric(column, errors="coerce").to_numpy(float)
        holds = ~having(texts, self.not_ or [])
        holds &= self.is_ is None or having(texts, self.is_) & (texts != "")
        holds &= self.min is None or numbers >= self.min
        holds &= self.max is None or numbers <= self.max
        return holds


def _criterion(given: Any) -> Any:
    return given if isinstance(given, Mapping) else {"is": given}


Where = dict[
    Label,
    Annotated[
        Criterion,
        Field(json_schema_extra={"orValues": True}),
        BeforeValidator(_criterion),
        Accepts("Any"),
    ],
]


@operator(takes=("epochs", "continuous"), scope="recording", sees_labels=False)
def select(
    data: Data,
    *,
    channels: OneOrMore[Label] | None = None,
    types: OneOrMore[Label] | None = None,
    exclude: OneOrMore[Label] | None = None,
    window: Window | None = None,
    where: Where | None = None,
) -> Data:
    """Keep some channels, times or observations.

    Neighbours are still found on the full montage afterwards.

    Options:
        channels: The channels to keep, in this order.
        types: The types of channel to keep, such as `eeg`, `mag` or `grad`.
        exclude: The channels to leave out.
        window: The times to keep, both ends included.
        where: For each label, the values or patterns to keep, or `{not: ..., min: ..., max: ...}`.
    """
    pick = partial(pick_channels, names=channels, types=types, exclude=exclude)
    if channels or types or exclude:
        data = remembering_montage(data)
    if where:
        where = _checked(label_table(data), where)
    if isinstance(data, Continuous):
        if window:
            raise ErpflowError("continuous data has no window.", "Cut it with `epoch`.", "window")
        narrowed = (_narrow(r, pick(r.channels), where or {}) for r in data.recordings)
        data = replace(data, recordings=tuple(filter(None, narrowed)))
        is_empty = not data.recordings
    else:
        rows = _satisfying(label_table(data), where) if where else None
        picks = pick(channels_of(data))
        data = data.isel({TIME: window_slice(data[TIME].values, window)})
        if not np.array_equal(picks, np.arange(data.sizes[CHANNEL])):
            data = data.isel({CHANNEL: picks})
        is_empty = rows is not None and not rows.any()
        if rows is not None and rows.any() and not rows.all():
            data = data.isel({OBSERVATION: rows})
    if is_empty:
        raise NothingSelected("nothing meets all of these conditions.", "Relax one.", "where")
    chosen = [
        channels and f"the channels {listing(channels, 300)}",
        types and f"channels of type {listing(types)}",
        exclude and f"all channels but {listing(exclude, 300)}",
        window and milliseconds(*window),
        *(f"observations whose {name} {criterion}" for name, criterion in (where or {}).items()),
    ]
    return add_history(
        data, f"Kept {'; '.join(str(part) for part in chosen if part) or 'everything'}."
    )


def _checked(own: pd.DataFrame, where: Mapping[str, Criterion]) -> dict[str, Criterion]:
    """The criteria under their labels' own spellings."""
    study, spelled = _study_labels.get(), {}
    for given, criterion in where.items():
        with concerning("where", given):
            name = find_label(given, dict.fromkeys([*own, *(() if study is None else study)]))
            tables = [table for table in (study, own) if table is not None and name in table]
            criterion.check(name, pd.concat([table[name].drop_duplicates() for table in tables]))
        spelled[name] = criterion
    return spelled


def _satisfying(labels: pd.DataFrame, where: Mapping[str, Criterion]) -> np.ndarray:
    holds = np.ones(len(labels), bool)
    for name, criterion in where.items():
        if name not in labels:  # taking it as missing would silently drop or keep everything
            remedy = f"Select by it before `average`, or average by it. {suggest(name, labels)}"
            raise ErpflowError(f"there is no label {name!r} here.", remedy, ("where", name))
        holds &= criterion.holds(labels[name])
    return holds


def _narrow(
    recording: Recording, picks: np.ndarray, where: Mapping[str, Criterion]
) -> Recording | None:
    of_whole = {name: criterion for name, criterion in where.items() if name in recording.labels}
    events = recording.events[_satisfying(recording.events, where)]
    if not _satisfying(pd.DataFrame([recording.labels]), of_whole)[0]:
        return None
    if events.empty and len(of_whole) < len(where):
        return None
    if np.array_equal(picks, np.arange(len(recording.channels))):
        return replace(recording, events=events)
    take = partial(np.take, indices=picks, axis=0)
    return recording.through(
        lambda stream: Mapped(stream, take, picks.size),
        f"select {picks.tolist()}",
        channels=recording.channels.take(picks),
        events=events,
    )
