"""Extract t-CWT features and fit their linear discriminant (Bostanov 2015, eqs. 19-21 and 48-56).

Every step is linear in the trials' principal components, so a fit needs only their sums and
cross-products. When a trial is left out or the labels change, these sums are updated, and the
trials need not all be transformed again.

Class 0 is A and class 1 is B. If there is no class 1, A is tested against zero.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from erpflow.analyses.tcwt.maths.pca_outliers import (
    Criterion,
    descending_eigen,
    n_components,
    screen,
    screen_conditions,
)
from erpflow.analyses.tcwt.maths.wavelets import LogGrid


@dataclass(frozen=True)
class Settings:
    """These are the settings of a t-CWT model."""

    grid: LogGrid
    """The wavelet transform is computed on this grid of scales and times."""
    criterion: Criterion = 0.99
    """Each PCA keeps this share of the variance, or the components above the `average`."""
    c: float = 2.7
    """An outlier's distance is more than this many standard deviations above the mean."""
    classifier: Literal["stepdown", "shrinkage"] = "stepdown"
    """The discriminant uses either step-down selection or a shrunk covariance."""
    stepdown_alpha: float = 0.3
    """This is the overall significance level of the step-down test."""
    against_zero: bool = False
    """If true, there is one class, and it is tested against zero."""


class Sums(NamedTuple):
    """These sums over a set of trials are all that a fit needs.

    They are sums of the trials' principal components, measured from the origin of the `Space`.
    """

    counts: np.ndarray
    """These are the numbers of trials, of shape (class,)."""
    totals: np.ndarray
    """These are the sums of the scores, of shape (class, component)."""
    products: np.ndarray
    """These are the sums of cross-products, of shape (component, component)."""
    squares: np.ndarray
    """These are the sums of squares of the wavelet transform, of shape (channel, vertex)."""


class Model(NamedTuple):
    """This is a fitted t-CWT classifier.

    A trial with the principal components `scores` gets the score `scores @ direction + offset`,
    which is the log odds of class A.
    """

    scalogram: np.ndarray
    """This is the t of the wavelet transform, of shape (channel, vertex)."""
    extrema: tuple[np.ndarray, np.ndarray]
    """These are the channel and the vertex of each feature, as two arrays of indices."""
    n_components: int
    """This many principal components of the features were kept, before any selection."""
    selected: np.ndarray
    """This maps a trial's components to the selected principal components of the features.

    Its shape is (component, selected component). With shrinkage, its only column is `direction`.
    """
    direction: np.ndarray
    """These are the weights of the discriminant, of shape (component,)."""
    offset: float
    """This constant is added to each score."""
    separation: float
    """This is the squared Mahalanobis distance between the classes (eq. 12)."""


