"""Look up standard electrode names and positions in MNE's montages."""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import mne
import numpy as np

from erpflow.core.errors import ErpflowError, listing, suggest
from erpflow.core.names import OLD_TEN_TWENTY, bare_channel, electrode
from erpflow.io.position_files import head_positions, read_positions, rotate_about_vertical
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


def _custom_positions(path: Path, notes: list[str]) -> dict[str, np.ndarray]:
    """Read a file of positions and, if its names are standard, rotate it to face forward."""
    found = read_positions(path)
    places, standard = np.array(list(found.values())), builtin_positions(STANDARD)
    usual = {electrode(name): place for name, place in standard.items()}
    known = np.array([usual.get(electrode(name), [np.nan] * 3) for name in found])
    if np.isfinite(known[:, 0]).mean() >= _LEAST_STANDARD_SHARE:
        quarters = max(
            range(4),
            key=lambda q: np.nansum(rotate_about_vertical(places, q)[:, :2] * known[:, :2]),
        )
        if quarters:
            places = rotate_about_vertical(places, quarters)
            notes.append(
                f"The positions in {path.name} were turned by {90 * quarters}° to face forward."
            )
    return dict(zip(found, places, strict=True))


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


def find_positions(
    names: Sequence[str],
    types: Sequence[str],
    recorded: np.ndarray,
    montage: str | None,
    notes: list[str],
) -> np.ndarray:
    """Return the channel positions, of shape (channel, 3), with NaN where they are unknown.

    EEG channels take their positions from `montage` if it is given. Otherwise they keep the
    `recorded` positions or, if there are none, take the standard positions for their names.
    """
    eeg = np.flatnonzero(np.array(types) == "eeg")
    if not eeg.size or (montage is None and np.isfinite(recorded[eeg]).any()):
        return recorded
    is_file = montage is not None and Path(montage).is_absolute()
    table = (
        _custom_positions(Path(str(montage)), notes)
        if is_file
        else builtin_positions(montage or STANDARD)
    )
    by_name = {electrode(name): place for name, place in table.items()}
    placed = {
        i: table.get(names[i], by_name[electrode(names[i])])
        for i in eeg.tolist()
        if electrode(names[i]) in by_name
    }
    if montage and not placed:
        raise ErpflowError(
            f"the montage {montage!r} has none of the channels {listing(names, 6)}.",
            f"Choose the montage of your cap; this one has {listing(table, 6)}.",
        )
    if montage is None:
        if len(placed) < _LEAST_STANDARD_SHARE * eeg.size:
            return recorded
        notes.append("The files give no electrode positions; those of the 10-05 system were used.")
    positions = recorded.copy()
    positions[eeg] = np.nan
    positions[list(placed)] = list(placed.values())
    return positions
