"""From maps to labels, smoothed (Pascual-Marqui, Michel & Lehmann 1995, Table II), and to measures.

A sequence is given by its `projections` on the maps, (sample, state), and its `power`, each
sample's squared length. A sample without power (flat, missing or marked bad) has the label -1, and
neither a window nor a segment reaches across it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numba import njit

from erpflow.analyses.microstates.maths.kmeans import TOLERANCE

MOST_PASSES = 100
"""A label depends on no sample further away than so many half-widths."""
MEASURES = ("onset", "offset", "duration", "coverage", "occurrence", "mean_gfp", "gev")
_SAMPLES, _SEGMENTS, _LENGTH, _EXPLAINED, _POWER, _SEEN, _FIRST, _LAST, _TRANSITIONS = range(9)


@dataclass(frozen=True)
class Rule:
    """How samples get their labels. A `half_width` of 0 is no smoothing."""

    dimensions: int
    referenced: bool
    signed: bool = False
    half_width: int = 0
    penalty: float = 0.0

    @property
    def unsmoothed(self) -> "Rule":
        return replace(self, half_width=0, penalty=0.0)

    def free_of_reference(self, signal: np.ndarray) -> np.ndarray:
        """(..., channel, time) as (..., time, channel), with flat and incomplete samples zeroed."""
        samples = np.array(signal.swapaxes(-1, -2), dtype=np.float64, order="C")
        _centre(samples.reshape(-1, samples.shape[-1]), self.referenced)
        return samples


class Segmented(NamedTuple):
    """(sequence, time), but for the tally."""

    label: np.ndarray
    intensity: np.ndarray
    power: np.ndarray
    sums: np.ndarray
    """(sequence, state, sum): the tally that measures are made of. Tallies can be added up."""


class Passes(NamedTuple):
    """Of some samples, for the best-fitting labels and after each pass of smoothing."""

    residual: np.ndarray
    changing: np.ndarray
    """How many labels differ from those of two passes before."""

    def last(self) -> int:
        """The pass at which smoothing ends (step 8), or is found to alternate."""
        settled = np.abs(np.diff(self.residual))[1:] < TOLERANCE * self.residual[2:]
        ends = np.flatnonzero(settled | (self.changing[2:] == 0))
        return int(ends[0]) + 2 if ends.size else MOST_PASSES


def project(samples: np.ndarray, maps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Projections and power."""
    return samples @ maps.swapaxes(-1, -2), np.einsum("...c,...c->...", samples, samples)


@njit(cache=True, nogil=True)
def neighbour_weight(penalty: float, residual: float, power: float, n: float) -> float:
    """What a neighbour of the same label is worth, from sums over n samples (steps 4 and 5b)."""
    return 2 * penalty * max(residual, 1e-12 * power) / max(n, 1)


def smooth(
    projections: np.ndarray,
    power: np.ndarray,
    rule: Rule,
    weight: float,
    n_passes: int,
    core: slice,
) -> tuple[np.ndarray, Passes]:
    """The labels after so many passes, and how the samples in `core` fared on the way."""
    settings = rule.signed, rule.half_width, weight, n_passes
    labels, *history = _smooth(projections, power, *settings, core.start, core.stop, False)
    return labels, Passes(*history)


def segment(sequences: np.ndarray, maps: np.ndarray, rule: Rule) -> Segmented:
    """(sequence, time, channel), each smoothed on its own. Each may have its own maps."""
    projections, power = project(sequences, maps)
    labels = _label_each(projections, power, rule.signed, rule.half_width, rule.penalty)
    return tallied(projections, power, labels, signed=rule.signed)


def tallied(
    projections: np.ndarray,
    power: np.ndarray,
    labels: np.ndarray,
    *,
    signed: bool,
    before: int = -1,
) -> Segmented:
    """`before` is the label that precedes each sequence, where it goes on from another."""
    own = np.take_along_axis(projections, np.maximum(labels, 0)[..., None], axis=-1)[..., 0]
    intensity = np.maximum(own, 0) if signed else own  # eq. 7
    sums = empty_tally(len(labels), projections.shape[-1])
    _tally(labels, intensity, power, before, sums)
    return Segmented(labels, intensity, power, sums)


def empty_tally(n: int, n_states: int) -> np.ndarray:
    return np.zeros((n, n_states, _TRANSITIONS + n_states))


def measures(sums: np.ndarray, rate: float, n_channels: int, start: float) -> np.ndarray:
    """(..., measure, state), in the order of `MEASURES`; NaN where a state has no such thing."""

    def per(total: int, count: np.ndarray) -> np.ndarray:
        return sums[..., total] / np.where(count > 0, count, np.nan)

    n, power = (sums[..., i].sum(axis=-1, keepdims=True) for i in (_SAMPLES, _POWER))
    values = [
        start + per(_FIRST, sums[..., _SEEN]) / rate,
        start + per(_LAST, sums[..., _SEEN]) / rate,
        per(_SAMPLES, sums[..., _SEGMENTS]) / rate,
        per(_SAMPLES, n),
        per(_SEGMENTS, n) * rate,
        per(_LENGTH, sums[..., _SAMPLES]) / np.sqrt(n_channels),
        per(_EXPLAINED, power),
    ]
    return np.stack(values, axis=-2)


