"""Design Butterworth filters, and apply them forwards and then backwards.

The digital filter comes from the bilinear transform, and is held as a sum of first-order terms, one
per pole. Each term keeps one running mean of its input, which is its state. This form stays exact
at very low cut-offs, and n samples later a state has simply shrunk by the factor pole ** n, so a
long signal can be filtered in pieces.

Signals have the shape (row, time), and states have the shape (row, pole).
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from erpflow.methods.compiling import compiled

_NEGLIGIBLE = 1e-13  # This share of an offset of 30 mV is 3e-9 µV.
_STRIDE = 128  # This many samples are searched for missing ones at a time.


@dataclass(frozen=True, eq=False)
class Butterworth:
    """This class holds one pass of a high-pass or low-pass filter."""

    poles: np.ndarray
    """The poles, with only one of each conjugate pair."""
    weights: np.ndarray
    """For each pole, the weight in the output of its state less the input."""
    dc_gain: float
    """The gain at 0 Hz, which is 1 for a low-pass and 0 for a high-pass."""
    pad: int
    """The number of samples by which each end of a signal is extended."""

    def samples_until(self, share: float) -> int:
        """Return the number of samples in which the slowest state shrinks to this share."""
        return math.ceil(math.log(share) / math.log(max(np.abs(self.poles).max(), 1e-3)))

    @property
    def reach(self) -> int:
        """Return the distance in samples beyond which the input has no measurable effect."""
        sizes = np.abs(self.weights * (1 - self.poles)) / (1 - np.abs(self.poles))
        return self.samples_until(_NEGLIGIBLE / max(1.0, sizes.sum())) + self.pad

    def amplitude(self, cycles_per_sample: np.ndarray) -> np.ndarray:
        """Return the gain of both passes together at frequencies of shape (frequency,)."""
        delay = np.exp(-2j * np.pi * cycles_per_sample)[:, None]
        terms = self.weights / (1 - self.poles * delay)
        terms += self.weights.conj() / (1 - self.poles.conj() * delay)
        return np.abs(self.dc_gain + (terms * (delay - 1)).sum(axis=1) / 2) ** 2

    def at_rest(self, n_rows: int) -> np.ndarray:
        """Return states of zero."""
        return np.zeros((n_rows, self.poles.size), complex)

    def apply(self, rows: np.ndarray) -> None:
        """Filter whole signals in place."""
        rest = self.at_rest(len(rows))
        self.apply_within(rows, slice(0, rows.shape[1]), rest, rest)

    def apply_within(
        self, rows: np.ndarray, part: slice, forward: np.ndarray, backward: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Filter `rows[:, part]` in place, and return the states with which the passes leave it.

        The passes enter the part with the states `forward` and `backward`. `rows` must go on for
        `pad` samples on each side of the part, or up to the signal's end.

        Each run of finite samples is filtered alone, and other samples become NaN. As in ERPLAB, a
        run is extended by reflecting `pad` samples through each end point, or all of its samples if
        it has fewer, and each pass starts as if its first value had always been there.
        """
        leaving = self.at_rest(len(rows)), self.at_rest(len(rows))
        if not rows.flags.c_contiguous:  # Another layout would be compiled anew, and run slower.
            for one in (slice(i, i + 1) for i in range(len(rows))):
                row = np.ascontiguousarray(rows[one])
                states = self.apply_within(row, part, forward[one], backward[one])
                rows[one], (leaving[0][one], leaving[1][one]) = row, states
            return leaving
        terms = self.poles, self.weights, self.dc_gain
        _filter_runs(rows, part.start, part.stop, terms, self.pad, (forward, backward), leaving)
        return leaving


def design(
    kind: Literal["highpass", "lowpass"], cutoff: float, order: int, rate: float
) -> Butterworth:
    """Design the filter whose two passes together have this even order and halve `cutoff` Hz."""
    n = order // 2
    angles = np.pi * np.arange(n - 1, -n, -2) / (2 * n)
    analogue = -np.tan(np.pi * cutoff / rate) * np.exp(1j * angles)
    own, other = analogue[:, None], analogue[None, :]
    same = np.eye(n, dtype=bool)
    factors = (-other if kind == "lowpass" else own) / np.where(same, 1, own - other)
    fractions = np.where(same, 1, factors).prod(axis=1)  # These are the partial fractions.
    weights = (1 if kind == "lowpass" else -1) * fractions / (1 - analogue)
    weights[angles > 0] *= 2  # A pole stands for its conjugate too.
    poles = (1 + analogue) / (1 - analogue)
    return Butterworth(poles[angles >= 0], weights[angles >= 0], float(kind == "lowpass"), 3 * n)


