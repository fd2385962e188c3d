"""Fitting microstate maps by modified k-means (Pascual-Marqui, Michel & Lehmann 1995, Table I).

Samples are (sample, channel) and free of the reference; maps are (state, channel), of unit length.
`signed` keeps polarity: a map then explains only the samples that point its way. `dimensions` is
the number of channels, less one for the average reference.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import linalg

from erpflow.methods.relabel import distinct_picks

TOLERANCE = 1e-6
"""The relative change in the residual variance at which iterations stop."""
_MOST_PASSES = 1000
_BATCH = 256  # samples whose cross-products are one matrix product
_SKETCH = 1500  # samples on which the restarts of a long fit find their way
_SAME_MAP = 0.995  # sketches whose maps correlate so well lead to one optimum


class Fit(NamedTuple):
    maps: np.ndarray
    explained: float
    """The sum of the squared intensities."""


def fit_maps(samples: np.ndarray, n_states: int, restarts: int, seed: int, signed: bool) -> Fit:
    """The best of some descents, each from randomly chosen samples. None may be flat.

    With many samples, each descent is first made on an evenly thinned set of them. If they arrive
    at only a few sets of maps, those go on; otherwise the optima lie too close for a shortcut.
    """
    starts = samples[distinct_picks(len(samples), n_states, restarts, seed)]
    starts /= np.linalg.norm(starts, axis=2, keepdims=True)
    if (step := len(samples) // max(_SKETCH, 200 * n_states)) >= 4:
        sketches = _descents(np.ascontiguousarray(samples[::step]), starts, signed)
        reached = _distinct([fit.maps for fit in sketches], signed)
        starts = reached if len(reached) <= restarts / 4 else starts
    return best_fit(samples, starts, signed)


def pooled_samples(erps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The samples of (ERP, time, channel) that are not flat, and their places in time.

    The ERPs are taken by rising power, so that their names have no bearing on the restarts.
    """
    erps = erps[np.argsort(np.einsum("etc,etc->e", erps, erps), kind="stable")]
    usable = erps.any(axis=2)
    return erps[usable], np.nonzero(usable)[1]


def best_fit(samples: np.ndarray, starts: np.ndarray, signed: bool) -> Fit:
    """From each of these sets of maps; the first of those that tie is taken to its very end."""
    fits = _descents(samples, starts, signed)
    most = max(fit.explained for fit in fits)
    best = next(fit for fit in fits if fit.explained >= most * (1 - 1e-10))
    return _descents(samples, best.maps[None], signed, tolerance=0.0)[0]


def _descents(
    samples: np.ndarray, starts: np.ndarray, signed: bool, tolerance: float = TOLERANCE
) -> list[Fit]:
    lengths, fits = np.sqrt(np.einsum("sc,sc->s", samples, samples)), []
    for start in starts:
        maps = np.array(start, order="C")
        fits.append(Fit(maps, _descend(samples, lengths, maps, signed, tolerance)))
    return fits


def _distinct(sets: list[np.ndarray], signed: bool) -> np.ndarray:
    kept: list[np.ndarray] = []
    for maps in sets:
        alike = (maps @ other.T if signed else np.abs(maps @ other.T) for other in kept)
        if not any(min(r.max(axis=0).min(), r.max(axis=1).min()) > _SAME_MAP for r in alike):
            kept.append(maps)
    return np.array(kept)


def arranged(
    maps: np.ndarray, samples: np.ndarray, signed: bool, times: np.ndarray | None
) -> np.ndarray:
    """The maps in an order, and with signs, that do not depend on where their descent began.

    With each sample's time, states follow their mean time, and take the polarity that prevails.
    Otherwise they follow the variance that they explain, and their largest value is positive.
    """
    intensity = samples @ maps.T
    chosen = (intensity if signed else np.abs(intensity)).argmax(axis=1)
    intensity = intensity[np.arange(len(samples)), chosen]

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(chosen, values, len(maps))

    power = total(intensity**2)
    signs, rank = np.sign(maps[np.arange(len(maps)), np.abs(maps).round(9).argmax(axis=1)]), -power
    if times is not None:
        lean = total(intensity * np.abs(intensity))
        signs = np.where(np.abs(lean) > 1e-6 * power, np.sign(lean), signs)
        rank = np.where(power > 0, total(times * intensity**2) / (power + 1e-300), np.inf)
    return (maps if signed else maps * signs[:, None])[np.argsort(rank, kind="stable")]


def cross_validated(variance: np.ndarray, n_states: np.ndarray, dimensions: int) -> np.ndarray:
    """A residual variance as it would be on new data (eqs. 20 and 22)."""
    return variance * (dimensions / (dimensions - n_states)) ** 2


