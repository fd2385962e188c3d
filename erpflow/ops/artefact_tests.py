"""Define the absolute, moving-window and step tests, with each subject's own settings."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import TIME, is_brain, outside_epoch, sampling_rate
from erpflow.core.errors import ErpflowError, counted, errors_at_option, listing
from erpflow.core.quantities import Quantity, milliseconds
from erpflow.io.channels.resolve import Channels, channels_of
from erpflow.methods import artefacts
from erpflow.ops.artefact_options import (
    ABSOLUTE,
    MOVING_WINDOW,
    ArtefactTest,
    SlidingTest,
    describe_test,
)
from erpflow.ops.per_subject import Column, for_subjects, in_effect, subjects_in
from erpflow.ops.picks import pick_channels

FLAGGED, MISSING = 1, 2
FLAG_KEYS = ("subject", "condition", "test", "kind", "channel", "limit")
FLAG_COUNTS = ("checked", "flagged", "rejected")
BY_TEST = "rejected_by_test"
"""This variable (observation,) holds the place of a test among `names_of_tests`, from 1, or 0."""
_OVERHANG = 2  # An end of the window may lie this many samples outside the epoch.

Check = Callable[[np.ndarray, np.ndarray, slice], np.ndarray]
"""This function gives `FLAGGED`, `MISSING` or 0, as int8 of shape (observation, channel).

It takes a block (observation, channel, time), the number of each observation's subject in order of
appearance, and the block's place among the channels.
"""


@dataclass(frozen=True, eq=False)
class _Setting:
    """This is one test as it applies to one subject, in samples."""

    kind: str
    lower: np.ndarray
    upper: np.ndarray
    """The limits have shape (channel,), and are infinite for the channels that are not checked."""
    period: slice
    starts: np.ndarray
    width: int


@dataclass(frozen=True, eq=False)
class Outcome:
    """This class holds one test that is ready to run, and what to tell the user about it."""

    kind: str
    """This is the reason under which the test rejects."""
    name: str
    """The test is counted under this name."""
    check: Check
    """This function applies the test to a block of trials."""
    watched: np.ndarray
    """This mask (channel,) has the channels that are checked unless they are marked bad."""
    limits: dict[str, str]
    """This is each subject's limit, as text."""
    clause: str = ""
    """This describes the test for the history."""
    notes: list[str] = field(default_factory=list)
    """These notes belong in the result."""
    warnings: list[str] = field(default_factory=list)
    """These warnings belong in the result."""


def prepare_test(data: xr.Dataset, kind: str, test: ArtefactTest, name: str) -> Outcome:
    """Check one test's options against the data, and return it ready to run."""
    table = channels_of(data)
    watched = np.isin(
        np.arange(len(table)), pick_channels(table, test.channels, test.types, test.exclude)
    )
    if not test.channels and not test.types:
        watched &= is_brain(table.types)
    if not watched.any():
        raise ErpflowError("there is no brain channel to check.", "Name the `channels`.")
    given = {}
    for key in ("limit", "window", "width", "every"):
        with errors_at_option(key):
            given[key] = for_subjects(getattr(test, key, None), data)
    notes = [text for values in given.values() for text in values.notes]
    warnings = [text for values in given.values() for text in values.warnings]
    subject_of, subjects = pd.factorize(subjects_in(data))
    settings = []
    for subject in subjects:
        try:
            own = {key: values[subject] for key, values in given.items()}
            settings.append(_setting(data, table, watched, kind, test, **own))
        except ErpflowError as error:
            if error.option and isinstance(getattr(test, str(error.option[0]), None), Column):
                error.problem = f"for subject {subject}, {error.problem}"
            raise
    limited = np.isfinite(settings[0].upper)
    if "bad" in data:
        bad = data["bad"].values
        if unchecked := list(dict.fromkeys(subjects[subject_of[bad[:, limited].all(axis=1)]])):
            warnings.append(
                f"The test {name!r} could not check subject {listing(unchecked, 100)}, as all "
                "of its channels are marked bad. Give it other `channels`, or `interpolate` first."
            )
    if isinstance(test, SlidingTest):
        notes += _untested_notes(name, settings, sampling_rate(data))
    units = " or ".join(dict.fromkeys(table.units[limited])) if (watched != limited).any() else ""
    limits = {subject: listing(given["limit"][subject]) for subject in subjects}
    clause = describe_test(kind, _as_applied(test, data), units)
    return Outcome(
        kind, name, partial(_states, settings=settings), limited, limits, clause, notes, warnings
    )


def _as_applied(test: ArtefactTest, data: xr.Dataset) -> ArtefactTest:
    """Return the test with its times on the data's samples, as the methods text must give them."""
    times = data.variables[TIME].values
    rate = sampling_rate(data) if times.size > 1 else 1.0  # Every time falls on a single sample.

    def length(time: float) -> float:
        return max(artefacts.whole_samples(time, rate), 1) / rate

    def ends(window: tuple[float, float]) -> tuple[float, ...]:
        places = [artefacts.nearest_sample(end, times[0], rate) for end in window]
        return tuple(times.take(places, mode="clip").tolist())

    used = {key: in_effect(value, data) for key, value in test}
    roundings: dict[str, Any] = {"width": length, "every": length, "window": ends}
    for key, rounded in roundings.items():
        if not isinstance(value := used.get(key), Column | None):
            used[key] = rounded(value)
        elif value is not None and value.default is not None:
            used[key] = replace(value, default=rounded(value.default))
    return test.model_copy(update=used)