def transitions(sums: np.ndarray) -> np.ndarray:
    """(..., state, next state): the share of a state's endings that lead to each other one."""
    counts = sums[..., _TRANSITIONS:]
    endings = counts.sum(axis=-1, keepdims=True)
    return counts / np.where(endings > 0, endings, np.nan)


def totals(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Over the states: the labelled samples, their power, and how much of it is explained."""
    n, power, explained = (sums[..., i].sum(axis=-1) for i in (_SAMPLES, _POWER, _EXPLAINED))
    return n, power, explained


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _centre(samples: np.ndarray, referenced: bool) -> None:
    for sample in samples:
        mean, whole, spread = 0.0, 0.0, 0.0
        for channel in range(sample.size):
            mean += sample[channel]
            whole += sample[channel] ** 2
        mean *= referenced / sample.size
        for channel in range(sample.size):
            sample[channel] -= mean
            spread += sample[channel] ** 2
        if not 1e-24 * whole < spread < np.inf:  # rounding error alone is no topography
            sample[:] = 0


@njit(cache=True, nogil=True)
def _residual(
    projections: np.ndarray,
    power: np.ndarray,
    labels: np.ndarray,
    signed: bool,
    low: int,
    high: int,
) -> float:
    total = 0.0
    for t in range(low, high):
        if labels[t] >= 0:
            size = projections[t, labels[t]]
            total += power[t] - (max(size, 0.0) if signed else size) ** 2
    return total


@njit(cache=True, nogil=True)
def _relabel(
    projections: np.ndarray,
    power: np.ndarray,
    old: np.ndarray,
    signed: bool,
    half_width: int,
    weight: float,
) -> np.ndarray:
    """Step 5, for all samples at once. The window slides, and leaves out the sample itself."""
    new, alike = np.full(power.size, -1, np.int8), np.zeros(projections.shape[1], np.int64)
    low = high = 0
    for t in range(power.size):
        if not power[t]:
            alike[:] = 0
            low = high = t + 1
            continue
        while half_width and high <= t + half_width and high < power.size and power[high]:
            alike[old[high]] += 1
            high += 1
        while half_width and low < t - half_width:
            alike[old[low]] -= 1
            low += 1
        best = -np.inf
        for state in range(alike.size):
            size = projections[t, state]
            merit = size * (abs(size) if signed else size)
            merit += weight * (alike[state] - (old[t] == state))
            if merit > best:
                best, new[t] = merit, state
    return new


@njit(cache=True, nogil=True)
def _smooth(
    projections: np.ndarray,
    power: np.ndarray,
    signed: bool,
    half_width: int,
    weight: float,
    n_passes: int,
    low: int,
    high: int,
    may_settle: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    labels = _relabel(projections, power, np.full(power.size, -1, np.int8), signed, 0, 0.0)
    residual, changing = np.zeros(n_passes + 1), np.zeros(n_passes + 1, np.int64)
    residual[0], previous = _residual(projections, power, labels, signed, low, high), labels
    alternating = False
    for done in range(1, n_passes + 1):
        if alternating:
            labels, previous, residual[done] = previous, labels, residual[done - 2]
            continue
        new = _relabel(projections, power, labels, signed, half_width, weight)
        differs = new != previous
        labels, previous = new, labels
        residual[done] = _residual(projections, power, labels, signed, low, high)
        changing[done], alternating = differs[low:high].sum(), done > 1 and not differs.any()
        settled = abs(residual[done] - residual[done - 1]) < TOLERANCE * residual[done]
        if may_settle and done > 1 and (settled or alternating):
            break
    return labels, residual, changing


@njit(cache=True, nogil=True)
def _label_each(
    projections: np.ndarray, power: np.ndarray, signed: bool, half_width: int, penalty: float
) -> np.ndarray:
    labels, n = np.empty(power.shape, np.int8), power.shape[1]
    for i in range(len(power)):
        labels[i], residual, _ = _smooth(projections[i], power[i], signed, 0, 0.0, 0, 0, n, True)
        if half_width:
            weight = neighbour_weight(
                penalty, residual[0], power[i].sum(), float(np.count_nonzero(power[i]))
            )
            settings = signed, half_width, weight, MOST_PASSES
            labels[i] = _smooth(projections[i], power[i], *settings, 0, n, True)[0]
    return labels


@njit(cache=True, nogil=True)
def _tally(
    labels: np.ndarray, intensity: np.ndarray, power: np.ndarray, before: int, sums: np.ndarray
) -> None:
    for i in range(len(labels)):
        previous = before
        for t in range(labels.shape[1]):
            state = int(labels[i, t])
            if state >= 0:
                own = sums[i, state]
                if not own[_SEEN]:
                    own[_SEEN], own[_FIRST] = 1, t
                own[_LAST] = t
                own[_SAMPLES] += 1
                own[_SEGMENTS] += state != previous
                own[_LENGTH] += np.sqrt(power[i, t])
                own[_EXPLAINED] += intensity[i, t] ** 2
                own[_POWER] += power[i, t]
                if previous >= 0 and state != previous:
                    sums[i, previous, _TRANSITIONS + state] += 1
            previous = state
