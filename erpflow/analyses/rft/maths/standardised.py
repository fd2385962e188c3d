"""Locate a response by a standardised minimum-norm estimate (sLORETA; Pascual-Marqui 2002).

A source's T² is nearly that of the whole map wherever its estimate catches the response, so the
largest T² says little about place. The standardised power of a single dipole without noise is
largest at that dipole, whatever the regularisation.
"""

import numpy as np

# This share of the noise's mean variance is added in every direction. Otherwise the quietest
# directions would decide, and they are the ones that an error of the head model disturbs most.
SHRINKAGE = 0.1
# This is λ², as a share of the mean eigenvalue. With much less, noise makes peaks of its own.
REGULARISATION = 1.0
# An orientation with less than this share of a source's largest variance cannot be seen. That holds
# for a radial current in MEG.
_SILENT = 1e-6


def standardised_power(lead_field: np.ndarray, noise: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """Return each source's standardised power as a share of the largest, of shape (source, map).

    `lead_field` has the shape (channel, source, orientation), `maps` (map, channel), and the
    covariance `noise` (channel, channel). Their units do not matter. The power is j'R⁻¹j, where j
    is the source's minimum-norm estimate and R is its block of the resolution matrix.
    """
    n, n_sources, n_orientations = lead_field.shape
    gain = lead_field.reshape(n, -1)
    noise = noise + SHRINKAGE * np.trace(noise) / n * np.eye(n)
    whitener = np.linalg.inv(np.linalg.cholesky(noise))
    eigenvalues, axes = np.linalg.eigh(whitener @ (gain @ gain.T) @ whitener.T)
    whitener = (axes / np.sqrt(eigenvalues + REGULARISATION * eigenvalues.mean())).T @ whitener
    seen = (gain.T @ whitener.T).reshape(n_sources, n_orientations, n)
    variances, directions = np.linalg.eigh(seen @ seen.swapaxes(1, 2))
    variances = np.where(variances > _SILENT * variances[:, -1:], variances, np.inf)
    power = np.empty((n_sources, len(maps)))
    for column, whitened in enumerate(maps @ whitener.T):
        estimate = np.einsum("so,sod->sd", seen @ whitened, directions)
        power[:, column] = (estimate**2 / variances).sum(axis=1)
    return power / np.maximum(power.max(axis=0), np.finfo(float).tiny)


def find_peak(
    power: np.ndarray, significant: np.ndarray, positions: np.ndarray
) -> tuple[int, float]:
    """Return the significant source with the most power, and the radius of that peak.

    `power` and `significant` have the shape (source,), and `positions` (source, 3). The radius is
    the root mean square distance from the peak of all the sources, significant or not, that have
    at least half of its power. Without a significant source, the result is -1 and NaN.
    """
    if not significant.any():
        return -1, np.nan
    peak = int(np.where(significant, power, -1).argmax())
    offsets = positions[power >= power[peak] / 2] - positions[peak]
    return peak, float(np.sqrt((offsets**2).sum(axis=1).mean()))
