"""Check rules, bins and shifts against the events of the whole study."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from erpflow.core.dataset import as_text
from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.core.names import natural_order
from erpflow.core.quantities import milliseconds
from erpflow.io.events.matching import GAP_NAMES, Matcher, shown_name
from erpflow.io.events.names import check_factors, check_listed_events
from erpflow.io.events.sequences import Choice, Condition, EventSequence, neighbour_in_words
from erpflow.io.events.timeline import Shift, Steps, StudyEvents, Timeline


def check_steps(study: StudyEvents, steps: Steps) -> list[str]:
    """Refuse names and rules that match nothing in the study, and return warnings about the rest."""
    if steps not in study.checked:
        timelines, last = study.after(steps), steps[-1] if steps else None
        kinds = {timeline.name: set(timeline.kinds) for timeline in timelines}
        absent = []
        if isinstance(last, Shift):
            absent = check_listed_events(kinds, last.events, ("events",))
        if isinstance(last, Choice):
            for condition in last.conditions:
                for sequence in (each for each in condition.sequences if not each.bin):
                    check_listed_events(kinds, sequence.home.events, ("conditions", condition.name))
            names = [*last.names, *timelines[0].options.condition_names()]
            check_factors(kinds, {name: dict(levels) for name, levels in last.factors}, names)
        choice, warnings = timelines[0].choice, []
        if choice is not None:
            warnings = _check_choice(timelines, choice, may_be_empty=bool(study.only))
        if absent:
            warnings.append(f"No recording has the event {listing(absent)}, which was to be moved.")
        study.checked[steps] = warnings
    return study.checked[steps]


def _check_choice(timelines: list[Timeline], choice: Choice, may_be_empty: bool) -> list[str]:
    """Other subjects than the chosen ones may have a condition, and then it `may_be_empty`."""
    present = {name for timeline in timelines for name in timeline.chosen.events["condition"]}
    warnings = []
    for condition in choice.conditions:
        if condition.name in present:
            warnings += _unknown_events(timelines, condition)
            continue
        sequence = condition.sequences[0]
        cause, remedy = _explain(timelines, sequence)
        what = f"the condition {condition.name!r}"
        if not condition.is_named:
            what = f"bin {sequence.bin} of {choice.file} ({condition.name})"
        if not present or (condition.is_named and not may_be_empty):
            option = ("conditions", condition.name) if condition.is_named else ("bins",)
            raise ErpflowError(f"{what} matches no event in the study. {cause}", remedy, option)
        warnings.append(f"No event is in {what}. {cause}")
    return warnings + lacking_conditions(timelines, [each.name for each in choice.conditions])


def lacking_conditions(timelines: Sequence[Timeline], conditions: Sequence[str]) -> list[str]:
    """Return a warning for each condition that only some subjects have."""
    held: dict[str, set[str]] = {}
    files: dict[str, list[str]] = {}
    for timeline in timelines:
        subjects = as_text(timeline.trials["subject"])
        for subject in dict.fromkeys(subjects) or as_text([timeline.labels.get("subject", "1")]):
            held.setdefault(subject, set()).update(
                timeline.trials["condition"][subjects == subject]
            )
            files.setdefault(subject, []).append(timeline.name)
    warnings = []
    for condition in conditions:
        lacking = [subject for subject, names in held.items() if condition not in names]
        if 0 < len(lacking) < len(held):
            names = listing(name for subject in lacking for name in files[subject])
            warnings.append(
                f"There is no {condition!r} trial for subject {listing(lacking)} ({names})."
            )
    return warnings


def _unknown_events(timelines: list[Timeline], condition: Condition) -> list[str]:
    """A misspelt name under `not` would otherwise let every event pass in silence."""
    patterns = dict.fromkeys(
        pattern
        for sequence in condition.sequences
        if not sequence.bin
        for item in (sequence.home, *(item for _, item in sequence.neighbours))
        for pattern in item.events
        if pattern not in GAP_NAMES
    )
    return [
        f"The rule of {condition.name!r} names the event {pattern!r}, which no recording has."
        for pattern in patterns
        if not any(timeline.named([pattern]).any() for timeline in timelines)
    ]


def _explain(timelines: list[Timeline], sequence: EventSequence) -> tuple[str, str]:
    """Return what was found in place of a sequence, and a remedy."""
    matchers = [Matcher(each.header, each.kinds, each.times) for each in timelines]
    n = sum(len(matcher.candidates(sequence)) for matcher in matchers)
    names = sorted(
        {shown_name(kind) for each in timelines for kind in each.kinds}, key=natural_order
    )
    choose = f"Choose from the events that were found: {listing(names, 40)}."
    if not n:
        return f"No event is {sequence.home.names}.", choose
    misses = [miss for matcher in matchers for miss in matcher.misses(sequence)]
    if not misses:
        return "No event has the flags that it tests.", "Remove the test, or write the flag first."
    step = max(miss.step for miss in misses)
    misses, (direction, item) = [m for m in misses if m.step == step], sequence.neighbours[step]
    is_first = step in (0, len(sequence.previous))
    cause = (
        f"{counted(n, 'event')} can start a trial ({sequence.home.names}), but none"
        f"{' that meets the rest of the rule' if step else ''} is "
        f"{neighbour_in_words(direction, item, is_first)}."
    )
    if not any(each.named(item.events).any() for each in timelines) and not item.negated:
        return f"{cause} No recording has the event {item.names}.", choose
    limit = "the time limit in the file" if sequence.bin else "`within`"
    nearest = [miss.nearest for miss in misses if np.isfinite(miss.nearest)]
    if item.within and nearest:
        span = milliseconds(min(nearest), max(nearest))
        return f"{cause} The nearest such event is {span} away.", f"Change {limit}."
    adjacent = Counter(miss.adjacent for miss in misses).most_common()
    seen = listing((f"{name}: {counted(count, 'time')}" for name, count in adjacent), 6)
    return (
        f"{cause} In that place stands {seen}.",
        f"Name one of these events, or use {limit} to look past them.",
    )
