"""Extract t-CWT features and fit their linear discriminant (Bostanov 2015, eqs. 19-21 and 48-56).

Every step is linear in the trials' principal components, so a fit needs only their sums and
cross-products. When a trial is left out or the labels change, these sums are updated, and the
trials need not all be transformed again.

Class 0 is A and class 1 is B. If there is no class 1, A is tested against zero. With blocks, the
classes are compared within them, as in a linear model with one mean per block.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from erpflow.analyses.tcwt.maths.pca_outliers import (
    Criterion,
    descending_eigen,
    kept_axes,
    n_components,
    screen,
    screen_conditions,
)
from erpflow.analyses.tcwt.maths.scaling import Scaling, trial_powers, typical_amplitudes
from erpflow.analyses.tcwt.maths.selection import shrinkage_gains, step_down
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
    classifier: Literal["stepdown", "shrinkage", "combined"] = "stepdown"
    """The discriminant uses step-down selection or a shrunk covariance, or is one of several."""
    stepdown_alpha: float = 0.3
    """This is the overall significance level of the step-down test."""
    against_zero: bool = False
    """If true, there is one class, and it is tested against zero."""
    scaling: Scaling | None = None
    """The channels are rescaled in this way. With None they are not, as in the paper."""
    spatial_filters: int | None = None
    """The features are taken from this many xDAWN filters. With None, they are the channels'."""


class Sums(NamedTuple):
    """These sums over a set of trials are all that a fit needs.

    They are sums of the trials' principal components, measured from the origin of the `Space`.
    """

    counts: np.ndarray
    """These are the numbers of trials, of shape (block, class)."""
    totals: np.ndarray
    """These are the sums of the scores, of shape (block, class, component)."""
    products: np.ndarray
    """These are the sums of cross-products, of shape (component, component)."""
    squares: np.ndarray
    """These are the wavelet transform's sums of squares (channel, vertex) about the blocks' means.

    In a test against zero, they are about zero.
    """


