"""Keep all the events of continuous recordings, so that operators can move them and choose anew.

What the operators did is a list of steps, which the attribute `event_steps` holds as text. The steps
can be repeated on every recording of the study. So the accounting and the checks cover the whole
study, although an operator sees one recording at a time.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from erpflow.core.dataset import as_text
from erpflow.io.accounts import Found, count_events
from erpflow.io.events.choosing import Chosen, choose_trials, trial_numbers
from erpflow.io.events.labels import label_events, recording_labels, with_condition_renamed
from erpflow.io.events.names import Kind, event_kinds, find_events
from erpflow.io.events.sequences import Choice
from erpflow.io.header import Header
from erpflow.io.options import DataOptions

EVENT_STEPS = "event_steps"
TRIAL_NUMBER, TRIAL_ONSET = "trial_number", "trial_onset"
Rounding = Literal["nearest", "earlier", "later"]


@dataclass(frozen=True)
class Shift:
    """A move of some events by `by` seconds."""

    by: float
    events: tuple[str, ...]
    rounding: Rounding

    def samples(self, rate: float) -> int:
        """Return the move in whole samples. `nearest` rounds a half away from zero."""
        exact = round(self.by * rate, 6)
        if self.rounding == "nearest":
            return int(math.copysign(math.floor(abs(exact) + 0.5), exact))
        return math.floor(exact) if self.rounding == "earlier" else math.ceil(exact)


Steps = tuple[Shift | Choice, ...]


@cache
def _steps_adapter() -> TypeAdapter[Steps]:
    return TypeAdapter(Steps)


def steps_as_text(steps: Steps) -> str:
    """Return the value of the attribute `event_steps`."""
    return _steps_adapter().dump_json(steps, exclude_defaults=True).decode()


def steps_of(attrs: Mapping[str, Any]) -> Steps:
    """Return the steps that the attributes of some data record."""
    return _steps_adapter().validate_json(attrs[EVENT_STEPS]) if EVENT_STEPS in attrs else ()


@dataclass(frozen=True, eq=False)
class Timeline:
    """All the events of one recording, after some steps."""

    name: str
    header: Header
    labels: Mapping[str, Any]
    """The labels of the whole recording."""
    options: DataOptions
    study: "StudyEvents"
    steps: Steps = ()

    def after(self, steps: Steps) -> "Timeline":
        """Return the same recording's events after these steps, counted from the file."""
        if steps == self.steps:
            return self
        key = (id(self.header), self.name, steps)
        self.study.known.setdefault((*key[:2], self.steps), self)
        return self.study.known.setdefault(key, replace(self, steps=steps))

    @cached_property
    def kinds(self) -> list[Kind]:
        """Return the kind of each event."""
        return event_kinds(self.header)

    def named(self, patterns: Sequence[str]) -> np.ndarray:
        """Return a mask (event,) of the events that match any of the patterns."""
        kinds = {kind for pattern in patterns for kind in find_events(pattern, set(self.kinds))}
        return np.array([kind in kinds for kind in self.kinds], bool)

    @cached_property
    def times(self) -> np.ndarray:
        """Return the time of each event in seconds, after all shifts."""
        samples = np.array(self.header.samples or range(len(self.kinds)), float)
        for step in self.steps:
            if isinstance(step, Shift):
                samples += self.named(step.events) * step.samples(self.header.rate)
        return samples / self.header.rate

    @property
    def chooses_anew(self) -> bool:
        """Return whether the last step replaces the conditions under `data`."""
        return bool(self.steps) and isinstance(self.steps[-1], Choice)

    @property
    def choice(self) -> Choice | None:
        """Return the rules in force, or None if `data` names the events plainly or not at all."""
        last = self.steps[-1] if self.steps else None
        return last if isinstance(last, Choice) else self.options.choice()

    @cached_property
    def chosen(self) -> Chosen:
        """Return the trials of the conditions."""
        header, options = self.header, self.options
        if (choice := self.choice) is None:
            if self.steps:
                return self.after(()).chosen
            notes, warnings = list[str](), list[str]()
            events = label_events(header, self.labels, options, notes, warnings)
            return Chosen(events, frozenset(events.index), dict(header.left_out), notes, warnings)
        earlier = None
        if self.chooses_anew:
            factors = dict(options.frozen_factors()) | dict(choice.factors)
            choice = replace(choice, factors=tuple(factors.items()))
            earlier = self.after(self.steps[:-1]).chosen if options.has_conditions else None
        outer = with_condition_renamed(self.labels)
        return choose_trials(self.name, header, self.times, outer, choice, earlier)

    @property
    def own_labels(self) -> dict[str, Any]:
        """Return the labels of the whole recording, under the names that its trials have."""
        if self.choice:
            return with_condition_renamed(self.labels)
        return recording_labels(self.header, self.labels, self.options)

    @cached_property
    def trials(self) -> pd.DataFrame:
        """Return the labels of the trials that may be used, indexed by their place in the header."""
        return self.chosen.events[~self.chosen.events.index.isin(self.chosen.left_out)]

    @cached_property
    def found(self) -> list[Found]:
        """Account for every event."""
        chosen = self.chosen
        unmet = chosen.candidates - set(chosen.events.index)
        conditions = self.choice.conditions if self.choice else ()
        ruled = {c.name for c in conditions if all(each.neighbours for each in c.sequences)}
        return count_events(self.header, self.labels, chosen.events, chosen.left_out, unmet, ruled)

    def numbers(self, places: np.ndarray) -> np.ndarray:
        """Return the numbers of the trials at these places, counted from 1 in the order of time.

        Every time-locking event has a number, even if it meets no rule or is left out.
        """
        return trial_numbers(self.header, self.chosen, places)

    def content(self) -> list[Any]:
        """Return all that a later choice of events depends on, for the cache key."""
        header, options = self.header, self.options
        events = [header.events, header.codes, header.samples, header.other_names, header.left_out]
        columns = {name: as_text(values) for name, values in header.labels.items()}
        rules = [repr(options.choice() or options.conditions), options.factors]
        names = [self.study.free_name(name) for name in (TRIAL_NUMBER, TRIAL_ONSET)]
        return [events, columns, header.extras.get("bins"), rules, names]


@dataclass(eq=False)
class StudyEvents:
    """The events of all the recordings that were read together."""

    only: Sequence[str] | None = None
    """The subjects to which the study was narrowed."""
    timelines: list[Timeline] = field(default_factory=list)
    label_names: set[str] = field(default_factory=set)
    """The names of the user's labels in any recording, in lower case."""
    known: dict[tuple[int, str, Steps], Timeline] = field(default_factory=dict)
    checked: dict[Steps, list[str]] = field(default_factory=dict)
    """The warnings about each list of steps that has been checked."""

    def after(self, steps: Steps) -> list[Timeline]:
        """Return the events of every recording after these steps."""
        return [timeline.after(steps) for timeline in self.timelines]

    def found(self, steps: Steps) -> list[Found]:
        """Account for every event of the study after these steps."""
        rows = (row for timeline in self.after(steps) for row in timeline.found)
        return [row for row in rows if not self.only or row.subject in self.only]

    def free_name(self, name: str) -> str:
        """Return the name for one of erpflow's labels, which gives way to a label of the user."""
        return f"recorded_{name}" if name in self.label_names else name