@dataclass(frozen=True, eq=False)
class Space:
    """This holds the steps that use no labels: the first PCA and the first pass for outliers.

    Build it with `Space.of`. In its methods, `classes` and the masks of trials have the shape
    (trial,).
    """

    settings: Settings
    """All models in this space are fitted with these settings."""
    axes: np.ndarray
    """These are the principal axes, of shape (component, channel, coefficient)."""
    origin: np.ndarray
    """This is the mean of the trials that are not outliers, of shape (component,).

    It is zero in a test against zero.
    """
    scores: np.ndarray
    """These are the trials' components minus the origin, of shape (trial, component)."""
    outlier: np.ndarray
    """This mask of shape (trial,) marks the outliers of the first pass."""
    distance: np.ndarray
    """These are the Mahalanobis distances, of shape (trial,)."""
    limit: float
    """A trial whose distance is above this limit is an outlier."""
    normalised: np.ndarray
    """The distances were computed from these standardised scores (trial, component)."""

    @classmethod
    def of(
        cls, coefficients: np.ndarray, settings: Settings, subjects: np.ndarray | None = None
    ) -> "Space":
        """Build the space from Fourier coefficients of shape (trial, channel, coefficient).

        `subjects` gives each trial's subject as a number, if the trials come from several.
        """
        flat = coefficients.reshape(len(coefficients), -1)
        screening = screen(
            flat, settings.c, settings.criterion, subjects, about_zero=settings.against_zero
        )
        scores = flat @ screening.axes.T
        mean = scores[~screening.outlier].mean(axis=0)
        origin = np.zeros_like(mean) if settings.against_zero else mean
        axes = screening.axes.reshape(len(screening.axes), *coefficients.shape[1:])
        return cls(
            settings,
            axes,
            origin,
            scores - origin,
            screening.outlier,
            screening.distance,
            screening.limit,
            screening.normalised,
        )

    def project(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the scores (trial, component) of coefficients (trial, channel, coefficient)."""
        return np.tensordot(coefficients, self.axes, ((1, 2), (1, 2))) - self.origin

    def training(self, classes: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return a mask of the trials in the mask `rows` that are not outliers in either pass."""
        rows = rows & ~self.outlier
        if not self.settings.against_zero:
            outlier = screen_conditions(self.normalised[rows], classes[rows], self.settings.c)
            rows[np.flatnonzero(rows)[outlier]] = False
        return rows

    def sums(self, classes: np.ndarray, rows: np.ndarray) -> Sums:
        """Return the sums over the trials in the mask `rows`."""
        scores, transform = self.scores[rows], self.settings.grid.transform
        if len(scores) < len(transform):
            squares = sum((self._wavelet_transform(trial) ** 2 for trial in scores), np.zeros(()))
        else:
            filtered = (scores @ self.axes[:, channel] for channel in range(self.axes.shape[1]))
            squares = np.array(
                [np.einsum("fv,fv->v", each.T @ each @ transform, transform) for each in filtered]
            )
        return Sums(*_class_totals(scores, classes[rows]), scores.T @ scores, squares)

    def update_sums(
        self, sums: Sums, classes: np.ndarray, before: np.ndarray, after: np.ndarray
    ) -> Sums:
        """Turn the sums over the mask `before` into the sums over the mask `after`."""
        for rows, combine in ((before & ~after, np.subtract), (after & ~before, np.add)):
            if rows.any():
                sums = Sums(*map(combine, sums, self.sums(classes, rows)))
        return sums

    def relabel_sums(self, sums: Sums, scores: np.ndarray, classes: np.ndarray) -> Sums:
        """Return the sums of the same trials with other classes, or with flipped signs.

        `scores` has the shape (trial, component). Squares and products depend on neither labels nor
        signs, so they are reused.
        """
        counts, totals = _class_totals(scores, classes)
        return sums._replace(counts=counts, totals=totals)

    def _wavelet_transform(self, components: np.ndarray) -> np.ndarray:
        """Return the wavelet transform (channel, vertex) of one vector of components."""
        return np.tensordot(components, self.axes, 1) @ self.settings.grid.transform

    @cached_property
    def _contiguous_matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """Return contiguous copies of the axes and of the wavelet transform.

        Their shapes are (channel, coefficient, component) and (vertex, coefficient).
        """
        axes = np.ascontiguousarray(self.axes.transpose(1, 2, 0))
        return axes, np.ascontiguousarray(self.settings.grid.transform.T)

    def loadings(self, channels: np.ndarray, vertices: np.ndarray) -> np.ndarray:
        """Return the matrix (feature, component) that maps components to features (eq. 49).

        `channels` and `vertices` have the shape (feature,), and must be sorted by channel.
        """
        axes, transform = self._contiguous_matrices
        per_channel = np.split(vertices, np.searchsorted(channels, np.arange(1, len(axes))))
        return np.vstack(
            [
                transform[indices] @ channel
                for indices, channel in zip(per_channel, axes, strict=True)
            ]
        )

    def fit(self, sums: Sums) -> Model:
        """Find the extrema of the t-scalogram, fit their discriminant, and return the model."""
        settings, counts = self.settings, sums.counts
        n, means = counts.sum(), sums.totals / np.maximum(counts, 1)[:, None]
        grand_mean = sums.totals.sum(axis=0) / n
        centre = np.zeros_like(grand_mean) if settings.against_zero else grand_mean
        weight, df = (n, n - 1) if settings.against_zero else (counts.prod() / n, n - 2)
        difference = means[0] - means[1]

        effect = self._wavelet_transform(difference)
        within = sums.squares - n * self._wavelet_transform(centre) ** 2 - weight * effect**2
        varies = within > 1e-12 * within.max()
        spread = np.sqrt(np.where(varies, within / df, np.inf))
        scalogram = np.sqrt(weight) * effect / spread  # eq. 19
        extrema = settings.grid.extrema(scalogram)
        loadings = self.loadings(*extrema)
        if settings.classifier == "shrinkage":
            loadings /= spread[extrema][:, None]

        # Find the features' principal components (eq. 50), and scale each to a total sum of
        # squares of 1.
        scatter = sums.products - n * np.outer(centre, centre)
        root = np.linalg.cholesky(
            scatter + 1e-12 * scatter.diagonal().max(initial=0) * np.eye(len(scatter))
        )
        gram = loadings.T @ loadings
        gram_root = gram @ root
        squares, vectors = descending_eigen(root.T @ gram_root)
        q = squares.size
        if settings.classifier == "stepdown":
            q = n_components(squares, settings.criterion, len(loadings)) if q else 0
        squares, components = squares[:q], gram_root @ vectors[:, :q] / squares[:q]
        component_difference = difference @ components
        if settings.classifier == "stepdown":
            chosen = step_down(weight * component_difference**2, df, settings.stepdown_alpha)
            gains = chosen * 1.0
        else:
            gains = _shrinkage_gains(squares, weight * component_difference**2, df, len(loadings))
        # The pooled covariance differs from the total covariance in a single direction, so eq. 52
        # needs no matrix inverse.
        explained = min(weight * gains @ component_difference**2, 1 - 1e-12)
        direction = components @ (gains * component_difference) * df / (1 - explained)
        selected = (
            components[:, gains > 0] if settings.classifier == "stepdown" else direction[:, None]
        )
        offset = 0.0 if settings.against_zero else -float(means.sum(axis=0) @ direction) / 2
        return Model(
            scalogram, extrema, q, selected, direction, offset, float(difference @ direction)
        )

    def discriminant(self, model: Model) -> tuple[np.ndarray, float]:
        """Return the discriminant as weights (channel, time) and a constant (eqs. 55-56)."""
        in_time = np.tensordot(model.direction, self.axes, 1) @ self.settings.grid.fourier.forward.T
        return in_time, model.offset - float(self.origin @ model.direction)


def _class_totals(scores: np.ndarray, classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the counts (2,) and the sums (2, component) of scores (trial, component) by class."""
    members = 1.0 * (classes == np.arange(2)[:, None])
    return members.sum(axis=1), members @ scores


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


def _shrinkage_gains(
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
