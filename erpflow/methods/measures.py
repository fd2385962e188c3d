"""Measure amplitudes, latencies and areas of waveforms. Time is the last axis."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from erpflow.methods.relabel import Draws, bootstraps

Kind = Literal[
    "mean_amplitude",
    "peak_amplitude",
    "peak_latency",
    "area",
    "fractional_area_latency",
    "onset_latency",
    "rectified_area",
]
Polarity = Literal["both", "positive", "negative"]
PEAK_KINDS = ("peak_amplitude", "peak_latency", "onset_latency")
_BATCH = 200


class Peak(NamedTuple):
    """This describes the peak of each waveform. All arrays have the waveforms' leading shape."""

    sample: np.ndarray
    """This is the index of the local peak in the window, or else that of the plain extreme."""
    is_local: np.ndarray
    """This is false where a local peak was sought and none was found."""
    exists: np.ndarray
    """This is false where a sample is missing, or where the lack of a local peak means NaN."""


@dataclass(frozen=True, eq=False)
class Measure:
    """A measure reduces each waveform to one number."""

    kind: Kind
    """This names what is measured."""
    times: np.ndarray
    """These are the times of the window's samples, of shape (time,)."""
    polarity: Polarity = "both"
    """Peaks and areas are taken on this side of zero."""
    fraction: float = 0.5
    """This is the share of the area, or of the peak, whose time is a latency."""
    local: int = 0
    """A local peak exceeds the mean of this many samples on each side. 0 takes the extreme."""
    or_extreme: bool = False
    """If True, the window's extreme stands in where there is no local peak."""
    margins: tuple[int, int] = (0, 0)
    """The waveforms have this many samples before and after the window, at most `local`."""
    interpolate: bool = False
    """If True, the latencies of peaks and onsets may lie between samples."""

    @property
    def is_linear(self) -> bool:
        """Return whether the measure of an average equals the average of the measures."""
        return self.kind == "mean_amplitude" or (self.kind, self.polarity) == ("area", "both")

    @property
    def seeks_peak(self) -> bool:
        """Return whether the measure rests on a peak."""
        return self.kind in PEAK_KINDS

    def __call__(self, waves: np.ndarray) -> np.ndarray:
        """Measure waveforms of shape (..., time), and return an array of shape (...).

        The result is NaN where a sample is missing. A latency is also NaN if a peak is sought in a
        flat waveform, if the area is zero, or if the window holds no onset.
        """
        if self.seeks_peak:
            return self._of_peak(self._window(waves), self.peak(waves))
        if self.kind == "mean_amplitude":
            return waves.mean(axis=-1)
        if self.is_linear:
            return np.trapezoid(waves, self.times)
        if self.kind == "rectified_area":
            return np.trapezoid(np.abs(waves), self.times)
        sizes = np.maximum(self._orient(waves), 0)
        pieces = (sizes[..., 1:] + sizes[..., :-1]) / 2 * np.diff(self.times)
        if self.kind == "area":
            return pieces.sum(axis=-1)
        cumulative = pieces.cumsum(axis=-1)
        excess = cumulative - self.fraction * cumulative[..., -1:]
        step = (excess >= 0).argmax(axis=-1)
        beyond, piece = (
            np.take_along_axis(x, step[..., None], -1)[..., 0] for x in (excess, pieces)
        )
        piece = np.where(piece > 0, piece, np.nan)
        return self.times[step + 1] - np.diff(self.times)[step] * beyond / piece

    def peak(self, waves: np.ndarray) -> Peak:
        """Find the largest peak of waveforms (..., time), and the earliest of equal ones."""
        sizes = self._orient(self._window(waves))
        extreme = sizes.argmax(axis=-1)
        complete = ~np.isnan(sizes).any(axis=-1)
        if not self.local:
            return Peak(extreme, np.ones_like(complete), complete)
        ends = [(0, 0)] * (waves.ndim - 1) + [tuple(self.local - n for n in self.margins)]
        padded = np.pad(waves.astype(float), ends, constant_values=np.nan)
        if self.polarity == "both":
            above = self._window(waves) >= 0
            found = np.where(above, *(_local_maxima(x, self.local) for x in (padded, -padded)))
        else:
            found = _local_maxima(self._orient(padded), self.local)
        is_local = found.any(axis=-1)
        sample = np.where(is_local, np.where(found, sizes, -np.inf).argmax(axis=-1), extreme)
        return Peak(sample, is_local | ~complete, complete & (is_local | self.or_extreme))

    def flags(self, waves: np.ndarray) -> np.ndarray:
        """Return, as (..., 2), where the peak is on an edge and where there is no local peak."""
        if not self.seeks_peak:
            return np.zeros((*waves.shape[:-1], 2), bool)
        peak = self.peak(waves)
        at_edge = peak.exists & np.isin(peak.sample, (0, self.times.size - 1))
        return np.stack([at_edge, ~peak.is_local], axis=-1)

    def _window(self, waves: np.ndarray) -> np.ndarray:
        return waves[..., self.margins[0] : self.margins[0] + self.times.size]

    def _orient(self, waves: np.ndarray) -> np.ndarray:
        if self.polarity == "both":
            return np.abs(waves)
        return waves if self.polarity == "positive" else -waves

    def _of_peak(self, waves: np.ndarray, peak: Peak) -> np.ndarray:
        height = np.where(peak.exists, _at(waves, peak.sample), np.nan)
        if self.kind == "peak_amplitude":
            return height
        if self.kind == "onset_latency":
            return self._onset(waves, peak.sample, height)
        place = peak.sample + (_vertex(waves, peak.sample) if self.interpolate else 0)
        return np.where(peak.exists & (np.ptp(waves, axis=-1) > 0), self._time(place), np.nan)

    def _onset(self, waves: np.ndarray, peak: np.ndarray, height: np.ndarray) -> np.ndarray:
        """Go back from the peak to the first sample that is at most `fraction` of its height."""
        # A peak on the wrong side of zero has no onset.
        shares = waves / np.where(self._orient(height) > 0, height, np.nan)[..., None]
        samples = np.arange(self.times.size)
        is_low = (shares <= self.fraction) & (samples < peak[..., None])
        last = np.where(is_low, samples, 0).max(axis=-1)
        place = np.where(is_low.any(axis=-1), last, np.nan)
        if self.interpolate:
            low, high = _at(shares, last), _at(shares, last + 1)
            place = place + (self.fraction - low) / np.where(high > low, high - low, np.nan)
        return self._time(place)

    def _time(self, place: np.ndarray) -> np.ndarray:
        return np.interp(place, np.arange(self.times.size), self.times)


