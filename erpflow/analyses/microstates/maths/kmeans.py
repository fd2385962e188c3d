"""Fit microstate maps by modified k-means (Pascual-Marqui, Michel & Lehmann 1995, Table I).

Samples have shape (sample, channel) and must not depend on the reference. Maps have shape
(state, channel), and each has unit length. The intensity of a sample is its projection on the map
of its state. If `signed` is true, polarity is kept: a map then explains only the samples whose
projection on it is positive. `dimensions` is the number of channels, minus one if the average
reference is used.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from erpflow.methods.compiling import compiled
from erpflow.methods.relabel import distinct_picks

TOLERANCE = 1e-6
"""Iterations stop when the relative change in the residual variance is below this value."""
_MOST_PASSES = 1000
_BATCH = 256  # The cross-products of this many samples are computed in one matrix product.
_SUBSET_SIZE = 1500  # A fit to many samples first runs on a subset of at least this size.
_SAME_MAP = 0.995  # Fits whose maps correlate more than this lead to the same optimum.


class Fit(NamedTuple):
    """A fit is the result of one run of k-means."""

    maps: np.ndarray
    """The maps have shape (state, channel)."""
    explained: float
    """This is the sum of the squared intensities, which the fit maximises."""


def fit_maps(
    samples: np.ndarray,
    n_states: int,
    restarts: int,
    seed: int,
    signed: bool,
    start: np.ndarray | None = None,
) -> Fit:
    """Run k-means from `restarts` random sets of starting maps, and return the best fit.

    `samples` has shape (sample, channel). The starting maps are drawn from the samples, so no
    sample may be flat. If the maps `start` (state, channel) are given, one run starts from them.

    If there are many samples, each run is first made on an evenly spaced subset. If these runs
    reach only a few distinct sets of maps, only those sets are fitted to all samples. Otherwise the
    optima lie too close together for this shortcut, and the original starting maps are used.
    """
    if start is not None:
        return best_fit(samples, start[None], signed)
    starts = samples[distinct_picks(len(samples), n_states, restarts, seed)]
    starts /= np.linalg.norm(starts, axis=2, keepdims=True)
    if (step := len(samples) // max(_SUBSET_SIZE, 200 * n_states)) >= 4:
        subset_fits = _run_kmeans(np.ascontiguousarray(samples[::step]), starts, signed)
        reached = _distinct_map_sets([fit.maps for fit in subset_fits], signed)
        starts = reached if len(reached) <= restarts / 4 else starts
    return best_fit(samples, starts, signed)


def pooled_samples(erps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pool the samples that are not flat, from ERPs of shape (ERP, time, channel).

    Return the samples, of shape (sample, channel), and the time index of each. The ERPs are sorted
    by rising power, so that the names of the conditions do not affect the random starts.
    """
    erps = erps[np.argsort(np.einsum("etc,etc->e", erps, erps), kind="stable")]
    usable = erps.any(axis=2)
    return erps[usable], np.nonzero(usable)[1]


def best_fit(samples: np.ndarray, starts: np.ndarray, signed: bool) -> Fit:
    """Run k-means from each set of starting maps, and return the fit that explains most variance.

    `samples` has shape (sample, channel), and `starts` has shape (start, state, channel). If
    several fits tie, the first is taken. That fit is then iterated until no label changes.
    """
    fits = _run_kmeans(samples, starts, signed)
    most = max(fit.explained for fit in fits)
    best = next(fit for fit in fits if fit.explained >= most * (1 - 1e-10))
    return _run_kmeans(samples, best.maps[None], signed, tolerance=0.0)[0]


def _run_kmeans(
    samples: np.ndarray, starts: np.ndarray, signed: bool, tolerance: float = TOLERANCE
) -> list[Fit]:
    """Run k-means from each of `starts` (start, state, channel), and return one fit per start."""
    lengths, fits = np.sqrt(np.einsum("sc,sc->s", samples, samples)), []
    for start in starts:
        maps = np.array(start, order="C")
        fits.append(Fit(maps, _iterate_kmeans(samples, lengths, maps, signed, tolerance)))
    return fits


def _distinct_map_sets(sets: list[np.ndarray], signed: bool) -> np.ndarray:
    """Drop the sets of maps that repeat an earlier set, and return the rest as
    (set, state, channel).
    """
    kept: list[np.ndarray] = []
    for maps in sets:
        correlations = (maps @ other.T if signed else np.abs(maps @ other.T) for other in kept)
        if not any(min(r.max(axis=0).min(), r.max(axis=1).min()) > _SAME_MAP for r in correlations):
            kept.append(maps)
    return np.array(kept)


def sort_and_orient_maps(
    maps: np.ndarray, samples: np.ndarray, signed: bool, times: np.ndarray | None
) -> np.ndarray:
    """Return the maps (state, channel) with an order and signs that do not depend on the start.

    `samples` has shape (sample, channel). If `times` gives the time of each sample, the states are
    sorted by their mean time, weighted by power, and each map takes the polarity that prevails in
    its samples. Otherwise the states are sorted by the variance that they explain, and the largest
    value of each map is made positive. If `signed` is true, no sign is changed.
    """
    intensity = samples @ maps.T
    chosen = (intensity if signed else np.abs(intensity)).argmax(axis=1)
    intensity = intensity[np.arange(len(samples)), chosen]

    def total(values: np.ndarray) -> np.ndarray:
        """Sum one value per sample over the samples of each state, and return shape (state,)."""
        return np.bincount(chosen, values, len(maps))

    power = total(intensity**2)
    signs, rank = np.sign(maps[np.arange(len(maps)), np.abs(maps).round(9).argmax(axis=1)]), -power
    if times is not None:
        signed_power = total(intensity * np.abs(intensity))
        signs = np.where(np.abs(signed_power) > 1e-6 * power, np.sign(signed_power), signs)
        rank = np.where(power > 0, total(times * intensity**2) / (power + 1e-300), np.inf)
    return (maps if signed else maps * signs[:, None])[np.argsort(rank, kind="stable")]


