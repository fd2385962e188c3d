"""This module defines the options of `microstates` that can be written in several forms."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, WithJsonSchema

from erpflow.core.errors import ErpflowError, counted
from erpflow.core.options import Accepts, Options, as_list, validated
from erpflow.plugins import Number, Positive

MOST_STATES = 100
_DEFAULT_RANGE = (1, 9)  # The paper tries this range of states.


class Smoothing(Options):
    """These settings control the smoothing of the labels (Pascual-Marqui et al. 1995)."""

    half_width: Positive = 3
    """The label of a sample is influenced by this many samples on each side."""
    penalty: Annotated[Number, Field(ge=0)] = 5
    """This is the weight of the neighbours' labels, relative to the fit of the map. A larger
    penalty smooths more, and 0 turns smoothing off.
    """


def _parse_smoothing(given: Any) -> Smoothing | None:
    if (word := str(given).casefold()) in ("false", "no", "off", "none"):
        return None
    return validated(Smoothing, {} if word in ("true", "yes", "on") else given)


SmoothingOption = Annotated[
    Any,
    PlainValidator(_parse_smoothing),
    PlainSerializer(lambda smoothing: smoothing.model_dump() if smoothing else False),
    WithJsonSchema({"kind": "{half_width, penalty}, or false", "type": ["object", "boolean"]}),
    Accepts("bool | Mapping[str, Any]"),
]


def _parse_range(given: Any) -> Any:
    if len(ends := list(as_list(given))) not in (1, 2):
        raise ErpflowError(f"expected a number or a range, found {given!r}.", "Write 4, or [2, 8].")
    return ends


States = Annotated[
    list[Annotated[Positive, Field(le=MOST_STATES)]],
    BeforeValidator(_parse_range),
    WithJsonSchema({"kind": "number, or [low, high]", "type": ["integer", "array"]}),
    Accepts("int | Collection[int]"),
]


def candidate_counts(states: list[int] | None, n_channels: int, dimensions: int) -> range:
    """Return the numbers of states to try.

    The cross-validation criteria need more dimensions than states, so larger numbers are refused.
    """
    if states:
        low, high = states[0], states[-1]
    else:
        low, high = _DEFAULT_RANGE[0], max(1, min(_DEFAULT_RANGE[1], dimensions - 1))
    if low > high:
        raise ErpflowError(
            f"the range runs from {low} down to {high}.", "Give the low end first.", "states"
        )
    if high >= dimensions:
        raise ErpflowError(
            f"{counted(n_channels, 'channel')} allow at most {max(dimensions - 1, 0)} states, not {high}.",
            "Ask for fewer `states`, or use more channels.",
            "states",
        )
    return range(low, high + 1)
