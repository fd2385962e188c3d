"""The windowed, tapered and reduced Fourier representation (Bostanov 2015, eqs. 22-31)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Fourier:
    """Of epochs of `n_samples`. Frequencies are in hertz and the fades in seconds."""

    n_samples: int
    rate: float
    cutoff: float
    fade_in: float
    fade_out: float

    @property
    def duration(self) -> float:
        return self.n_samples / self.rate

    @cached_property
    def _cycles(self) -> np.ndarray:
        """In an epoch, for each coefficient: 0, 1, 1, 2, 2, ... up to twice the cutoff."""
        most = min(int(2 * self.cutoff * self.duration + 1e-9), (self.n_samples - 1) // 2)
        return np.arange(1, 2 * most + 2) // 2

    @cached_property
    def basis(self) -> np.ndarray:
        """(sample, coefficient), orthonormal. Its transpose leads back to time (eq. 26)."""
        angles = 2 * np.pi * np.outer(np.arange(self.n_samples), self._cycles) / self.n_samples
        waves = np.where(
            np.arange(self._cycles.size) % 2 == (self._cycles > 0), np.cos(angles), np.sin(angles)
        )
        return waves / np.linalg.norm(waves, axis=0)

    @cached_property
    def forward(self) -> np.ndarray:
        """(sample, coefficient): window, transform, and taper over the last octave (eq. 29)."""
        times = np.arange(self.n_samples) / self.rate
        window = np.ones(self.n_samples)
        for since_edge, fade in ((times, self.fade_in), (self.duration - times, self.fade_out)):
            if fade:
                window *= (1 - np.cos(np.pi * np.minimum(since_edge / fade, 1))) / 2
        taper = np.clip(2 - self._cycles / self.duration / self.cutoff, 0, 1)
        return window[:, None] * self.basis * taper