def cross_validated(variance: np.ndarray, n_states: np.ndarray, dimensions: int) -> np.ndarray:
    """Estimate the residual variance that a model would have on new data (eqs. 20 and 22).

    `variance`, `n_states` and the returned array all have one value per model.
    """
    return variance * (dimensions / (dimensions - n_states)) ** 2


def subspace_variance(samples: np.ndarray, n_states: np.ndarray, dimensions: int) -> np.ndarray:
    """Compute the variance that the leading eigenvectors leave unexplained (eqs. 18 and 21).

    `samples` has shape (sample, channel). Return one variance for each number of eigenvectors in
    `n_states`.
    """
    rising = np.maximum(linalg.eigvalsh(samples.T @ samples / len(samples)), 0)
    return np.cumsum(rising)[::-1][n_states] / dimensions


@compiled(fastmath={"reassoc", "contract"})
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """Return the dot product of two vectors of the same length."""
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@compiled()
def _iterate_kmeans(
    samples: np.ndarray, lengths: np.ndarray, maps: np.ndarray, signed: bool, tolerance: float
) -> float:
    """Iterate steps 3 to 6 on `maps` in place, and return the sum of the squared intensities.

    `samples` has shape (sample, channel), `lengths` holds their norms, and `maps` has shape
    (state, channel). Two shortcuts save time. A sample is labelled again only when the maps have
    moved far enough that its second-best state could have become the best. The scatter matrices are
    updated only for the samples whose label changes.
    """
    n_states, n_channels = maps.shape
    labels, recheck_at = np.full(len(samples), n_states), np.zeros(len(samples))
    scatter = np.zeros((n_states + 1, n_channels, n_channels))  # The last is for "no state".
    members = np.zeros(n_states + 1, np.int64)
    moved, moves = np.empty(len(samples), np.int64), np.empty(len(samples), np.int64)
    total, map_movement, explained = _dot(lengths, lengths), 0.0, 0.0
    for _ in range(_MOST_PASSES):
        n_moved = 0
        for sample in range(len(samples)):
            if recheck_at[sample] > map_movement:
                continue
            label, best, second = n_states, 0.0, -np.inf
            for state in range(n_states):  # eq. 6
                size = _dot(samples[sample], maps[state])
                size = size if signed else abs(size)
                second = max(second, min(size, best))
                label, best = (state, size) if size > best else (label, best)
            recheck_at[sample] = map_movement + (best - second) / lengths[sample]
            if label != labels[sample]:
                moved[n_moved], moves[n_moved] = sample, labels[sample] * (n_states + 1) + label
                members[labels[sample]] -= 1
                members[label] += 1
                labels[sample], n_moved = label, n_moved + 1
        if not n_moved:
            break
        _update_scatter(samples, moved[:n_moved], moves[:n_moved], scatter)
        before, explained, steps = explained, 0.0, np.zeros(n_states + 1)
        for state in range(n_states):
            old = maps[state].copy()
            if members[state]:
                explained += _power_iteration(scatter[state], maps[state], tolerance)  # eq. 9
            else:
                maps[state] = _worst_fitted_sample(samples, lengths, maps, signed)
            steps[state] = np.sqrt(((maps[state] - old) ** 2).sum())
        map_movement += np.sort(steps)[-2:].sum()
        if abs(explained - before) < tolerance * (total - explained) and members[:-1].all():
            break
    return explained


@compiled()
def _update_scatter(
    samples: np.ndarray, moved: np.ndarray, moves: np.ndarray, scatter: np.ndarray
) -> None:
    """Move the cross-products of relabelled samples between the scatter matrices, in place.

    `scatter` has shape (label, channel, channel), and `moved` holds row indices of `samples`
    (sample, channel). `moves` codes the change of each moved sample as its old label times the
    number of labels, plus its new label.
    """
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


@compiled()
def _power_iteration(scatter: np.ndarray, vector: np.ndarray, tolerance: float) -> float:
    """Turn `vector` (channel,) into the leading eigenvector of `scatter`, and return the
    eigenvalue.

    `scatter` has shape (channel, channel). The power iteration works in place. It starts from the
    state's previous map, which is already close to the answer.
    """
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


@compiled()
def _worst_fitted_sample(
    samples: np.ndarray, lengths: np.ndarray, maps: np.ndarray, signed: bool
) -> np.ndarray:
    """Return the sample that the maps fit worst, with unit length and shape (channel,).

    It becomes the new map of a state that has lost all its samples.
    """
    worst, most = 0, -np.inf
    for sample in range(len(samples)):
        best = 0.0
        for state in range(len(maps)):
            size = _dot(samples[sample], maps[state])
            best = max(best, size if signed else abs(size))
        if lengths[sample] ** 2 - best**2 > most:
            worst, most = sample, lengths[sample] ** 2 - best**2
    return samples[worst] / lengths[worst]
