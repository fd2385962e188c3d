"""Place the markers of an XDF file on the samples of a stream that has time stamps of its own."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from erpflow.io.tables.clock import recording_clock

_BLOCK = 128  # samples over which the jitter of time stamps is taken to even out
_CLEAR_GAP = 0.05  # seconds


class StreamClock(NamedTuple):
    """The timing of a stream of samples."""

    times: np.ndarray
    """The time of each sample in seconds, without jitter."""
    breaks: list[int]
    """The first sample after each gap."""
    rate: float
    """The measured sampling rate in Hz."""
    wander: float
    """The farthest that the time stamps stay away from `times`, in seconds."""

    @property
    def is_even(self) -> bool:
        """Return whether the stamps follow an even rate between the gaps, apart from jitter."""
        return self.wander <= max(2 / self.rate, 0.01)

    def place(self, stamp: float) -> int | str:
        """Return the sample nearest to a time stamp, or the reason why there is none."""
        edges, half = [0, *self.breaks, self.times.size], 0.5001 / self.rate
        found = []
        for start, stop in pairwise(edges):
            if self.times[start] - half <= stamp <= self.times[stop - 1] + half:
                after = start + int(np.searchsorted(self.times[start:stop], stamp))
                near = (max(after - 1, start), min(after, stop - 1))
                found.append(min(near, key=lambda sample: abs(self.times[sample] - stamp)))
        if found:
            return found[0] if len(found) == 1 else "at a time that occurs twice"
        return "in a gap" if self.times[0] < stamp < self.times[-1] else "outside the recording"


def stream_clock(stamps: np.ndarray, nominal: float, drops_samples: bool) -> StreamClock:
    """Find the gaps in a stream's time stamps, and fit a straight line to each stretch between.

    The stamps of a stream that declares that it `drops_samples` are used as they are.
    """
    long_steps = np.flatnonzero(np.abs(np.diff(stamps)) > max(1.0, 500 / nominal)) + 1
    breaks = long_steps.tolist()
    for start, part in zip([0, *breaks], np.split(stamps, long_steps), strict=True):
        if part.size > 3:
            breaks += [start + int(place) for place in recording_clock(part).breaks]
    clock = _fit(stamps, sorted(breaks), nominal, drops_samples)
    if clock.is_even:
        return clock
    # Stamps that wander anyway are no evidence that a few samples are missing.
    clear = [at for at in clock.breaks if abs(stamps[at] - stamps[at - 1]) > _CLEAR_GAP]
    return _fit(stamps, clear, nominal, drops_samples)


def _fit(stamps: np.ndarray, breaks: list[int], nominal: float, drops_samples: bool) -> StreamClock:
    times, wander, steps, duration = stamps.copy(), 0.0, 0, 0.0
    for part in (part for part in np.split(times, breaks) if part.size > 1):
        index = np.arange(part.size)
        line = part[0] + np.polyval(np.polyfit(index, part - part[0], 1), index)
        steps, duration = steps + part.size - 1, duration + line[-1] - line[0]
        if not drops_samples:
            blocks = (part - line)[: part.size // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
            wander = max(wander, float(np.abs(blocks.mean(axis=1)).max(initial=0)))
            part[:] = line
    return StreamClock(times, breaks, float(steps / duration) if duration > 0 else nominal, wander)
