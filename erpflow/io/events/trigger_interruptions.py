"""Tell a pulse that was interrupted from two pulses of the same code."""

import numpy as np

from erpflow.core.errors import counted, listing
from erpflow.io.events.options import Trigger
from erpflow.io.events.trigger_levels import Remarks, Runs
from erpflow.io.events.trigger_pulses import settling_samples

_FEWEST_PULSES = 3
_MOST_RUNS_OF_A_PULSE = 7  # A line that changes more often without resting holds its codes.


def join_interrupted(
    runs: Runs, idle: float, rate: float, options: Trigger, remarks: Remarks
) -> tuple[Runs, list[int]]:
    """Return the runs without dropouts, and the samples at which a pulse only goes on.

    Pieces of one code are one pulse if together they last as long as the other pulses do.
    """
    usual = _usual_lengths(runs, idle, rate)
    values, lengths = runs.values.copy(), runs.lengths
    ends, resumed, n_joined, done = runs.starts + lengths, list[int](), 0, 0
    for first in np.flatnonzero(lengths < usual - _tolerance(usual)).tolist():
        code, start, length = values[first], runs.starts[first], usual[first]
        within = np.searchsorted(ends, start + length + _tolerance(length), side="right")
        last = first + np.flatnonzero(values[first:within] == code)[-1]
        if first < done or code == idle or ends[last] - start < length - _tolerance(length):
            continue
        inner = values[first + 1 : last + 1]
        has_other_code = ((inner != idle) & (inner != code)).any()
        if options.overlap == "keep" if has_other_code else options.min_duration == 0:
            continue
        inner[inner == idle] = code
        resumed += runs.starts[first + 1 : last + 1][inner == code].tolist()
        n_joined, done = n_joined + 1, last + 1
    if n_joined:
        remarks.tell(
            f"has {counted(n_joined, 'interrupted pulse')}, whose pieces together last as long as "
            "the other pulses. Each is one event."
        )
        remarks.facts.append(f"{counted(n_joined, 'interrupted pulse')} joined")
    returns = np.array(_returns(runs, idle, usual), int)
    doubtful = returns[~np.isin(runs.starts[returns], resumed)].tolist()
    if options.overlap == "split":
        resumed += runs.starts[doubtful].tolist()
    elif doubtful and options.overlap is None:
        times = listing((f"{start / rate:.6g} s" for start in runs.starts[doubtful]), 3)
        remarks.tell(
            f"returns to a code straight after another code, at {times}. Each return made an event.",
            "If the other code only interrupted the pulse, as a response may, give "
            "`trigger: {overlap: split}`. If the code was sent again, give "
            "`trigger: {overlap: keep}`.",
        )
    return runs.with_values(values), resumed


def _tolerance(length: np.ndarray) -> np.ndarray:
    """Return the samples by which pulses of this length may differ."""
    return np.asarray(np.maximum(np.minimum(1, length // 4), length // 10))


def _usual_lengths(runs: Runs, idle: float, rate: float) -> np.ndarray:
    """Return the length of an undisturbed pulse of each run's code, or NaN if it is not clear."""
    values, lengths = runs.values, runs.lengths
    rests = (values == idle) & (lengths > 2 * settling_samples(rate))
    is_whole = (values != idle) & np.append(False, rests[:-1]) & np.append(rests[1:], False)

    def agreed(some: np.ndarray) -> float:
        if some.size < _FEWEST_PULSES:
            return np.nan
        middle = np.quantile(some, 0.5, method="higher")
        return (
            float(middle) if np.mean(np.abs(some - middle) <= _tolerance(middle)) > 0.6 else np.nan
        )

    usual = np.full(values.size, agreed(lengths[is_whole]))
    codes, counts = np.unique(values[is_whole], return_counts=True)
    for code in codes[counts >= _FEWEST_PULSES]:
        usual[values == code] = agreed(lengths[is_whole & (values == code)])
    return usual


def _returns(runs: Runs, idle: float, usual: np.ndarray) -> list[int]:
    """Return the runs that come back to a code before the line has rested, and may continue it.

    A code that only adds bits is an overlap, and two pulses of the usual length are two events.
    """
    values, lengths = runs.values, runs.lengths
    is_full = np.abs(lengths - usual) <= _tolerance(usual)
    rests = np.concatenate([[-1], np.flatnonzero(values == idle), [values.size]])
    sizes = np.diff(rests) - 1
    if np.count_nonzero(sizes) < 2:
        return []
    found = []
    for k in np.flatnonzero((sizes >= 3) & (sizes <= _MOST_RUNS_OF_A_PULSE)):
        first = int(rests[k]) + 1
        code = values[first]
        for i in range(first + 2, first + int(sizes[k])):
            adds_bits = values.dtype.kind == "i" and not (code ^ int(idle)) & ~(
                values[i - 1] ^ int(idle)
            )
            if values[i] == code and not adds_bits and not (is_full[first] and is_full[i]):
                found.append(i)
    return found
