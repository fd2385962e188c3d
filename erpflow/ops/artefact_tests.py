"""Apply the absolute, moving-window and step tests lazily, with each subject's own settings."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import TIME, is_brain, label_values, outside_epoch, sampling_rate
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
from erpflow.ops.chunks.blocks import apply_to_whole_arrays, lazy_signal
from erpflow.ops.per_subject import Column, for_subjects, in_effect, subjects_in
from erpflow.ops.picks import pick_channels
from erpflow.ops.tally import repeated_trials

FLAGGED, MISSING = 1, 2
FLAG_KEYS = ("subject", "condition", "test", "kind", "channel", "limit")
FLAG_COUNTS = ("checked", "flagged", "rejected")
BY_TEST = "rejected_by_test"
"""This variable (observation,) holds the place of a test among `names_of_tests`, from 1, or 0."""
_OVERHANG = 2  # An end of the window may lie this many samples outside the epoch.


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
    """This class holds what one test found, and what to tell the user about it."""

    kind: str
    """This is the reason under which the test rejects."""
    name: str
    """The test is counted under this name."""
    states: Any
    """These are `FLAGGED`, `MISSING` or 0, of shape (observation, channel), and may be lazy."""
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


def run_test(data: xr.Dataset, kind: str, test: ArtefactTest, name: str) -> Outcome:
    """Check one test's options against the data, and return its lazy outcome."""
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
    states = _lazy_states(lazy_signal(data), subject_of, settings)
    if "bad" in data:
        bad = data["bad"].values
        states = states * ~bad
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
    return Outcome(kind, name, states, limited, limits, clause, notes, warnings)


def _as_applied(test: ArtefactTest, data: xr.Dataset) -> ArtefactTest:
    """Return the test with its times on the data's samples, as the methods text must give them."""
    times = data[TIME].values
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
    times = data[TIME].values
    if window is None:
        return slice(0, times.size)
    first, last = (artefacts.nearest_sample(end, times[0], sampling_rate(data)) for end in window)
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


def _lazy_states(signal: da.Array, subject_of: np.ndarray, settings: list[_Setting]) -> da.Array:
    which = da.from_array(subject_of[:, None, None], (signal.chunks[0], 1, 1))
    channels = da.from_array(np.arange(signal.shape[1])[None, :, None], (1, signal.chunks[1], 1))
    work = partial(_states, settings=settings)
    return da.map_blocks(work, signal, which, channels, drop_axis=2, meta=np.empty((0, 0), np.int8))


def _states(
    block: np.ndarray, which: np.ndarray, channels: np.ndarray, settings: list[_Setting]
) -> np.ndarray:
    states = np.zeros(block.shape[:2], np.int8)
    for number in np.unique(which):
        setting = settings[number]
        columns = np.flatnonzero(np.isfinite(setting.upper[channels.ravel()]))
        own = np.ix_(np.flatnonzero(which == number), columns)
        lower, upper = (ends[channels.ravel()[columns]] for ends in (setting.lower, setting.upper))
        part = block[:, :, setting.period][own]
        with np.errstate(invalid="ignore"):  # Infinite samples count as missing.
            if setting.kind == ABSOLUTE:
                highest, lowest = part.max(axis=2), part.min(axis=2)
                values, flagged = highest - lowest, (highest >= upper) | (lowest <= lower)
            else:
                is_range = setting.kind == MOVING_WINDOW
                largest = artefacts.largest_range if is_range else artefacts.largest_step
                values = largest(part, setting.starts, setting.width)
                flagged = values > upper
        states[own] = np.where(np.isfinite(values), flagged * FLAGGED, MISSING)
    return states


def names_of_tests(data: xr.Dataset) -> list[str]:
    """Return the names of the artefact tests that the data has been through, in their order."""
    return list(dict.fromkeys(map(str, data["flag_test"].values))) if "flag_test" in data else []


def flag_record(
    data: xr.Dataset, outcome: Outcome, checked: Any, rejected: Any
) -> dict[str, xr.Variable]:
    """Return the counts of one test's flags, as variables along `flag_row`.

    Each subject has a row per condition, whose channel is empty. Rows without a condition count
    each trial once: one for the whole test, and one per channel. The masks (observation,) have the
    trials that were not rejected before, and those that are rejected under this test's name.
    """
    subjects = subjects_in(data)
    conditions = label_values(data, "condition") if "condition" in data.coords else subjects[:0]
    subject_of, names = pd.factorize(subjects)
    cell_of, cells = pd.factorize(pd.Series(list(zip(subjects, conditions, strict=False))))
    channels = ["", *data["channel"].values[outcome.watched]]
    keys = [(*cell, "") for cell in cells] + [(s, "", c) for s in names for c in channels]
    rows = [(s, c, outcome.name, outcome.kind, site, outcome.limits[s]) for s, c, site in keys]
    n = data.sizes["observation"]
    good = ~data["bad"].values[:, outcome.watched] if "bad" in data else np.ones((n, 1), bool)
    flags = (outcome.states == FLAGGED)[:, outcome.watched]
    arrays = (cell_of, subject_of, ~repeated_trials(data), good, flags, checked, rejected)
    counts = apply_to_whole_arrays(_count_flags, *arrays, shape=(len(rows), 3), dtype=int)
    columns = dict(zip(FLAG_KEYS, np.array(rows, dtype=object).T, strict=True))
    columns |= {name: counts[:, i] for i, name in enumerate(FLAG_COUNTS)}
    return {f"flag_{name}": xr.Variable("flag_row", values) for name, values in columns.items()}


def _count_flags(
    cell_of: np.ndarray,
    subject_of: np.ndarray,
    once: np.ndarray,
    good: np.ndarray,
    flags: np.ndarray,
    checked: np.ndarray,
    rejected: np.ndarray,
) -> np.ndarray:
    good = np.broadcast_to(good, flags.shape)
    good, flags = (np.column_stack([mask.any(axis=1), mask]) for mask in (good, flags))
    each = np.stack([good, flags, flags & rejected[:, None]], axis=2) & checked[:, None, None]
    by_cell = np.zeros((cell_of.max(initial=-1) + 1, 3), int)
    np.add.at(by_cell, cell_of, each[: cell_of.size, 0])
    by_subject = np.zeros((subject_of.max() + 1, *each.shape[1:]), int)
    np.add.at(by_subject, subject_of[once], each[once])
    return np.concatenate([by_cell, by_subject.reshape(-1, 3)])
