"""Fit a linear discriminant with a shrunk covariance at many samples at once.

Trials have the shape (time, trial, channel), and `classes` (trial,) numbers the classes from 0.
"""

import numpy as np

_EPS = np.finfo(float).eps
_RIDGE = 1e-12  # This keeps the covariance invertible where the estimate of shrinkage is 0.


def shrunk_moments(trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return one class's mean (time, channel) and shrunk covariance (time, channel, channel).

    The channels are standardised, and their covariance is shrunk towards a multiple of the identity
    by the estimate of Ledoit and Wolf (2004, lemmas 3.2 to 3.4). So their units do not matter.
    """
    n, n_channels = trials.shape[1:]
    mean = trials.mean(axis=1)
    centred = trials - mean[:, None]
    covariance = centred.transpose(0, 2, 1) @ centred
    covariance /= n
    diagonal = np.einsum("tcc->tc", covariance)
    varies = diagonal > (n * _EPS * mean) ** 2
    precision = varies / np.where(varies, diagonal, 1)

    level = varies.mean(axis=1)
    squares = np.einsum("tc,tc->t", (covariance**2 @ precision[:, :, None])[..., 0], precision)
    lengths = np.square(centred, out=centred) @ precision[:, :, None]
    error = ((lengths**2).mean(axis=(1, 2)) - squares) / n
    distance = squares - n_channels * level**2
    shrinkage = np.clip(error / np.where(distance > 0, distance, np.inf), 0, 1)

    target = (shrinkage * level)[:, None] * diagonal * varies
    diagonal *= varies
    covariance *= (1 - shrinkage)[:, None, None]
    diagonal += target
    return mean, covariance


def discriminants(trials: np.ndarray, rows: list[np.ndarray]) -> np.ndarray:
    """Return each class's weights (time, class, channel). `rows` lists its training trials.

    The classes' covariances are pooled by their numbers of trials. The difference between two
    classes' weights separates them, and the last class's weights are 0. A channel that varies in no
    class has no weight.
    """
    n, means, pooled = sum(own.size for own in rows), [], np.zeros(())
    for own in rows:
        mean, covariance = shrunk_moments(trials[:, own])
        covariance *= own.size / n
        covariance += pooled
        means.append(mean)
        pooled = covariance
    diagonal = np.einsum("tcc->tc", pooled)
    varies = diagonal > 0
    diagonal += np.where(varies, _RIDGE * diagonal, 1)
    differences = np.stack([(mean - means[-1]) * varies for mean in means[:-1]], axis=2)
    weights = np.zeros((len(trials), len(rows), trials.shape[2]))
    weights[:, :-1] = np.linalg.solve(pooled, differences).transpose(0, 2, 1)
    return weights * varies[:, None]


def patterns(trials: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the patterns (time, class, channel) of each class against the mean of the others.

    A pattern is the covariance of the channels with the standardised score (Haufe et al., 2014,
    eq. 7). It has the channels' units.
    """
    centred = trials - trials.mean(axis=1, keepdims=True)
    scores = (weights - weights.mean(axis=1, keepdims=True)) @ centred.transpose(0, 2, 1)
    spread = scores.std(axis=2, keepdims=True)
    return np.asarray(scores @ centred / (trials.shape[1] * np.where(spread > 0, spread, np.inf)))
