"""List the trials of a recording in each of the ways in which a log may have counted them."""

import re
from dataclasses import dataclass, replace

import numpy as np

from erpflow.core.names import normalise_text
from erpflow.io.events.labels import spellings, wanted_events
from erpflow.io.events.ranges import matches_or_spans
from erpflow.io.header import UNLABELLED, Header
from erpflow.io.options import DataOptions


@dataclass(frozen=True, eq=False)
class Trial:
    """Something that may have a row in a log: an epoch, or the events on one sample."""

    places: tuple[int, ...]
    """Its places in the header. There are none if it was dropped before the file was saved."""
    names: frozenset[str]
    """The codes and names by which a log may refer to it. There are none if they are unknown."""
    is_wanted: bool
    """Whether it belongs to a condition, or may have belonged to one."""
    number: int = 0
    """Its number among the file's trials of the conditions, counted from 1, or else 0."""
    time: float = np.nan
    """Its time in a continuous recording, in seconds."""
    stretch: int = 0
    """The number of gaps in the recording before it."""
    is_ignored: bool = False
    """Whether it is an event from which no epoch was ever to be cut."""


@dataclass(frozen=True)
class Trials:
    """The trials of one recording."""

    present: list[Trial]
    """Those that the file holds, in the order of time or else of the file."""
    original: list[Trial]
    """All that there once were, in their original order. It is empty if the file does not know."""
    left_out: frozenset[int]
    """The places in the header that will not be analysed in any case."""

    @property
    def wanted(self) -> list[Trial]:
        """Return the file's trials of the conditions."""
        return [trial for trial in self.present if trial.is_wanted]

    @property
    def n_dropped(self) -> int:
        """Return how many trials of the conditions may have been dropped before."""
        return sum(trial.is_wanted and not trial.places for trial in self.original)

    def without(self, skipped: list[Trial]) -> "Trials":
        """Return the same trials without the skipped ones."""
        gone = set(skipped)
        return replace(
            self,
            present=[trial for trial in self.present if trial not in gone],
            original=[trial for trial in self.original if trial not in gone],
        )

    def original_countings(self) -> list[list[Trial]]:
        """Return the sequences that a log of the whole session may have a row for each of."""
        held = {name for trial in self.present for name in trial.names}
        cut = [trial for trial in self.original if not trial.is_ignored]
        return [
            [trial for trial in cut if trial.is_wanted],
            [trial for trial in cut if not trial.names or trial.names <= held],
            cut,
            self.original,
        ]

    def present_countings(self) -> list[list[Trial]]:
        """Return the sequences that a table of only the file's trials may have a row for each of."""
        usable = [trial for trial in self.wanted if not self.left_out.issuperset(trial.places)]
        return [self.wanted, self.present, usable]


def code_name(text: str) -> str:
    """Reduce a code to a form in which `S  2` equals `s2`, and `02` and `2.0` equal `2`."""
    text = normalise_text(text).casefold().replace(" ", "")
    return str(int(number[1])) if (number := re.fullmatch(r"([0-9]+)([.,]0+)?", text)) else text


def list_trials(header: Header, options: DataOptions, all_wanted: bool) -> Trials:
    """Return the trials of a recording. `all_wanted` ignores the recipe's conditions."""
    n = len(header.events)
    wanted = np.ones(n, bool) if all_wanted else wanted_events(header, options)
    moments: dict[int, list[int]] = {}
    for place, sample in enumerate(header.samples or range(n)):
        moments.setdefault(sample, []).append(place)
    for copy, first in header.extras.get("copies", ()):
        moments[first] += moments.pop(copy)
    kinds = [
        (label, code, *others)
        for label, code, others in zip(
            header.events, header.codes or [""] * n, header.other_names or [[]] * n, strict=True
        )
    ]
    names_of = {kind: _names(kind, options) for kind in set(kinds)}
    present, number, breaks = [], 0, np.sort(header.breaks)
    for sample, places in sorted(moments.items()):
        is_wanted = bool(wanted[places].any())
        number += is_wanted
        present.append(
            Trial(
                tuple(sorted(places, key=lambda place: not wanted[place])),
                frozenset().union(*(names_of[kinds[place]] for place in places)),
                is_wanted,
                number if is_wanted else 0,
                sample / header.rate if header.samples else np.nan,
                int(np.searchsorted(breaks, sample, side="right")),
            )
        )
    left_out = frozenset(place for place, _ in header.left_out)
    return Trials(present, _original_trials(header, present, options), left_out)


def _names(kind: tuple[str, ...], options: DataOptions) -> frozenset[str]:
    """Return the spellings of a label, a code and further labels, and their conditions' names."""
    label, code, *others = kind
    names = [*spellings(label, code), *(name for o in others for name in spellings(o, ""))]
    names += [
        condition
        for condition, patterns in options.locking_events().items()
        if any(matches_or_spans(pattern, name) for pattern in patterns for name in names)
    ]
    return frozenset(code_name(name) for name in names if name and name != UNLABELLED)


def _original_trials(header: Header, present: list[Trial], options: DataOptions) -> list[Trial]:
    places = header.original_places
    if len(places) != len(header.events) or not places:
        return []
    held = {places[trial.places[0]]: trial for trial in present}
    if len(held) < len(present) or min(places) < 0:
        return []
    n = max(header.n_original, len(header.original_events), max(places) + 1)
    labels = header.original_events + [""] * (n - len(header.original_events))
    ignored, merged = set(header.extras.get("ignored_places", ())), set(places) - set(held)
    wanted_labels = {labels[place] for place, trial in held.items() if trial.is_wanted}
    names_of = {label: _names((label, ""), options) for label in set(labels)}
    return [
        held.get(place)
        or Trial(
            (),
            names_of[label],
            is_wanted=place not in ignored and (not label or label in wanted_labels),
            is_ignored=place in ignored,
        )
        for place, label in enumerate(labels)
        if place not in merged
    ]
