"""Measure leave-one-subject-out grand averages, and retrieve a score for each subject."""

import numpy as np


def subaverages(waves: np.ndarray) -> np.ndarray:
    """Return, for waveforms (subject, ...), the mean of all other subjects in the same shape."""
    return (waves.sum(axis=0) - waves) / (len(waves) - 1)


def retrieved_scores(values: np.ndarray) -> np.ndarray:
    """Turn the measures of subaverages (subject, ...) into scores (Smulders 2010).

    The scores have the same mean, and deviations that are n - 1 times as large. So an ordinary t of
    them is the subaverages' t divided by n - 1, and an ordinary F is theirs divided by (n - 1)²
    (Ulrich & Miller 2001). If one subaverage has no value, no subject has a score.
    """
    n = len(values)
    return n * values.mean(axis=0) - (n - 1) * values
