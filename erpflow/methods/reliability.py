"""Estimate how reliably a measure tells subjects apart, from halves of their trials."""

import numpy as np
from scipy import special

from erpflow.methods.measures import Measure

STATISTICS = ("n", "r", "reliability", "lower", "upper")
_BATCH = 100


def measure_halves(
    measure: Measure, sets: list[np.ndarray], weights: list[float], splits: int, seed: list[int]
) -> np.ndarray:
    """Measure a contrast of averages in each half of the trials, as (channel, split, half).

    Each of `sets` has shape (trial, channel, time) and one weight, and is split by itself. With
    `splits` of 0 there is one split, into the odd and the even trials.
    """
    result = np.full((sets[0].shape[1], max(splits, 1), 2), np.nan)
    if min(map(len, sets)) < 2:
        return result
    random = np.random.default_rng(seed)
    for first in range(0, result.shape[1], _BATCH):
        n_splits, waves = min(_BATCH, result.shape[1] - first), np.zeros(())
        for weight, trials in zip(weights, sets, strict=True):
            half = np.tile(np.arange(len(trials)) % 2, (n_splits, 1))
            half = random.permuted(half, axis=1) if splits else half
            member = half[:, None] == np.arange(2)[:, None]
            shares = member / member.sum(axis=-1, keepdims=True)
            waves = waves + weight * np.tensordot(shares, trials, 1)
        result[:, first : first + n_splits] = measure(waves).transpose(2, 0, 1)
    return result


def split_half_reliability(halves: np.ndarray) -> np.ndarray:
    """Return the `STATISTICS` of measures of shape (subject, split, half).

    `r` is Pearson's correlation between the halves, averaged over the splits. The reliability is
    2r / (1 + r) (Spearman–Brown), and its 95% interval is that of Fisher's z, stepped up likewise.
    Each split uses the subjects who have both values, and needs four. `n` is their mean number.
    """
    present = np.isfinite(halves).all(axis=-1, keepdims=True)
    n = present.sum(axis=0)
    values = np.where(present, halves, 0)
    centred = np.where(present, values - values.sum(axis=0) / np.maximum(n, 1), 0)
    squares = (centred**2).sum(axis=0)
    usable = (n[:, 0] > 3) & (squares > 1e-24 * (values**2).sum(axis=0)).all(axis=-1)
    if not usable.any():
        return np.array([n.mean(), *[np.nan] * 4])
    each = centred.prod(axis=-1).sum(axis=0)[usable] / np.sqrt(squares[usable].prod(axis=-1))
    r, size = np.clip(each.mean(), -1 + 1e-15, 1 - 1e-15), n[usable].mean()
    reach = special.ndtri(0.975) / np.sqrt(size - 3)
    ends = np.tanh(np.arctanh(r) + np.array([0, -reach, reach]))
    ends = np.maximum(ends, -1 / 3)  # Below this, the formula gives less than -1.
    return np.array([size, r, *(2 * ends / (1 + ends))])