def subspace_variance(samples: np.ndarray, n_states: np.ndarray, dimensions: int) -> np.ndarray:
    """What the leading eigenvectors leave unexplained (eqs. 18 and 21)."""
    rising = np.maximum(linalg.eigvalsh(samples.T @ samples / len(samples)), 0)
    return np.cumsum(rising)[::-1][n_states] / dimensions


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@njit(cache=True, nogil=True)
def _descend(
    samples: np.ndarray, lengths: np.ndarray, maps: np.ndarray, signed: bool, tolerance: float
) -> float:
    """Steps 3 to 6, on `maps` in place. Returns the sum of the squared intensities.

    A sample is labelled again only once the maps have travelled as far as its lead over the
    runner-up, and only samples that change their label touch the scatter matrices.
    """
    n_states, n_channels = maps.shape
    labels, due = np.full(len(samples), n_states), np.zeros(len(samples))
    scatter = np.zeros((n_states + 1, n_channels, n_channels))  # the last is of no state
    members = np.zeros(n_states + 1, np.int64)
    moved, moves = np.empty(len(samples), np.int64), np.empty(len(samples), np.int64)
    total, travelled, explained = _dot(lengths, lengths), 0.0, 0.0
    for _ in range(_MOST_PASSES):
        n_moved = 0
        for sample in range(len(samples)):
            if due[sample] > travelled:
                continue
            label, best, second = n_states, 0.0, -np.inf
            for state in range(n_states):  # eq. 6
                size = _dot(samples[sample], maps[state])
                size = size if signed else abs(size)
                second = max(second, min(size, best))
                label, best = (state, size) if size > best else (label, best)
            due[sample] = travelled + (best - second) / lengths[sample]
            if label != labels[sample]:
                moved[n_moved], moves[n_moved] = sample, labels[sample] * (n_states + 1) + label
                members[labels[sample]] -= 1
                members[label] += 1
                labels[sample], n_moved = label, n_moved + 1
        if not n_moved:
            break
        _transfer(samples, moved[:n_moved], moves[:n_moved], scatter)
        before, explained, steps = explained, 0.0, np.zeros(n_states + 1)
        for state in range(n_states):
            old = maps[state].copy()
            if members[state]:
                explained += _turn_to_leading(scatter[state], maps[state], tolerance)  # eq. 9
            else:
                maps[state] = _worst_fitted(samples, lengths, maps, signed)
            steps[state] = np.sqrt(((maps[state] - old) ** 2).sum())
        travelled += np.sort(steps)[-2:].sum()
        if abs(explained - before) < tolerance * (total - explained) and members[:-1].all():
            break
    return explained


@njit(cache=True, nogil=True)
def _transfer(
    samples: np.ndarray, moved: np.ndarray, moves: np.ndarray, scatter: np.ndarray
) -> None:
    """Each move is coded as its old label times the number of labels, plus its new one."""
    ends = np.cumsum(np.bincount(moves))
    places, order = ends.copy(), np.empty_like(moved)
    for i in range(moved.size):
        places[moves[i]] -= 1
        order[places[moves[i]]] = moved[i]
    batch, products = np.empty((_BATCH, samples.shape[1])), np.empty(scatter.shape[1:])
    for move in range(ends.size):
        old, new = scatter[move // len(scatter)].ravel(), scatter[move % len(scatter)].ravel()
        for first in range(places[move], ends[move], _BATCH):
            n = min(_BATCH, ends[move] - first)
            for row in range(n):
                for channel in range(samples.shape[1]):
                    batch[row, channel] = samples[order[first + row], channel]
            flat = np.dot(batch[:n].T, batch[:n], products).ravel()
            for i in range(flat.size):
                old[i] -= flat[i]
            for i in range(flat.size):
                new[i] += flat[i]


@njit(cache=True, nogil=True)
def _turn_to_leading(scatter: np.ndarray, vector: np.ndarray, tolerance: float) -> float:
    """Power iteration from the last map, which is close. Returns the eigenvalue."""
    image, value = np.empty_like(vector), 0.0
    for _ in range(100 if tolerance else 10_000):
        for row in range(vector.size):
            image[row] = _dot(scatter[row], vector)
        value, change = np.sqrt(_dot(image, image)), 0.0
        for row in range(vector.size):
            change += (image[row] / value - vector[row]) ** 2
            vector[row] = image[row] / value
        if change <= 0.01 * tolerance + 1e-24:
            break
    return value


@njit(cache=True, nogil=True)
def _worst_fitted(
    samples: np.ndarray, lengths: np.ndarray, maps: np.ndarray, signed: bool
) -> np.ndarray:
    """A new map for a state that has lost all its samples."""
    worst, most = 0, -np.inf
    for sample in range(len(samples)):
        best = 0.0
        for state in range(len(maps)):
            size = _dot(samples[sample], maps[state])
            best = max(best, size if signed else abs(size))
        if lengths[sample] ** 2 - best**2 > most:
            worst, most = sample, lengths[sample] ** 2 - best**2
    return samples[worst] / lengths[worst]
