"""Split the error of a mixed model's estimate into one score per subject, item or other level.

An estimate is a weighted sum of the trials. A level's score is its part of that sum, after the
fixed effects and the predicted effects of the other factors are taken from the trials. Within a
level, the weights are projected on the level's random terms, so that sums over trials are enough.
Scores come from the residuals of the whole model, so no true effect can change them.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

if TYPE_CHECKING:
    from erpflow.analyses.mixed_models.maths.fitting import Fits
    from erpflow.analyses.mixed_models.maths.model import MixedModel

N_PROBES = 32
"""This many signed sums of trials show how the residual noise is correlated between points."""

MOST_UNITS = 251
"""The levels of a larger factor are pooled into this many units, which bounds the memory."""

_LEAST_SHARE = 0.25  # A factor is resampled too if its levels explain this much of the predictor.
_LEAST_BEARING = 1e-6  # A smaller overlap of a contrast with a factor is rounding error.


class Bearing(NamedTuple):
    """This tuple describes a grouping factor that bears on the tested term.

    A factor bears on a term that has a random slope in it, or that is constant within its levels.
    """

    name: str
    """This is the factor's name."""
    levels: np.ndarray
    """These are the codes of its levels, in increasing order."""
    units: np.ndarray
    """These are the codes of its resampled units: its levels, unless these are pooled."""
    df: int
    """Its levels give the test at most this many degrees of freedom."""
    by_slope: bool
    """If True, the term varies within the levels, and has a random slope there."""
    fully: bool
    """If False, the term is only partly constant within the levels, and `df` does not count."""


class Scores(NamedTuple):
    """This tuple holds the scores of one model at some points. They are 0 where no fit exists."""

    factors: tuple[Bearing, ...]
    """These factors bear on the term. There are none, unless they cover all of its contrasts."""
    values: tuple[np.ndarray, ...]
    """Each factor's scores have the shape (unit, contrast, point). Together they are orthonormal."""
    surplus: np.ndarray
    """These maps (probe, point) have the covariance of the noise that is counted more than once."""
    names: tuple[str, ...]
    """These are the names of all the model's grouping factors."""
    n_contrasts: int
    """This many contrasts are tested together."""

    @property
    def most_df(self) -> float:
        """Return the most degrees of freedom that the levels give the test."""
        return max(sum(f.df for f in self.factors if f.fully), 1) if self.factors else np.inf


@dataclass(frozen=True, eq=False)
class _Factor:
    """This class joins all the random terms that share one grouping factor."""

    bearing: Bearing
    codes: np.ndarray  # Each trial's level, of shape (trial,).
    columns: np.ndarray  # The factor's columns of [X, Z], of shape (term column, level).
    inverses: np.ndarray  # The pseudo-inverse of each level's own cross-products.
    borne: np.ndarray  # The combinations of the contrasts on which it bears, one per column.
    share: float  # Its levels explain at most this share of a tested predictor's variance.
    unit_of: np.ndarray  # Each level's place among the units.


