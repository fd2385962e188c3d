"""Find the events of a recording that fit a sequence, as ERPLAB's BINLISTER does.

Markers on one sample count as one event with several names. A gap in the recording counts as an
event with ERPLAB's code -99, and no time limit reaches across it.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from erpflow.io.events.marks import NOT_AN_EVENT
from erpflow.io.events.names import Kind, find_events
from erpflow.io.events.sequences import EventSequence, Item
from erpflow.io.header import Header

GAP = -1
"""This stands for a gap among the places of the events in the header."""
GAP_NAMES = ("-99", "-99..-99")
_TOLERANCE = 1e-7  # seconds, which is far below a sample and above the errors of rounding


class Match(NamedTuple):
    """An event that fits a sequence."""

    place: int
    """The place of the time-locking event in the header."""
    markers: list[int]
    """The places of all the events on its sample."""
    delays: dict[str, float]
    partners: list[int]
    """The places of the events around it that the sequence asked for."""


class Miss(NamedTuple):
    """The reason why a time-locking event does not fit a sequence."""

    step: int
    """The place among the sequence's `neighbours` of the item that failed."""
    adjacent: str
    """The code or label of the event that stood in its place."""
    nearest: float
    """The time in seconds to the nearest event that the item names, or NaN."""


class Matcher:
    """The events of one recording in the order of time. A *moment* is one position in that order."""

    def __init__(self, header: Header, kinds: list[Kind], times: np.ndarray) -> None:
        self._kinds, self._flags = kinds, [0] * len(kinds)
        self._named: dict[tuple[str, ...], set[int]] = {}
        samples = header.samples or range(len(kinds))
        breaks = sorted({sample for sample in header.breaks if 0 < sample < header.n_samples})
        marks = {place for place, reason in header.left_out if reason == NOT_AN_EVENT}
        copies = dict(header.extras.get("copies", ()))
        # A shifted event stays in the stretch in which it was recorded.
        moments = {(k + 1, -np.inf, 0): [GAP] for k in range(len(breaks))}
        for place in range(len(kinds)):
            if place not in marks:
                own = copies.get(place, place)
                key = (bisect_right(breaks, samples[own]), float(times[own]), samples[own])
                moments.setdefault(key, []).append(place)
        order = sorted(moments)
        self._moments = [moments[key] for key in order]
        self._times = [key[1] for key in order]
        self._stretches = [key[0] for key in order]
        self._moment_of = {p: i for i, places in enumerate(self._moments) for p in places}
        self._left_out = {place for place, _ in header.left_out}

    def candidates(self, sequence: EventSequence) -> set[int]:
        """Return the places of the sequence's time-locking events, whatever lies around them."""
        named, usable = self._places(sequence.home), self._moment_of.keys() - {GAP}
        if not sequence.home.negated:
            return named & usable
        return {p for p in usable if named.isdisjoint(self._moments[self._moment_of[p]])}

    def find(self, sequences: Sequence[EventSequence]) -> dict[EventSequence, list[Match]]:
        """Return the matches of each sequence. Flags are written event by event, and bin by bin."""
        found: dict[EventSequence, list[Match]] = {each: [] for each in sequences}
        ordered = sorted(found, key=lambda each: each.bin)
        homes: dict[tuple[int, int], int] = {}
        for number, sequence in enumerate(ordered):
            for place in sorted(self.candidates(sequence), key=lambda p: (p in self._left_out, p)):
                homes.setdefault((self._moment_of[place], number), place)
        for (_, number), place in sorted(homes.items()):
            if isinstance(outcome := self._try(ordered[number], place), Match):
                found[ordered[number]].append(outcome)
        return found

    def misses(self, sequence: EventSequence) -> list[Miss]:
        """Return why each of the sequence's time-locking events fails, for an error message."""
        outcomes = (self._try(sequence, p, explain=True) for p in self.candidates(sequence))
        return [outcome for outcome in outcomes if isinstance(outcome, Miss)]

    def _try(
        self, sequence: EventSequence, place: int, explain: bool = False
    ) -> Match | Miss | None:
        if not self._has_flags(place, sequence.home):
            return None
        home = self._moment_of[place]
        reached = {-1: home, 1: home}
        delays, partners, writes = {}, [], [(place, sequence.home.writes)]
        for step, (direction, item) in enumerate(sequence.neighbours):
            adjacent = reached[direction] + direction
            exists = 0 <= adjacent < len(self._moments)
            if item.within:
                hit = self._first(item, self._span(home, direction, item.within))
            else:
                hit = self._first(item, [adjacent] if exists else [])
            if (hit is None) != item.negated or not (item.within or exists):
                return self._miss(step, home, adjacent, direction, item) if explain else None
            if hit is None and item.within:
                continue
            reached[direction], partner = hit or (adjacent, self._moments[adjacent][0])
            if partner == GAP:
                continue
            partners += [] if item.negated else [partner]
            writes.append((partner, item.writes))
            if item.delay:
                delay = abs(self._times[reached[direction]] - self._times[home])
                is_across_gap = self._stretches[reached[direction]] != self._stretches[home]
                delays[item.delay] = np.nan if is_across_gap else round(delay, 9)
        for written, (bits, values) in writes:
            self._flags[written] = self._flags[written] & ~bits | values
        return Match(place, self._moments[home], delays, partners)

    def _places(self, item: Item) -> set[int]:
        if item.events not in self._named:
            distinct = set(self._kinds)
            kinds = {kind for pattern in item.events for kind in find_events(pattern, distinct)}
            places = {place for place, kind in enumerate(self._kinds) if kind in kinds}
            self._named[item.events] = places | ({GAP} if {*item.events} & {*GAP_NAMES} else set())
        return self._named[item.events]

    def _has_flags(self, place: int, item: Item) -> bool:
        return place == GAP or self._flags[place] & item.tests[0] == item.tests[1]

    def _span(self, home: int, direction: int, within: tuple[float, float]) -> range:
        """Return the moments in the same stretch at these distances, from the nearest on."""
        stretch, time = self._stretches[home], self._times[home]
        first, end = bisect_left(self._stretches, stretch), bisect_right(self._stretches, stretch)
        first, end = (home + 1, end) if direction > 0 else (first, home)
        early, late = sorted(time + direction * limit for limit in within)
        start = bisect_left(self._times, early - _TOLERANCE, first, end)
        return range(start, bisect_right(self._times, late + _TOLERANCE, first, end))[::direction]

    def _first(self, item: Item, moments: Sequence[int]) -> tuple[int, int] | None:
        """Return the first of these moments that has one of the item's events, and its place."""
        named = self._places(item)
        for moment in moments:
            for place in self._moments[moment]:
                if place in named and self._has_flags(place, item):
                    return moment, place
        return None

    def _miss(self, step: int, home: int, adjacent: int, direction: int, item: Item) -> Miss:
        name = "no event"
        if 0 <= adjacent < len(self._moments):
            place = self._moments[adjacent][0]
            name = "a gap" if place == GAP else shown_name(self._kinds[place])
        hit = self._first(item, self._span(home, direction, (0, 60)))
        return Miss(step, name, abs(self._times[hit[0]] - self._times[home]) if hit else np.nan)


def shown_name(kind: Kind) -> str:
    """Return an event's label for a message, with its code unless the label spells it."""
    is_plain = not kind.code or kind.label.isdigit() or kind.code in kind.label.split()
    return kind.label if is_plain else f"{kind.code} ({kind.label})"
