"""Describe conditions as sequences of events. Rules and ERPLAB's bins both become these."""

from dataclasses import dataclass

from erpflow.core.quantities import milliseconds
from erpflow.io.events.ranges import code_range

FrozenFactors = tuple[tuple[str, tuple[tuple[str, tuple[str, ...]], ...]], ...]
"""The name of each factor, with each of its levels and their patterns."""


@dataclass(frozen=True)
class Item:
    """One event of a sequence."""

    events: tuple[str, ...]
    """The labels, codes, ranges or patterns, of which the event must match one."""
    negated: bool = False
    """Whether the event must match none of them instead."""
    within: tuple[float, float] | None = None
    """The least and greatest distance in seconds from the time-locking event. Without them, the
    item tests the adjacent event.
    """
    delay: str = ""
    """The name of the label that receives this distance."""
    tests: tuple[int, int] = (0, 0)
    """The bits of ERPLAB's flags that are tested, and the values that they must have."""
    writes: tuple[int, int] = (0, 0)
    """The bits that are written if the whole sequence is found, and their new values."""

    @property
    def names(self) -> str:
        """Return the events in words, such as "11 or 21 to 25"."""
        return events_in_words(self.events)


@dataclass(frozen=True)
class EventSequence:
    """A time-locking event with the events around it, which are listed outwards from it."""

    home: Item
    previous: tuple[Item, ...] = ()
    next: tuple[Item, ...] = ()
    bin: int = 0
    """The number of the bin in its descriptor file, or 0 for a rule of a recipe."""
    label: str = ""
    """The label of that bin."""

    @property
    def neighbours(self) -> list[tuple[int, Item]]:
        """Return the items around the time-locking event, each with its direction: -1 or 1."""
        return [*((-1, item) for item in self.previous), *((1, item) for item in self.next)]

    @property
    def writes_flags(self) -> bool:
        """Return whether finding the sequence changes the flags of any event."""
        return any(item.writes[0] for item in (self.home, *self.previous, *self.next))

    def __str__(self) -> str:
        home = f"any event but {self.home.names}" if self.home.negated else self.home.names
        clauses = [
            neighbour_in_words(direction, item, is_first=place == 0)
            for direction, items in ((-1, self.previous), (1, self.next))
            for place, item in enumerate(items)
        ]
        return f"{home}, if {' and '.join(clauses)}" if clauses else home


@dataclass(frozen=True)
class Condition:
    """A condition, which takes the events that fit any of its sequences."""

    name: str
    sequences: tuple[EventSequence, ...]
    is_named: bool = True
    """Whether the recipe names it. Otherwise it is there because a descriptor file has this bin."""

    def __str__(self) -> str:
        text = ", or ".join(map(str, self.sequences))
        name = f"“{self.name}”" if "," in self.name else self.name
        return name if text == self.name else f"{name} = {text}"


@dataclass(frozen=True)
class Choice:
    """The conditions that `data` or `epoch` defines."""

    conditions: tuple[Condition, ...]
    factors: FrozenFactors = ()
    file: str = ""
    """The name of the bin descriptor file, if there is one."""
    writers: tuple[EventSequence, ...] = ()
    """The bins of that file that write flags."""

    @property
    def sequences(self) -> list[EventSequence]:
        """Return the sequences of all conditions."""
        return [each for condition in self.conditions for each in condition.sequences]

    @property
    def names(self) -> list[str]:
        """Return all the names by which a factor may refer to these conditions."""
        bins = (name for each in self.sequences for name in bin_names(each.bin, each.label))
        return [*(condition.name for condition in self.conditions), *bins]

    def __str__(self) -> str:
        text = "; ".join(map(str, self.conditions))
        return f"{text}; as in the bin descriptor file {self.file}" if self.file else text


def bin_names(number: int, label: str) -> tuple[str, ...]:
    """Return the names by which a recipe may refer to a bin. There are none for the number 0."""
    return (label, f"bin {number}", f"Bin {number}", f"B{number}") if number else ()


def events_in_words(patterns: tuple[str, ...]) -> str:
    """Return patterns as a methods section lists them, such as "11, 12 or 21 to 25"."""
    words = []
    for pattern in patterns:
        if codes := code_range(pattern):
            words.append(f"{codes[0]} to {codes[-1]}" if codes[0] < codes[-1] else str(codes[0]))
        else:
            words.append("any event" if pattern == "*" else pattern)
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def neighbour_in_words(direction: int, item: Item, is_first: bool = True) -> str:
    """Return what an item asks for, such as "followed by 201 after 200 to 1000 ms"."""
    verb = "followed" if direction > 0 else "preceded"
    flags = " (with the required flags)" if item.tests[0] > 0xFF else ""
    if item.within:
        span = f"{milliseconds(*item.within)} {'later' if direction > 0 else 'earlier'}"
        return f"{'not ' if item.negated else ''}{verb} by {item.names}{flags}, {span}"
    names = f"an event other than {item.names}" if item.negated else item.names
    return f"{'' if is_first else 'that in turn '}directly {verb} by {names}{flags}"
