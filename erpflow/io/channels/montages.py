"""Look up standard electrode names and positions in MNE's montages."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import mne
import numpy as np

from erpflow.core.errors import ErpflowError, suggest
from erpflow.core.names import OLD_TEN_TWENTY, bare_channel, electrode
from erpflow.io.channels.position_files import head_positions, read_positions
from erpflow.io.quiet import quietly

STANDARD = "colin27_1005"
# Caps numbered A1, B1, C1... share a few names with the 10-05 system by accident.
_LEAST_STANDARD_SHARE = 0.6


@cache
def builtin_positions(name: str) -> dict[str, np.ndarray]:
    """Return the position of each electrode of an MNE montage, in metres in the head frame."""
    known = mne.channels.get_builtin_montages()
    if (proper := name.replace("standard_", "colin27_")) not in known:
        raise ErpflowError(f"there is no montage {name!r}.", suggest(name, known))
    with quietly():
        return head_positions(mne.channels.make_standard_montage(proper))


def montage_positions(montage: str) -> dict[str, np.ndarray]:
    """Return the positions in a file, if `montage` is an absolute path, or in an MNE montage."""
    path = Path(montage)
    return read_positions(path) if path.is_absolute() else builtin_positions(montage)


@cache
def _standard_sites() -> dict[str, np.ndarray]:
    return {electrode(name): place for name, place in builtin_positions(STANDARD).items()}


def standard_position(name: str) -> np.ndarray:
    """Return the position of a 10-05 electrode, or three NaN for any other name."""
    return _standard_sites().get(electrode(name), np.full(3, np.nan))


def is_standard(name: str) -> bool:
    """Return whether this is the name of a 10-05 electrode, in any usual spelling."""
    return electrode(name) in _standard_sites()


def follows_standard(names: Sequence[str]) -> bool:
    """Return whether most of these names are those of 10-05 electrodes."""
    return sum(map(is_standard, names)) >= _LEAST_STANDARD_SHARE * max(len(names), 1)


def is_numbered(name: str) -> bool:
    """Return whether a name has the form of a numbered electrode, as `B12`, `E7` and `Ch 3` do."""
    return bool(re.fullmatch(r"(\d-)?([a-i]|eeg|ch|chan|channel)?[ _]?\d+", bare_channel(name)))


def is_landmark(name: str) -> bool:
    """Return whether a row of a file of positions is a fiducial and not an electrode."""
    return bool(re.fullmatch(r"nz|nas|nasion|lpa|rpa|fid.*", name.casefold()))


def biosemi_names(count: int) -> list[str]:
    """Return the names A1 to A32, B1 and so on, that BioSemi gives to so many channels."""
    return [f"{chr(ord('A') + i // 32)}{i % 32 + 1}" for i in range(count)]


def cap_advice(names: Sequence[str]) -> str:
    """Return a sentence that says which option places a cap with these channel names."""
    present = {name.upper() for name in names if is_numbered(name)}
    size = len(present)
    if size not in (16, 32, 64, 128, 160, 256) or present != set(biosemi_names(size)):
        return (
            "Give `montage` under `data` the name of your cap or a file of its positions, or give "
            "the channels their 10-05 names with `rename`."
        )
    if size > 64:
        return f"If it is BioSemi's usual cap, write `montage: biosemi{size}` under `data`."
    return (
        f"If it is BioSemi's cap of {size} channels, write `rename: biosemi{size}` under "
        "`data`, with no `montage`."
    )


def standard_names(names: Sequence[str], types: Sequence[str]) -> list[str]:
    """Return the names in the spelling of the 10-05 system, if the cap follows that system.

    Otherwise the names are returned unchanged.
    """
    spelling = {name.casefold(): name for name in builtin_positions(STANDARD)}
    eeg = [name for name, kind in zip(names, types, strict=True) if kind == "eeg"]
    bare = Counter(bare_channel(name) for name in eeg)
    if sum(name in spelling for name in bare) < _LEAST_STANDARD_SHARE * len(eeg):
        return list(names)
    new = {}
    for name in eeg:
        key = bare_channel(name)
        modern = OLD_TEN_TWENTY.get(key, key)
        if key in spelling and bare[key] == 1:
            new[name] = spelling[key if modern in bare else modern]
    return [new.get(name, name) for name in names]
