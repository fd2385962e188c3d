"""Convolve trials with wavelets, a few at a time, and keep only their power or their sums.

Trials have the shape (trial, channel, sample). The convolution is a product of Fourier transforms.
To keep every n-th sample, the n parts of that product are added up before the inverse transform,
which is then n times shorter and gives exactly those samples.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from erpflow.analyses.time_frequency.maths.flat import without_mean
from erpflow.analyses.time_frequency.maths.wavelets import Wavelets
from erpflow.methods.compiling import compiled

Summed = Literal["total", "induced", "itc"]
_N_SUMS = {"total": 1, "itc": 2, "induced": 3}
_BATCH_VALUES = 2**15  # The coefficients of one batch stay in the processor's cache.


@dataclass(frozen=True)
class Transform:
    """This class holds the wavelet transform of epochs of one length."""

    wavelets: Wavelets
    n_samples: int
    step: int = 1
    """One in this many samples is kept."""
    first: int = 0
    """This is the first sample that is kept. It is less than `step`."""

    @property
    def kept(self) -> np.ndarray:
        """Return the indices of the samples that are kept, of shape (time,)."""
        return np.arange(self.first, self.n_samples, self.step)

    @property
    def valid(self) -> np.ndarray:
        """Return the mask (frequency, time) of the kept samples that no edge reaches."""
        edge = self.wavelets.edge[:, None]
        return (self.kept >= edge) & (self.kept < self.n_samples - edge)

    def power(self, trials: np.ndarray) -> np.ndarray:
        """Return each trial's power (trial, channel, frequency, time), which is NaN in the edges."""
        valid = self.valid
        power = np.empty((trials.shape[0] * trials.shape[1], *valid.shape))
        for _, rows, frequency, values in self._batches(trials.reshape(-1, 1, self.n_samples)):
            _write_power(values, power[rows], frequency)
        np.copyto(power, np.nan, where=~valid)
        return power.reshape(*trials.shape[:2], *valid.shape)

    def sums(self, trials: np.ndarray, rows: np.ndarray, kind: Summed) -> np.ndarray:
        """Return what `from_sums` needs of the trials `rows`, as (channel, frequency, sum, time).

        The sums of separate sets of trials may be added.
        """
        add = {"total": _add_power, "induced": _add_power_and_values, "itc": _add_phases}[kind]
        sums = np.zeros((trials.shape[1], len(self.valid), _N_SUMS[kind], self.kept.size))
        for channel, _, frequency, values in self._batches(trials, rows):
            add(values, sums[channel, frequency])
        return sums

    def from_sums(self, sums: np.ndarray, n: int, kind: Summed) -> np.ndarray:
        """Return the power or the coherence of `n` trials, of shape (channel, frequency, time)."""
        if n < (1 if kind == "total" else 2):
            return np.full(sums[:, :, 0].shape, np.nan)
        if kind == "total":
            values = sums[:, :, 0] / n
        elif kind == "itc":
            values = np.hypot(sums[:, :, 0], sums[:, :, 1]) / n
        else:
            # This is a variance. With the divisor n, it would be lower where there are few trials.
            squares = sums[:, :, 0] - (sums[:, :, 1] ** 2 + sums[:, :, 2] ** 2) / n
            values = np.where(squares < 1e-12 * sums[:, :, 0], 0, squares) / (n - 1)
        np.copyto(values, np.nan, where=~self.valid)
        return values

    def _batches(
        self, trials: np.ndarray, rows: np.ndarray | None = None
    ) -> Iterator[tuple[int, slice, int, np.ndarray]]:
        """Yield a channel, a slice of `rows`, a frequency and their coefficients (trial, time).

        The coefficients go on beyond the last kept sample. The next batch overwrites them.
        """
        from scipy import fft

        rows = np.arange(len(trials)) if rows is None else rows
        # With this much padding, no valid sample sees the other end of the epoch.
        least = self.n_samples + max(int((self.wavelets.reach - self.wavelets.edge).max()), 0)
        short = fft.next_fast_len(-(-least // self.step), real=True)
        gains = self.wavelets.gains(length := short * self.step) / length
        size = max(4, _BATCH_VALUES // length // 4 * 4)
        places = (np.arange(self.n_samples) - self.first) % length
        padded, products = np.zeros((size, length)), np.empty((size, short), complex)
        for channel in range(trials.shape[1]):
            for start in range(0, rows.size, size):
                batch = trials[rows[start : start + size], channel].astype(float, copy=False)
                # An offset would be a step at the ends. A flat channel becomes exactly zero.
                padded[: len(batch), places] = without_mean(batch)
                spectra, product = fft.fft(padded[: len(batch)]), products[: len(batch)]
                for frequency, gain in enumerate(gains):
                    _multiply(spectra, gain, product)
                    values = fft.ifft(product, norm="forward", overwrite_x=True)
                    yield channel, slice(start, start + size), frequency, values


@compiled()
def _multiply(spectra: np.ndarray, gain: np.ndarray, product: np.ndarray) -> None:
    """Fill `product` (trial, short) with the sum of the parts of `spectra` times `gain`."""
    short = product.shape[1]
    for trial in range(len(spectra)):
        row, out = spectra[trial], product[trial]
        for i in range(short):
            out[i] = complex(row[i].real * gain[i], row[i].imag * gain[i])
        for start in range(short, gain.size, short):
            part, factor = row[start : start + short], gain[start : start + short]
            for i in range(short):
                out[i] += complex(part[i].real * factor[i], part[i].imag * factor[i])


@compiled()
def _write_power(values: np.ndarray, power: np.ndarray, frequency: int) -> None:
    for trial in range(len(values)):
        row, out = values[trial], power[trial, frequency]
        for i in range(out.size):
            out[i] = row[i].real ** 2 + row[i].imag ** 2


@compiled()
def _add_power(values: np.ndarray, sums: np.ndarray) -> None:
    power = sums[0]
    for trial in range(len(values)):
        row = values[trial]
        for i in range(power.size):
            power[i] += row[i].real ** 2 + row[i].imag ** 2


@compiled()
def _add_power_and_values(values: np.ndarray, sums: np.ndarray) -> None:
    power, real, imaginary = sums[0], sums[1], sums[2]
    for trial in range(len(values)):
        row = values[trial]
        for i in range(power.size):
            power[i] += row[i].real ** 2 + row[i].imag ** 2
            real[i] += row[i].real
            imaginary[i] += row[i].imag


@compiled(error_model="numpy")
def _add_phases(values: np.ndarray, sums: np.ndarray) -> None:
    """Add the coefficients with a length of 1. A flat trial has no phase, and gives NaN."""
    real, imaginary = sums[0], sums[1]
    for trial in range(len(values)):
        row = values[trial]
        for i in range(real.size):
            inverse = 1.0 / np.sqrt(row[i].real ** 2 + row[i].imag ** 2)
            real[i] += row[i].real * inverse
            imaginary[i] += row[i].imag * inverse
