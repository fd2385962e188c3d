"""Average sorted trials into the rows of an image, in bounded memory."""

from typing import Any

import numpy as np
from scipy import sparse

from erpflow.core.computing import compute

MOST_ROWS = 1000
BATCH = 2**23
"""This many values are in memory at a time."""


def row_spans(n: int, smooth: int, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the end of the sorted trials that each row averages.

    A row has one trial, or more if there are over 1,000. It is widened to `smooth` trials, but not
    beyond its own group. `groups` (trial,) is sorted.
    """
    edges = np.linspace(0, n, min(n, MOST_ROWS) + 1).round().astype(int)
    middle = (edges[:-1] + edges[1:] - 1) // 2
    low, high = (np.searchsorted(groups, groups[middle], side) for side in ("left", "right"))
    first = middle - (smooth - 1) // 2
    return (
        np.minimum(edges[:-1], np.maximum(first, low)),
        np.maximum(edges[1:], np.minimum(first + smooth, high)),
    )


def row_means(waves: Any, order: np.ndarray, first: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return the mean of `waves[order[first:end]]` for each row, without the missing samples.

    `waves` has the shape (trial, time) and may be lazy. It is read once, in its own order.
    """
    edges = np.union1d(first, end)
    piece_of = np.full(len(waves), -1)
    piece_of[order] = np.searchsorted(edges, np.arange(order.size), "right")
    totals = np.zeros((2, edges.size, waves.shape[1]))
    step = max(BATCH // waves.shape[1], 1)
    for start in range(0, len(waves), step):
        pieces = piece_of[start : start + step]
        if not (used := np.flatnonzero(pieces >= 0)).size:
            continue
        (batch,) = compute(waves[start : start + step], what="Reading trials")
        shape = edges.size, pieces.size
        adding = sparse.csr_array((np.ones(used.size), (pieces[used], used)), shape)
        present = np.isfinite(batch)
        totals[0] += adding @ np.where(present, batch, 0)
        totals[1] += adding @ present
    running = totals.cumsum(axis=1)
    sums, counts = (
        running[:, np.searchsorted(edges, end)] - running[:, np.searchsorted(edges, first)]
    )
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))
