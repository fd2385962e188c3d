"""Finds channels that are flat, far noisier than the rest, or unrelated to all the others."""

from collections.abc import Sequence

import numpy as np

_FLAT_SHARE = 0.01  # of the median channel's spread
_NOISY_RATIO, _NOISY_Z = 3.0, 5.0
_UNRELATED, _USUALLY_RELATED = 0.4, 0.7


def find_bad_channels(pieces: Sequence[np.ndarray]) -> list[str]:
    """For each channel, why it is bad or an empty text. `pieces` are (channel, time), centred.

    Medians over time and over pieces keep blinks and passing artefacts from condemning a channel.
    """
    spread = np.median([np.median(np.abs(piece), axis=1) for piece in pieces], axis=0)
    flat = ~(spread > _FLAT_SHARE * np.nanmedian(spread))
    reasons = np.where(flat, "flat", "").astype(object)
    live = np.flatnonzero(~flat)
    if live.size < 4:
        return reasons.tolist()
    excess = np.log(spread[live] / np.median(spread[live]))
    noisy = excess > max(np.log(_NOISY_RATIO), _NOISY_Z * 1.4826 * np.median(np.abs(excess)))
    with np.errstate(invalid="ignore", divide="ignore"):
        alike = [
            np.nan_to_num(np.abs(np.corrcoef(piece[live]))) - np.eye(live.size) for piece in pieces
        ]
    closest = np.median([each.max(axis=1) for each in alike], axis=0)
    if np.median(closest) > _USUALLY_RELATED:  # on a sparse cap, no channel has a close neighbour
        reasons[live[closest < _UNRELATED]] = "unrelated to the others"
    reasons[live[noisy]] = "noisy"
    return reasons.tolist()
