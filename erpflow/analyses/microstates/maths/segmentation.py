"""Label samples with microstate maps, smooth the labels, and compute the measures.

The smoothing follows Table II of Pascual-Marqui, Michel & Lehmann (1995).

A sequence of samples is described by its `projections` on the maps, of shape (sample, state), and
by its `power`, which is the squared length of each sample. A sample without power
(flat, missing or marked bad) has the label -1. No smoothing window and no segment reaches across
such a sample.

A *tally* is an array of shape (..., state, sum). It holds the counts and sums from which the
measures of each state are computed.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from erpflow.analyses.microstates.maths import runs
from erpflow.analyses.microstates.maths.kmeans import TOLERANCE
from erpflow.methods.compiling import compiled

MOST_PASSES = 100
"""Smoothing stops after this many passes, so a label depends only on samples that lie within this
many half-widths.
"""
MEASURES = ("onset", "offset", "duration", "coverage", "occurrence", "mean_gfp", "gev")
"""These are the names of the measures, in the order in which `measures` returns them."""
# These are the positions on the last axis of a tally. One count per next state ends the axis.
_SAMPLES, _SEGMENTS, _LENGTH, _EXPLAINED, _POWER, _SEEN, _FIRST, _LAST, _TRANSITIONS = range(9)


@dataclass(frozen=True)
class Rule:
    """A rule holds the settings that decide how samples are labelled."""

    dimensions: int
    """This is the number of channels, minus one if the average reference is used."""
    referenced: bool
    """This says whether the samples are re-referenced to the average of the channels."""
    signed: bool = False
    """This says whether polarity is kept."""
    half_width: int = 0
    """Smoothing uses this many samples on each side. With 0, there is no smoothing."""
    penalty: float = 0.0
    """This is the weight of the neighbours' labels, relative to the fit of the map."""
    at_peaks: bool = False
    """This says whether back-fitting gives every sample the state of the nearest GFP peak."""
    shortest: int = 0
    """Back-fitting merges segments of fewer samples than this into their neighbours."""
    drop_edges: bool = False
    """This says whether back-fitting leaves out the segments that an edge cuts."""

    @property
    def changes_segments(self) -> bool:
        """Return whether back-fitting does more than to label and smooth (see `runs`)."""
        return self.at_peaks or self.shortest > 1 or self.drop_edges

    @property
    def unsmoothed(self) -> "Rule":
        """Return the same rule without smoothing."""
        return replace(self, half_width=0, penalty=0.0)

    def free_of_reference(self, signal: np.ndarray) -> np.ndarray:
        """Convert a signal of shape (..., channel, time) to samples of shape (..., time, channel).

        The returned copy has the average reference if `referenced` is true. Samples that are flat
        or have a missing value are set to zero.
        """
        samples = np.array(signal.swapaxes(-1, -2), dtype=np.float64, order="C")
        _centre(samples.reshape(-1, samples.shape[-1]), self.referenced)
        return samples


class Segmented(NamedTuple):
    """This holds the labels of some sequences, and the values that follow from them."""

    label: np.ndarray
    """This is the state of each sample, or -1 for none, with shape (sequence, time)."""
    intensity: np.ndarray
    """This is each sample's projection on the map of its state, with shape (sequence, time)."""
    power: np.ndarray
    """This is the squared length of each sample, with shape (sequence, time)."""
    sums: np.ndarray
    """This is the tally, with shape (sequence, state, sum). Tallies can be added together."""


class Passes(NamedTuple):
    """This records the progress of smoothing in a range of samples.

    Each array has one value for the unsmoothed labels, followed by one value per pass.
    """

    residual: np.ndarray
    """This is the residual sum of squares."""
    changing: np.ndarray
    """This is the number of labels that differ from those of two passes before."""

    def last(self) -> int:
        """Return the pass at which smoothing converges (step 8), or is found to alternate."""
        settled = np.abs(np.diff(self.residual))[1:] < TOLERANCE * self.residual[2:]
        ends = np.flatnonzero(settled | (self.changing[2:] == 0))
        return int(ends[0]) + 2 if ends.size else MOST_PASSES


