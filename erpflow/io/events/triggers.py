"""Turn a trigger line into events, by one rule for all formats and tables."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from erpflow.core.errors import ErpflowError, counted
from erpflow.io.events import trigger_levels as levels
from erpflow.io.events import trigger_pulses as pulses
from erpflow.io.events.marks import pad_columns
from erpflow.io.events.options import Trigger
from erpflow.io.events.trigger_interruptions import join_interrupted
from erpflow.io.events.trigger_levels import Remarks, Runs
from erpflow.io.header import Header

_USUAL_NAME = re.compile(r"status|trig(gers?)?|sti[ _]?(014|101)|stim|markers?|events?", re.I)
_NUMBERED = re.compile(r"(?:(?:Comment|Stimulus)/)*(?:S *)?0*([0-9]+)(?:\.0*)?")
_NEW_STRETCH = 1 << 16  # the bit of BioSemi's status word that is set when recording starts
_FURTHEST_TWIN = 0.1  # seconds


class _Pulse(NamedTuple):
    sample: int
    length: int
    label: str
    code: str


def is_trigger_name(name: str) -> bool:
    """Return whether a channel's name is one that trigger lines usually have."""
    return bool(_USUAL_NAME.fullmatch(name.strip()))


def add_trigger_events(
    header: Header,
    values: np.ndarray | Iterable[np.ndarray],
    name: str,
    options: Trigger | None,
    *,
    prefix: str = "",
    status_word: bool = False,
) -> bool:
    """Decode a trigger line, and append its events, gaps and remarks to a continuous header.

    `values` is the line, whole or in consecutive pieces. The header must have its rate and its
    annotations already. `prefix` is put before each label. `status_word` says that only the lowest
    16 bits are codes, as in a BDF file. Returns False if the line is a signal and holds no codes.
    """
    runs = levels.find_runs([values] if isinstance(values, np.ndarray) else values)
    return add_runs(header, runs, name, options, prefix=prefix, status_word=status_word)


def add_runs(
    header: Header,
    runs: Runs | None,
    name: str,
    options: Trigger | None,
    *,
    prefix: str = "",
    status_word: bool = False,
) -> bool:
    """Do what `add_trigger_events` does, for a line that has been reduced to its runs."""
    options, remarks = options or Trigger(), Remarks(name)
    if runs is not None and not runs.n_samples:
        return True
    runs = runs and levels.whole_codes(runs, remarks)
    if runs is None:
        remedy = "If another channel holds the codes, name it, as in `trigger: {channel: NAME}`."
        is_needed = (options.channel or not header.events) and options.mask != 0
        remarks.tell(
            "varies like a signal, so no events were taken from it.", remedy if is_needed else ""
        )
    else:
        if runs.values.dtype.kind == "i":
            runs = _code_bits(header, runs, name, status_word, options)
        elif options.mask:
            raise ErpflowError(
                f"the values of {name} are not whole numbers, so they have no bits to mask.",
                "Remove `mask`.",
                ("trigger", "mask"),
            )
        found = [] if options.mask == 0 else _decode(header, runs, options, remarks)
        remarks.facts.insert(0, _describe(found, header.rate))
        for pulse in _without_twins(header, found, remarks):
            header.events.append(prefix + pulse.label)
            header.codes.append(pulse.code)
            header.samples.append(pulse.sample)
        pad_columns(header)
    header.trigger_facts += [f"{name}: {fact}" for fact in remarks.facts]
    header.notes += remarks.notes
    header.warnings += remarks.warnings
    if remarks.warnings:
        header.extras.setdefault("trigger_warnings", []).extend(remarks.warnings)
    return runs is not None


