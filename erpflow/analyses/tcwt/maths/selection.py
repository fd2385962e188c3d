"""Select or shrink the principal components of the features, for a linear discriminant."""

import numpy as np
from scipy import special


def step_down(shares: np.ndarray, df: float, alpha: float) -> np.ndarray:
    """Select the uncorrelated components that add significantly to those selected before them.

    `shares` holds their squared correlations with the class, in order of falling eigenvalue. It
    returns a mask of the same shape, (component,).
    """
    level = 1 - (1 - alpha) ** (1 / max(shares.size, 1))
    chosen, unexplained = np.zeros(shares.size, bool), 1.0
    critical = special.fdtri(1, df, 1 - level)
    for index, share in enumerate(shares):
        if df > 1 and share * df > critical * max(unexplained - share, 0):
            chosen[index], unexplained, df = True, unexplained - share, df - 1
            critical = special.fdtri(1, df, 1 - level)
    return chosen


def shrinkage_gains(
    squares: np.ndarray, shares: np.ndarray, df: float, n_features: int
) -> np.ndarray:
    """Return each component's gain, of shape (component,), under a shrunk covariance.

    The covariance of the standardised features is shrunk towards the identity, with the
    oracle-approximating intensity of Chen et al. (2010), so no parameter is tuned. `squares` holds
    the components' sums of squares, and `shares` their squared correlations with the class.
    """
    between = squares * shares
    trace = (squares.sum() - between.sum()) / df
    power = (squares @ squares - 2 * squares @ between + between.sum() ** 2) / df**2
    excess = max(power - trace**2 / max(n_features, 1), 1e-300)
    intensity = min((power + trace**2) / ((df + 1) * excess), 0.999)
    return squares / (squares + df * intensity / (1 - intensity))
