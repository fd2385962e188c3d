"""Move the events of continuous recordings, and choose among them."""

from dataclasses import replace

import numpy as np

from erpflow.core.dataset import add_remarks
from erpflow.core.errors import ErpflowError, counted
from erpflow.core.options import Label, OneOrMore, Time
from erpflow.core.quantities import milliseconds
from erpflow.io.accounts import to_attribute
from erpflow.io.continuous import Continuous, Recording
from erpflow.io.events.rule_checks import check_steps
from erpflow.io.events.sequences import Choice, events_in_words
from erpflow.io.events.timeline import EVENT_STEPS, Rounding, Shift, Timeline, steps_as_text
from erpflow.ops.registry import add_history, operator

_LONG_SHIFT = 5.0  # seconds


@operator(takes=("continuous",), scope="recording", sees_labels=False)
def shift_events(
    data: Continuous,
    *,
    by: Time,
    events: OneOrMore[Label] | None = None,
    rounding: Rounding = "nearest",
) -> Continuous:
    """Move events in time, for example to correct for the delay of a monitor.

    The delays and time limits of all rules and bins use the new times, also those under `data`. An
    event stays in its own stretch of the recording. If its trial then reaches across a gap or an
    end, `epoch` rejects the trial and the report counts it.

    Options:
        by: The time to add. A positive time moves the events later.
        events: The labels, codes or ranges of codes to move, such as `11..55`. By default, all
            events move, including the responses.
        rounding: How `by` is rounded to whole samples at the file's own sampling rate.

    Returns:
        The continuous recordings with the same samples and the new times of the events.

    Example:
        >>> ops.shift_events(recordings, by="26 ms", events="11..55")
    """
    shift = Shift(by, tuple(events or ["*"]), rounding)
    data = with_event_step(data, shift)
    timelines = [timeline_of(recording) for recording in data.recordings]
    rates = sorted({timeline.header.rate for timeline in timelines})
    moves = " or ".join(
        f"{milliseconds(abs(n) / rate)}, which is {counted(abs(n), 'sample')} at {rate:g} Hz"
        for rate in rates
        for n in [shift.samples(rate)]
    )
    is_exact = all(abs(shift.samples(rate) - by * rate) < 1e-6 for rate in rates)
    which = f"the events {events_in_words(shift.events)}" if events else "all events"
    sentence = f"Moved {which} {'earlier' if by < 0 else 'later'} by {milliseconds(abs(by))}"
    warnings = [text for timeline in timelines for text in _shift_warnings(timeline, shift)]
    return add_history(
        data, f"{sentence}{'' if is_exact else f' (rounded to {moves})'}.", warnings=warnings
    )


def _shift_warnings(timeline: Timeline, shift: Shift) -> list[str]:
    header, warnings = timeline.header, []
    if shift.by and not shift.samples(header.rate):
        warnings.append(
            f"A shift of {milliseconds(shift.by)} is rounded to no sample at {header.rate:g} Hz, so "
            "no event moved."
        )
    if abs(shift.by) >= _LONG_SHIFT:
        warnings.append(
            f"Events were moved by {shift.by:g} s. A time without a unit is in seconds."
        )
    moved = timeline.named(shift.events)
    if not moved.any():
        warnings.append(f"{timeline.name} has none of the events that were to be moved.")
    edges = np.unique([0, *header.breaks, header.n_samples])
    old, new = np.array(header.samples), np.round(timeline.times * header.rate)
    crossed = np.searchsorted(edges, old, "right") != np.searchsorted(edges, new, "right")
    if n := int((crossed & moved).sum()):
        warnings.append(f"{timeline.name}: {counted(n, 'event')} moved past an end or a gap.")
    return warnings


def timeline_of(recording: Recording) -> Timeline:
    """Return all the events of a recording."""
    if recording.timeline is None:
        raise ErpflowError(
            f"{recording.name} does not have the events of its file.",
            "Open it with `erpflow.read` or `erpflow.from_mne`.",
        )
    return recording.timeline


def with_event_step(data: Continuous, step: Shift | Choice) -> Continuous:
    """Return the recordings with their events moved or chosen anew, and counted again."""
    before = [timeline_of(recording) for recording in data.recordings]
    study, steps = before[0].study, (*before[0].steps, step)
    warnings = check_steps(study, steps)
    after = [timeline.after(steps) for timeline in before]
    # What was said of the earlier trials is said again below, if it still holds.
    outdated = {text for each in before for text in each.chosen.notes}
    outdated |= {f"{each.name}: {text}" for each in before for text in each.chosen.warnings}
    attrs = data.attrs | {EVENT_STEPS: steps_as_text(steps)}
    if isinstance(step, Choice):
        attrs["conditions"] = [condition.name for condition in step.conditions]
    if "found" in attrs:  # A recipe adds these for the whole study, outside of the cache.
        outdated |= set(study.checked.get(steps[:-1], ()))
        attrs["found"] = to_attribute(study.found(steps))
    for key in ("notes", "warnings"):
        attrs[key] = [text for text in attrs.get(key, ()) if text not in outdated]
    attrs = add_remarks(
        attrs,
        notes=[text for each in after for text in each.chosen.notes],
        warnings=[
            *(f"{each.name}: {text}" for each in after for text in each.chosen.warnings),
            *(warnings if "found" in attrs else ()),
        ],
    )
    recordings = tuple(r.with_timeline(t) for r, t in zip(data.recordings, after, strict=True))
    return replace(data, recordings=recordings, attrs=attrs)
