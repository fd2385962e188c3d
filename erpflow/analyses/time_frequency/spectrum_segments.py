"""Lay out the segments and the frequencies of a spectrum, and check the options that set them."""

from dataclasses import dataclass

import numpy as np

from erpflow.analyses.time_frequency.maths.spectra import segment_frequencies
from erpflow.core.errors import ErpflowError
from erpflow.core.quantities import milliseconds

_FEWEST_SAMPLES = 4


@dataclass(frozen=True)
class Segments:
    """This says how a signal is cut into segments, and which frequencies are kept."""

    rate: float
    """This is the sampling rate in Hz."""
    length: int
    """This is the number of samples in a segment."""
    step: int
    """Consecutive segments begin this many samples apart."""
    first: int
    """This is the index of the lowest frequency that is kept."""
    stop: int
    """This is the index after that of the highest frequency that is kept."""

    @property
    def frequencies(self) -> np.ndarray:
        """Return the frequencies that are kept, in Hz."""
        return np.round(segment_frequencies(self.length, self.rate)[self.first : self.stop], 9)

    @property
    def arguments(self) -> tuple[float, int, int, slice]:
        """Return the arguments that follow the signal in the functions of `maths.spectra`."""
        return self.rate, self.length, self.step, slice(self.first, self.stop)

    def count(self, n_samples: int) -> int:
        """Return how many segments fit into an unbroken stretch."""
        return max(0, (n_samples - self.length) // self.step + 1)

    def span(self, n_segments: int) -> int:
        """Return how many samples some consecutive segments cover."""
        return self.length + (n_segments - 1) * self.step


def plan_segments(
    rate: float, length: int, overlap: float, band: tuple[float, float] | None, option: str
) -> Segments:
    """Return the segments of `length` samples, or refuse a band that they cannot resolve.

    `option` names the option that has set the length.
    """
    if length < _FEWEST_SAMPLES:
        raise ErpflowError(
            f"a spectrum needs at least {_FEWEST_SAMPLES} samples, which last "
            f"{milliseconds(_FEWEST_SAMPLES / rate)} at {rate:g} Hz.",
            f"Choose a longer `{option}`.",
            option,
        )
    spacing = rate / length
    low, high = band or (0.0, rate / 2)
    if high > rate / 2 * (1 + 1e-9):
        raise ErpflowError(
            f"{high:g} Hz is above the Nyquist frequency, {rate / 2:g} Hz, which is half the "
            "sampling rate.",
            f"Choose frequencies up to {rate / 2:g} Hz, or `resample` to a higher rate if the "
            "recording has one.",
            "frequencies",
        )
    # The segments' means are removed, so the power at 0 Hz says nothing.
    first, stop = max(1, int(np.ceil(low / spacing - 1e-6))), int(high / spacing + 1e-6) + 1
    if first >= stop:
        raise ErpflowError(
            f"no frequency lies from {low:g} to {high:g} Hz, because those of segments of "
            f"{milliseconds(length / rate)} are multiples of {spacing:.4g} Hz.",
            "Widen `frequencies`, or use longer segments or trials.",
            "frequencies",
        )
    return Segments(rate, length, max(1, length - int(overlap * length + 1e-9)), first, stop)