def _code_bits(header: Header, runs: Runs, name: str, status_word: bool, options: Trigger) -> Runs:
    """Keep the bits that hold codes, and take the pauses from a BioSemi status word."""
    values = runs.values
    is_status = name.casefold() == "status"
    if status_word or (is_status and np.abs(values).max() >= _NEW_STRETCH):
        resumed = runs.starts[1:][np.diff(values & _NEW_STRETCH) > 0].tolist()
        if resumed and is_status:
            header.breaks += resumed
            header.notes.append("The recording was paused and resumed. Each pause is a gap.")
        values = values & 0xFFFF if (options.mask or 0) <= 0xFFFF else values
    elif name == "STI101" and values.min() < 0:  # Neuromag stores 16 bits as a signed number
        values = values & 0xFFFF
    return runs.with_values(values if options.mask is None else values & options.mask)


def _decode(header: Header, runs: Runs, options: Trigger, remarks: Remarks) -> list[_Pulse]:
    """Return the pulses that are events, and count the others in `header.lost`."""
    has_bits = runs.values.dtype.kind == "i"
    runs, idle = _at_rest(runs, options, remarks)
    if has_bits:
        runs = pulses.settle(runs, idle, header.rate, remarks)
    runs, resumed = join_interrupted(runs, idle, header.rate, options, remarks)
    if options.min_duration is None:
        pulses.warn_of_glitches(runs, idle, header.rate, remarks)
    else:
        runs, short = pulses.without_short(runs, idle, options.min_duration * header.rate)
        for value, n in Counter(short.tolist()).items():
            header.lost.append((_text(value or idle), "too short a pulse", n))
            remarks.facts.append(f"{counted(n, 'pulse')} of code {_text(value or idle)} too short")
    values, lengths = runs.values, runs.lengths
    is_event = values != idle
    if steps := int((is_event[1:] & is_event[:-1]).sum()):
        remarks.facts.append(f"{counted(steps, 'step')} from one code straight to another")
    inverted = has_bits and _is_inverted(values[is_event], int(idle))
    if inverted:
        remarks.tell(f"lowers bits from {idle}. An event may also be named by the bits that fell.")
    has_bits = has_bits and values.min() >= 0 and (inverted or not idle)
    bits = values ^ int(idle) if has_bits else values
    if has_bits and options.overlap is None and (lengths[is_event] > 1).any():
        is_event &= ~pulses.ends_of_overlaps(bits, remarks)
    is_event &= ~np.isin(runs.starts, resumed)
    if is_event[0] and not _is_whole_pulse(runs, is_event):
        is_event[0] = False
        if values[0]:
            header.lost.append((_text(values[0]), "began before the recording", 1))
            remarks.facts.append(f"code {_text(values[0])} was already on at the first sample")
    if has_bits and options.overlap == "split":
        named = [(place, code, code) for place, code in pulses.split_overlaps(bits)]
    else:  # A drop to 0 is named by the bits that fell, since 0 is no code.
        labels = np.where(values == 0, idle, values)
        named = list(zip(range(values.size), labels, bits if inverted else labels, strict=True))
    return [
        _Pulse(int(runs.starts[place]), int(lengths[place]), _text(label), _text(code))
        for place, label, code in named
        if is_event[place]
    ]


def _at_rest(runs: Runs, options: Trigger, remarks: Remarks) -> tuple[Runs, float]:
    """Return the line without any offset, and the value at which it then rests."""
    has_bits = runs.values.dtype.kind == "i"
    idle: float
    if options.idle is None:
        runs = levels.without_idle_inputs(runs, remarks) if has_bits else runs
        idle = levels.find_idle(runs, remarks)
    else:
        idle = options.idle if options.mask is None else options.idle & options.mask
        if idle and idle not in runs.values:
            remarks.tell(
                f"never has the value {idle}, which `idle` names. Its resting level was found anew.",
                "Remove `idle` from `trigger` if the files rest at different values.",
            )
            return _at_rest(runs, options.model_copy(update={"idle": None}), remarks)
    if offset := levels.offset_of(runs, idle):
        is_sure = options.idle is not None or not -256 < offset < 256
        remarks.tell(
            f"adds its resting value {offset} to every code. This was removed.",
            ""
            if is_sure
            else f"Confirm it with `trigger: {{idle: {offset}}}`, or keep the stored values as codes "
            "with `trigger: {idle: 0}`.",
        )
        return runs.with_values(np.where(runs.values == 0, 0, runs.values - offset)), 0
    if idle and runs.values[-1] == 0 and runs.values[1:-1].all() and runs.values.size > 3:
        runs = runs.with_values(np.append(runs.values[:-1], idle))  # the sender was switched off
    return runs, idle


