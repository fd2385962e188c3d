"""Divide trials into the folds of a cross-validation.

`classes` (trial,) numbers the classes from 0. Folds are a mask (fold, trial) of the held-out trials.
"""

from itertools import combinations

import numpy as np

LEAST_TRAINING = 3
"""Each class needs this many training trials. With two, the estimate of shrinkage is always 0."""


def random_folds(
    classes: np.ndarray, n_folds: int, repeats: int, random: np.random.Generator
) -> np.ndarray:
    """Deal each class's trials out to the folds in a random order, and do so `repeats` times.

    The order must be random. If each class were cut into consecutive parts, a class that happens to
    come later would do so in the training and in the held-out trials, and a drift would reveal it.
    """
    _, first, own = np.unique(classes, return_index=True, return_inverse=True)
    classes = first[own]  # The folds must not depend on the order in which the classes are named.
    fold_of = np.empty((repeats, classes.size), int)
    for row in fold_of:
        row[np.lexsort((random.random(classes.size), classes))] = np.arange(classes.size) % n_folds
    return np.concatenate([row == np.arange(n_folds)[:, None] for row in fold_of])


def folds_of_groups(groups: np.ndarray) -> np.ndarray:
    """Return one fold for each value of `groups` (trial,)."""
    return np.asarray(groups == np.unique(groups)[:, None])


def pairs_of(n_classes: int) -> list[tuple[int, int]]:
    """Return every pair of classes once."""
    return list(combinations(range(n_classes), 2))


def fold_shares(classes: np.ndarray, n_classes: int, folds: np.ndarray) -> np.ndarray:
    """Return the weight (fold, pair) of each fold's AUC for each pair of classes in their mean.

    A fold counts for a pair if it holds out both classes, and leaves enough of every class for
    training. All weights are 0 if some pair has no such fold.
    """
    members = classes[:, None] == np.arange(n_classes)
    held_out = folds.astype(int) @ members
    trains = (members.sum(axis=0) - held_out >= LEAST_TRAINING).all(axis=1)
    counts = np.column_stack(
        [trains & (held_out[:, a] > 0) & (held_out[:, b] > 0) for a, b in pairs_of(n_classes)]
    )
    if not counts.any(axis=0).all():
        return np.zeros(counts.shape)
    return np.asarray(counts / counts.sum(axis=0) / counts.shape[1])
