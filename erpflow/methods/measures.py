"""Measure amplitudes, latencies and areas of waveforms. Time is the last axis."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from erpflow.methods.relabel import Draws, bootstraps

Kind = Literal[
    "mean_amplitude", "peak_amplitude", "peak_latency", "area", "fractional_area_latency"
]
Polarity = Literal["both", "positive", "negative"]
_BATCH = 200


@dataclass(frozen=True, eq=False)
class Measure:
    """A measure reduces each waveform to one number."""

    kind: Kind
    """This names what is measured."""
    times: np.ndarray
    """These are the times of the samples, of shape (time,)."""
    polarity: Polarity = "both"
    """Peaks and areas are taken on this side of zero."""
    fraction: float = 0.5
    """The fractional area latency is the time at which this share of the area is reached."""

    @property
    def is_linear(self) -> bool:
        """Return whether the measure of an average equals the average of the measures."""
        return self.kind == "mean_amplitude" or (self.kind, self.polarity) == ("area", "both")

    def __call__(self, waves: np.ndarray) -> np.ndarray:
        """Measure waveforms of shape (..., time), and return an array of shape (...).

        The result is NaN where a sample is missing. A latency is also NaN if a peak is sought in a
        flat waveform, or if the area is zero.
        """
        if self.kind == "mean_amplitude":
            return waves.mean(axis=-1)
        if self.is_linear:
            return np.trapezoid(waves, self.times)
        orient = {"both": np.abs, "positive": np.positive, "negative": np.negative}[self.polarity]
        sizes = orient(waves)
        if self.kind in ("peak_amplitude", "peak_latency"):
            peak = sizes.argmax(axis=-1)  # This finds a NaN, if there is one.
            if self.kind == "peak_latency":
                return np.where(np.ptp(waves, axis=-1) > 0, self.times[peak], np.nan)
            return np.take_along_axis(waves, peak[..., None], -1)[..., 0]
        sizes = np.maximum(sizes, 0)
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
