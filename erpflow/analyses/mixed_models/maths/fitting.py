"""Fit a linear mixed model at many points from its sums, and test the fixed effects."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from erpflow.analyses.mixed_models.maths.model import MixedModel

MAX_STEPS = 100
# A fit is singular if a standardised random effect has less than this share of the residual SD.
SINGULAR = 1e-4


class TTest(NamedTuple):
    """A two-sided test of one contrast. Each array has one value per point."""

    estimate: np.ndarray
    standard_error: np.ndarray
    statistic: np.ndarray
    df: np.ndarray
    p: np.ndarray


class FTest(NamedTuple):
    """A joint test of several contrasts. Each array has one value per point."""

    statistic: np.ndarray
    df_numerator: int
    df: np.ndarray
    p: np.ndarray


@dataclass(frozen=True)
class Fits:
    """The fits of one model. The first axis of each array is the point.

    Where a fit has not converged, all its numbers are NaN.
    """

    coefficients: np.ndarray  # (point, coefficient)
    covariance: np.ndarray  # (point, coefficient, coefficient)
    residual_variance: np.ndarray
    components: list[np.ndarray]  # For each random term: (point, column, column)
    criterion: np.ndarray  # The REML criterion, or the deviance of ML.
    singular: np.ndarray
    converged: np.ndarray
    # The trials, for REML less the fixed coefficients.
    residual_df: int
    # The change of `covariance` along independent directions of the uncertainty of the variances:
    # (point, direction, coefficient, coefficient)
    sensitivity: np.ndarray
    # These two are None unless the fit was made with `effects`.
    random_effects: np.ndarray | None  # (point, random effect)
    random_weights: np.ndarray | None  # (point, random effect, coefficient)

    def t_test(self, contrast: np.ndarray) -> TTest:
        """Test a contrast of shape (coefficient,), with Satterthwaite's degrees of freedom."""
        contrast = np.asarray(contrast, float)
        estimate, variance, df = self._estimate(np.broadcast_to(contrast, self.coefficients.shape))
        statistic = estimate / np.sqrt(variance)
        p = 2 * special.stdtr(df, -np.abs(statistic))
        return TTest(estimate, np.sqrt(variance), statistic, df, p)

    def f_test(self, contrasts: np.ndarray) -> FTest:
        """Test that all contrasts (contrast, coefficient) are zero.

        The contrasts are rotated to be independent, and their degrees of freedom are combined so
        that F has the right mean (Fai and Cornelius 1996; Kuznetsova et al. 2017, section 2.1).
        """
        contrasts = np.atleast_2d(np.asarray(contrasts, float))
        rank = int(np.linalg.matrix_rank(contrasts))
        covariance = contrasts @ self.covariance @ contrasts.T
        covariance[~self.converged] = np.eye(len(contrasts))
        rotated = np.linalg.eigh(covariance)[1].transpose(2, 0, 1)[-rank:] @ contrasts
        estimates, variances, dfs = np.stack([self._estimate(rows) for rows in rotated], axis=1)
        # With very unequal units, rounding leaves the rotated contrasts a little correlated.
        scaled = (rotated / np.sqrt(variances)[:, :, None]).swapaxes(0, 1)
        correlation = scaled @ self.covariance @ scaled.swapaxes(1, 2)
        correlation[~self.converged] = np.eye(rank)
        t = (estimates / np.sqrt(variances)).T[:, :, None]
        statistic = np.mean(t * np.linalg.solve(correlation, t), axis=(1, 2))
        with np.errstate(divide="ignore", invalid="ignore"):
            df = 2 + rank / np.sum(1 / (dfs - 2), axis=0)
        # With two degrees of freedom or fewer, F has no mean to match.
        df = np.where(dfs.min(axis=0) <= 2, 2.0, df)
        df = np.where(np.ptp(dfs, axis=0) < 1e-8, dfs.mean(axis=0), df)
        return FTest(statistic, rank, df, special.fdtrc(rank, df, statistic))

    def weights(self, contrast: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return g (point, coefficient) and h (point, random effect) of a contrast.

        The estimate of the contrast is the sum of the trials with the weights Xg − Zh.
        """
        if self.random_weights is None:
            raise ValueError("The weights were not kept. Fit the model with effects=True.")
        contrast = np.asarray(contrast, float)
        fixed = self.covariance @ contrast / self.residual_variance[:, None]
        return fixed, self.random_weights @ contrast

    def _estimate(self, contrasts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the estimate, variance and df of one contrast per point (point, coefficient)."""
        variance = np.einsum("pa,pab,pb->p", contrasts, self.covariance, contrasts)
        changes = np.einsum("pa,pdab,pb->pd", contrasts, self.sensitivity, contrasts)
        df = 1 / (1 / self.residual_df + np.sum((changes / variance[:, None]) ** 2, axis=1))
        return np.sum(contrasts * self.coefficients, axis=1), variance, df


def fit(model: MixedModel, sums: np.ndarray, reml: bool = True, effects: bool = False) -> Fits:
    """Fit the model to each row of `sums`, which come from `MixedModel.sums`.

    Each point is fitted by itself, by REML or else by maximum likelihood. With `effects`, the
    predicted random effects and the weights of the trials are kept too.
    """
    from erpflow.analyses.mixed_models.maths.newton import Solutions, solve

    products, fixed_basis, _, term_bases, _ = model.standardised
    least_squares, data, length = _remove_fixed(model, np.asarray(sums, float))
    n_points, n_fixed, n_slots = len(data), model.n_fixed, len(products.blocks)
    n_kept = n_points if effects else 0
    shapes = [
        (n_points,),
        (n_points,),
        (n_points, n_slots, n_slots),
        (n_points, n_fixed, n_fixed),
        (n_points, n_fixed),
        (n_points, len(products.pairs), n_fixed, n_fixed),
        (n_kept, model.n_random),
        (n_kept, model.n_random, n_fixed),
    ]
    found = Solutions(*(np.full(shape, np.nan) for shape in shapes))
    start = np.diag(np.sqrt(np.diff(products.starts) / model.n_trials))
    solve(products, data, bool(reml), start, _restarts(model), MAX_STEPS, found)

    df = model.n_trials - n_fixed if reml else model.n_trials
    variance = found.residual * length**2 / df
    criterion = found.value + df * (1 + np.log(2 * np.pi * length**2 / df))
    if reml:
        criterion -= 2 * np.log(np.abs(np.diag(fixed_basis))).sum()
    whitened = fixed_basis @ found.fixed_root.swapaxes(1, 2)
    scaled = whitened * np.sqrt(variance)[:, None, None]
    relative = found.root @ found.root.swapaxes(1, 2)
    random_effects = random_weights = None
    if effects:
        scores = (found.scores * length[:, None])[:, :, None]
        random_effects = _predict(model, relative, scores)[:, :, 0]
        random_weights = _predict(model, relative, found.fixed_random @ whitened.swapaxes(1, 2))
    return Fits(
        coefficients=np.einsum("ab,pb->pa", fixed_basis, least_squares)
        + np.einsum("pab,pb->pa", whitened, found.fixed_data) * length[:, None],
        covariance=scaled @ scaled.swapaxes(1, 2),
        residual_variance=variance,
        components=[basis @ relative @ basis.T * variance[:, None, None] for basis in term_bases],
        criterion=criterion,
        singular=np.diagonal(found.root, axis1=1, axis2=2).min(axis=1) < SINGULAR,
        converged=np.isfinite(criterion),
        residual_df=df,
        sensitivity=scaled[:, None] @ found.sensitivity @ scaled.swapaxes(1, 2)[:, None],
        random_effects=random_effects,
        random_weights=random_weights,
    )


def _restarts(model: MixedModel) -> np.ndarray:
    """Return more covariances (restart, slot, slot) to start from, if the design needs them.

    The criterion can have several minima when a factor has few levels, or a moderate number of
    which some have few trials. The starts are zero, and large variances with correlations of
    either sign.
    """
    blocks = model.standardised.products.blocks
    sizes = [np.bincount(codes) for codes in model.codes]
    if not any(len(n) < 16 or (len(n) < 50 and n.min() < max(8, np.median(n) / 4)) for n in sizes):
        return np.zeros((0, len(blocks), len(blocks)))
    positive = 0.9 * (blocks[:, None] == blocks) + 0.1 * np.eye(len(blocks))
    signs = (-1.0) ** np.arange(len(blocks))
    starts = [np.zeros_like(positive), positive]
    if len(set(blocks)) < len(blocks):
        starts.append(positive * np.outer(signs, signs))
    return np.array(starts)


def _remove_fixed(model: MixedModel, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Take the least-squares fit of X out of the sums, and scale what is left to length one.

    Return the standardised coefficients, Z'y of the scaled residual, and the residual's length.
    """
    _, fixed_basis, random_basis, _, random_by_fixed = model.standardised
    sums = np.where(np.isfinite(sums), sums, np.nan)
    # A sparse product rounds each point in the same way, however many points there are.
    fitted = sparse.csr_matrix(fixed_basis.T) @ sums[:, : model.n_fixed].T
    data = random_basis.T @ sums[:, model.n_fixed : -1].T
    data -= sparse.csr_matrix(random_by_fixed) @ fitted
    square = sums[:, -1] - sum(row**2 for row in fitted)
    # A smaller residual is mostly rounding error: the data are flat, or X fits them exactly.
    length = np.sqrt(np.where(square > 1e-11 * sums[:, -1], square, np.nan))
    return np.ascontiguousarray(fitted.T), np.ascontiguousarray((data / length).T), length


def _predict(model: MixedModel, relative: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Multiply standardised `scores` (point, random effect, any) by G, giving effects of Z."""
    products, _, random_basis, _, _ = model.standardised
    slots = [slice(*ends) for ends in zip(products.starts[:-1], products.starts[1:], strict=True)]
    effects = np.zeros_like(scores)
    for a, b in np.argwhere(products.blocks[:, None] == products.blocks):
        effects[:, slots[a]] += relative[:, a, b, None, None] * scores[:, slots[b]]
    n_points, n_random, width = effects.shape
    by_effect = random_basis @ effects.swapaxes(0, 1).reshape(n_random, n_points * width)
    return by_effect.reshape(n_random, n_points, width).swapaxes(0, 1)
