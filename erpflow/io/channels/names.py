"""Decide the name and the type of each channel, and find channels by old or new names."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from erpflow.core.errors import errors_at_option
from erpflow.core.names import matches
from erpflow.io.channels.montages import is_standard, standard_names
from erpflow.io.channels.renaming import name_pairs, rename_by_order, rename_by_pairs
from erpflow.io.channels.sensor_types import guess_type
from erpflow.io.header import Header
from erpflow.io.options import DataOptions


@dataclass(frozen=True)
class Naming:
    """The names and types of all the channels of a file, in the file's order."""

    in_file: list[str]
    """The names as the file has them."""
    given: list[str]
    """The names after `rename`."""
    names: list[str]
    """The final names, in the spelling of the 10-05 system if the cap follows it."""
    types: list[str]
    """The final types."""
    guessed: dict[str, str]
    """The types that differ from the file's by erpflow's own guess, by final name."""
    montage: str | None
    """The montage that the names were taken from, if any."""

    def match(self, pattern: str) -> np.ndarray:
        """Return which channels an option means. Old names count only if no new name matches."""
        found = match_channels(pattern, self.given, self.names)
        return found if found.any() else match_channels(pattern, self.in_file)


def match_channels(pattern: str, *spellings: Sequence[str]) -> np.ndarray:
    """Return whether each channel matches a name or pattern, ignoring case.

    Each item of `spellings` lists all the channels, and a match in any of these lists counts.
    """
    hits = [[matches(pattern.casefold(), n.casefold()) for n in names] for names in spellings]
    return np.any(hits, axis=0)


def guess_types(header: Header, renamed: Sequence[str] | None = None) -> list[str]:
    """Return the channel types, corrected where a name or unit shows that a channel is not EEG.

    A new name in `renamed` decides if it tells the type, and otherwise the file's name does.
    """
    units = header.stated_units or [""] * len(header.names)
    types = list(header.types)
    for i, (old, new) in enumerate(zip(header.names, renamed or header.names, strict=True)):
        if types[i] == "eeg":
            types[i] = guess_type(new, units[i])
            if types[i] == "eeg" and new != old and not is_standard(new):
                types[i] = guess_type(old, units[i])
        elif new != old and types[i] in ("eog", "ecg", "emg", "misc"):
            by_name = guess_type(new)
            if by_name in ("eog", "ecg", "emg") or (is_standard(new) and not is_standard(old)):
                types[i] = by_name
    return types


def name_channels(header: Header, options: DataOptions) -> Naming:
    """Apply `rename` and `channel_types` to the channels of a recording."""
    with errors_at_option("rename"):
        pairs = name_pairs(options.rename)
        montage = str(options.rename) if pairs is None else None
        if pairs is None:
            given = _names_from_montage(header, str(montage), options)
        else:
            given = rename_by_pairs(header.names, pairs)
    types = guess_types(header, given)
    names = standard_names(given, types)
    guessed = {n: new for n, new, old in zip(names, types, header.types, strict=True) if new != old}
    naming = Naming(header.names, given, names, types, guessed, montage)
    for pattern, kind in options.channel_types.items():
        for i in np.flatnonzero(naming.match(pattern)).tolist():
            types[i] = kind
            guessed.pop(names[i], None)
    return naming


def _names_from_montage(header: Header, montage: str, options: DataOptions) -> list[str]:
    eeg = [i for i, kind in enumerate(guess_types(header)) if kind == "eeg"]
    others = [pattern for pattern, kind in options.channel_types.items() if kind != "eeg"]
    spare = np.zeros(len(header.names), bool)
    for pattern in (*others, *(options.exclude or ())):
        spare |= match_channels(pattern, header.names)
    return rename_by_order(header.names, eeg, np.flatnonzero(spare).tolist(), montage)
