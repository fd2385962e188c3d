"""Compute the transitions that coverage alone would give, and the entropy of the states.

Every function takes a tally of shape (..., state, sum), as `segmentation` defines it.
"""

import numpy as np

from erpflow.analyses.microstates.maths import segmentation


def expected_transitions(sums: np.ndarray) -> np.ndarray:
    """Compute the transition probabilities of a sequence with the same samples in random order.

    When a state ends, each other state then follows in proportion to its coverage. Return shape
    (..., state, next state). A row is NaN if its state never occurs, or if no other state does.
    """
    samples = segmentation.state_counts(sums)[0]
    others = samples[..., None, :] * (1 - np.eye(samples.shape[-1]))
    total = others.sum(axis=-1, keepdims=True)
    return others / np.where((total > 0) & (samples[..., None] > 0), total, np.nan)


def entropy(sums: np.ndarray) -> np.ndarray:
    """Compute the Shannon entropy of the states' coverage in bits, with shape (...).

    It is NaN if no sample is labelled.
    """
    samples = segmentation.state_counts(sums)[0]
    total = samples.sum(axis=-1, keepdims=True)
    shares = samples / np.where(total > 0, total, np.nan)
    return (shares * np.log2(1 / np.where(shares > 0, shares, 1))).sum(axis=-1)


def entropy_shortfall(sums: np.ndarray) -> np.ndarray:
    """Estimate by how many bits the entropy of each cell (cell, state, sum) is too low.

    From n independent draws of k states, entropy is too low by (k - 1) / (2 n ln 2). Segments vary
    in length, so two of them count as one draw. All cells are given the same number of segments
    per sample, so that the estimates differ only by the amount of data.
    """
    samples, segments = (each.sum(axis=-1) for each in segmentation.state_counts(sums))
    draws = np.where(samples > 0, samples, np.nan) * segments.sum() / samples.sum() / 2
    return (sums.shape[-2] - 1) / (2 * draws * np.log(2))
