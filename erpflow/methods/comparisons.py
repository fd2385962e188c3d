"""Compare the means of a factorial design by t tests, each with an error term of its own."""

import numpy as np

from erpflow.methods.student import Contrast


def compare_means(
    scores: np.ndarray, groups: np.ndarray, weights: np.ndarray, covariates: np.ndarray
) -> tuple[Contrast, np.ndarray]:
    """Return a weighted sum of group means, and the standard deviation within the groups.

    `scores` has shape (unit, point), `groups` (unit,) indexes `weights` (group,), and `covariates`
    has shape (unit, covariate). The results have shape (point,). Without covariates, only the
    groups that have a weight are used, so that the variance of another group has no influence.
    With covariates, all groups are used, and the means are those at the covariates' means. The
    results are NaN if a group is empty or no degree of freedom is left.
    """
    used = np.arange(weights.size) if covariates.shape[1] else np.flatnonzero(weights)
    rows = np.isin(groups, used)
    centred = covariates - covariates.mean(axis=0)
    spread = centred.std(axis=0)
    model = np.hstack([groups[:, None] == used, centred / np.where(spread, spread, 1)])[rows]
    df = np.asarray(len(model) - model.shape[1], dtype=float)
    if df < 1 or np.linalg.matrix_rank(model) < model.shape[1]:
        missing = np.full(scores.shape[1], np.nan)
        return Contrast(missing, missing, df * np.nan), missing
    inverse, scores = np.linalg.pinv(model), scores[rows]
    shares = weights[used] @ inverse[: used.size]
    sd = np.sqrt(((scores - model @ (inverse @ scores)) ** 2).sum(axis=0) / df)
    return Contrast(shares @ scores, sd * np.linalg.norm(shares), df), sd
