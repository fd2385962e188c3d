"""Compare the size of the EEG between the recordings of a study, to find one in another unit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from erpflow.core.errors import listing
from erpflow.io.channels.options import Units
from erpflow.io.channels.resolve import Channels
from erpflow.io.channels.sizes import sizes_of
from erpflow.io.channels.units import (
    as_mapping,
    assumed_volts,
    describe_ratio,
    is_for_file,
    typical_place,
    unit_name,
)
from erpflow.io.header import Header

# People, amplifiers, rates and filters make recordings differ, but not by these factors.
_ODD_STEP, _ODD_SPREAD = 100.0, 10.0


class RecordingSize(NamedTuple):
    """The size of a recording's median EEG channel in µV, which is NaN if it is unknown."""

    name: str
    step: float
    spread: float
    volts: float
    """The volts per stored number with which it is read."""


def recording_size(
    name: str, header: Header, channels: Channels, rows: np.ndarray, factors: np.ndarray
) -> RecordingSize:
    """Measure the `channels` at these `rows` of a file, which `factors` convert to µV."""
    sizes = sizes_of(header, np.ones(len(header.names)))
    steps, spreads = (size[rows] * np.abs(factors) for size in (sizes.step, sizes.spread))
    judged = (channels.types == "eeg") & ~channels.bad & np.isfinite(steps)
    if not judged.any():
        return RecordingSize(name, np.nan, np.nan, np.nan)
    volts = 1e-6 * assumed_volts(header)[rows] * factors
    return RecordingSize(name, *(float(np.median(v[judged])) for v in (steps, spreads, volts)))


def odd_recording_warnings(sizes: Sequence[RecordingSize], units: Units | None) -> list[str]:
    """Warn of recordings that differ from the others by about a unit's factor, such as 1,000."""
    steps = np.array([size.step for size in sizes])
    if (place := typical_place(steps, np.ones(len(sizes), bool))) is None:
        return []
    given = units if isinstance(units, dict) else {}
    settled = [key for key, own in given.items() if isinstance(own, dict) and "*" in own]
    findings, remedies, unexplained = [], {}, []
    for size in sizes:
        step, spread = size.step / sizes[place].step, size.spread / sizes[place].spread
        is_large = step > _ODD_STEP and spread > _ODD_SPREAD
        is_small = step < 1 / _ODD_STEP and spread < 1 / _ODD_SPREAD
        if not (is_large or is_small) or any(
            "*" not in key and is_for_file(key, size.name) for key in settled
        ):
            continue
        findings.append(describe_ratio(size.name, step))
        if unit := unit_name(size.volts / 1e3 ** round(np.log10(step) / 3)):
            remedies[size.name] = as_mapping({"*": unit})
        else:
            unexplained.append(size.name)
    if not findings:
        return []
    text = (
        f"Compared with the EEG of {sizes[place].name}, that of {listing(findings)}, so the unit is "
        "probably wrong."
    )
    if remedies:
        text += f" To correct it, write `units: {as_mapping(remedies)}` under `data`."
    if unexplained:
        text += (
            f" No usual unit explains the size of {listing(unexplained)}: export it again, or list "
            "the other subjects under the recipe's `subjects`."
        )
    return [text]
