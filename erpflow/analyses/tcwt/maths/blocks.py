"""Compare two classes within blocks of trials, such as runs, sessions or subjects.

`classes` and `blocks` are integer arrays of shape (trial,), and blocks are numbered from 0.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from erpflow.methods.relabel import Draws, shuffles


def cell_counts(classes: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Return the number of trials of each class in each block, of shape (block, 2)."""
    return np.bincount(2 * blocks + classes, minlength=2 * blocks.max(initial=0) + 2).reshape(-1, 2)


def consecutive_folds(classes: np.ndarray, n: int, blocks: np.ndarray | None = None) -> np.ndarray:
    """Divide each class of each block into `n` folds of consecutive trials.

    The trials of a fold are consecutive because neighbouring trials are similar. It returns each
    trial's fold, of shape (trial,).
    """
    folds, cells = np.zeros(classes.size, int), classes + (0 if blocks is None else 2 * blocks)
    for members in (cells == cell for cell in np.unique(cells)):
        folds[members] = np.arange(members.sum()) * n // members.sum()
    return folds


def confounding(classes: np.ndarray, blocks: np.ndarray) -> float:
    """Return the share of the variance of `classes` that lies between blocks (Cramér's V²).

    It is 1 if each block has only one class, and 0 if all have the same mix of classes.
    """
    shares = np.bincount(blocks, classes) / np.maximum(np.bincount(blocks), 1)
    return float(shares[blocks].var() / classes.var()) if classes.var() else 0.0


def separated(classes: np.ndarray, blocks: np.ndarray) -> bool:
    """Return whether there are two classes, and no block has both."""
    return confounding(classes, blocks) > 1 - 1e-9


def balancing_weights(classes: np.ndarray, blocks: np.ndarray | None) -> np.ndarray:
    """Return weights (trial,) that spread both classes over the blocks in the same way.

    A trial's weight is the other class's share of its block, so a block with one class counts for
    nothing. Without blocks, all weights are 1.
    """
    if blocks is None:
        return np.ones(classes.size)
    counts = cell_counts(classes, blocks)
    return counts[blocks, 1 - classes] / counts.sum(axis=1)[blocks]


def noisier_class_p(values: np.ndarray, classes: np.ndarray, blocks: np.ndarray) -> float:
    """Return the one-sided p that the trials (trial, point) of the rarer class vary more.

    Each trial's power about the mean of its class in its block is correlated with its weight in
    the difference between the classes.
    """
    counts, cells = cell_counts(classes, blocks), 2 * blocks + classes
    sizes, totals = counts.ravel()[cells], np.zeros((counts.size, values.shape[1]))
    np.add.at(totals, cells, values)
    rows = sizes > 1
    squares = (values - totals[cells] / sizes[:, None])[rows] ** 2
    squares = squares[:, squares.any(axis=0)]
    weights = balancing_weights(classes, blocks)[rows] ** 2
    if rows.sum() < 3 or not squares.size or not np.ptp(weights):
        return 1.0
    power = (squares / squares.mean(axis=0)).mean(axis=1) * sizes[rows] / (sizes[rows] - 1)
    r, df = np.corrcoef(weights, power)[0, 1], rows.sum() - 2
    return float(special.stdtr(df, -r * np.sqrt(df / max(1 - r**2, 1e-12))))


@dataclass(frozen=True, eq=False)
class Exchange:
    """This says which trials may exchange their classes. Its arrays have the shape (trial,)."""

    blocks: np.ndarray
    """Classes are exchanged only within these blocks."""
    wholes: np.ndarray | None = None
    """If given, these sets of trials have one class each, and change it together."""

    def of(self, rows: np.ndarray) -> "Exchange":
        """Return the same rule for the trials in the mask `rows`."""
        return Exchange(self.blocks[rows], None if self.wholes is None else self.wholes[rows])

    def units(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the first trial of each unit that is relabelled, and each trial's unit."""
        wholes = np.arange(self.blocks.size) if self.wholes is None else self.wholes
        _, first, unit_of = np.unique(wholes, return_index=True, return_inverse=True)
        return first, unit_of

    def relabel(self, classes: np.ndarray, draws: Draws, resample: int) -> np.ndarray:
        """Return the classes (trial,) of one random relabelling. Number 0 is the observed one."""
        first, unit_of = self.units()
        own, blocks = classes[first], self.blocks[first]
        if self.wholes is not None and not np.ptp(blocks):
            return shuffles(own, draws, resample, resample + 1)[0][unit_of]
        order = shuffles(np.arange(own.size), draws, resample, resample + 1)[0]
        labels = np.empty_like(own)
        labels[np.argsort(blocks, kind="stable")] = own[np.lexsort((order, blocks))]
        return labels[unit_of]

    def smallest_p(self, classes: np.ndarray) -> float:
        """Return the smallest two-sided p that all the distinct relabellings could give."""
        first, _ = self.units()
        counts = cell_counts(classes[first], self.blocks[first])
        counts = counts[counts.all(axis=1)]
        ways = math.prod(math.comb(int(a + b), int(a)) for a, b in counts)
        mirrored = bool((counts[:, 0] == counts[:, 1]).all())
        return min((2 if mirrored else 1) / ways, 1.0)
