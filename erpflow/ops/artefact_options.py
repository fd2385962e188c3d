"""Declare the options of the artefact tests of `reject`, and describe the tests in words."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from erpflow.core.errors import ErpflowError, listing
from erpflow.core.options import (
    Accepts,
    Amplitude,
    Label,
    OneOrMore,
    Options,
    Time,
    Window,
    as_list,
)
from erpflow.core.quantities import Quantity, milliseconds
from erpflow.ops.per_subject import Column, PerSubject, describe, names_column

ABSOLUTE, MOVING_WINDOW, STEP_FUNCTION = "absolute limit", "moving window", "step function"


class ArtefactTest(Options):
    """An artefact test flags a trial if the voltage of any of its channels passes a limit."""

    limit: PerSubject[OneOrMore[Amplitude]]
    """The limit, one for each unit. `absolute` also takes a lower and an upper limit."""
    channels: OneOrMore[Label] | None = None
    """The channels to check. By default, those of `reject`."""
    types: OneOrMore[Label] | None = None
    """The types of channel to check, such as `[eeg, eog]`."""
    exclude: OneOrMore[Label] | None = None
    """The channels not to check."""
    window: PerSubject[Window] | None = None
    """The times to check; each end goes to the nearest sample. By default, those of `reject`."""
    name: Label | None = None
    """A name, such as `blinks`, under which the test's trials are counted."""


class SlidingTest(ArtefactTest):
    """A sliding test looks at one short window after another."""

    width: PerSubject[Time]
    """The length of the moving window. It is rounded down to whole samples."""
    every: PerSubject[Time] | None = None
    """How far the window moves each time, rounded down likewise. By default, one sample."""
    cover_end: bool = False
    """Whether to add a window that ends with the last sample to check. ERPLAB has none."""


def _is_limit(given: Any) -> bool:
    return names_column(given) or not isinstance(given, Mapping | ArtefactTest)


def _absolute_tests(given: Any) -> Any:
    items = [given] if isinstance(given, Quantity) else list(as_list(given))
    if items and not any(isinstance(item, Mapping | ArtefactTest) for item in items):
        return [{"limit": given}]
    return [{"limit": item} if _is_limit(item) else item for item in items]


def _sliding_tests(given: Any) -> Any:
    if any(_is_limit(item) for item in as_list(given)):
        raise ErpflowError(
            "this test needs a `limit` and the `width` of its window.",
            "Write it like {limit: 100 uV, width: 200 ms, every: 50 ms}.",
        )
    return given


AbsoluteTests = Annotated[
    list[
        Annotated[
            ArtefactTest, Field(json_schema_extra={"orValues": True}), Accepts("Mapping[str, Any]")
        ]
    ],
    Field(min_length=1, json_schema_extra={"orOne": True, "kind": "limits, or tests"}),
    BeforeValidator(_absolute_tests),
    Accepts("str | Mapping[str, Any] | Collection[Any]"),
]
SlidingTests = Annotated[OneOrMore[SlidingTest], BeforeValidator(_sliding_tests)]


def _bounds_text(limits: list[Quantity]) -> str:
    by_unit: dict[str, list[float]] = {}
    for limit in limits:
        by_unit.setdefault(limit.unit, []).append(limit.value)
    return " or ".join(
        f"±{ends[0]:g} {unit}" if len(ends) == 1 else f"{min(ends):g} or {max(ends):g} {unit}"
        for unit, ends in by_unit.items()
    )


def describe_test(kind: str, test: ArtefactTest, only_unit: str = "") -> str:
    """Return a clause that follows "trials in which", and that holds for every subject.

    `only_unit` names the units of the checked channels, if others had no limit.
    """
    if test.channels:
        where = ("any of " if len(test.channels) > 1 else "") + listing(test.channels, 300)
        where += f" of type {' or '.join(test.types)}" if test.types else ""
    else:
        kinds = " or ".join(kind.upper() for kind in test.types) if test.types else "brain"
        where = f"any {kinds} channel"
    where += f" measured in {only_unit}" if only_unit else ""
    where += f" except {listing(test.exclude, 300)}" if test.exclude else ""
    if isinstance(test.window, Column):
        where += " during " + describe(test.window, lambda ends: milliseconds(*ends), "a period")
    elif test.window:
        where += f" from {milliseconds(*test.window)}"
    name = f", which was counted as “{test.name}”" if test.name else ""
    if not isinstance(test, SlidingTest):
        return (
            f"the amplitude on {where} reached {describe(test.limit, _bounds_text, 'limits')}{name}"
        )
    limit = describe(test.limit, lambda limits: " or ".join(map(str, limits)), "a limit")
    every = "one sample" if test.every is None else describe(test.every, milliseconds, "a length")
    window = (
        f"a window of {describe(test.width, milliseconds, 'a width')}, moved in steps of {every}"
    )
    window += " and also placed at the very end" if test.cover_end else ""
    if kind == MOVING_WINDOW:
        return f"the peak-to-peak range on {where} exceeded {limit} within {window}{name}"
    return f"the mean on {where} changed by more than {limit} between the halves of {window}{name}"
