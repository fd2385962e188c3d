"""t-CWT features and their linear discriminant (Bostanov 2015, eqs. 19-21 and 48-56).

Every step is linear in the trials' principal components, so a fit needs only their sums and
cross-products. Leaving a trial out, or relabelling, changes those a little, and no trial is ever
transformed again. Class 0 is A and class 1 is B; without a class 1, A is set against zero.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from erpflow.analyses.tcwt.maths.pca_outliers import (
    Criterion,
    falling_eigen,
    n_components,
    screen,
    screen_conditions,
)
from erpflow.analyses.tcwt.maths.wavelets import LogGrid


@dataclass(frozen=True)
class Settings:
    grid: LogGrid
    criterion: Criterion = 0.99
    c: float = 2.7
    classifier: Literal["stepdown", "shrinkage"] = "stepdown"
    stepdown_alpha: float = 0.3
    against_zero: bool = False


class Sums(NamedTuple):
    """Of some trials in their components, about the space's origin."""

    counts: np.ndarray
    """(class)"""
    totals: np.ndarray
    """(class, component)"""
    products: np.ndarray
    """(component, component)"""
    squares: np.ndarray
    """(channel, vertex), of the wavelet transform."""


class Model(NamedTuple):
    """A trial's score is `scores @ direction + offset`, from its components: the log odds of A."""

    scalogram: np.ndarray
    extrema: tuple[np.ndarray, np.ndarray]
    n_components: int
    selected: np.ndarray
    """(component, selected principal component); for shrinkage, the direction alone."""
    direction: np.ndarray
    offset: float
    separation: float
    """The squared Mahalanobis distance between the classes (eq. 12)."""


