"""Cross-validate the discriminants over time, a few samples at a time."""

from collections.abc import Callable

import numpy as np

from erpflow.analyses.decoding.maths.discriminant import discriminants, patterns
from erpflow.analyses.decoding.maths.folds import fold_shares, pairs_of

Read = Callable[[slice], np.ndarray]
"""This function returns the trials (time, trial, channel) at a slice of the samples."""

_BLOCK = 2**17  # Arrays of this many numbers stay in the processor's cache.


def auc_above_chance(scores: np.ndarray, is_first: np.ndarray) -> np.ndarray:
    """Return the AUC less 0.5 along the last axis of `scores`, with ties counting half.

    The AUC is the probability that a trial in the mask `is_first` scores higher than another one.
    """
    n, n_first = is_first.size, int(is_first.sum())
    flat = scores.reshape(-1, n)
    order = np.argsort(flat, axis=1)
    sums = is_first[order] @ (np.arange(n) - (n - 1) / 2)
    ordered = np.take_along_axis(flat, order, axis=1)
    if (tied := (ordered[:, 1:] == ordered[:, :-1]).any(axis=1)).any():
        from scipy.stats import rankdata

        sums[tied] = (rankdata(flat[tied], axis=1) - (n + 1) / 2) @ is_first
    return np.asarray(sums.reshape(scores.shape[:-1]) / (n_first * (n - n_first)))


def cross_validate(
    read: Read,
    shape: tuple[int, int],
    classes: np.ndarray,
    n_classes: int,
    folds: np.ndarray,
    generalise: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the held-out AUC less 0.5, and the patterns (class, channel, time).

    `shape` holds the numbers of channels and samples. `folds` (fold, trial) marks the held-out
    trials. The AUC has the shape (time,), or (training time, time) with `generalise`. It is taken
    within each fold and pair of classes, and then averaged. Scores of different folds are never
    compared, as that would bias the AUC. Both results are NaN if there are too few trials.
    """
    n_channels, n_samples = shape
    auc = np.zeros((n_samples,) * (1 + generalise))
    maps = np.zeros((n_samples, n_classes, n_channels))
    shares = fold_shares(classes, n_classes, folds)
    folds, shares = folds[shares.any(axis=1)], shares[shares.any(axis=1)]
    if not len(folds):
        return auc * np.nan, maps.transpose(1, 2, 0) * np.nan
    training = [
        [np.flatnonzero(~fold & (classes == k)) for k in range(n_classes)] for fold in folds
    ]
    tests = [
        (f, a, b, np.flatnonzero(fold & np.isin(classes, (a, b))), share)
        for f, fold in enumerate(folds)
        for (a, b), share in zip(pairs_of(n_classes), shares[f], strict=True)
        if share
    ]
    blocks = _slices(n_samples, _BLOCK // (n_channels * max(n_channels, classes.size)))
    # With `generalise`, all samples are read again for each batch of training times.
    batch = 16 * _BLOCK // (len(folds) * n_classes * n_channels)
    for trained in _slices(n_samples, batch) if generalise else blocks:
        parts = []
        for part in _slices(trained.stop, blocks[0].stop, trained.start):
            trials = read(part)
            parts.append(np.array([discriminants(trials, rows) for rows in training]))
            maps[part] = patterns(trials, parts[-1].mean(axis=0))
        weights = np.concatenate(parts, axis=1)
        for tested in blocks if generalise else [trained]:
            trials = read(tested) if generalise else trials
            for f, a, b, rows, share in tests:
                own, is_first = weights[f, :, a] - weights[f, :, b], classes[rows] == a
                if generalise:
                    auc[trained, tested] += share * _across(own, trials[:, rows], is_first)
                else:
                    scores = np.einsum("tnc,tc->tn", trials[:, rows], own)
                    auc[tested] += share * auc_above_chance(scores, is_first)
    return auc, maps.transpose(1, 2, 0)


def _across(weights: np.ndarray, trials: np.ndarray, is_first: np.ndarray) -> np.ndarray:
    """Return the AUC less 0.5 (training time, time) of the weights (training time, channel)."""
    flat = trials.reshape(-1, trials.shape[2]).T
    return np.concatenate(
        [
            auc_above_chance((weights[some] @ flat).reshape(-1, *trials.shape[:2]), is_first)
            for some in _slices(len(weights), _BLOCK // flat.shape[1])
        ]
    )


def _slices(stop: int, width: int, start: int = 0) -> list[slice]:
    width = max(1, width)
    return [slice(first, min(first + width, stop)) for first in range(start, stop, width)]
