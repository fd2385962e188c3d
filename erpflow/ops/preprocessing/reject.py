"""Mark the trials whose amplitude shows an artefact."""

from functools import partial
from itertools import count

import numpy as np
import xarray as xr

from erpflow.core.dataset import TIME, window_slice
from erpflow.core.errors import ErpflowError, listing
from erpflow.core.options import Amplitude, Label, OneOrMore, Window
from erpflow.core.quantities import Quantity, milliseconds
from erpflow.io.channels.resolve import Channels, channels_of
from erpflow.ops.artefact_options import (
    ABSOLUTE,
    MOVING_WINDOW,
    STEP_FUNCTION,
    AbsoluteTests,
    ArtefactTest,
    SlidingTests,
)
from erpflow.ops.artefact_tests import FLAGGED, MISSING, Outcome, names_of_tests, prepare_test
from erpflow.ops.artefact_verdicts import with_verdicts
from erpflow.ops.per_subject import subjects_in
from erpflow.ops.picks import watched_channels
from erpflow.ops.registry import add_history, operator
from erpflow.ops.tally import FATES


@operator(scope="recording", sees_labels=False)
def reject(
    data: xr.Dataset,
    *,
    peak_to_peak: OneOrMore[Amplitude] | None = None,
    flat: OneOrMore[Amplitude] | None = None,
    absolute: AbsoluteTests | None = None,
    moving_window: SlidingTests | None = None,
    step_function: SlidingTests | None = None,
    channels: OneOrMore[Label] | None = None,
    window: Window | None = None,
) -> xr.Dataset:
    """Mark trials as `rejected` if any channel fails an artefact test, or has missing values.

    No trial is removed, but later operators leave the marked trials out. A limit applies to the
    channels that have its unit, so MEG takes a list: `[4000 fT, 4000 fT/cm]`. A trial is counted
    under the first test that it fails, in the order of the options below.

    `absolute`, `moving_window` and `step_function` each take one test or a list of tests. A test
    may have its own `channels`, `types`, `exclude` and `window`, and a `name` under which it is
    counted. Its `limit`, `window`, `width` and `every` may differ by subject, through
    `{column: name, default: value}`, which reads the participants table.

    Options:
        peak_to_peak: The largest range (maximum minus minimum) that a channel may have in a trial.
        flat: The smallest range (maximum minus minimum) that a channel may have in a trial.
        absolute: The amplitude that a channel may not reach in either direction, or a lower and an
            upper limit, or a test with such a `limit`. Put `baseline` first.
        moving_window: A test of the peak-to-peak range within a window of some `width` that moves
            by `every`. It finds blinks, and ignores slow drifts.
        step_function: A test of the difference between the means of the two halves of such a
            window. It finds eye movements.
        channels: The channels to check. By default, the brain channels. Channels marked bad are
            not checked.
        window: The times to check. By default, the whole epoch.

    Returns:
        The same `signal(observation, channel, time)`, with the marks in `rejected(observation)`
        and a code for the reason in `rejected_for(observation)`. With any of the last three tests,
        variables along `flag_row` count the flags of each test and channel.

    Example:
        >>> ops.reject(trials, peak_to_peak="100 uV", flat="1 uV")
        >>> ops.reject(trials, absolute="200 uV", moving_window={"limit": "100 uV", "width": 0.2})
    """
    tests = [
        (option, place, kind, test)
        for option, kind, listed in (
            ("absolute", ABSOLUTE, absolute),
            ("moving_window", MOVING_WINDOW, moving_window),
            ("step_function", STEP_FUNCTION, step_function),
        )
        for place, test in enumerate(listed or ())
    ]
    if not peak_to_peak and not flat and not tests:
        raise ErpflowError("reject has no limit.", "Give one, such as `peak_to_peak: 100 uV`.")
    watched = watched_channels(channels_of(data), channels)
    outcomes = _range_outcomes(data, watched, peak_to_peak, flat, window)
    outcomes += _prepare_tests(data, tests, channels, window)
    return add_history(
        with_verdicts(data, outcomes, counts_flags=bool(tests)),
        _describe(outcomes, channels, window),
        **{
            key: texts
            for key in ("notes", "warnings")
            if (texts := [text for outcome in outcomes for text in getattr(outcome, key)])
        },
    )


