"""Refuse to read a file whose EEG as a whole is far too large or too small for its unit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from erpflow.core.errors import ErpflowError
from erpflow.io.channels.names import name_channels
from erpflow.io.channels.resolve import Channels
from erpflow.io.channels.sizes import sizes_of
from erpflow.io.channels.units import (
    assumed_volts,
    file_to_name,
    likely_unit,
    unit_remedy,
    units_for_file,
)
from erpflow.io.header import Header, Origin
from erpflow.io.options import DataOptions
from erpflow.io.sources import FileOrigin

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
    """Return a call that refuses the file if its EEG is implausible, and otherwise None.

    The refusal waits until samples are read, so that such a file can still be inspected. Channels
    whose unit the user has stated are not judged.
    """
    if not isinstance(origin, FileOrigin):
        return None
    judged = channels.types == "eeg"
    if stated := units_for_file(options.units, name):
        naming = name_channels(header, options)
        judged &= ~np.any([naming.match(pattern) for pattern, _ in stated], axis=0)[rows]
    stored = sizes_of(header, 1 / assumed_volts(header)).spread[rows]
    judged &= np.isfinite(stored)
    if not judged.any():
        return None
    typical = float(np.median((stored * assumed_volts(header)[rows] * factors)[judged]))
    if PLAUSIBLE_MICROVOLTS[0] <= typical <= PLAUSIBLE_MICROVOLTS[1]:
        return None
    unit = likely_unit(float(np.median(stored[judged])))
    return Refusal(name, typical, unit_remedy(unit, file_to_name(options, name)))


@dataclass(frozen=True)
class Refusal:
    """The refusal of the file `name`, whose EEG varies by `typical` µV."""

    name: str
    typical: float
    option: str
    """The option that would give it a plausible size."""

    def __call__(self) -> None:
        raise ErpflowError(
            f"the EEG in {self.name} would vary by about {self.typical:.2g} µV, which is "
            "implausible.",
            "Its unit is probably mislabelled. State the unit of its numbers; their size suggests "
            f"{self.option}.",
        )
