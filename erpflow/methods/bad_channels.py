"""Find channels that are flat, far noisier than the rest, or unrelated to all the others."""

from collections.abc import Sequence

import numpy as np

_FLAT_SHARE = 0.01  # A channel is flat up to this share of the median channel's spread.
_NOISY_RATIO, _NOISY_Z = 3.0, 5.0
_UNRELATED, _USUALLY_RELATED = 0.4, 0.7


def find_bad_channels(pieces: Sequence[np.ndarray]) -> list[str]:
    """Return for each channel the reason why it is bad, or an empty string if it is good.

    Each of `pieces` has shape (channel, time) and a mean of zero per channel. Medians are taken
    over time and over pieces, so that blinks and brief artefacts do not make a channel bad.
    """
    spread = np.median([np.median(np.abs(piece), axis=1) for piece in pieces], axis=0)
    flat = ~(spread > _FLAT_SHARE * np.nanmedian(spread))
    reasons = np.where(flat, "flat", "").astype(object)
    not_flat = np.flatnonzero(~flat)
    if not_flat.size < 4:
        return reasons.tolist()
    excess = np.log(spread[not_flat] / np.median(spread[not_flat]))
    noisy = excess > max(np.log(_NOISY_RATIO), _NOISY_Z * 1.4826 * np.median(np.abs(excess)))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = [
            np.nan_to_num(np.abs(np.corrcoef(piece[not_flat]))) - np.eye(not_flat.size)
            for piece in pieces
        ]
    best_correlation = np.median([each.max(axis=1) for each in correlations], axis=0)
    # On a sparse cap no channel has a close neighbour, so a low correlation shows nothing there.
    if np.median(best_correlation) > _USUALLY_RELATED:
        reasons[not_flat[best_correlation < _UNRELATED]] = "unrelated to the others"
    reasons[not_flat[noisy]] = "noisy"
    return reasons.tolist()
