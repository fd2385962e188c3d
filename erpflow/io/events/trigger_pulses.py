"""Decide which changes of a trigger line begin an event."""

import math

import numpy as np

from erpflow.core.errors import counted, listing
from erpflow.io.events.trigger_levels import Remarks, Runs


def settling_samples(rate: float) -> int:
    """Return the number of samples that the bits of one code may take to change: 1 ms, or one."""
    return max(1, int(rate / 1000))


def settle(runs: Runs, idle: float, rate: float, remarks: Remarks) -> Runs:
    """Remove the brief values that appear while the bits of a code change one after another.

    Such a value has only bits of the steady values around it. The new code begins with its first bit.
    """
    limit, values, places = settling_samples(rate), runs.values, np.arange(runs.values.size)
    steady = (runs.lengths > limit) | (values == idle)
    steady[[0, -1]] = True
    steady |= _tops_of_brief_pulses(runs, idle, steady)
    before = np.maximum.accumulate(np.where(steady, places, 0))
    after = np.minimum.accumulate(np.where(steady, places, places[-1])[::-1])[::-1]
    old, new = values[before], values[after]
    between = (values & ~(old | new) == 0) & (old & new & ~values == 0)
    passing = ~steady & between & (after - before <= 4) & (values != new)
    if not passing.any():
        return runs
    remarks.tell("has bits that change a sample apart. Only the steady codes are events.")
    remarks.facts.append(f"{counted(int(passing.sum()), 'brief value')} between two codes ignored")
    return runs.with_values(np.where(passing, new, values))


def _tops_of_brief_pulses(runs: Runs, idle: float, steady: np.ndarray) -> np.ndarray:
    """Return which runs have the most bits of a pulse that is too brief to become steady."""
    bits = runs.values ^ int(idle)
    between_rests = np.bincount(np.cumsum(bits == 0), np.where(bits == 0, 0, runs.lengths))
    if not bits.any() or np.median(between_rests[between_rests > 0]) < 2:
        return np.zeros(bits.size, bool)  # markers of one sample may stand in neighbouring rows
    covers = (np.roll(bits, 1) | np.roll(bits, -1)) & ~bits == 0
    is_code = steady & (bits != 0)
    return np.asarray(covers & ~np.roll(is_code, 1) & ~np.roll(is_code, -1))


def _splits_a_pulse(values: np.ndarray, is_long: np.ndarray) -> np.ndarray:
    """Return which runs lie between two runs of one value, of which at least one is long."""
    splits = np.zeros(values.size, bool)
    splits[1:-1] = (values[:-2] == values[2:]) & (is_long[:-2] | is_long[2:])
    return splits


def without_short(runs: Runs, idle: float, samples: float) -> tuple[Runs, np.ndarray]:
    """Let the line keep its value through runs shorter than `samples`, and return their values."""
    short = runs.lengths < samples - 1e-6
    dropouts = short & (runs.values == idle) & _splits_a_pulse(runs.values, ~short)
    runs = runs.with_values(np.where(dropouts, np.roll(runs.values, 1), runs.values))
    values, short = runs.values, runs.lengths < samples - 1e-6
    same_around = np.zeros(values.size, bool)
    same_around[1:-1] = (values[:-2] == values[2:]) & ~short[:-2] & ~short[2:]
    short &= (values != idle) | same_around
    kept = np.maximum.accumulate(np.where(short, -1, np.arange(values.size)))
    return runs.with_values(np.where(kept < 0, idle, values[kept])), values[
        short & (values != idle)
    ]


def warn_of_glitches(runs: Runs, idle: float, rate: float, remarks: Remarks) -> None:
    """Warn of pulses, and of breaks within a pulse, that are far shorter than the usual pulse."""
    limit, values, lengths = settling_samples(rate), runs.values, runs.lengths
    active = values != idle
    touching = (np.roll(active, 1) & (np.roll(lengths, 1) >= 10)) | (
        np.roll(active, -1) & (np.roll(lengths, -1) >= 10)
    )
    if (active & touching & (lengths == 2))[1:-1].any():
        limit = max(limit, 2)
    short = lengths <= limit
    short[[0, -1]] = False
    long = active & (lengths >= 3 * limit)
    beside_long = np.roll(long, 1) | np.roll(long, -1)
    is_rare = (short & active).sum() < long.sum() / 2
    spikes = short & active & (is_rare | beside_long | np.isin(values, values[long]))
    breaks = short & ~active & _splits_a_pulse(values, lengths > limit)
    if not (odd := (spikes & (long.sum() >= 2)) | breaks).any():
        return
    shortest = math.ceil((limit + 0.5) / rate * 1e4) / 10
    remarks.tell(
        f"has {counted(int(odd.sum()), 'change')} of at most {1000 * limit / rate:.3g} ms, at "
        f"{listing((f'{start / rate:.6g} s' for start in runs.starts[odd]), 3)}, while its other "
        "pulses are longer. Each one made an event.",
        f"If they are noise, give `trigger: {{min_duration: {shortest:g} ms}}`. If they are real, "
        "give `trigger: {min_duration: 0 ms}`.",
    )


def ends_of_overlaps(bits: np.ndarray, remarks: Remarks) -> np.ndarray:
    """Warn if codes on different bits overlap, and return which runs only end such an overlap.

    `bits` has one value per run, which is 0 where the line rests.
    """
    old, new = np.append(0, bits[:-1]), np.append(bits[1:], 0)
    added, removed = bits & ~old, old & ~bits
    rises = (old != 0) & (added != 0) & (removed == 0)
    falls = (bits != 0) & (removed != 0) & (added == 0)
    other_byte = _in_other_bytes(old, added) & rises
    ends = _in_other_bytes(bits, removed) & falls
    begins = other_byte
    if (bits == 0).sum() >= max(2, bits.size / 6):  # a line that holds its codes has no overlaps
        comes_back = rises & ((new == old) | (new == added))
        begins = other_byte | comes_back | (rises & np.isin(added, bits[old == 0]))
        ends |= np.roll(comes_back, 1)
    if not begins.any() and not ends.any():
        return ends
    one = np.append(old[begins], bits[ends])
    other = np.append(added[begins], removed[ends])
    upper = int(np.bitwise_or.reduce(np.maximum(one, other)))
    mask = 255 if not upper & 255 else (2 ** int(bits.max()).bit_length() - 1) & ~upper
    remarks.tell(
        f"has codes that overlap, as when a button is held during a stimulus: {one[0]} and "
        f"{other[0]} together read as {one[0] | other[0]}. Such events may have the wrong code.",
        f"Keep only the bits of the stimuli, as with `trigger: {{mask: {mask}}}`, or read both with "
        "`trigger: {overlap: split}`. If each value is a code of its own, give "
        "`trigger: {overlap: keep}`.",
    )
    return ends


def _in_other_bytes(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.asarray((np.minimum(one, other) < 256) & (np.maximum(one, other) & 255 == 0))


def split_overlaps(bits: np.ndarray) -> list[tuple[int, int]]:
    """Return the place of each run that adds bits, with those bits as its code."""
    old = np.append(0, bits[:-1])
    added = np.where(old & bits == 0, bits, bits & ~old).tolist()
    seen = set(added) - {0}
    found = []
    for place, code in enumerate(added):
        parts = [code & 255, code & ~255]  # two devices may begin on the same sample
        found += [(place, part) for part in (parts if seen >= set(parts) else [code]) if part]
    return found
