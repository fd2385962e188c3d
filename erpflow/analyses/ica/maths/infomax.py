"""Fit extended Infomax (Lee et al. 1999) with the Picard algorithm (Ablin et al. 2018).

Samples have the shape (channel, time), an unmixing matrix (component, channel), and a mixing
matrix (channel, component).
"""

import numpy as np

MOST_ITERATIONS = 500
_TOLERANCE = 1e-5  # The gradient's sampling error, 1/√samples, is hundreds of times larger.
_LEAST_EIGENVALUE = 1e-7  # Below this share of the largest, a direction holds only rounding error.


def rank(samples: np.ndarray) -> int:
    """Return the number of independent directions in channels that all vary.

    An average reference takes one away, and so does each interpolated channel.
    """
    eigenvalues = np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(samples)))
    return int((eigenvalues > _LEAST_EIGENVALUE * eigenvalues[-1]).sum())


def decompose(samples: np.ndarray, n: int, seed: int) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the unmixing and mixing matrices of `n` components, and whether the fit converged.

    The components have unit variance, and lie in the first `n` principal components. They are
    ordered by the variance that they explain, and the largest weight of each map is positive.
    """
    from picard import picard

    variances, axes = np.linalg.eigh(np.cov(samples))
    spread, axes = np.sqrt(variances[::-1][:n]), axes[:, ::-1][:, :n]
    axes = axes * _sign_of_largest(axes)  # The signs of eigenvectors differ between machines.
    whitening = (axes / spread).T
    _, rotation, sources, iterations = picard(
        whitening @ (samples - samples.mean(axis=1, keepdims=True)),
        ortho=False,
        extended=True,
        whiten=False,
        max_iter=MOST_ITERATIONS,
        tol=_TOLERANCE,
        random_state=seed % 2**32,
        return_n_iter=True,
    )
    rotation = rotation / sources.std(axis=1, keepdims=True)
    unmixing, mixing = rotation @ whitening, (axes * spread) @ np.linalg.inv(rotation)
    order, signs = np.argsort(-(mixing**2).sum(axis=0), kind="stable"), _sign_of_largest(mixing)
    converged = bool(iterations < MOST_ITERATIONS - 1)
    return (unmixing * signs[:, None])[order], (mixing * signs)[:, order], converged


def _sign_of_largest(columns: np.ndarray) -> np.ndarray:
    return np.sign(columns[np.abs(columns).argmax(axis=0), np.arange(columns.shape[1])])
