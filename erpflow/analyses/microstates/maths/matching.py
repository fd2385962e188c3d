"""Match sets of microstate maps to one another, and find the maps that subjects have in common.

Maps have unit length and do not depend on the reference, so the product of two EEG maps is their
spatial correlation. If `signed` is false, a map and its inverse are the same state.
"""

from typing import NamedTuple

import numpy as np

_MOST_PASSES = 100
FEWEST_FOR_OUTLIERS = 5
"""With fewer subjects than this, none is called an outlier."""
_OUTLIER_SDS, _OUTLIER_GAP = 3.0, 0.1
_SD_PER_MAD = 1.4826


class Pairs(NamedTuple):
    """This says which maps were paired with which targets. Each field has one entry per pair."""

    targets: np.ndarray
    """These are the indices of the targets, in rising order."""
    maps: np.ndarray
    """These are the indices of their maps."""
    signs: np.ndarray
    """A map must be multiplied by this, 1 or -1, to have the polarity of its target."""


class GroupMaps(NamedTuple):
    """This holds the maps of a group, and the subjects' maps in the same order and polarity."""

    maps: np.ndarray
    """The group's maps have shape (state, channel)."""
    aligned: np.ndarray
    """The subjects' maps have shape (subject, state, channel)."""
    shared: float
    """This is the mean squared correlation between the subjects' maps and the group's."""


def unit_maps(maps: np.ndarray, centred: bool) -> np.ndarray:
    """Scale maps (..., channel) to unit length, after removing their mean if `centred` is true."""
    maps = maps - maps.mean(axis=-1, keepdims=True) if centred else maps
    return maps / np.maximum(np.linalg.norm(maps, axis=-1, keepdims=True), 1e-300)


def pair_maps(correlations: np.ndarray, signed: bool) -> Pairs:
    """Pair targets with maps, one to one, so that the pairs share the most variance in all.

    `correlations` has shape (target, map). If the numbers differ, some stay without a partner.
    """
    from scipy.optimize import linear_sum_assignment  # This is slow to import.

    shared = correlations * (np.abs(correlations) if signed else correlations)
    targets, maps = linear_sum_assignment(shared, maximize=True)
    inverted = (correlations[targets, maps] < 0) & (not signed)
    return Pairs(targets, maps, np.where(inverted, -1.0, 1.0))


def group_maps(sets: np.ndarray, restarts: int, seed: int, signed: bool) -> GroupMaps:
    """Cluster subjects' maps (subject, state, channel), so that each gives one map to each state.

    This is k-means with that constraint (Koenig et al. 1999). It starts from the maps of up to
    `restarts` subjects in turn, and the best fit is kept. The states get the order and the polarity
    that prevail in `sets`.
    """
    starts = np.sort(np.random.default_rng(seed).permutation(len(sets))[:restarts])
    fits = [_iterate(sets, sets[start], signed) for start in starts]
    most = max(fit.shared for fit in fits)
    best = next(fit for fit in fits if fit.shared >= most * (1 - 1e-10))
    pairs = [pair_maps(best.maps @ own.T, signed) for own in sets]
    order = np.argsort(np.mean([pair.maps for pair in pairs], axis=0), kind="stable")
    signs = np.where(np.sum([pair.signs for pair in pairs], axis=0) < 0, -1.0, 1.0)[:, None]
    return GroupMaps((best.maps * signs)[order], (best.aligned * signs)[:, order], best.shared)


def _iterate(sets: np.ndarray, maps: np.ndarray, signed: bool) -> GroupMaps:
    """Align the subjects to `maps` and update these, until no subject's order changes."""
    aligned = np.zeros_like(sets)
    for _ in range(_MOST_PASSES):
        before, pairs = aligned, (pair_maps(maps @ own.T, signed) for own in sets)
        aligned = np.array(
            [own[p.maps] * p.signs[:, None] for own, p in zip(sets, pairs, strict=True)]
        )
        if np.array_equal(aligned, before):
            break
        maps = _mean_maps(aligned, signed)
    r = np.einsum("skc,kc->sk", aligned, maps)
    return GroupMaps(maps, aligned, float((r * np.abs(r)).mean()))


def _mean_maps(aligned: np.ndarray, signed: bool) -> np.ndarray:
    """Return each state's first principal component or, if polarity is kept, its mean map."""
    mean = unit_maps(aligned.mean(axis=0), False)
    if signed:
        return mean
    first = np.linalg.svd(aligned.swapaxes(0, 1), full_matrices=False)[2][:, 0]
    return first * np.where((first * mean).sum(axis=1) < 0, -1.0, 1.0)[:, None]


def correlation_with_others(aligned: np.ndarray) -> np.ndarray:
    """Correlate each of the aligned maps (subject, state, channel) with the other subjects' mean.

    The subject is left out of that mean, since a map always resembles a mean that contains it.
    Return shape (subject, state).
    """
    return np.einsum("skc,skc->sk", aligned, unit_maps(aligned.sum(axis=0) - aligned, False))


def outlier_limit(similarity: np.ndarray) -> float:
    """Return the similarity below which a subject is an outlier, given one value per subject.

    It lies three robust standard deviations below the median, and at least 0.1. The result is NaN
    if there are too few subjects.
    """
    if similarity.size < FEWEST_FOR_OUTLIERS:
        return np.nan
    median = np.median(similarity)
    spread = _SD_PER_MAD * np.median(np.abs(similarity - median))
    return float(median - max(_OUTLIER_SDS * spread, _OUTLIER_GAP))