def _prepare_tests(
    data: xr.Dataset,
    tests: list[tuple[str, int, str, ArtefactTest]],
    channels: list[str] | None,
    window: tuple[float, float] | None,
) -> list[Outcome]:
    taken = set(names_of_tests(data))
    outcomes = []
    for option, place, kind, test in tests:
        shared = {
            key: value
            for key, value in (("channels", None if test.types else channels), ("window", window))
            if value and getattr(test, key) is None
        }
        numbered = (f"{kind} {number}" if number > 1 else kind for number in count(1))
        name = test.name or next(name for name in numbered if name not in taken)
        try:
            if test.name and (name in taken or name in FATES):
                problem = f"the name {name!r} is taken by another test or reason."
                raise ErpflowError(problem, "Choose another `name`.", "name")
            outcomes.append(prepare_test(data, kind, test.model_copy(update=shared), name))
        except ErpflowError as error:
            if not shared.keys() & set(error.option[:1]):
                error.option = (option, place, *error.option)
            raise
        taken.add(name)
    return outcomes


def _range_outcomes(
    data: xr.Dataset,
    watched: np.ndarray,
    peak_to_peak: list[Quantity] | None,
    flat: list[Quantity] | None,
    window: tuple[float, float] | None,
) -> list[Outcome]:
    """Return the outcomes of the two tests of a channel's range over the whole window."""
    if not peak_to_peak and not flat:
        return []
    table = channels_of(data)
    highest = _limits_per_channel(table, watched, peak_to_peak, np.inf, "peak_to_peak")
    lowest = _limits_per_channel(table, watched, flat, -np.inf, "flat")
    if (lowest >= highest).any():
        raise ErpflowError(
            "flat is not below peak_to_peak, so no trial passes.", "Lower it.", "flat"
        )
    period = window_slice(data[TIME].values, window)
    outcomes = []
    for kind, side, limits, fails, bounds in (
        ("peak-to-peak", "above", peak_to_peak, np.greater, highest),
        ("flat", "below", flat, np.less, lowest),
    ):
        if limits:
            check = partial(_range_states, period, watched, fails, bounds)
            texts = dict.fromkeys(subjects_in(data), listing(limits))
            outcomes.append(Outcome(kind, kind, check, watched, texts, f"{side} {listing(limits)}"))
    return outcomes


def _range_states(
    period: slice,
    watched: np.ndarray,
    fails: np.ufunc,
    bounds: np.ndarray,
    block: np.ndarray,
    subject_of: np.ndarray,
    channels: slice,
) -> np.ndarray:
    ranges = np.ptp(block[:, :, period], axis=2)
    states = np.where(np.isfinite(ranges), fails(ranges, bounds[channels]) * FLAGGED, MISSING)
    return (states * watched[channels]).astype(np.int8)


def _describe(
    outcomes: list[Outcome], channels: list[str] | None, window: tuple[float, float] | None
) -> str:
    ranges = [each.clause for each in outcomes if each.kind in ("peak-to-peak", "flat")]
    clauses = [f"in which {each.clause}" for each in outcomes[len(ranges) :]]
    if ranges:
        clauses.insert(
            0,
            f"with a peak-to-peak range {' or '.join(ranges)} on "
            + (listing(channels, 300) if channels else "any brain channel")
            + (f" from {milliseconds(*window)}" if window else ""),
        )
    *first, last = clauses
    return f"Rejected trials {'; '.join([*first, f'or {last}']) if first else last}."


def _limits_per_channel(
    channels: Channels,
    watched: np.ndarray,
    given: list[Quantity] | None,
    default: float,
    option: str,
) -> np.ndarray:
    limits = np.full(len(channels), default)
    for limit in given or ():
        with_this_unit = watched & (channels.units == limit.unit)
        if not with_this_unit.any():
            raise ErpflowError(
                f"no channel is measured in {limit.unit}.",
                f"Give a limit in {listing(dict.fromkeys(channels.units[watched]))}.",
                option,
            )
        if limit.value <= 0 or np.isfinite(limits[with_this_unit]).any():
            raise ErpflowError(
                f"{limit} cannot be used as a limit.", "Give one positive limit per unit.", option
            )
        limits[with_this_unit] = limit.value
    return limits
