"""The reference-free T² at each sample, and its union-intersection tests (Carbonell et al. 2004).

All statistics are on the classical scale, the trials less one times the paper's. The generalised
average reference gives the T² of any full set of channel differences, which is what is computed:
the average is removed, and so is every other direction in which the data does not vary.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit
from scipy.linalg import lapack

from erpflow.methods.random_fields import Region, resels_of

_NEGLIGIBLE = 1e-10  # of the largest variance; single precision leaves about 1e-14
_PROBES = 16
_ROUGHER = 1.2  # up to which the paper's resels keep the error within a fifth of alpha


class Scatter:
    """Groups' means and their pooled sums of products, added up from batches of observations."""

    def __init__(self, n_groups: int, n_channels: int, n_samples: int, referenced: bool) -> None:
        self.referenced = referenced
        self.n = np.zeros(n_groups, int)
        self.means = np.zeros((n_groups, n_samples, n_channels))
        self.products = np.zeros((n_samples, n_channels, n_channels))
        self.lagged = np.zeros((n_samples - 1, n_channels))
        """Each channel's products with itself at the next sample."""
        self.probed = np.arange(0, n_samples - 1, -(-n_samples // _PROBES))
        self.changes = np.zeros((self.probed.size, n_channels, n_channels))
        """The products of the steps from some samples to the next."""

    def add(self, batch: np.ndarray, rows: np.ndarray, group: int) -> None:
        """These rows of (observation, channel, time)."""
        before, n = self.n[group], rows.size
        centred = np.empty((batch.shape[2], n + 1, batch.shape[1]))
        step = _centre(batch, rows, self.referenced, centred) - self.means[group]
        centred[:, n] = step * np.sqrt(before * n / (before + n))  # Chan's update, as one more row
        for products, sample in zip(self.products, centred, strict=True):
            products += sample.T @ sample
        self.lagged += np.einsum("toc,toc->tc", centred[1:], centred[:-1])
        for changes, first in zip(self.changes, self.probed, strict=True):
            change = centred[first + 1] - centred[first]
            changes += change.T @ change
        self.means[group] += step * (n / (before + n))
        self.n[group] += n

    @property
    def complete(self) -> np.ndarray:
        """The samples that miss no value."""
        return np.isfinite(self.means.sum(axis=(0, 2)))

    def varying(self) -> np.ndarray:
        """(channel, rank): the directions in which the observations vary."""
        return _axes(self.products.sum(axis=0, where=self.complete[:, None, None]))

    def leading(self) -> np.ndarray:
        """(channel, component), strongest first, of the sums of products that the null hypothesis
        leaves as they are: about zero, or about the common mean (Läuter's method).
        """
        means = self.means[:, self.complete]
        if self.n.size > 1:
            means = means - np.tensordot(self.n / self.n.sum(), means, 1)
        between = np.einsum("g,gtc,gtd->cd", self.n, means, means, optimize=True)
        return _axes(self.products.sum(axis=0, where=self.complete[:, None, None]) + between)


def _axes(products: np.ndarray) -> np.ndarray:
    strengths, axes = np.linalg.eigh(products)
    return axes[:, strengths > _NEGLIGIBLE * strengths[-1]][:, ::-1]


@dataclass(frozen=True, eq=False)
class Field:
    """A contrast of groups' means, within the directions of `basis`, (channel, rank)."""

    scatter: Scatter
    weights: np.ndarray
    basis: np.ndarray

    @property
    def df(self) -> int:
        return int(self.scatter.n.sum()) - self.weights.size

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    @cached_property
    def estimate(self) -> np.ndarray:
        """(time, channel)"""
        return np.tensordot(self.weights, self.scatter.means, 1) @ self.basis @ self.basis.T

    @property
    def _gain(self) -> float:
        """From the sums of products to the inverse of the estimate's covariance."""
        return self.df / float((self.weights**2 / self.scatter.n).sum())

    def covariance(self, sample: int) -> np.ndarray:
        """Of the estimate, in the basis."""
        return self.basis.T @ self.scatter.products[sample] @ self.basis / self._gain

    @cached_property
    def t2(self) -> np.ndarray:
        """(time); NaN where a value is missing, or where the covariance has a lower rank."""
        products, complete = self.scatter.products, self.scatter.complete
        usual = np.einsum("tcc->t", products)[complete].mean() / self.rank
        # Variance in the other directions makes the matrix regular, and changes nothing.
        padding = usual * (np.eye(len(self.basis)) - self.basis @ self.basis.T)
        t2 = np.full(len(products), np.nan)
        for sample in np.flatnonzero(complete):
            root, failed = lapack.dpotrf(
                (products[sample] + padding).T, lower=True, overwrite_a=True
            )
            if not failed and root.diagonal().min() ** 2 > 1e-3 * _NEGLIGIBLE * usual:
                whitened = lapack.dtrtrs(root, self.estimate[sample], lower=True)[0]
                t2[sample] = self._gain * whitened @ whitened
        return t2

    @cached_property
    def _steps(self) -> np.ndarray:
        return np.isfinite(self.t2[1:] + self.t2[:-1])

    @cached_property
    def resels(self) -> float:
        """The paper's, as a mean over the channels that vary."""
        squares = np.einsum("tcc->tc", self.scatter.products)
        usual = squares[np.isfinite(self.t2)].mean(axis=0)
        varying = usual > _NEGLIGIBLE * usual.max()
        spread, lagged = np.sqrt(squares[:, varying]), self.scatter.lagged[self._steps][:, varying]
        return float(resels_of(lagged / (spread[1:] * spread[:-1])[self._steps]).sum(axis=0).mean())

    @cached_property
    def region(self) -> Region:
        """T² weighs weak directions as much as strong ones. Where those are rougher, as sensor
        noise is beside brain rhythms, the channels' resels are too few, and the components' serve.
        """
        scatter, n_tested, n_steps = (
            self.scatter,
            int(np.isfinite(self.t2).sum()),
            int(self._steps.sum()),
        )
        usable, resels = self._steps[scatter.probed], self.resels
        if usable.any():
            both = sum(
                scatter.products[t] + scatter.products[t + 1] for t in scatter.probed[usable]
            )
            strengths, axes = np.linalg.eigh(self.basis.T @ both @ self.basis)
            axes = self.basis @ axes
            changes = (scatter.changes[usable].sum(axis=0) @ axes * axes).sum(axis=0)
            own = n_steps * float(resels_of(1 - changes / strengths).mean())
            resels = own if own > _ROUGHER * resels else resels
        return Region(n_tested, n_tested - n_steps, resels)

    def t2_of_channels(self) -> np.ndarray:
        """(channel, time)"""
        squares = np.einsum("tcc->ct", self.scatter.products)
        return self._ratio(self.estimate.T, squares, np.ones(len(squares)))

    def t2_of_leads(self, leads: np.ndarray) -> np.ndarray:
        """(lead, time), for weights (lead, channel)."""
        squares = np.einsum("tlc,lc->lt", leads @ self.scatter.products, leads)
        return self._ratio(leads @ self.estimate.T, squares, (leads**2).sum(axis=1))

    def _ratio(self, estimate: np.ndarray, squares: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        floor = 1e-3 * _NEGLIGIBLE * np.einsum("tcc->t", self.scatter.products) * sizes[:, None]
        tested = (squares > floor) & np.isfinite(self.t2)
        return np.minimum(self._gain * estimate**2 / np.where(tested, squares, np.nan), self.t2)

    def t2_of_sources(self, inverse: np.ndarray, sample: int) -> np.ndarray:
        """For an operator (source, orientation, channel)."""
        inverse = inverse @ (self.basis @ self.basis.T)
        products = (inverse @ self.scatter.products[sample]) @ inverse.swapaxes(1, 2)
        strengths, axes = np.linalg.eigh(products)
        current = np.einsum("so,sod->sd", inverse @ self.estimate[sample], axes)
        strengths = np.where(strengths > _NEGLIGIBLE * strengths[:, -1:], strengths, np.inf)
        return np.minimum(self._gain * (current**2 / strengths).sum(axis=1), self.t2[sample])


@njit(cache=True, nogil=True)
def _centre(batch: np.ndarray, rows: np.ndarray, referenced: bool, out: np.ndarray) -> np.ndarray:
    """Fills `out`, (time, row, channel), with deviations from the rows' mean, which it returns."""
    _, n_channels, n_samples = batch.shape
    mean, reference = np.zeros((n_samples, n_channels)), np.zeros(n_samples)
    for place, row in enumerate(rows):
        reference[:] = 0
        for channel in range(n_channels if referenced else 0):
            for sample in range(n_samples):
                reference[sample] += batch[row, channel, sample]
        for sample in range(n_samples):
            shift = reference[sample] / n_channels
            for channel in range(n_channels):
                out[sample, place, channel] = batch[row, channel, sample] - shift
    for sample in range(n_samples):
        for place in range(rows.size):
            for channel in range(n_channels):
                mean[sample, channel] += out[sample, place, channel]
        mean[sample] /= rows.size
        for place in range(rows.size):
            for channel in range(n_channels):
                out[sample, place, channel] -= mean[sample, channel]
    return mean