def project(samples: np.ndarray, maps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Project samples (..., time, channel) on maps (..., state, channel).

    Return the projections, of shape (..., time, state), and the power, of shape (..., time).
    """
    return samples @ maps.swapaxes(-1, -2), np.einsum("...c,...c->...", samples, samples)


@compiled()
def neighbour_weight(penalty: float, residual: float, power: float, n: float) -> float:
    """Return the bonus that a state gets for each neighbour with its label (steps 4 and 5b).

    `residual` and `power` are sums over `n` samples.
    """
    return 2 * penalty * max(residual, 1e-12 * power) / max(n, 1)


def smooth(
    projections: np.ndarray,
    power: np.ndarray,
    rule: Rule,
    weight: float,
    n_passes: int,
    core: slice,
) -> tuple[np.ndarray, Passes]:
    """Label one sequence, and smooth its labels in exactly `n_passes` passes.

    `projections` has shape (sample, state), and `power` has shape (sample,). `weight` comes from
    `neighbour_weight`. Return the labels, of shape (sample,), and the progress of smoothing for the
    samples in `core`.
    """
    settings = rule.signed, rule.half_width, weight, n_passes
    labels, *history = _smooth(projections, power, *settings, core.start, core.stop, False)
    return labels, Passes(*history)


def segment(sequences: np.ndarray, maps: np.ndarray, rule: Rule) -> Segmented:
    """Label sequences of shape (sequence, time, channel), and return the labels with their tally.

    Each sequence is smoothed separately. `maps` has shape (state, channel), or
    (sequence, state, channel) if each sequence has its own maps.
    """
    projections, power = project(sequences, maps)
    labels = _label_each(projections, power, rule.signed, rule.half_width, rule.penalty)
    return tally_labels(projections, power, labels, signed=rule.signed)


def back_fit_each(sequences: np.ndarray, maps: np.ndarray, rule: Rule) -> Segmented:
    """Do as `segment` does, and also follow the rule on peaks, short segments and edges."""
    projections, power = project(sequences, maps)
    labels = _label_each(projections, power, rule.signed, rule.half_width, rule.penalty)
    if rule.at_peaks:
        labels = runs.only_at_peaks(labels, power)
    if rule.changes_segments:
        labels = runs.final_labels_of_each(labels, rule.shortest, rule.drop_edges)
    return tally_labels(projections, power, labels, signed=rule.signed)


def tally_labels(
    projections: np.ndarray,
    power: np.ndarray,
    labels: np.ndarray,
    *,
    signed: bool,
    before: int = -1,
) -> Segmented:
    """Compute the intensities and the tally for given labels, and return them with the labels.

    `projections` has shape (sequence, time, state). `power` and `labels` have shape
    (sequence, time). If the sequences continue an earlier one, `before` is its last label.
    """
    own = np.take_along_axis(projections, np.maximum(labels, 0)[..., None], axis=-1)[..., 0]
    intensity = np.maximum(own, 0) if signed else own  # eq. 7
    sums = empty_tally(len(labels), projections.shape[-1])
    _tally(labels, intensity, power, before, sums)
    return Segmented(labels, intensity, power, sums)


def empty_tally(n: int, n_states: int) -> np.ndarray:
    """Return a tally of zeros, with shape (n, state, sum)."""
    return np.zeros((n, n_states, _TRANSITIONS + n_states))


def measures(sums: np.ndarray, rate: float, n_channels: int, start: float) -> np.ndarray:
    """Compute the measures of each state from a tally of shape (..., state, sum).

    `rate` is the sampling rate in Hz, and `start` is the time of the first sample in seconds.
    Return shape (..., measure, state), in the order of `MEASURES`. A measure is NaN where it is not
    defined, such as the duration of a state that never occurs.
    """

    def per(total: int, count: np.ndarray) -> np.ndarray:
        """Return one sum of the tally divided by `count`, or NaN where the count is zero."""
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


def state_counts(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers of samples and of segments (..., state) in a tally (..., state, sum)."""
    return sums[..., _SAMPLES], sums[..., _SEGMENTS]


def transition_counts(sums: np.ndarray) -> np.ndarray:
    """Return the numbers of transitions (..., state, next state) in a tally (..., state, sum)."""
    return sums[..., _TRANSITIONS:]


def transitions(sums: np.ndarray) -> np.ndarray:
    """Compute transition probabilities from a tally of shape (..., state, sum).

    Return shape (..., state, next state). Each value is the share of the transitions from a state
    that lead to the next state. It is NaN if there is no transition from that state.
    """
    counts = transition_counts(sums)
    n_transitions = counts.sum(axis=-1, keepdims=True)
    return counts / np.where(n_transitions > 0, n_transitions, np.nan)


def totals(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sum a tally of shape (..., state, sum) over the states.

    Return the number of labelled samples, their power, and the part of that power that the maps
    explain. Each has shape (...).
    """
    n, power, explained = (sums[..., i].sum(axis=-1) for i in (_SAMPLES, _POWER, _EXPLAINED))
    return n, power, explained


@compiled(fastmath={"reassoc", "contract"})
def _centre(samples: np.ndarray, referenced: bool) -> None:
    """Subtract the mean of each row of `samples` (sample, channel) in place, if `referenced`.

    Rows that are flat or not finite are set to zero.
    """
    for sample in samples:
        mean, raw_power, centred_power = 0.0, 0.0, 0.0
        for channel in range(sample.size):
            mean += sample[channel]
            raw_power += sample[channel] ** 2
        mean *= 1 / sample.size if referenced else 0.0
        for channel in range(sample.size):
            sample[channel] -= mean
            centred_power += sample[channel] ** 2
        # A sample that holds nothing but rounding error has no topography.
        if not 1e-24 * raw_power < centred_power < np.inf:
            sample[:] = 0


@compiled()
def _residual(
    projections: np.ndarray,
    power: np.ndarray,
    labels: np.ndarray,
    signed: bool,
    low: int,
    high: int,
) -> float:
    """Return the residual sum of squares of one sequence, from sample `low` to before `high`.

    `projections` has shape (sample, state). `power` and `labels` have shape (sample,).
    """
    total = 0.0
    for t in range(low, high):
        if labels[t] >= 0:
            size = projections[t, labels[t]]
            total += power[t] - (max(size, 0.0) if signed else size) ** 2
    return total


@compiled()
def _relabel(
    projections: np.ndarray,
    power: np.ndarray,
    old: np.ndarray,
    signed: bool,
    half_width: int,
    weight: float,
) -> np.ndarray:
    """Apply step 5 to all samples at once, and return new labels of shape (sample,).

    `projections` has shape (sample, state). The `old` labels are counted in a sliding window, which
    leaves out the sample itself.
    """
    new, n_neighbours = np.full(power.size, -1, np.int8), np.zeros(projections.shape[1], np.int64)
    low = high = 0
    for t in range(power.size):
        if not power[t]:
            n_neighbours[:] = 0
            low = high = t + 1
            continue
        while half_width and high <= t + half_width and high < power.size and power[high]:
            n_neighbours[old[high]] += 1
            high += 1
        while half_width and low < t - half_width:
            n_neighbours[old[low]] -= 1
            low += 1
        best = -np.inf
        for state in range(n_neighbours.size):
            size = projections[t, state]
            score = size * (abs(size) if signed else size)
            score += weight * (n_neighbours[state] - (old[t] == state))
            if score > best:
                best, new[t] = score, state
    return new


@compiled()
def _smooth(
    projections: np.ndarray,
    power: np.ndarray,
    signed: bool,
    half_width: int,
    weight: float,
    n_passes: int,
    low: int,
    high: int,
    may_stop_early: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Label one sequence from its `projections` (sample, state), and smooth the labels.

    Return the labels (sample,) and the two arrays of `Passes`, for the samples from `low` to before
    `high`. If `may_stop_early` is true, stop as soon as the labels converge or alternate.
    """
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
        if may_stop_early and done > 1 and (settled or alternating):
            break
    return labels, residual, changing


@compiled()
def _label_each(
    projections: np.ndarray, power: np.ndarray, signed: bool, half_width: int, penalty: float
) -> np.ndarray:
    """Label and smooth each sequence of `projections` (sequence, time, state) separately.

    Return labels of shape (sequence, time).
    """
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


@compiled()
def _tally(
    labels: np.ndarray, intensity: np.ndarray, power: np.ndarray, before: int, sums: np.ndarray
) -> None:
    """Add labelled samples (sequence, time) to `sums` (sequence, state, sum), in place."""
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
