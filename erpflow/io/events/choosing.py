"""Make and label the trials of conditions that are defined by rules, by bins, or in `epoch`."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from erpflow.core.dataset import as_text, label_array
from erpflow.core.errors import ErpflowError, listing
from erpflow.io.events.labels import (
    add_label,
    factor_column,
    file_labels_of,
    label_frame,
    sharing_note,
)
from erpflow.io.events.matching import Match, Matcher
from erpflow.io.events.names import event_kinds
from erpflow.io.events.sequences import Choice, bin_names
from erpflow.io.events.trials import Trial
from erpflow.io.header import Header

SOURCE_NUMBER = "source_trial_number"
_OF_THE_CONDITION = ("subject", "condition", "event", "shared_trial", "bini")


@dataclass(frozen=True, eq=False)
class Chosen:
    """The trials of one recording."""

    events: pd.DataFrame
    """One row of labels per trial and condition, indexed by the event's place in the header."""
    candidates: frozenset[int]
    """The places of the conditions' time-locking events, even of those that meet no rule."""
    left_out: dict[int, str]
    """The places that must not become trials, each with the reason."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def choose_trials(
    name: str,
    header: Header,
    times: np.ndarray,
    outer: Mapping[str, Any],
    choice: Choice,
    earlier: Chosen | None = None,
) -> Chosen:
    """Return the trials of the recording `name`, whose events lie at `times` (event,) in seconds.

    `outer` holds the labels of the whole recording. `earlier` has the trials of the conditions under
    `data`, if `epoch` chooses anew.
    """
    if header.kind != "continuous" and any(each.neighbours for each in choice.sequences):
        raise ErpflowError(
            "it is already cut into epochs, so the events around each trial are not known.",
            "Read the continuous recording, or name only events or stored bins, such as `B2`.",
            "bins" if choice.file else "conditions",
        )
    kinds, notes = event_kinds(header), list[str]()
    matcher = Matcher(header, kinds, times)
    found = _find_trials(matcher, header, choice, earlier)
    trials = [trial for trial, _ in found]
    columns = [(key, label_array([value]).repeat(len(trials))) for key, value in outer.items()]
    columns.append(("condition", as_text([trial.condition for trial in trials])))
    columns += [(key, factor_column(key, dict(v), kinds, trials)) for key, v in choice.factors]
    columns.append(("event", as_text([trial.event for trial in trials])))
    file_labels = file_labels_of(header, trials)
    columns += file_labels.items()
    left_out = dict(header.left_out)
    columns += _shared_trials(name, trials, left_out, notes)
    origins = dict.fromkeys((key for key, _ in columns), "`factors`")
    origins |= dict.fromkeys(outer, "the participants table or the file's name")
    origins |= dict.fromkeys(file_labels, "the log or the file's events")
    columns += _delays(choice, [match for _, match in found], origins, notes)
    table: dict[str, np.ndarray] = {}
    if "subject" not in outer:
        table["subject"] = as_text(file_labels.get("subject", ["1"] * len(trials)))
    for key, values in columns:
        add_label(table, key, values, notes)
    if earlier is not None:
        sources = _inherit(table, [match for _, match in found], earlier, left_out, notes)
        numbers = zip(sources, trial_numbers(header, earlier, np.array(sources, int)), strict=True)
        known = [int(n) if source in earlier.candidates else np.nan for source, n in numbers]
        is_taken = SOURCE_NUMBER in map(str.casefold, table)
        table[f"recorded_{SOURCE_NUMBER}" if is_taken else SOURCE_NUMBER] = np.array(known)
    if any(
        item.tests[0] & 0xFF for s in choice.sequences for item in (s.home, *s.previous, *s.next)
    ):
        notes.append(
            f"The artefact flags that {choice.file} tests were taken to be clear. `reject` finds "
            "the artefacts, in all bins alike."
        )
    candidates = frozenset().union(*map(matcher.candidates, choice.sequences))
    return Chosen(label_frame(table, trials), candidates, left_out, notes)


def trial_numbers(header: Header, chosen: Chosen, places: np.ndarray) -> np.ndarray:
    """Return the numbers of the events at these places among all time-locking events, from 1."""
    samples = np.array(header.samples, int)
    return np.searchsorted(np.unique(samples[list(chosen.candidates)]), samples[places]) + 1


def _find_trials(
    matcher: Matcher, header: Header, choice: Choice, earlier: Chosen | None
) -> list[tuple[Trial, Match]]:
    """Return one trial per event and condition, in the order of the header."""
    matches = matcher.find([*choice.sequences, *choice.writers])
    before: dict[int, list[str]] = {}
    for place, condition in earlier.events["condition"].items() if earlier else ():
        before.setdefault(place, []).append(condition)
    found: dict[tuple[int, str], tuple[Trial, Match]] = {}
    for condition in choice.conditions:
        for sequence in condition.sequences:
            for match in matches[sequence]:
                place, key = match.place, (match.markers[0], condition.name)
                own = tuple(before.get(place, ()))
                new = Trial(place, condition.name, header.events[place], (), match.markers, own)
                trial, first = found.get(key, (new, match))
                if sequence.bin:
                    names = (*trial.aliases, *bin_names(sequence.bin, sequence.label))
                    trial = trial._replace(bins=(*trial.bins, sequence.bin), aliases=names)
                if first is not match:
                    first = first._replace(delays=match.delays | first.delays)
                found[key] = trial, first
    return sorted(found.values(), key=lambda pair: pair[0].place)


def _shared_trials(
    name: str, trials: list[Trial], left_out: Mapping[int, str], notes: list[str]
) -> list[tuple[str, np.ndarray]]:
    """Return the label that marks the trials in several conditions, if there are any."""
    uses = Counter(trial.markers[0] for trial in trials if trial.place not in left_out)
    if max(uses.values(), default=0) < 2:
        return []
    notes.append(sharing_note())
    marks = [f"{name} {t.markers[0] + 1}" if uses[t.markers[0]] > 1 else "" for t in trials]
    return [("shared_trial", as_text(marks))]


def _delays(
    choice: Choice, matches: list[Match], taken: Mapping[str, str], notes: list[str]
) -> list[tuple[str, np.ndarray]]:
    """Return one column for each name that a delay has. It is NaN where a trial has no such delay.

    `taken` has the names of the other labels, each with where it comes from.
    """
    folded, columns = {name.casefold(): name for name in taken}, {}
    for condition in choice.conditions:
        for sequence in condition.sequences:
            for name in (item.delay for _, item in sequence.neighbours if item.delay):
                is_taken = name.casefold() in folded
                if is_taken and not sequence.bin:
                    other = folded[name.casefold()]
                    case = "" if other == name else f", and {name!r} counts as the same name"
                    raise ErpflowError(
                        f"the trials already have a label {other!r} from {taken[other]}{case}.",
                        f"Give `delay` another name, such as `{name}_from_events`.",
                        ("conditions", condition.name),
                    )
                if is_taken:
                    notes.append(f"The bins' response times are called 'bin_{name}' here.")
                columns[f"bin_{name}" if is_taken else name] = name
    return [
        (stored, np.array([match.delays.get(name, np.nan) for match in matches], float))
        for stored, name in columns.items()
    ]


def _inherit(
    table: dict[str, np.ndarray],
    matches: list[Match],
    earlier: Chosen,
    left_out: dict[int, str],
    notes: list[str],
) -> list[int]:
    """Give the trials the labels that they have under `data`, and return the places of the sources.

    A log describes the events of the conditions under `data`, which are usually the stimuli. Any
    other event, such as a response, belongs to the one of those that its rule found.
    """
    known = earlier.events[~earlier.events.index.duplicated()]
    places = set(known.index)
    sources = [
        match.place
        if match.place in earlier.candidates
        else next((place for place in match.partners if place in places), match.place)
        for match in matches
    ]
    borrows = np.array(
        [source != m.place for source, m in zip(sources, matches, strict=True)], bool
    )
    for match, source in zip(matches, sources, strict=True):
        if source in earlier.left_out:
            left_out.setdefault(match.place, earlier.left_out[source])
    borrowed = []
    for name, column in known.reindex(sources).items():
        if name in _OF_THE_CONDITION:
            continue
        if name not in table:
            table[str(name)] = label_array(column)
        elif borrows.any() and not any(as_text(table[name][borrows])):
            own = np.where(as_text(table[name]) == "", np.array(None), table[name])
            table[str(name)] = label_array(np.where(borrows, column.to_numpy(object), own))
            borrowed += [name] if any(as_text(table[name][borrows])) else []
    if borrowed:
        notes.append(
            f"Events outside the conditions under `data` took their {listing(borrowed)} from the "
            "event of those conditions that their rule found."
        )
    return sources
