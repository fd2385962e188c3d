"""Put channels on a common scale, so that no unit and no noisy channel dominates a PCA.

Nothing here uses the classes. Coefficients have the shape (trial, channel, coefficient).
"""

from dataclasses import dataclass

import numpy as np

_FLAT = 1e-12  # An amplitude below this share of the largest one is rounding error.


@dataclass(frozen=True)
class Scaling:
    """This says which channels are rescaled.

    Channels of each unit are first given the same median amplitude. A channel that is then outside
    the two limits is brought to that median. The others keep their relative sizes.
    """

    units: tuple[str, ...] = ()
    """This gives each channel's unit. If it is empty, all channels have one unit."""
    lowest: float = 0.2
    """This is the lower limit, as a multiple of the median amplitude."""
    highest: float = 2.0
    """This is the upper limit, as a multiple of the median amplitude."""

    def gains(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return the factor (channel,) for each channel, given their amplitudes (channel,).

        The channels of the first unit keep a factor of 1, unless they are outside the limits.
        """
        units = np.array(self.units or [""] * amplitudes.size)
        gains, target = np.ones(amplitudes.size), 0.0
        for unit in dict.fromkeys(units):
            alive = (units == unit) & (amplitudes > _FLAT * amplitudes[units == unit].max())
            if alive.any():
                own = amplitudes[alive]
                median = np.sort(own)[(own.size - 1) // 2]  # Of two channels, it is the quieter.
                target = target or median
                usual = (own >= self.lowest * median) & (own <= self.highest * median)
                gains[alive] = target / np.where(usual, median, own)
        return gains


def trial_powers(coefficients: np.ndarray, about_zero: bool, robust: bool = False) -> np.ndarray:
    """Return the mean square (trial, channel) about zero, the mean trial, or the median trial."""
    powers = np.empty(coefficients.shape[:2])
    for channel in range(coefficients.shape[1]):
        values = coefficients[:, channel]
        if not about_zero:
            values = values - (np.median(values, axis=0) if robust else values.mean(axis=0))
        powers[:, channel] = (values**2).mean(axis=1)
    return powers


def typical_amplitudes(coefficients: np.ndarray, about_zero: bool = False) -> np.ndarray:
    """Return each channel's amplitude (channel,) in its median trial, which ignores artefacts."""
    return np.sqrt(np.median(trial_powers(coefficients, about_zero, robust=True), axis=0))
