"""This module defines the options of `microstates` that can be written in several forms."""

from contextlib import suppress
from typing import Annotated, Any

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    WithJsonSchema,
)

from erpflow.core.errors import ErpflowError, counted
from erpflow.core.options import Accepts, Options, as_list, validated
from erpflow.core.quantities import Quantity, parse_quantity
from erpflow.plugins import Number, Positive

MOST_STATES = 100
_SAMPLES: TypeAdapter[int] = TypeAdapter(Positive)
_DEFAULT_RANGE = (1, 9)  # The paper tries this range of states.


PAPER_RATE, PAPER_HALF_WIDTH = 250.0, 3
"""The paper smooths over this many samples on each side, at this sampling rate in Hz."""


def _parse_half_width(given: Any) -> int | str:
    """Return a number of samples or, if a unit is given, a time written in milliseconds."""
    if isinstance(given, Quantity) or (isinstance(given, str) and given.strip()[-1:].isalpha()):
        if (seconds := parse_quantity(given, "time").value) > 0:
            return f"{1000 * seconds:.10g} ms"
    else:
        with suppress(ValueError, ErpflowError):
            return _SAMPLES.validate_python(given)
    raise ErpflowError(
        f"expected a time above zero or a whole number of samples, found {given!r}.",
        "Write a time with its unit, like `12 ms`. A bare number counts samples.",
    )


class Smoothing(Options):
    """These settings control the smoothing of the labels (Pascual-Marqui et al. 1995)."""

    half_width: Annotated[int | str, PlainValidator(_parse_half_width)] = PAPER_HALF_WIDTH
    """The label of a sample is influenced by this much on each side: a time such as `12 ms`, or a
    bare number of samples.
    """
    penalty: Annotated[Number, Field(ge=0)] = 5
    """This is the weight of the neighbours' labels, relative to the fit of the map. A larger
    penalty smooths more, and 0 turns smoothing off.
    """

    def in_samples(self, rate: float) -> tuple[int, float]:
        """Return the half-width in samples, and the penalty per neighbouring sample.

        A higher rate puts more neighbours into the same time, which would smooth more. So if the
        half-width is a time, its neighbours together weigh as much as they do at the paper's rate.
        """
        if isinstance(self.half_width, int):
            return self.half_width, self.penalty
        seconds = parse_quantity(self.half_width, "time").value
        samples = max(1, int(seconds * rate + 0.5))
        return samples, self.penalty * seconds * PAPER_RATE / samples

    def rate_warnings(self, rate: float) -> list[str]:
        """Return a warning if the default half-width is far from the paper's in time."""
        is_default = self.half_width == PAPER_HALF_WIDTH and self.penalty
        if not is_default or 1 / 1.5 <= rate / PAPER_RATE <= 1.5:
            return []
        return [
            f"At {rate:g} Hz, the {PAPER_HALF_WIDTH} samples over which microstates are smoothed on "
            f"each side span {1000 * PAPER_HALF_WIDTH / rate:.3g} ms, and not the 12 ms of "
            f"Pascual-Marqui et al. (1995). Segments come out {'shorter' if rate > PAPER_RATE else 'longer'} "
            "than they would there. To smooth as they did, set `smoothing: {half_width: 12 ms}`."
        ]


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


Levels = Annotated[Positive, Field(le=2)]
