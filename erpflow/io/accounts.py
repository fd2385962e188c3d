"""Count what was found in the recordings, and what was left out before any operator ran.

The counts go into `attrs["found"]` of every step. `engine/tables/accounting.py` joins them with
what the operators did.
"""

import json
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from erpflow.core.dataset import as_text
from erpflow.io.events.file_events import SAME_SAMPLE
from erpflow.io.events.selections import NOT_SELECTED
from erpflow.io.header import Header

NO_CONDITION = "in no condition"
RULE_NOT_MET = "did not meet a rule"
_OTHER_EVENTS = "other events"
_MOST_UNWANTED = 60  # labels per recording; a file may have a different comment at every event


class Found(NamedTuple):
    """A number of events of one subject that share a condition and a fate."""

    subject: str
    condition: str
    """It is empty for events that belong to no condition, and for those whose label is unknown."""
    event: str
    """The file's label, given only for events that belong to no condition."""
    reason: str
    """Why they were left out. It is empty for those that were handed to the operators."""
    n: int


def count_events(
    header: Header,
    labels: Mapping[str, Any],
    events: pd.DataFrame,
    left_out: Mapping[int, str],
    unmet: Collection[int] = (),
    ruled: Collection[str] = (),
) -> list[Found]:
    """Account for every event of one recording. An average counts as the trials behind it.

    `events` has the labels of the events in a condition, indexed by their place in the header.
    `left_out` gives the reason for each of these places that does not become a trial. `unmet`
    holds the places of the events that a rule names, but whose neighbours do not fit it. `ruled`
    names the conditions that depend on neighbours, so that a lost event cannot be put into them.
    """
    n = len(header.events)
    subjects = as_text(
        [labels["subject"]] * n if "subject" in labels else header.labels.get("subject", ["1"] * n)
    )
    sizes = np.ones(n, int)
    if header.kind == "averages":
        sizes = np.add(header.n_trials, header.n_rejected or 0)
    counts = Counter[tuple[str, str, str, str]]()
    conditions_of: dict[str, set[str]] = {}
    rows = zip(events.index, as_text(events["subject"]), as_text(events["condition"]), strict=True)
    for place, subject, condition in rows:
        counts[subject, condition, "", left_out.get(place, "")] += int(sizes[place])
        conditions_of.setdefault(header.events[place], set()).add(condition)

    unwanted = np.setdiff1d(np.arange(n), events.index)
    taken = {header.samples[place] for place in events.index} if header.samples else set()
    is_many = len({header.events[place] for place in unwanted}) > _MOST_UNWANTED
    for place in unwanted:
        is_twin = taken and header.samples[place] in taken
        reason = SAME_SAMPLE if is_twin else RULE_NOT_MET if place in unmet else NO_CONDITION
        label = _OTHER_EVENTS if is_many else header.events[place]
        counts[subjects[place], "", label, reason] += int(sizes[place])

    owner = str(labels.get("subject", subjects[0] if len(set(subjects)) == 1 else ""))
    for label, reason, number in header.lost:
        conditions = conditions_of.get(label, ())
        if len(conditions) == 1 and min(conditions) not in ruled:
            counts[owner or "1", min(conditions), "", reason] += number
        elif reason in (NOT_SELECTED, SAME_SAMPLE):  # These were never meant to be trials.
            counts[owner or "1", "", label or _OTHER_EVENTS, reason] += number
        else:
            counts[owner or "1", "", label, reason] += number
    return [Found(*key, number) for key, number in counts.items() if number]


def counts_only_averages(header: Header) -> bool:
    """Return whether a file holds averages without saying how many trials are behind them."""
    return header.kind == "averages" and (
        bool(header.extras.get("trials_unknown")) or max(header.n_trials, default=1) <= 1
    )


def to_attribute(rows: Iterable[Found]) -> str:
    """Add up the rows that differ only in their number, and return them as JSON text."""
    totals = Counter[tuple[str, ...]]()
    for row in rows:
        totals[row[:-1]] += row.n
    entries = [[*key, n] for key, n in totals.items()]
    return json.dumps(entries, ensure_ascii=False, separators=(",", ":"))


def from_attribute(text: str) -> Sequence[Found]:
    """Return the rows that `to_attribute` wrote."""
    return [Found(*entry) for entry in json.loads(text)]
