"""Compare the size of the EEG between recordings and between subjects, to find one in another unit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from erpflow.core.errors import listing
from erpflow.io.channels.options import Units
from erpflow.io.channels.resolve import Channels
from erpflow.io.channels.sizes import ODD_SPREAD, ODD_STEP, sizes_of
from erpflow.io.channels.units import (
    as_mapping,
    assumed_volts,
    describe_ratio,
    is_for_file,
    typical_place,
    unit_name,
)
from erpflow.io.header import Header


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


def _is_odd(size: RecordingSize, usual: RecordingSize) -> bool:
    step, spread = size.step / usual.step, size.spread / usual.spread
    is_large = step > ODD_STEP and spread > ODD_SPREAD
    return is_large or (step < 1 / ODD_STEP and spread < 1 / ODD_SPREAD)


def odd_subject_warnings(
    name: str,
    header: Header,
    channels: Channels,
    rows: np.ndarray,
    factors: np.ndarray,
    only: Sequence[str] | None,
) -> list[str]:
    """Warn of subjects in one file who differ from its other subjects by about a unit's factor.

    If `only` is given, other subjects serve for comparison but cause no warning.
    """
    sizes = [
        recording_size(subject, replace(header, extras={"sizes": own}), channels, rows, factors)
        for subject, own in header.extras.get("subject_sizes", {}).items()
    ]
    place = typical_place(np.array([size.step for size in sizes]), np.ones(len(sizes), bool))
    if place is None:
        return []
    ratios = {
        f"subject {size.name}": size.step / sizes[place].step
        for size in sizes
        if _is_odd(size, sizes[place]) and (not only or size.name in only)
    }
    if not ratios:
        return []
    findings = listing((describe_ratio(*item) for item in ratios.items()), 100)
    corrections = (
        f"those of {subject} by {1e3 ** -round(np.log10(ratio) / 3):,.12f}".rstrip("0").rstrip(".")
        for subject, ratio in ratios.items()
    )
    return [
        f"{name}: Compared with the EEG of subject {sizes[place].name}, that of {findings}, so the "
        "unit is probably wrong. Bring the file's values to one unit (the sizes suggest multiplying "
        f"{listing(corrections, 100)}), or list the other subjects under the recipe's `subjects`."
    ]


def odd_recording_warnings(sizes: Sequence[RecordingSize], units: Units | None) -> list[str]:
    """Warn of recordings that differ from the others by about a unit's factor, such as 1,000."""
    steps = np.array([size.step for size in sizes])
    if (place := typical_place(steps, np.ones(len(sizes), bool))) is None:
        return []
    given = units if isinstance(units, dict) else {}
    settled = [key for key, own in given.items() if isinstance(own, dict) and "*" in own]
    findings, remedies, unexplained = [], {}, []
    for size in sizes:
        step = size.step / sizes[place].step
        if not _is_odd(size, sizes[place]) or any(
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
