"""Hold the samples of a recording whose format has to be read in one piece."""

from dataclasses import dataclass

import numpy as np

from erpflow.io.header import Header


@dataclass(frozen=True, eq=False)
class LoadedRecording:
    """A recording whose samples are all in memory."""

    description: Header
    """The description of the recording."""
    samples: np.ndarray
    """The samples in SI units, of shape (channel, time) or (epoch, channel, time)."""

    def header(self) -> Header:
        """Return the header, marked to say that the file is read in one piece."""
        self.description.loads_whole = True
        return self.description

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return a copy of the epochs, or of the continuous samples, from `start` up to `stop`."""
        part = self.samples[start:stop] if self.samples.ndim == 3 else self.samples[:, start:stop]
        return np.array(part, dtype=float, order="C")
