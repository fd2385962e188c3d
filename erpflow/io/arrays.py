"""A recording whose format has to be read in one piece."""

from dataclasses import dataclass

import numpy as np

from erpflow.io.header import Header


@dataclass(frozen=True, eq=False)
class Loaded:
    """`samples` are in SI units: (channel, time), or (epoch, channel, time)."""

    described: Header
    samples: np.ndarray

    def header(self) -> Header:
        self.described.loads_whole = True
        return self.described

    def read(self, start: int, stop: int) -> np.ndarray:
        part = self.samples[start:stop] if self.samples.ndim == 3 else self.samples[:, start:stop]
        return np.array(part, dtype=float, order="C")
