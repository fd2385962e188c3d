"""Check that the size of the signals fits their unit."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from dask.base import tokenize

from erpflow.core.errors import ErpflowError
from erpflow.io.channels import Channels
from erpflow.io.header import Header, Origin
from erpflow.io.options import DataOptions
from erpflow.io.sources import FileOrigin, Source

PLAUSIBLE_MICROVOLTS = (1e-3, 1e5)


def amplitude_guard(
    name: str,
    header: Header,
    origin: Origin,
    channels: Channels,
    rows: np.ndarray,
    factors: np.ndarray,
    options: DataOptions,
    warnings: list[str],
) -> Callable[[], None] | None:
    """Return the check to run before samples are read, or None if there is nothing to check."""
    eeg = channels.types == "eeg"
    if not isinstance(origin, FileOrigin) or options.units or not eeg.any():
        return None
    length = min(header.n_samples, 2048) if header.kind == "continuous" else 1
    probe = Source(origin, rows[eeg], factors[eeg])
    return AmplitudeGuard(name, tokenize(origin.identity, rows, factors), probe, length)


@dataclass(frozen=True)
class AmplitudeGuard:
    """A check that refuses a file whose EEG is far too large or too small to be in µV.

    It reads the first `length` samples or epochs of `source`. Its message calls the file `name`,
    and `identity` lets a check that has passed be remembered.
    """

    name: str
    identity: str
    source: Source = field(compare=False)
    length: int

    def __call__(self) -> None:
        _check_amplitude(self)


@lru_cache(maxsize=64)
def _check_amplitude(guard: AmplitudeGuard) -> None:
    spread = guard.source.read(0, guard.length).std(axis=-1)
    spread = spread[spread > 0]
    low, high = PLAUSIBLE_MICROVOLTS
    if spread.size and not low <= (typical := np.median(spread)) <= high:
        raise ErpflowError(
            f"the EEG in {guard.name} would vary by about {typical:.2g} µV, which is implausible.",
            "Its unit is probably mislabelled. State the unit of its numbers under `data`, as "
            f"`units: {'V' if typical < low else 'uV'}` for example.",
        )
