"""Estimate power spectra from a bounded sample of recordings or trials."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from scipy import fft

from erpflow.core.computing import compute
from erpflow.core.dataset import CHANNEL, OBSERVATION, kept
from erpflow.io.continuous import Recording

_SECONDS, _MOST_SAMPLES = 8.0, 2**15  # These limit the length of one stretch.
_STRETCHES, _RECORDINGS = 32, 8
_TRIALS, _RUNS = 160, 8  # Neighbouring trials are read together, so they are taken in runs.


def power_density(signal: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies above 0 Hz, and the power per hertz of a signal (..., time).

    This is the one-sided periodogram with a Hann window, after the mean is removed.
    """
    n = signal.shape[-1]
    taper = np.hanning(n + 1)[:-1]
    transform = fft.rfft((signal - signal.mean(axis=-1, keepdims=True)) * taper)
    power = 2 * np.abs(transform[..., 1:]) ** 2 / (rate * (taper**2).sum())
    if n % 2 == 0:
        power[..., -1] /= 2
    return fft.rfftfreq(n, 1 / rate)[1:], power


def _spread(n: int, most: int) -> np.ndarray:
    """Return up to `most` evenly spread indices below `n`."""
    count = min(n, most)
    return ((np.arange(count) + 0.5) * n / max(count, 1)).astype(int)


def stretch_seconds(recordings: Sequence[Recording]) -> float:
    """Return a length of stretch that fits in each of these recordings."""
    longest = [max(s.n_samples for s in each.streams) / each.rate for each in recordings]
    return min(_SECONDS, *longest, *(_MOST_SAMPLES / each.rate for each in recordings))


def recording_samples(
    recordings: Sequence[Recording], names: Sequence[str], seconds: float
) -> Iterator[tuple[np.ndarray, float]]:
    """Yield evenly spread stretches (channel, time) of the good channels, with their rate.

    No stretch crosses a gap, or touches a time that is marked bad.
    """
    chosen = [recordings[place] for place in _spread(len(recordings), _RECORDINGS)]
    for recording in chosen:
        rate, n = recording.rate, int(seconds * recording.rate + 1e-6)
        picks = np.flatnonzero(np.isin(recording.channels.names, names) & ~recording.channels.bad)
        bad_from, bad_to = recording.bad_spans.T
        usable = [
            (stream, first)
            for stream, origin in zip(recording.streams, recording.starts, strict=True)
            for first in range(0, stream.n_samples - n + 1, n)
            if not (
                (bad_from < origin + (first + n) / rate) & (bad_to > origin + first / rate)
            ).any()
        ]
        for place in _spread(len(usable), _STRETCHES // len(chosen)):
            stream, first = usable[place]
            yield stream.read(first, first + n)[picks], rate


def trial_runs(n: int) -> list[np.ndarray]:
    """Return the runs of observations that are sampled from `n`."""
    if n <= _TRIALS:
        return np.array_split(np.arange(n), min(n, _RUNS))
    length = _TRIALS // _RUNS
    return [first + np.arange(length) for first in np.linspace(0, n - length, _RUNS).astype(int)]


def trial_sample(data: xr.Dataset, rows: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """Read observations (observation, channel, time). Rejected ones and bad channels are NaN."""
    needed = [name for name in ("signal", "bad", "rejected") if name in data]
    lazy = data[needed].isel({OBSERVATION: rows}).sel({CHANNEL: list(names)})
    (part,) = compute(lazy, what="Reading trials")
    unused = ~np.asarray(kept(part))[:, None] | (part["bad"].values if "bad" in part else False)
    return np.where(unused[:, :, None], np.nan, part["signal"].values.astype(float))


class MeanPower:
    """This class averages the spectra of the signals that it is given, over channels too."""

    def __init__(self) -> None:
        """Start without any signal."""
        self.n_pieces = 0
        """This counts the stretches or trials that had a complete channel."""
        self._sums: dict[tuple[float, int], tuple[np.ndarray, np.ndarray, int]] = {}

    def add(self, signal: np.ndarray, rate: float) -> None:
        """Add one stretch or trial (channel, time). A channel that lacks a sample is left out."""
        complete = signal[np.isfinite(signal).all(axis=1)]
        if len(complete):
            frequencies, power = power_density(complete, rate)
            key = rate, signal.shape[1]
            _, total, n = self._sums.get(key, (None, 0, 0))
            self._sums[key] = frequencies, total + power.sum(axis=0), n + len(complete)
            self.n_pieces += 1

    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the frequencies and the mean power, up to half of the lowest sampling rate."""
        shared = self._sums[min(self._sums)][0]
        total = sum(np.interp(shared, own, power) for own, power, _ in self._sums.values())
        return shared, np.asarray(total) / sum(n for *_, n in self._sums.values())