def _is_inverted(codes: np.ndarray, idle: int) -> bool:
    """Return whether the codes are the idle level less some bits, like 254 and 253 under 255."""
    codes = np.unique(codes)
    fallen = codes ^ idle
    if idle < 3 or not codes.size or (codes & ~idle).any() or np.isin(fallen, codes).any():
        return False
    return bool(np.bitwise_count(fallen).sum() < np.bitwise_count(codes).sum())


def _is_whole_pulse(runs: Runs, is_event: np.ndarray) -> bool:
    """Return whether the first run is as long as the other pulses, and ends at the idle level."""
    lengths = runs.lengths
    others = lengths[1:][is_event[1:]]
    if lengths.size < 2 or not others.size:
        return bool(lengths[0] == 1)
    return bool(others.min() <= lengths[0] <= others.max() and (lengths[0] == 1 or not is_event[1]))


def _text(value: float) -> str:
    return str(int(value)) if value == int(value) else f"{value:.6g}"


def _describe(found: list[_Pulse], rate: float) -> str:
    if not found:
        return "no pulses"
    low, usual, high = np.quantile([1000 * p.length / rate for p in found], [0, 0.5, 1])
    spread = f" to {high:.5g} ms (median {usual:.5g} ms)" if high > low else " ms"
    return f"{counted(len(found), 'pulse')} of {low:.5g}{spread}"


def _without_twins(header: Header, found: list[_Pulse], remarks: Remarks) -> list[_Pulse]:
    """Return the pulses that no annotation repeats. An annotation that does gets the pulse's code."""
    header.codes += [""] * (len(header.events) - len(header.codes))
    first_pulse = header.extras.setdefault("n_annotations", len(header.events))
    annotated, pulsed = defaultdict(list), defaultdict(list)
    for place, label in enumerate(header.events[:first_pulse]):
        number = _NUMBERED.fullmatch(label)
        annotated[number[1] if number else header.codes[place] or label].append(place)
    for pulse in found:
        pulsed[pulse.label].append(pulse)
    twins, apart = set(), []
    for label in annotated.keys() & pulsed.keys():
        places = sorted(annotated[label], key=header.samples.__getitem__)
        theirs = np.array([header.samples[place] for place in places])
        ours = np.array([pulse.sample for pulse in pulsed[label]])
        nearest_annotation, nearest_pulse = _nearest(theirs, ours), _nearest(ours, theirs)
        for i, pulse in enumerate(pulsed[label]):
            j = nearest_annotation[i]
            distance = abs(theirs[j] - pulse.sample)
            if nearest_pulse[j] == i and distance <= max(1, _FURTHEST_TWIN * header.rate):
                twins.add(pulse)
                header.codes[places[j]] = header.codes[places[j]] or pulse.code
                if distance > pulses.settling_samples(header.rate):
                    header.samples[places[j]] = pulse.sample
                    apart.append(1000 * distance / header.rate)
    if twins:
        remarks.facts.append(f"{counted(len(twins), 'pulse')} also annotated, and counted once")
    if apart:
        remarks.tell(
            f"and the annotations give the same codes up to {max(apart):.3g} ms apart "
            f"({counted(len(apart), 'event')}). Each pair is one event, at the time of the pulse.",
            "To use only the annotations, give `trigger: {mask: 0}`.",
        )
    return [pulse for pulse in found if pulse not in twins]


def _nearest(ordered: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Return the place in `ordered` that is nearest to each of `samples`."""
    return np.searchsorted((ordered[1:] + ordered[:-1]) / 2, samples)