@dataclass(frozen=True, eq=False)
class Space:
    """What is found without labels: the first PCA and pass for outliers. Built by `of`."""

    settings: Settings
    axes: np.ndarray
    """(component, channel, coefficient)"""
    origin: np.ndarray
    scores: np.ndarray
    """(trial, component)"""
    outlier: np.ndarray
    distance: np.ndarray
    limit: float
    normalised: np.ndarray

    @classmethod
    def of(
        cls, coefficients: np.ndarray, settings: Settings, subjects: np.ndarray | None = None
    ) -> "Space":
        """From (trial, channel, coefficient)."""
        flat = coefficients.reshape(len(coefficients), -1)
        found = screen(
            flat, settings.c, settings.criterion, subjects, about_zero=settings.against_zero
        )
        scores = flat @ found.axes.T
        origin = scores[~found.outlier].mean(axis=0) * (not settings.against_zero)
        axes = found.axes.reshape(len(found.axes), *coefficients.shape[1:])
        return cls(
            settings,
            axes,
            origin,
            scores - origin,
            found.outlier,
            found.distance,
            found.limit,
            found.normalised,
        )

    def project(self, coefficients: np.ndarray) -> np.ndarray:
        return np.tensordot(coefficients, self.axes, ((1, 2), (1, 2))) - self.origin

    def training(self, classes: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Which of all trials train, given those that may: not the outliers of either pass."""
        rows = rows & ~self.outlier
        if not self.settings.against_zero:
            rows[
                np.flatnonzero(rows)[
                    screen_conditions(self.normalised[rows], classes[rows], self.settings.c)
                ]
            ] = False
        return rows

    def sums(self, classes: np.ndarray, rows: np.ndarray) -> Sums:
        scores, transform = self.scores[rows], self.settings.grid.transform
        if len(scores) < len(transform):
            squares = sum((self._waves(trial) ** 2 for trial in scores), np.zeros(()))
        else:
            filtered = (scores @ self.axes[:, channel] for channel in range(self.axes.shape[1]))
            squares = np.array(
                [np.einsum("fv,fv->v", each.T @ each @ transform, transform) for each in filtered]
            )
        return Sums(*_class_totals(scores, classes[rows]), scores.T @ scores, squares)

    def moved(self, sums: Sums, classes: np.ndarray, before: np.ndarray, after: np.ndarray) -> Sums:
        """The sums of the trials `after`, from those of the trials `before`."""
        for rows, combine in ((before & ~after, np.subtract), (after & ~before, np.add)):
            if rows.any():
                sums = Sums(*map(combine, sums, self.sums(classes, rows)))
        return sums

    def relabelled(self, sums: Sums, scores: np.ndarray, classes: np.ndarray) -> Sums:
        """Squares and products do not depend on labels, or on signs."""
        counts, totals = _class_totals(scores, classes)
        return sums._replace(counts=counts, totals=totals)

    def _waves(self, components: np.ndarray) -> np.ndarray:
        """(channel, vertex)"""
        return np.tensordot(components, self.axes, 1) @ self.settings.grid.transform

    @cached_property
    def _by_channel(self) -> tuple[np.ndarray, np.ndarray]:
        return np.ascontiguousarray(self.axes.transpose(1, 2, 0)), np.ascontiguousarray(
            self.settings.grid.transform.T
        )

    def loadings(self, channels: np.ndarray, vertices: np.ndarray) -> np.ndarray:
        """(feature, component), for features in the order of their channels (eq. 49)."""
        axes, transform = self._by_channel
        each = np.split(vertices, np.searchsorted(channels, np.arange(1, len(axes))))
        return np.vstack(
            [transform[own] @ channel for own, channel in zip(each, axes, strict=True)]
        )

    def fit(self, sums: Sums) -> Model:
        settings, counts = self.settings, sums.counts
        n, means = counts.sum(), sums.totals / np.maximum(counts, 1)[:, None]
        centre = sums.totals.sum(axis=0) / n * (not settings.against_zero)
        weight, df = (n, n - 1) if settings.against_zero else (counts.prod() / n, n - 2)
        difference = means[0] - means[1]

        effect = self._waves(difference)
        within = sums.squares - n * self._waves(centre) ** 2 - weight * effect**2
        varies = within > 1e-12 * within.max()
        spread = np.sqrt(np.where(varies, within / df, np.inf))
        scalogram = np.sqrt(weight) * effect / spread  # eq. 19
        extrema = settings.grid.extrema(scalogram)
        loadings = self.loadings(*extrema)
        if settings.classifier == "shrinkage":
            loadings /= spread[extrema][:, None]

        # The features' principal components (eq. 50), each scaled to a total sum of squares of 1.
        scatter = sums.products - n * np.outer(centre, centre)
        root = np.linalg.cholesky(
            scatter + 1e-12 * scatter.diagonal().max(initial=0) * np.eye(len(scatter))
        )
        gram = loadings.T @ loadings
        carried = gram @ root
        squares, vectors = falling_eigen(root.T @ carried)
        q = squares.size
        if settings.classifier == "stepdown":
            q = n_components(squares, settings.criterion, len(loadings)) if q else 0
        squares, components = squares[:q], carried @ vectors[:, :q] / squares[:q]
        along = difference @ components
        if settings.classifier == "stepdown":
            chosen = step_down(weight * along**2, df, settings.stepdown_alpha)
            gains = chosen * 1.0
        else:
            gains = _shrunk(squares, weight * along**2, df, len(loadings))
        # The pooled covariance is the total one less a single direction, so eq. 52 needs no inverse.
        explained = min(weight * gains @ along**2, 1 - 1e-12)
        direction = components @ (gains * along) * df / (1 - explained)
        selected = (
            components[:, gains > 0] if settings.classifier == "stepdown" else direction[:, None]
        )
        offset = 0.0 if settings.against_zero else -float(means.sum(axis=0) @ direction) / 2
        return Model(
            scalogram, extrema, q, selected, direction, offset, float(difference @ direction)
        )

    def discriminant(self, model: Model) -> tuple[np.ndarray, float]:
        """Over (channel, time), and the constant that goes with it (eqs. 55-56)."""
        in_time = np.tensordot(model.direction, self.axes, 1) @ self.settings.grid.fourier.forward.T
        return in_time, model.offset - float(self.origin @ model.direction)


def _class_totals(scores: np.ndarray, classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    members = 1.0 * (classes == np.arange(2)[:, None])
    return members.sum(axis=1), members @ scores


def step_down(shares: np.ndarray, df: float, alpha: float) -> np.ndarray:
    """Which uncorrelated components add to those kept before them.

    `shares` are their squared correlations with the class, by falling eigenvalue.
    """
    level = 1 - (1 - alpha) ** (1 / max(shares.size, 1))
    chosen, left = np.zeros(shares.size, bool), 1.0
    critical = special.fdtri(1, df, 1 - level)
    for place, share in enumerate(shares):
        if df > 1 and share * df > critical * max(left - share, 0):
            chosen[place], left, df = True, left - share, df - 1
            critical = special.fdtri(1, df, 1 - level)
    return chosen


def _shrunk(squares: np.ndarray, shares: np.ndarray, df: float, n_features: int) -> np.ndarray:
    """Each component's gain when the standardised features' covariance is shrunk towards the
    identity, by the oracle-approximating intensity of Chen et al. (2010). Nothing is tuned.
    """
    between = squares * shares
    trace = (squares.sum() - between.sum()) / df
    power = (squares @ squares - 2 * squares @ between + between.sum() ** 2) / df**2
    excess = max(power - trace**2 / max(n_features, 1), 1e-300)
    intensity = min((power + trace**2) / ((df + 1) * excess), 0.999)
    return squares / (squares + df * intensity / (1 - intensity))