class Scorer:
    """A scorer gathers the sums that one model needs, and turns its fits into scores."""

    def __init__(self, model: "MixedModel", contrasts: np.ndarray) -> None:
        """Prepare the scores for a test of `contrasts`, of shape (contrast, coefficient)."""
        self.model = model
        basis, upper = np.linalg.qr(model.fixed)
        # These axes make the scores the same for all contrasts that express one hypothesis.
        directions = np.linalg.qr(np.linalg.solve(upper.T, np.atleast_2d(contrasts).T))[0].T
        self.contrasts = directions @ upper
        design = sparse.hstack([sparse.csr_matrix(model.fixed), model.random], format="csr")
        self._products = (design.T @ design).tocsr()
        self._probes = _probes(model.n_trials)
        self._probed_design = (self._probes.T @ design).tocsr()
        factors = [_factor(model, terms, basis, directions) for terms in _terms_by_factor(model)]
        self.names = tuple(factor.bearing.name for factor in factors)
        bearing = [factor for factor in factors if factor.borne.size]
        if not bearing or _range(np.hstack([f.borne for f in bearing])).shape[1] < len(directions):
            bearing = []
        # The levels of an outer factor hold all the variation of the factors nested in it.
        self._factors = [f for f in bearing if not any(_is_nested(f, other) for other in bearing)]
        self._factors += [
            f
            for f in (factors if bearing else ())
            if not f.bearing.fully and f.share > _LEAST_SHARE and f.bearing.df > len(directions)
            if not any(_is_nested(f, other) or _is_nested(other, f) for other in bearing)
        ]
        self._inner = [[f for f in factors if _is_nested(f, outer)] for outer in self._factors]

    def sums(self, y: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
        """Return the model's sums of `y` (row, point), followed by the probes, as (point, sum)."""
        probed = self._probes[rows].T @ np.asarray(y, float)
        return np.hstack([self.model.sums(y, rows), probed.T])

    def for_fit(self, sums: np.ndarray) -> np.ndarray:
        """Return the part of `sums` that the fit takes."""
        return np.ascontiguousarray(sums[:, :-N_PROBES])

    def outline(self) -> Scores:
        """Return scores at no point, which tell what the design alone decides."""
        bearings, m = tuple(factor.bearing for factor in self._factors), len(self.contrasts)
        values = tuple(np.zeros((bearing.units.size, m, 0)) for bearing in bearings)
        return Scores(bearings, values, np.zeros((0, 0)), self.names, m)

    def scores(self, sums: np.ndarray, fits: "Fits") -> Scores:
        """Return the scores at the points of `sums` (point, sum), which were fitted with effects."""
        m, no_surplus = len(self.contrasts), np.zeros((0, len(sums)))
        if not self._factors:
            return Scores((), (), no_surplus, self.names, m)
        fitted: list[Any] = [fits.coefficients, fits.random_effects]
        effects = np.hstack(fitted).T
        residuals = sums.T[: len(effects)] - self._products @ effects
        weights = [fits.weights(contrast) for contrast in self.contrasts]
        loads = np.stack([self._products @ np.hstack([g, -h]).T for g, h in weights], axis=1)
        values, noises = [], []
        for factor, inner in zip(self._factors, self._inner, strict=True):
            own = loads[factor.columns]
            projected = np.einsum("ljk,klcp->jlcp", factor.inverses, own)
            score = np.einsum("klcp,klp->lcp", projected, residuals[factor.columns])
            for each in (factor, *inner):
                parts = np.einsum("klcp,klp->lcp", loads[each.columns], effects[each.columns])
                np.add.at(score, _outer_levels(each, factor), parts)
            values.append(np.zeros((factor.bearing.units.size, *score.shape[1:])))
            np.add.at(values[-1], factor.unit_of, np.nan_to_num(score))
            noises.append(np.einsum("klcp,kldp->pcd", projected, own))
        whitener = whitener_of(values)
        values = [np.einsum("lcp,pcd->ldp", score, whitener) for score in values]
        bearings = tuple(factor.bearing for factor in self._factors)
        if len(values) == 1:
            return Scores(bearings, tuple(values), no_surplus, self.names, m)
        shares = np.einsum("fpcd,pcd->fp", noises, whitener @ whitener) * fits.residual_variance
        probes = sums.T[-N_PROBES:] - self._probed_design @ effects
        power = np.maximum((probes**2).sum(axis=0), np.finfo(float).tiny)
        surplus = probes * np.sqrt((shares.sum(axis=0) - shares.max(axis=0)).clip(0) / power)
        return Scores(bearings, tuple(values), np.nan_to_num(surplus), self.names, m)


def whitener_of(values: list[np.ndarray]) -> np.ndarray:
    """Return matrices (point, contrast, contrast) that make the factors' scores orthonormal.

    Each of `values` has the shape (level, contrast, point). Directions without variance get 0.
    """
    variances, axes = np.linalg.eigh(sum(np.einsum("lcp,ldp->pcd", v, v) for v in values))
    variances = np.where(variances > 1e-14 * variances[:, -1:], variances, np.inf)
    return axes / np.sqrt(variances)[:, None] @ axes.swapaxes(1, 2)


def _probes(n_trials: int) -> sparse.csr_matrix:
    """Return a matrix (trial, probe) that gives each trial a fixed random sign in one probe."""
    bits = np.random.Philox(key=0).random_raw(n_trials)
    signs, trials = np.where(bits & np.uint64(1), 1.0, -1.0), np.arange(n_trials)
    return sparse.csr_matrix((signs, (trials, trials % N_PROBES)), (n_trials, N_PROBES))


def _terms_by_factor(model: "MixedModel") -> list[list[int]]:
    """Return the numbers of the random terms, with those of one grouping factor in one list."""
    found: dict[bytes, list[int]] = {}
    for term, codes in enumerate(model.codes):
        first_trial = np.unique(codes, return_index=True)[1]
        found.setdefault(first_trial[codes].tobytes(), []).append(term)
    return list(found.values())


def _factor(
    model: "MixedModel", terms: list[int], basis: np.ndarray, directions: np.ndarray
) -> _Factor:
    """Describe the factor of these terms. `directions` are the contrasts in the axes of `basis`."""
    first, codes = model.terms[terms[0]], model.codes[terms[0]]
    trials = np.unique(codes, return_index=True)[1]
    places = model.n_fixed + np.arange(model.n_random)
    columns = np.vstack(
        [
            places[model.slices[t]].reshape(-1, model.n_levels[t])[:, model.codes[t][trials]]
            for t in terms
        ]
    )
    values = np.hstack([model.terms[t].columns for t in terms]).astype(float)
    inverses, explained = _explained(codes, values, basis)
    absorbed = _reproduced(explained)
    constant = _reproduced(_explained(codes, np.ones((len(codes), 1)), basis)[1])
    borne = _range(directions @ absorbed)
    by_slope = borne.shape[1] > _range(directions @ constant).shape[1]
    # Each random term loses one degree of freedom per fixed coefficient that describes its levels.
    df = trials.size - max(1, -(-absorbed.shape[1] // values.shape[1]))
    levels = np.unique(first.codes)
    pooled = levels % MOST_UNITS if levels.size > MOST_UNITS else levels
    units, unit_of = np.unique(pooled, return_inverse=True)
    bearing = Bearing(first.name, levels, units, df, by_slope, bool(borne.size))
    share = np.linalg.eigvalsh(directions @ explained @ directions.T)[-1]
    return _Factor(bearing, codes, columns, inverses, borne, share, unit_of)


def _explained(codes: np.ndarray, values: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, ...]:
    """Fit `values` (trial, column) to the fixed design `basis` within each level.

    Returns the pseudo-inverses (level, column, column) of the levels' cross-products, and the
    cross-products (coefficient, coefficient) of the fitted part of the design.
    """
    members = sparse.csr_matrix((np.ones(codes.size), (codes, np.arange(codes.size))))
    scale = np.linalg.norm(values, axis=0)
    scaled = values / scale
    own = np.stack([members @ (scaled * column[:, None]) for column in scaled.T], axis=1)
    shared = np.stack([members @ (basis * column[:, None]) for column in scaled.T], axis=1)
    inverses = np.linalg.pinv(own, 1e-12, hermitian=True)
    return inverses / np.outer(scale, scale), np.einsum("lka,lkb->ab", shared, inverses @ shared)


def _reproduced(explained: np.ndarray) -> np.ndarray:
    """Return the directions (coefficient, direction) of the design that are wholly explained."""
    shares, axes = np.linalg.eigh(explained)
    return axes[:, shares > 1 - 1e-6]


def _range(matrix: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of the columns of a matrix whose entries are at most 1."""
    axes, lengths, _ = np.linalg.svd(matrix, full_matrices=False)
    return axes[:, lengths > _LEAST_BEARING]


def _outer_levels(inner: _Factor, outer: _Factor) -> np.ndarray:
    """Return a level of `outer` for each level of `inner`, from one of its trials."""
    levels = np.empty(inner.bearing.levels.size, int)
    levels[inner.codes] = outer.codes
    return levels


def _is_nested(inner: _Factor, outer: _Factor) -> bool:
    """Return whether each level of `inner` lies within one level of another factor `outer`."""
    return inner is not outer and np.array_equal(
        _outer_levels(inner, outer)[inner.codes], outer.codes
    )
