"""Describe complex Morlet wavelets (Tallon-Baudry et al., 1997) and their resolution (Cohen, 2019).

A wavelet is a complex sine wave under a Gaussian, whose standard deviation (SD) in time is
cycles / (2π frequency).
"""

from dataclasses import dataclass

import numpy as np

EDGE_SDS = 3.0
"""A sample is valid if it is this many SDs from both ends of the epoch. Then 99.7% of the Gaussian
lies on the data.
"""
_LENGTH_SDS = 5.0
_FWHM_PER_SD = 2 * np.sqrt(2 * np.log(2))


@dataclass(frozen=True)
class Wavelets:
    """This class holds a family of wavelets. All its arrays have the shape (frequency,)."""

    frequencies: np.ndarray
    """These are the centre frequencies in Hz."""
    cycles: np.ndarray
    rate: float
    """This is the sampling rate in Hz."""

    @property
    def sd(self) -> np.ndarray:
        """Return the SD of each Gaussian in seconds."""
        return self.cycles / (2 * np.pi * self.frequencies)

    @property
    def fwhm_time(self) -> np.ndarray:
        """Return the full width at half the maximum amplitude, in seconds."""
        return _FWHM_PER_SD * self.sd

    @property
    def fwhm_frequency(self) -> np.ndarray:
        """Return the full width at half the maximum amplitude, in Hz."""
        return _FWHM_PER_SD * self.frequencies / self.cycles

    @property
    def edge(self) -> np.ndarray:
        """Return the number of samples at each end of an epoch that are not valid."""
        return np.ceil(EDGE_SDS * self.sd * self.rate - 1e-9).astype(int)

    @property
    def reach(self) -> np.ndarray:
        """Return the number of samples that each wavelet has on either side of its centre."""
        return np.ceil(_LENGTH_SDS * self.sd * self.rate).astype(int) - 1

    def samples(self, index: int) -> np.ndarray:
        """Return one wavelet, of shape (2 reach + 1,). Its mean is zero, and its energy is 2."""
        times = np.arange(-self.reach[index], self.reach[index] + 1) / self.rate
        wave = np.exp(2j * np.pi * self.frequencies[index] * times)
        wave -= np.exp(-(self.cycles[index] ** 2) / 2)
        wave *= np.exp(-((times / self.sd[index]) ** 2) / 2)
        return wave * np.sqrt(2 / np.sum(abs(wave) ** 2))

    def gains(self, length: int) -> np.ndarray:
        """Return the wavelets' Fourier transforms of this length, of shape (frequency, length).

        They are real, because a wavelet that is reversed in time is its own conjugate.
        """
        wrapped = np.zeros((self.frequencies.size, length), complex)
        for index, reach in enumerate(self.reach):
            np.add.at(wrapped[index], np.arange(-reach, reach + 1) % length, self.samples(index))
        return np.ascontiguousarray(np.fft.fft(wrapped).real)