def filter_epochs(epochs: np.ndarray, butterworth: Butterworth) -> np.ndarray:
    """Filter short signals (..., time), and return a new array of the same shape."""
    rows = np.array(epochs, np.float64, order="C").reshape(-1, epochs.shape[-1])
    butterworth.apply(rows)
    return rows.reshape(epochs.shape)


_Terms = tuple[np.ndarray, np.ndarray, float]
_States = tuple[np.ndarray, np.ndarray]


@compiled()
def _one_pass(
    values: np.ndarray, first: int, n: int, step: int, terms: _Terms, state: np.ndarray
) -> None:
    """Filter `n` values in place from `first` on, in the direction `step`, and update `state`."""
    poles, weights, dc_gain = terms
    if poles.size == 1 and poles[0].imag == 0:
        _one_real_pass(values, first, n, step, terms, state)
        return
    for i in range(n):
        value = values[first + i * step]
        output = dc_gain * value
        for k in range(poles.size):
            lag = state[k] - value
            output += weights[k].real * lag.real - weights[k].imag * lag.imag
            state[k] = value + poles[k] * lag
        values[first + i * step] = output


@compiled(fastmath={"contract"})
def _one_real_pass(
    values: np.ndarray, first: int, n: int, step: int, terms: _Terms, state: np.ndarray
) -> None:
    """Do the same for the single real pole of order 2.

    Each sample must wait for the one before. Carrying the lag instead of the state shortens that
    wait to one multiplication and addition.
    """
    pole, weight, dc_gain = terms[0][0].real, terms[1][0].real, terms[2]
    previous, lag = state[0].real, 0.0
    for i in range(n):
        place = np.uintp(first + i * step)
        value = values[place]
        lag = pole * lag + (previous - value)
        values[place] = dc_gain * value + weight * lag
        previous = value
    state[0] = previous + pole * lag


@compiled()
def _end_of_run(values: np.ndarray, start: int, high: int) -> int:
    """Return the first place from `start` on whose value is not finite, or else `high`."""
    stop = start
    while stop + _STRIDE <= high:
        n_finite = 0
        for i in range(_STRIDE):  # A loop that cannot end early uses vector instructions.
            n_finite += abs(values[np.uintp(stop + i)]) < np.inf
        if n_finite < _STRIDE:
            break
        stop += _STRIDE
    while stop < high and np.isfinite(values[stop]):
        stop += 1
    return stop


@compiled()
def _reflect(values: np.ndarray, end: int, inwards: int, extension: np.ndarray) -> int:
    """Fill `extension` outwards from the sample `end`, and return how many values it was given."""
    for n in range(extension.size):
        source = end + (n + 1) * inwards
        if source < 0 or source >= values.size or not np.isfinite(values[source]):
            return n
        extension[n] = 2 * values[end] - values[source]
    return extension.size


@compiled()
def _filter_runs(
    rows: np.ndarray,
    low: int,
    high: int,
    terms: _Terms,
    pad: int,
    entering: _States,
    leaving: _States,
) -> None:
    extension, state = np.empty(pad), np.empty(terms[0].size, np.complex128)
    for row in range(len(rows)):
        values, start = rows[row], low
        while start < high:
            stop = _end_of_run(values, start, high) if np.isfinite(values[start]) else start
            if stop == start:
                values[start] = np.nan
                start += 1
                continue

            if start == 0 or not np.isfinite(values[start - 1]):
                n = _reflect(values, start, 1, extension)
                state.fill(extension[n - 1] if n else values[start])
                _one_pass(extension, n - 1, n, -1, terms, state)
            else:
                _copy(entering[0][row], state)
            ends_here = stop == values.size or not np.isfinite(values[stop])
            n = _reflect(values, stop - 1, -1, extension) if ends_here else 0
            _one_pass(values, start, stop - start, 1, terms, state)
            if stop == high:
                _copy(state, leaving[0][row])

            if ends_here:
                _one_pass(extension, 0, n, 1, terms, state)
                state.fill(extension[n - 1] if n else values[stop - 1])
                _one_pass(extension, n - 1, n, -1, terms, state)
            else:
                _copy(entering[1][row], state)
            _one_pass(values, stop - 1, stop - start, -1, terms, state)
            if start == low:
                _copy(state, leaving[1][row])
            start = stop


@compiled()
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """Copy a state. numba takes seconds to compile the assignment of a slice."""
    for k in range(source.size):
        target[k] = source[k]
