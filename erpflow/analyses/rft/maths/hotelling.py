"""Compute the reference-free T² and its union-intersection tests (Carbonell et al. 2004).

All statistics are on the classical scale: they equal the paper's statistics multiplied by the
number of trials minus one.

The paper's generalised average reference gives the same T² as any full set of channel differences,
and that T² is computed here. The average over channels is removed, and so is every other direction
in which the data do not vary.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack, null_space

from erpflow.methods.compiling import compiled
from erpflow.methods.random_fields import Region, resels_of

# A variance below this share of the largest counts as zero. Single precision leaves about 1e-14.
_NEGLIGIBLE = 1e-10
# The roughness of the principal components is measured at no more than this many samples.
_PROBES = 16
# While the components have at most this many times the paper's resels, the paper's resels keep the
# error rate within a fifth of alpha.
_MAX_RESEL_RATIO = 1.2


class Scatter:
    """Accumulate the groups' means and their pooled sums of products, batch by batch.

    If `referenced` is true, each observation is first re-referenced to the average of the channels.
    It may also be a mask (channel,) of the channels that are re-referenced to their own average.
    """

    def __init__(
        self, n_groups: int, n_channels: int, n_samples: int, referenced: bool | np.ndarray
    ) -> None:
        """Start with no observations."""
        self.referenced = np.full(n_channels, referenced)
        self.n = np.zeros(n_groups, int)
        """These are the numbers of observations, of shape (group,)."""
        self.means = np.zeros((n_groups, n_samples, n_channels))
        """These are the means, of shape (group, time, channel)."""
        self.products = np.zeros((n_samples, n_channels, n_channels))
        """These are the sums of products about the groups' means, (time, channel, channel)."""
        self.lagged = np.zeros((n_samples - 1, n_channels))
        """These are the sums of each channel's products with itself at the next sample."""
        self.probed = np.arange(0, n_samples - 1, -(-n_samples // _PROBES))
        """The change to the next sample is measured at these samples."""
        self.changes = np.zeros((self.probed.size, n_channels, n_channels))
        """These are the sums of products of those changes, (probed sample, channel, channel)."""

    def add(self, batch: np.ndarray, rows: np.ndarray, group: int) -> None:
        """Add the given `rows` of a batch (observation, channel, time) to one group."""
        before, n = self.n[group], rows.size
        centred = np.empty((batch.shape[2], n + 1, batch.shape[1]))
        step = _centre(batch, rows, self.referenced, centred) - self.means[group]
        # One extra row applies Chan's update for the shift of the mean.
        centred[:, n] = step * np.sqrt(before * n / (before + n))
        self.add_deviations(centred)
        self.means[group] += step * (n / (before + n))
        self.n[group] += n

    def add_deviations(self, centred: np.ndarray) -> None:
        """Add the products of deviations, of shape (time, row, channel), to the sums."""
        for products, sample in zip(self.products, centred, strict=True):
            products += sample.T @ sample
        self.lagged += np.einsum("toc,toc->tc", centred[1:], centred[:-1])
        for changes, first in zip(self.changes, self.probed, strict=True):
            change = centred[first + 1] - centred[first]
            changes += change.T @ change

    def divide(self, scale: np.ndarray) -> None:
        """Change all sums in place, as if each channel had been divided by its `scale`."""
        self.means /= scale
        self.lagged /= scale**2
        self.products /= np.outer(scale, scale)
        self.changes /= np.outer(scale, scale)

    @property
    def complete(self) -> np.ndarray:
        """Return a mask (time,) of the samples at which no value is missing."""
        return np.isfinite(self.means.sum(axis=(0, 2)))

    def varying(self) -> np.ndarray:
        """Return the directions in which the observations vary, of shape (channel, rank)."""
        return principal_axes(self.within())

    def within(self) -> np.ndarray:
        """Return the sums of products (channel, channel), added up over the complete samples."""
        return self.products.sum(axis=0, where=self.complete[:, None, None])

    def scale_of_types(self, type_of: np.ndarray) -> np.ndarray:
        """Return for each channel the root mean square of all the channels of its type.

        `type_of` (channel,) numbers the types. The squares are those of `leading`, which hold only
        noise under the null hypothesis. A scale from the residuals would change with relabelling,
        and Läuter's test would then not be exact.
        """
        squares = np.bincount(type_of, self._total().diagonal()) / np.bincount(type_of)
        squares /= max(1, self.n.sum() * self.complete.sum())
        return np.sqrt(np.where(squares > 0, squares, 1))[type_of]

    def leading(self) -> np.ndarray:
        """Return the principal axes for Läuter's method, of shape (channel, component).

        The strongest comes first. They come from sums of products that do not change when the data
        are relabelled under the null hypothesis: those about zero for one group, and those about
        each block's common mean for the cells of two groups (see `methods.two_groups`).
        """
        return principal_axes(self._total())

    def _total(self) -> np.ndarray:
        means = self.means[:, self.complete]
        if self.n.size > 1:
            n, by_block = self.n.reshape(-1, 2), means.reshape(-1, 2, *means.shape[1:])
            shares = n / np.maximum(n.sum(axis=1, keepdims=True), 1)
            means = means - np.einsum("bg,bgtc->btc", shares, by_block).repeat(2, axis=0)
        between = np.einsum("g,gtc,gtd->cd", self.n, means, means, optimize=True)
        return self.within() + between


def principal_axes(products: np.ndarray) -> np.ndarray:
    """Return the eigenvectors (channel, rank) of a matrix (channel, channel), strongest first.

    Those with a negligible eigenvalue are left out.
    """
    eigenvalues, axes = np.linalg.eigh(products)
    return axes[:, eigenvalues > _NEGLIGIBLE * eigenvalues[-1]][:, ::-1]


@dataclass(frozen=True, eq=False)
class Field:
    """This is Hotelling's T² of a contrast of the groups' means, at every sample."""

    scatter: Scatter
    """This holds the groups' means and their sums of products."""
    weights: np.ndarray
    """These are the weights of the contrast, of shape (group,)."""
    basis: np.ndarray
    """The test is done in these orthonormal directions, of shape (channel, rank)."""
    error: tuple[Any, float] | None = None
    """These are the degrees of freedom and the gain, unless they follow from the groups' sizes."""

    @property
    def df(self) -> Any:
        """Return the error degrees of freedom. With two covariances, they have the shape (time,)."""
        return self.error[0] if self.error else int(self.scatter.n.sum()) - self.weights.size

    @property
    def rank(self) -> int:
        """Return the number of dimensions that are tested."""
        return self.basis.shape[1]

    @cached_property
    def estimate(self) -> np.ndarray:
        """Return the contrast of the means, projected on the basis, of shape (time, channel)."""
        return np.tensordot(self.weights, self.scatter.means, 1) @ self.basis @ self.basis.T

    @property
    def _gain(self) -> float:
        """Return the number that divides the sums of products to give the estimate's covariance."""
        if self.error:
            return self.error[1]
        return self.df / float((self.weights**2 / self.scatter.n).sum())

    def covariance(self, sample: int, basis: np.ndarray) -> np.ndarray:
        """Return the estimate's covariance (rank, rank) at a sample, in a basis (channel, rank)."""
        return basis.T @ self.scatter.products[sample] @ basis / self._gain

    @cached_property
    def t2(self) -> np.ndarray:
        """Return T² at each sample, of shape (time,).

        It is NaN where a value is missing, or where the covariance has a lower rank than the basis.
        """
        products, complete = self.scatter.products, self.scatter.complete
        mean_squares = np.einsum("tcc->t", products)[complete].mean() / self.rank
        # Adding variance outside the basis makes the matrix invertible, and does not change T².
        padding = mean_squares * (np.eye(len(self.basis)) - self.basis @ self.basis.T)
        t2 = np.full(len(products), np.nan)
        for sample in np.flatnonzero(complete):
            root, failed = lapack.dpotrf(
                (products[sample] + padding).T, lower=True, overwrite_a=True
            )
            if not failed and root.diagonal().min() ** 2 > 1e-3 * _NEGLIGIBLE * mean_squares:
                whitened = lapack.dtrtrs(root, self.estimate[sample], lower=True)[0]
                t2[sample] = self._gain * whitened @ whitened
        return t2

    @cached_property
    def _tested_steps(self) -> np.ndarray:
        """Return a mask (time - 1,) of the pairs of adjacent samples that are both tested."""
        return np.isfinite(self.t2[1:] + self.t2[:-1])

    @cached_property
    def resels(self) -> float:
        """Return the paper's number of resels, averaged over the channels that vary."""
        squares = np.einsum("tcc->tc", self.scatter.products)
        mean_squares = squares[np.isfinite(self.t2)].mean(axis=0)
        varying = mean_squares > _NEGLIGIBLE * mean_squares.max()
        spread, lagged = (
            np.sqrt(squares[:, varying]),
            self.scatter.lagged[self._tested_steps][:, varying],
        )
        correlations = lagged / (spread[1:] * spread[:-1])[self._tested_steps]
        return float(resels_of(correlations).sum(axis=0).mean())

    @cached_property
    def region(self) -> Region:
        """Return the search region: its numbers of samples, of unbroken runs and of resels.

        T² gives weak directions as much weight as strong ones. The weak ones may be rougher in
        time, as sensor noise is rougher than brain rhythms. The channels then give too few resels,
        so the resels of the principal components are used instead.
        """
        scatter = self.scatter
        n_tested, n_steps = int(np.isfinite(self.t2).sum()), int(self._tested_steps.sum())
        usable, resels = self._tested_steps[scatter.probed], self.resels
        if usable.any():
            pair_products = sum(
                scatter.products[t] + scatter.products[t + 1] for t in scatter.probed[usable]
            )
            eigenvalues, axes = np.linalg.eigh(self.basis.T @ pair_products @ self.basis)
            axes = self.basis @ axes
            changes = (scatter.changes[usable].sum(axis=0) @ axes * axes).sum(axis=0)
            component_resels = n_steps * float(resels_of(1 - changes / eigenvalues).mean())
            resels = component_resels if component_resels > _MAX_RESEL_RATIO * resels else resels
        return Region(n_tested, n_tested - n_steps, resels)

    def t2_of_channels(self) -> np.ndarray:
        """Return the T² of each single channel, of shape (channel, time)."""
        squares = np.einsum("tcc->ct", self.scatter.products)
        return self._univariate_t2(self.estimate.T, squares, np.ones(len(squares)))

    def t2_of_leads(self, leads: np.ndarray) -> np.ndarray:
        """Return the T² (lead, time) of sums of channels with the weights (lead, channel)."""
        squares = np.einsum("tlc,lc->lt", leads @ self.scatter.products, leads)
        return self._univariate_t2(leads @ self.estimate.T, squares, (leads**2).sum(axis=1))

    def _univariate_t2(
        self, estimate: np.ndarray, squares: np.ndarray, sizes: np.ndarray
    ) -> np.ndarray:
        """Return the T² (lead, time) from estimates and sums of squares of the same shape.

        `sizes` holds each lead's sum of squared weights. The result is NaN where a lead is flat or
        the sample is not tested, and is never above the T² of all channels.
        """
        floor = 1e-3 * _NEGLIGIBLE * np.einsum("tcc->t", self.scatter.products) * sizes[:, None]
        tested = (squares > floor) & np.isfinite(self.t2)
        return np.minimum(self._gain * estimate**2 / np.where(tested, squares, np.nan), self.t2)

    def t2_of_sources(self, inverse: np.ndarray, sample: int) -> np.ndarray:
        """Return the T² of each source at one sample, of shape (source,).

        `inverse` is an inverse operator of shape (source, orientation, channel).
        """
        # The estimate and the sums of products lie within the basis, so `inverse` need not.
        products = np.tensordot(inverse, self.scatter.products[sample], 1) @ inverse.swapaxes(1, 2)
        eigenvalues, axes = np.linalg.eigh(products)
        current = np.einsum("so,sod->sd", inverse @ self.estimate[sample], axes)
        eigenvalues = np.where(eigenvalues > _NEGLIGIBLE * eigenvalues[:, -1:], eigenvalues, np.inf)
        return np.minimum(self._gain * (current**2 / eigenvalues).sum(axis=1), self.t2[sample])


def reference_free(basis: np.ndarray, electrodes: np.ndarray) -> np.ndarray:
    """Return the part of a basis (channel, rank) that does not depend on the reference.

    Its weights sum to zero over the channels in the mask `electrodes` (channel,).
    """
    sums = basis[electrodes].sum(axis=0, keepdims=True)
    return basis if (sums**2).sum() < _NEGLIGIBLE else basis @ null_space(sums)


@compiled()
def _centre(
    batch: np.ndarray, rows: np.ndarray, referenced: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """Centre the given `rows` of a batch (observation, channel, time) on their mean.

    It writes the deviations into `out`, of shape (time, row, channel), and returns the mean, of
    shape (time, channel). The channels in the mask `referenced` first lose their own average.
    """
    _, n_channels, n_samples = batch.shape
    mean, reference = np.zeros((n_samples, n_channels)), np.zeros(n_samples)
    electrodes = np.flatnonzero(referenced)
    for place, row in enumerate(rows):
        reference[:] = 0
        for electrode in electrodes:
            for sample in range(n_samples):
                reference[sample] += batch[row, electrode, sample]
        for sample in range(n_samples):
            shift = reference[sample] / max(1, electrodes.size)
            for channel in range(n_channels):
                own = shift if referenced[channel] else 0.0
                out[sample, place, channel] = batch[row, channel, sample] - own
    for sample in range(n_samples):
        for place in range(rows.size):
            for channel in range(n_channels):
                mean[sample, channel] += out[sample, place, channel]
        mean[sample] /= rows.size
        for place in range(rows.size):
            for channel in range(n_channels):
                out[sample, place, channel] -= mean[sample, channel]
    return mean
