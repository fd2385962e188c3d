"""Define the options `trigger` and `marks`."""

import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from erpflow.core.options import Accepts, Label, Options, Time, Whole, short_for


def _in_any_base(given: object) -> object:
    is_prefixed = isinstance(given, str) and re.fullmatch(r"0x[0-9a-f]+|0b[01]+", given, re.I)
    return int(str(given), 0) if is_prefixed else given


Bits = Annotated[Whole, Field(gt=-(2**32), lt=2**32), BeforeValidator(_in_any_base)]


class Trigger(Options):
    """How to read event codes from a trigger channel or column."""

    channel: Label | None = None
    """The channel or column that holds the event codes, if its name is not a usual one."""
    mask: Annotated[Bits, Field(ge=0)] | None = None
    """The bits that hold the codes, as one number: 255 keeps the lowest eight.

    With 0, no events are taken from the channel.
    """
    idle: Bits | None = None
    """The value at which the channel rests between events. By default it is found from the data."""
    min_duration: Annotated[Time, Field(ge=0)] | None = None
    """The length of the shortest pulse that is an event. Shorter pulses are counted as lost."""
    overlap: Literal["split", "keep"] | None = None
    """What to do when one code begins before another has ended.

    With `split`, the bits that were added are the new code. With `keep`, every new value is a code.
    """


TriggerOption = Annotated[
    Trigger,
    Field(json_schema_extra={"orName": True, "kind": "name or mapping"}),
    short_for("channel"),
    Accepts("str | {declared}"),
]
MarkKind = Literal["event", "bad", "gap"]
"""An annotation is an event, a bad stretch or a gap in the recording."""
