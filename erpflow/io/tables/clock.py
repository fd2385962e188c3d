"""Recover an even sampling grid from times that were rounded or stamped with jitter."""

from typing import NamedTuple

import numpy as np

from erpflow.core.errors import ErpflowError

_USUAL_RATES = np.unique(
    [b * 2**k for b in (100, 120, 125, 128, 150, 625) for k in range(-2, 8)] + [5000]
)
_JUMP_CONTEXT = 64  # samples compared on each side of a jump in the time stamps
_MOST_FITTED = 500_000  # more time stamps would cost memory and add no precision
_SHORTEST_PAUSE = 0.75  # in seconds


class Clock(NamedTuple):
    """The timing of a continuous recording, estimated from its time stamps."""

    rate: float
    """The sampling rate in Hz."""
    breaks: list[int]
    """The index of the first sample after each gap."""
    relative_error: float
    """The possible error of the rate, as a fraction of the rate."""


def _round_rate(rate: float, tolerance: float) -> float:
    """Prefer a usual rate, or else a whole number, if one lies within the relative tolerance."""
    for candidate in (_USUAL_RATES[np.abs(_USUAL_RATES - rate).argmin()], round(rate)):
        if abs(candidate / rate - 1) <= tolerance:
            return float(candidate)
    return float(f"{rate:.9g}")


def epoch_grid(times: np.ndarray) -> tuple[float, float]:
    """Return the first time and the sampling rate, given the times of an epoch in seconds."""
    if times.size < 2:
        return float(times[0]), 1.0
    index = np.arange(times.size)
    step, start = np.polyfit(index, times, 1)
    error = np.abs(times - start - step * index).max()
    if step <= 0 or error > 0.3 * step or (np.diff(times) <= 0).any():
        worst = np.abs(np.diff(times) - np.median(np.diff(times))).argmax()
        raise ErpflowError(
            f"its times are not evenly spaced: {1000 * times[worst]:g} ms is followed by "
            f"{1000 * times[worst + 1]:g} ms.",
            "Export every sample, with enough digits in its time.",
        )
    rate = _round_rate(1 / step, max(2 * error / np.ptp(times), 1e-9))
    start = float(np.mean(times - index / rate))
    for candidate in (round(start * rate) / rate, float(times[0])):
        if abs(candidate - start) <= max(error / 2, 1e-9):
            return candidate, rate
    return start, rate


def recording_clock(stamps: np.ndarray) -> Clock:
    """Estimate the sampling rate and the gaps from each sample's time stamp in seconds.

    A jump in the stamps counts as a gap only if the later stamps stay shifted.
    """
    steps = np.diff(stamps)
    low, high = np.quantile(steps, [0.01, 0.99], method="lower") if steps.size else (0.0, 0.0)
    step = steps.mean(where=(steps >= low) & (steps <= high)) if steps.size else 0.0
    if not step > 0:
        raise ErpflowError(
            "its time stamps do not rise.", "Give `table: {rate: ...}` under `data`."
        )
    limit = max(0.5 * step, 2 * max(high - step, step - low))
    jumps = np.flatnonzero((steps > step + limit) | (steps < step - limit)) + 1
    del steps

    def typical_lag(first: int, end: int) -> float:
        part = stamps[first:end]
        return float(np.median(part - step * np.arange(first, first + part.size)))

    breaks = [
        i
        for i in jumps.tolist()
        if abs(typical_lag(i, i + _JUMP_CONTEXT) - typical_lag(max(i - _JUMP_CONTEXT, 0), i))
        > limit
    ]
    longest = max(np.split(stamps, breaks), key=len)
    longest = longest[:: (stride := -(-longest.size // _MOST_FITTED))] - longest[0]
    index = stride * np.arange(longest.size)
    step = np.polyfit(index, longest, 1)[0]
    relative_error = float(np.ptp(longest - step * index) / np.ptp(longest))
    # A device's clock and a computer's differ by parts in ten thousand.
    return Clock(_round_rate(1 / step, max(relative_error, 1e-3)), breaks, relative_error)


def counter_breaks(counts: np.ndarray) -> list[int]:
    """Return the first sample after each place where a sample counter skips or repeats.

    The counter may start again after its highest value. One that is mostly irregular shows nothing.
    """
    steps = np.diff(counts)
    if not steps.size or not (step := np.median(steps)) > 0:
        return []
    wraps = (counts[:-1] == counts.max()) & (counts[1:] < counts.min() + step)
    irregular = (steps != step) & ~wraps
    return (np.flatnonzero(irregular) + 1).tolist() if irregular.mean() < 0.1 else []


def pauses(stamps: np.ndarray, rate: float) -> list[int]:
    """Return the first sample after each pause, given the seconds at which samples arrived.

    Samples arrive in bursts, and catch up after a delay. After a pause they stay late.
    """
    context = round(5 * rate)

    def least_lag(first: int, end: int) -> float:
        part = stamps[first:end]
        return float(np.min(part - np.arange(first, first + part.size) / rate))

    return [
        i
        for i in (np.flatnonzero(np.abs(np.diff(stamps)) > _SHORTEST_PAUSE) + 1).tolist()
        if abs(least_lag(i, i + context) - least_lag(max(i - context, 0), i)) > _SHORTEST_PAUSE
    ]