def _at(waves: np.ndarray, sample: np.ndarray) -> np.ndarray:
    return np.take_along_axis(waves, np.asarray(sample)[..., None], -1)[..., 0]


def _local_maxima(padded: np.ndarray, n: int) -> np.ndarray:
    """Mark the samples above both neighbours and above the mean of the `n` samples on each side.

    `padded` has `n` more samples at each end than the result.
    """
    around = np.lib.stride_tricks.sliding_window_view(padded, 2 * n + 1, axis=-1)
    middle = around[..., n]
    return (
        (middle > around[..., n - 1])
        & (middle > around[..., n + 1])
        & (middle > around[..., :n].mean(axis=-1))
        & (middle > around[..., n + 1 :].mean(axis=-1))
    )


def _vertex(waves: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """Return how many samples after a peak the parabola through it and its neighbours turns."""
    last = waves.shape[-1] - 1
    before, top, after = (_at(waves, np.clip(peak + step, 0, last)) for step in (-1, 0, 1))
    bend = before - 2 * top + after
    inside = (peak > 0) & (peak < last) & (bend != 0)
    return np.where(inside, (before - after) / (2 * np.where(inside, bend, 1)), 0).clip(-0.5, 0.5)


def measure_with_error(
    measure: Measure, sets: list[np.ndarray], weights: list[float], resamples: int, seed: int
) -> np.ndarray:
    """Measure a contrast of averages, with its standardised measurement error (Luck et al. 2021).

    Each of `sets` has shape (trial, channel, time) and one weight. The result has shape
    (channel, 2) and holds the value and the error. The error of a linear measure follows from its
    single trials; that of any other measure is bootstrapped.
    """
    result = np.full((sets[0].shape[1], 2), np.nan)
    if not min(map(len, sets)):
        return result
    terms = list(zip(weights, sets, strict=True))
    result[:, 0] = measure(
        np.sum([weight * trials.mean(axis=0) for weight, trials in terms], axis=0)
    )
    if min(map(len, sets)) < 2:
        return result
    if measure.is_linear:
        variances = (
            w**2 * measure(trials).var(axis=0, ddof=1) / len(trials) for w, trials in terms
        )
        result[:, 1] = np.sqrt(sum(variances))
    elif resamples > 1:
        values = []
        for first in range(0, resamples, _BATCH):
            span = first, min(first + _BATCH, resamples)
            means = (
                np.tensordot(
                    weight * _bootstrap_weights(len(trials), seed + place, *span), trials, 1
                )
                for place, (weight, trials) in enumerate(terms)
            )
            values.append(measure(sum(means)))  # type: ignore[arg-type]
        result[:, 1] = np.ma.masked_invalid(np.vstack(values)).std(axis=0, ddof=1).filled(np.nan)
    return np.where(np.isnan(result[:, :1]), np.nan, result)


def _bootstrap_weights(n: int, seed: int, start: int, stop: int) -> np.ndarray:
    """Return each trial's weight in each bootstrapped average, of shape (resample, trial)."""
    drawn = (
        bootstraps(n, Draws(stop, False, seed), start, stop) + n * np.arange(stop - start)[:, None]
    )
    return np.bincount(drawn.ravel(), minlength=drawn.size).reshape(-1, n) / n