class Difference(NamedTuple):
    """This is the difference between the classes, or between one class and zero."""

    components: np.ndarray
    """This is the difference in the principal components, of shape (component,)."""
    weight: float
    """The difference has the variance of a mean of this many trials."""
    df: float
    """The variance within the classes has this many degrees of freedom."""
    spread: np.ndarray
    """This is the wavelet transform's SD within the classes, of shape (channel, vertex)."""
    scalogram: np.ndarray
    """This is the t of the wavelet transform, of shape (channel, vertex)."""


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
    """This holds the steps that use no classes: scaling, the first PCA and its outliers.

    Build it with `Space.of`. In its methods, `classes` and the masks of trials have the shape
    (trial,).
    """

    settings: Settings
    """All models in this space are fitted with these settings."""
    axes: np.ndarray
    """These are the principal axes of the scaled channels (component, channel, coefficient)."""
    gains: np.ndarray
    """Each channel is multiplied by its factor in this array of shape (channel,)."""
    blocks: np.ndarray
    """This gives each trial's block as a number. Without blocks, all are 0."""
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
        cls,
        coefficients: np.ndarray,
        settings: Settings,
        subjects: np.ndarray | None = None,
        blocks: np.ndarray | None = None,
    ) -> "Space":
        """Build the space from Fourier coefficients of shape (trial, channel, coefficient).

        `subjects` gives each trial's subject as a number, if the trials come from several. `blocks`
        gives each trial's block as a number, if the classes are to be compared within blocks.
        """
        scaling, about_zero = settings.scaling, settings.against_zero
        n, gains = len(coefficients), np.ones(coefficients.shape[1])
        if scaling:
            gains = scaling.gains(typical_amplitudes(coefficients, about_zero))
        scaled = coefficients if (gains == 1).all() else coefficients * gains[:, None]
        screening = screen(scaled.reshape(n, -1), settings.c, settings.criterion, subjects)
        del scaled
        inside = coefficients[~screening.outlier]
        if scaling:  # The median trial misses a channel that is noisy in only some of the trials.
            gains = scaling.gains(np.sqrt(trial_powers(inside, about_zero).mean(axis=0)))
            inside *= gains[:, None]
        if not about_zero:
            inside -= inside.mean(axis=0)
        axes = kept_axes(inside.reshape(len(inside), -1), settings.criterion)
        del inside
        axes = axes.reshape(len(axes), *coefficients.shape[1:])
        scores = np.tensordot(coefficients, axes * gains[:, None], ((1, 2), (1, 2)))
        mean = scores[~screening.outlier].mean(axis=0)
        origin = np.zeros_like(mean) if about_zero else mean
        return cls(
            settings,
            axes,
            gains,
            np.zeros(n, int) if blocks is None else blocks,
            origin,
            scores - origin,
            screening.outlier,
            screening.distance,
            screening.limit,
            screening.normalised,
        )

    def project(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the scores (trial, component) of coefficients (trial, channel, coefficient)."""
        scaled = coefficients * self.gains[:, None]
        return np.tensordot(scaled, self.axes, ((1, 2), (1, 2))) - self.origin

    def training(self, classes: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return a mask of the trials in the mask `rows` that are not outliers in either pass."""
        rows = rows & ~self.outlier
        if not self.settings.against_zero:
            outlier = screen_conditions(self.normalised[rows], classes[rows], self.settings.c)
            rows[np.flatnonzero(rows)[outlier]] = False
        return rows

    def sums(self, classes: np.ndarray, rows: np.ndarray) -> Sums:
        """Return the sums over the trials in the mask `rows`."""
        scores, blocks = self.scores[rows], self.blocks[rows]
        counts, totals = self._cell_totals(scores, classes[rows], blocks)
        squares = self._squares(scores - self._centres(counts, totals)[blocks])
        return Sums(counts, totals, scores.T @ scores, squares)

    def update_sums(
        self, sums: Sums, classes: np.ndarray, before: np.ndarray, after: np.ndarray
    ) -> Sums:
        """Turn the sums over the mask `before` into the sums over the mask `after`."""
        counts, totals, products, squares = (each.copy() for each in sums)
        for trial in np.flatnonzero(before != after):
            sign, block, scores = 1 if after[trial] else -1, self.blocks[trial], self.scores[trial]
            n = counts[block].sum()
            share = 1 if self.settings.against_zero else n / max(n + sign, 1)  # Welford's update
            deviation = scores - self._centres(counts, totals)[block]
            squares += sign * share * self._wavelet_transform(deviation) ** 2
            products += sign * np.outer(scores, scores)
            counts[block, classes[trial]] += sign
            totals[block, classes[trial]] += sign * scores
        return Sums(counts, totals, products, squares)

    def relabel_sums(
        self, sums: Sums, scores: np.ndarray, classes: np.ndarray, rows: np.ndarray
    ) -> Sums:
        """Return the sums of the trials in the mask `rows` with other classes, or flipped signs.

        `scores` (trial, component) and `classes` hold only those trials. Squares and products
        depend on neither labels nor signs, so they are reused.
        """
        counts, totals = self._cell_totals(scores, classes, self.blocks[rows])
        return sums._replace(counts=counts, totals=totals)

    def _cell_totals(
        self, scores: np.ndarray, classes: np.ndarray, blocks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the counts (block, 2) and the sums (block, 2, component) of scores by class."""
        n_blocks = self.blocks.max() + 1
        members = 1.0 * (2 * blocks + classes == np.arange(2 * n_blocks)[:, None])
        totals = (members @ scores).reshape(n_blocks, 2, scores.shape[1])
        return members.sum(axis=1).reshape(n_blocks, 2), totals

    def _centres(self, counts: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """Return the blocks' means (block, component), or zeros in a test against zero."""
        means = totals.sum(axis=1) / np.maximum(counts.sum(axis=1), 1)[:, None]
        return np.zeros_like(means) if self.settings.against_zero else means

    def _squares(self, scores: np.ndarray) -> np.ndarray:
        """Return the sums of squares (channel, vertex) of the wavelet transform of scores."""
        transform = self.settings.grid.transform
        if len(scores) < len(transform):
            return sum((self._wavelet_transform(trial) ** 2 for trial in scores), np.zeros(()))
        filtered = (scores @ self.axes[:, channel] for channel in range(self.axes.shape[1]))
        return np.array(
            [np.einsum("fv,fv->v", each.T @ each @ transform, transform) for each in filtered]
        )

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

    def compare(self, sums: Sums) -> Difference:
        """Compare the classes at each point of the wavelet transform."""
        settings, counts, sizes = self.settings, sums.counts, sums.counts.sum(axis=1)
        n, centres = sizes.sum(), self._centres(counts, sums.totals)
        weight, df = n, n - 1
        if not settings.against_zero:
            weight = (counts.prod(axis=1) / np.maximum(sizes, 1)).sum()
            df = n - np.count_nonzero(sizes) - 1
        difference = (sums.totals[:, 0].sum(axis=0) - counts[:, 0] @ centres) / (weight or np.inf)

        effect = self._wavelet_transform(difference)
        within = sums.squares - weight * effect**2
        varies = within > 1e-12 * within.max()
        spread = np.sqrt(np.where(varies, within / df, np.inf))
        scalogram = np.sqrt(weight) * effect / spread  # eq. 19
        return Difference(difference, weight, df, spread, scalogram)

    def fit(self, sums: Sums) -> Model:
        """Find the extrema of the t-scalogram, fit their discriminant, and return the model."""
        settings, counts, sizes = self.settings, sums.counts, sums.counts.sum(axis=1)
        n, centres = sizes.sum(), self._centres(counts, sums.totals)
        difference, weight, df, spread, scalogram = self.compare(sums)
        extrema = settings.grid.extrema(scalogram)
        loadings = self.loadings(*extrema)
        if settings.classifier != "stepdown":
            loadings /= spread[extrema][:, None]

        # Find the features' principal components (eq. 50), and scale each to a total sum of
        # squares of 1.
        scatter = sums.products - (sizes * centres.T) @ centres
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
            gains = shrinkage_gains(squares, weight * component_difference**2, df, len(loadings))
        # The pooled covariance differs from the total covariance in a single direction, so eq. 52
        # needs no matrix inverse.
        explained = min(weight * gains @ component_difference**2, 1 - 1e-12)
        direction = components @ (gains * component_difference) * df / (1 - explained)
        selected = (
            components[:, gains > 0] if settings.classifier == "stepdown" else direction[:, None]
        )
        midpoint = sizes @ centres / n + (0.5 - counts[:, 0].sum() / n) * difference
        offset = 0.0 if settings.against_zero else -float(midpoint @ direction)
        return Model(
            scalogram, extrema, q, selected, direction, offset, float(difference @ direction)
        )

    def discriminant(self, model: Model) -> tuple[np.ndarray, float]:
        """Return the discriminant as weights (channel, time) and a constant (eqs. 55-56)."""
        in_time = np.tensordot(model.direction, self.axes, 1) @ self.settings.grid.fourier.forward.T
        return in_time * self.gains[:, None], model.offset - float(self.origin @ model.direction)
