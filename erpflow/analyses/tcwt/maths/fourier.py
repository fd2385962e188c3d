"""Represent epochs by windowed and tapered Fourier coefficients (Bostanov 2015, eqs. 22-31)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Fourier:
    """This is the transform between epochs and their reduced Fourier coefficients."""

    n_samples: int
    """An epoch has this many samples."""
    rate: float
    """This is the sampling rate in hertz."""
    cutoff: float
    """The gain is 1 up to this frequency in hertz, and falls to 0 at twice this frequency."""
    fade_in: float
    """The window rises over this many seconds at the start of the epoch."""
    fade_out: float
    """The window falls over this many seconds at the end of the epoch."""

    @property
    def duration(self) -> float:
        """Return the length of an epoch in seconds."""
        return self.n_samples / self.rate

    @cached_property
    def _cycles(self) -> np.ndarray:
        """Return each coefficient's cycles per epoch: 0, 1, 1, 2, 2, ... up to twice the cutoff."""
        max_cycles = min(int(2 * self.cutoff * self.duration + 1e-9), (self.n_samples - 1) // 2)
        return np.arange(1, 2 * max_cycles + 2) // 2

    @cached_property
    def basis(self) -> np.ndarray:
        """Return the orthonormal sines and cosines, of shape (sample, coefficient).

        The transpose turns coefficients back into samples (eq. 26).
        """
        angles = 2 * np.pi * np.outer(np.arange(self.n_samples), self._cycles) / self.n_samples
        is_cosine = (self._cycles == 0) | (np.arange(self._cycles.size) % 2 == 1)
        waves = np.where(is_cosine, np.cos(angles), np.sin(angles))
        return waves / np.linalg.norm(waves, axis=0)

    @cached_property
    def forward(self) -> np.ndarray:
        """Return the matrix (sample, coefficient) that turns samples into coefficients (eq. 29).

        It applies the window, the Fourier transform, and the taper over the last octave.
        """
        times = np.arange(self.n_samples) / self.rate
        window = np.ones(self.n_samples)
        for since_edge, fade in ((times, self.fade_in), (self.duration - times, self.fade_out)):
            if fade:
                window *= (1 - np.cos(np.pi * np.minimum(since_edge / fade, 1))) / 2
        taper = np.clip(2 - self._cycles / self.duration / self.cutoff, 0, 1)
        return window[:, None] * self.basis * taper
