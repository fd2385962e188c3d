"""Remove the offset of a signal, so that a flat signal becomes exactly zero."""

import numpy as np

_ROUNDING = 1e-9
"""In µV or fT, a change below this is the rounding error that a filter leaves of a constant."""


def without_mean(signal: np.ndarray) -> np.ndarray:
    """Return a signal (..., time) less its mean, and zeros where it is flat.

    Rounding errors repeat from trial to trial, so they would have a coherence of 1. They would also
    give a change in dB that looks real.
    """
    with np.errstate(invalid="ignore"):
        centred = signal - signal[..., :1]
        centred[np.abs(centred).max(axis=-1) < _ROUNDING] = 0
        centred -= centred.mean(axis=-1, keepdims=True)
    return centred