def _setting(
    data: xr.Dataset,
    table: Channels,
    watched: np.ndarray,
    kind: str,
    test: ArtefactTest,
    limit: list[Quantity],
    window: tuple[float, float] | None,
    width: float | None,
    every: float | None,
) -> _Setting:
    lower, upper = _bounds(table, watched, limit, kind == ABSOLUTE)
    period = _period(data, window)
    if not isinstance(test, SlidingTest) or width is None:
        return _Setting(kind, lower, upper, period, np.zeros(0, int), 0)
    rate, n = sampling_rate(data), period.stop - period.start
    n_wide = artefacts.whole_samples(width, rate)
    if not 2 <= n_wide <= n:
        bare = " A time without a unit is in seconds." if width >= 10 else ""
        raise ErpflowError(
            f"the width, {milliseconds(width)}, is {counted(n_wide, 'sample')}, but it must be at "
            f"least 2 and at most the {n} that are checked.",
            f"Give a `width` from {milliseconds(2 / rate + 5e-5, n / rate - 5e-5)}.{bare}",
            "width",
        )
    if every is not None and not 0 < every <= width:
        raise ErpflowError(
            f"a window of {milliseconds(width)} cannot move by {milliseconds(every)}.",
            "Give `every` a time above zero and no longer than `width`, so that no sample is "
            "skipped. A time without a unit is in seconds.",
            "every",
        )
    step = max(artefacts.whole_samples(every or 0, rate), 1)
    starts = artefacts.window_starts(n, n_wide, step, test.cover_end)
    return _Setting(kind, lower, upper, period, starts, n_wide)


def _bounds(
    table: Channels, watched: np.ndarray, limits: list[Quantity], takes_pair: bool
) -> tuple[np.ndarray, np.ndarray]:
    lower, upper = np.full(len(table), -np.inf), np.full(len(table), np.inf)
    for unit in dict.fromkeys(limit.unit for limit in limits):
        if not (own := watched & (table.units == unit)).any():
            raise ErpflowError(
                f"no channel of this test is measured in {unit}.",
                f"Give a limit in {listing(dict.fromkeys(table.units[watched]))}.",
                "limit",
            )
        values = [limit.value for limit in limits if limit.unit == unit]
        ends = [-values[0], values[0]] if len(values) == 1 else values
        if len(values) > 1 + takes_pair or ends[0] >= ends[1]:
            pair = ", or a lower and then an upper one" if takes_pair else ""
            raise ErpflowError(
                f"{listing(limits)} cannot be used as a limit.",
                f"Give one positive limit per unit{pair}.",
                "limit",
            )
        lower[own], upper[own] = ends
    return lower, upper


def _period(data: xr.Dataset, window: tuple[float, float] | None) -> slice:
    times = data.variables[TIME].values
    if window is None:
        return slice(0, times.size)
    rate = sampling_rate(data)
    first, last = (artefacts.nearest_sample(end, times[0], rate) for end in window)
    start, stop = max(first, 0), min(last + 1, times.size)
    if first < -_OVERHANG or last >= times.size + _OVERHANG or start >= stop:
        raise outside_epoch(times, window)
    return slice(start, stop)


def _untested_notes(name: str, settings: list[_Setting], rate: float) -> list[str]:
    lengths = {s.period.stop - s.period.start - int(s.starts[-1]) - s.width for s in settings}
    return [
        f"No whole window of the test {name!r} covers the last {milliseconds(n / rate)} of the "
        "times to check, as in ERPLAB. `cover_end: true` adds a window there."
        for n in sorted(lengths - {0})
    ]


def _states(
    block: np.ndarray, subject_of: np.ndarray, channels: slice, settings: list[_Setting]
) -> np.ndarray:
    states = np.zeros(block.shape[:2], np.int8)
    for number in np.unique(subject_of):
        setting = settings[number]
        lower, upper = setting.lower[channels], setting.upper[channels]
        rows, columns = np.flatnonzero(subject_of == number), np.flatnonzero(np.isfinite(upper))
        part = block[:, :, setting.period][_as_slice(rows)][:, _as_slice(columns)]
        if setting.kind == ABSOLUTE:
            highest, lowest = part.max(axis=2), part.min(axis=2)
            values = highest - lowest
            flagged = (highest >= upper[columns]) | (lowest <= lower[columns])
        elif setting.kind == MOVING_WINDOW:
            # No window's range exceeds that of the whole period, which is much faster to find.
            values = np.ptp(part, axis=2)
            large = np.nonzero(values > upper[columns])
            values[large] = artefacts.largest_range(part[large], setting.starts, setting.width)
            flagged = values > upper[columns]
        else:
            values = artefacts.largest_step(part, setting.starts, setting.width)
            flagged = values > upper[columns]
        states[np.ix_(rows, columns)] = np.where(np.isfinite(values), flagged * FLAGGED, MISSING)
    return states


def _as_slice(places: np.ndarray) -> slice | np.ndarray:
    """Return rising indices as a slice if they have no gap, since a slice copies nothing."""
    if places.size and places[-1] - places[0] + 1 == places.size:
        return slice(places[0], places[-1] + 1)
    return places


def names_of_tests(data: xr.Dataset) -> list[str]:
    """Return the names of the artefact tests that the data has been through, in their order."""
    return list(dict.fromkeys(map(str, data["flag_test"].values))) if "flag_test" in data else []
