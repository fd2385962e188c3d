"""Define the options `conditions` and `bins`, which `data` and `epoch` both take."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from erpflow.core.dataset import MODEL_DIMS, RESERVED
from erpflow.core.errors import ErpflowError, errors_at_option, suggest
from erpflow.core.names import matches, normalise_text
from erpflow.core.options import (
    PATH,
    Accepts,
    Label,
    OneOrMore,
    Options,
    Window,
    absolute_path,
    as_list,
    validated,
)
from erpflow.io.events.descriptors import Descriptors, read_descriptors
from erpflow.io.events.ranges import code_range
from erpflow.io.events.sequences import Choice, Condition, EventSequence, Item

_BINS = re.compile(r"(?:b|bin) ?([0-9]+)(?:\.\.([0-9]+))?", re.IGNORECASE)
_OWN_LABELS = ("subject", "condition", "event", "shared_trial", "bini")
_ANY_FORM = WithJsonSchema(
    {"kind": "events or rule", "type": ["string", "number", "boolean", "array", "object"]}
)


def _each(given: Any, read: Callable[[Any], Any]) -> list[Any]:
    """Read one entry or a list of them, so that an error points at the line of its entry."""
    entries, found = as_list(given), []
    if given is None or not len(entries):
        raise ErpflowError("no event is named.", "Give a label, a code, a range or a list of them.")
    for place, entry in enumerate(entries):
        with errors_at_option(*([] if entry is given else [place])):
            if isinstance(entry, str):
                code_range(entry)  # This refuses a backward range.
            found.append(read(entry))
    return found


def _dumped(entries: Sequence[Any]) -> list[Any]:
    return [e if isinstance(e, str) else e.model_dump(exclude_defaults=True) for e in entries]


class Neighbour(Options):
    """An event that must, or must not, come before or after the time-locking event."""

    event: OneOrMore[Label] | None = None
    """The event must have one of these labels or codes."""
    not_: OneOrMore[Label] | None = Field(None, alias="not")
    """The event must have none of these. With `within`, none of them may lie in that time."""
    within: Window | None = None
    """The least and greatest time from the time-locking event, both included.

    Other events may then lie in between. Without it, only the adjacent event is tested.
    """
    delay: Label | None = None
    """The name of a label that receives the time between the two events, in seconds."""

    @field_validator("within", mode="before")
    @classmethod
    def _check_unit(cls, given: Any) -> Any:
        for end in map(str, as_list(given)):
            if re.fullmatch(r"[1-9][0-9]{2,}(\.[0-9]*)?", end):
                raise ErpflowError(
                    f"{end} has no unit, and would be read as seconds.",
                    f"Write `{end} ms` or `{end} s`.",
                )
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.event is None) == (self.not_ is None):
            raise ErpflowError("it needs either `event` or `not`.", "Give one of the two.")
        for pattern in self.event or self.not_ or ():
            code_range(pattern)  # This refuses a backward range.
        if self.within and self.within[0] < 0:
            raise ErpflowError(
                "`within` has a negative time.",
                "Count away from the time-locking event, also under `previous`, as in "
                "[200 ms, 1000 ms].",
                "within",
            )
        if self.delay and self.not_ and self.within:
            raise ErpflowError("an absent event has no delay.", "Remove `delay`.", "delay")
        is_taken = self.delay in (*RESERVED, *MODEL_DIMS, *_OWN_LABELS)
        if self.delay is not None and (is_taken or not re.fullmatch(r"[^\W_]\w*", self.delay)):
            raise ErpflowError(
                f"{self.delay!r} cannot be the name of a new label.",
                "Give `delay` a name such as `rt`. A time limit goes under `within`.",
                "delay",
            )
        return self

    def item(self) -> Item:
        """Return the neighbour as an item of a sequence."""
        events = tuple(self.event or self.not_ or ())
        return Item(events, self.event is None, self.within, self.delay or "")


def _chain(given: Any) -> list[Neighbour]:
    """A list of codes gives alternatives for one event. A list with mappings gives several events."""

    def read(entry: Any) -> Neighbour:
        return validated(Neighbour, entry if isinstance(entry, Mapping) else {"event": entry})

    is_chain = any(isinstance(entry, Mapping) for entry in as_list(given))
    return _each(given, read) if is_chain else [read(given)]


Chain = Annotated[list[Neighbour], PlainValidator(_chain), PlainSerializer(_dumped), _ANY_FORM]


class Rule(Options):
    """A time-locking event, with what must come before and after it."""

    event: OneOrMore[Label]
    """The labels, codes or ranges of the events at which trials are cut."""
    previous: Chain | None = None
    """The event before it: codes, a mapping, or a list of mappings that starts with the nearest."""
    next: Chain | None = None
    """The event after it, in the same forms."""

    @model_validator(mode="after")
    def _check_delays(self) -> Self:
        names = [each.delay for each in (*(self.previous or ()), *(self.next or ())) if each.delay]
        if len(set(names)) < len(names):
            raise ErpflowError("two delays have the same name.", "Give each `delay` its own.")
        return self

    def sequence(self) -> EventSequence:
        """Return the rule as a sequence of events."""
        before, after = (tuple(n.item() for n in side or ()) for side in (self.previous, self.next))
        return EventSequence(Item(tuple(self.event)), before, after)


def _name_or_rule(given: Any) -> str | Rule:
    if isinstance(given, Mapping | Rule):
        return validated(Rule, given)
    return validated(Rule, {"event": [given]}).event[0]


def _events_or_rules(given: Any) -> list[str | Rule]:
    return _each(given, _name_or_rule)


def _descriptors(given: Any) -> Descriptors:
    if isinstance(given, Descriptors):
        return given
    return read_descriptors(Path(absolute_path(given)))


Conditions = dict[
    Label,
    Annotated[
        list[str | Rule],
        PlainValidator(_events_or_rules),
        PlainSerializer(_dumped),
        _ANY_FORM,
        Accepts("str | int | Mapping[str, Any] | Collection[str | int | Mapping[str, Any]]"),
    ],
]
Factors = dict[Label, dict[Label, OneOrMore[Label]]]
Bins = Annotated[
    Descriptors,
    PlainValidator(_descriptors),
    PlainSerializer(lambda bins: bins.path),
    WithJsonSchema({"kind": "path", "type": ["string"]}),
    PATH,
]


def make_choice(
    conditions: Mapping[str, Sequence[str | Rule]] | None,
    bins: Descriptors | None,
    factors: Mapping[str, Mapping[str, Sequence[str]]] | None = None,
) -> Choice:
    """Return the conditions that these options define. With `bins`, a plain name means a bin."""
    found = []
    if bins and not conditions:
        found = [Condition(each.label, (each,), is_named=False) for each in bins.bins]
    for name, entries in (conditions or {}).items():
        sequences = [entry.sequence() for entry in entries if isinstance(entry, Rule)]
        plain = tuple(entry for entry in entries if isinstance(entry, str))
        with errors_at_option("conditions", name):
            if bins:
                sequences += [each for text in plain for each in _find_bins(text, bins)]
            elif plain:
                sequences.insert(0, EventSequence(Item(plain)))
        found.append(Condition(name, tuple(dict.fromkeys(sequences))))
    frozen = tuple(
        (name, tuple((level, tuple(patterns)) for level, patterns in levels.items()))
        for name, levels in (factors or {}).items()
    )
    # A bin that was not chosen may still write flags that the chosen ones test.
    writers = tuple(each for each in (bins.bins if bins else ()) if each.writes_flags)
    return Choice(tuple(found), frozen, Path(bins.path).name if bins else "", writers)


def _find_bins(text: str, bins: Descriptors) -> list[EventSequence]:
    found = [each for each in bins.bins if each.label == normalise_text(text)]
    if not found and (numbers := _BINS.fullmatch(normalise_text(text))):
        wanted = code_range(f"{numbers[1]}..{numbers[2] or numbers[1]}") or range(0)
        found = [each for each in bins.bins if each.bin in wanted]
    if found := found or [each for each in bins.bins if matches(text, each.label)]:
        return found
    raise ErpflowError(
        f"{Path(bins.path).name} has no bin {text!r}.",
        f"Write `bin 1` to `bin {len(bins.bins)}`, or a label, in quotes if it has a comma. "
        + suggest(text, [f'"{each.label}"' for each in bins.bins]),
    )
