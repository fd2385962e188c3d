"""Find channels and labels by the names that people give them."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from erpflow.core.errors import ErpflowError, suggest

OLD_TEN_TWENTY = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_DECORATION = re.compile(r"^eeg[ _:.-]*(?=[a-z])|[ _-]+(ref|le|avg|av|car)$|\.+$")


def bare_channel(name: str) -> str:
    """Return a channel's name in lower case and without what recording systems add to it.

    An `EEG` prefix, a suffix that names the reference, and trailing dots are removed.
    """
    return _DECORATION.sub("", name.strip().casefold())


def electrode(name: str) -> str:
    """Return the name as `bare_channel` does, with old 10-20 names replaced (T3 becomes t7)."""
    bare = bare_channel(name)
    return OLD_TEN_TWENTY.get(bare, bare)


def find_channels(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return the positions of the wanted channels in `names`, without repeats.

    The spelling may differ: `FP1` finds `Fp1`, and `T3` finds `T7`.
    """
    names = [str(name) for name in names]
    found = []
    for place, name in enumerate(wanted):
        for spelling in (str, bare_channel, electrode):
            matches = [i for i, other in enumerate(names) if spelling(other) == spelling(name)]
            if len(matches) == 1:
                found.append(matches[0])
                break
        else:
            raise ErpflowError(f"there is no channel {name!r}.", suggest(name, names), (place,))
    return list(dict.fromkeys(found))


def match_channels(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return what `find_channels` does, but let `*` stand for any text and `?` for one letter."""
    found = []
    for place, name in enumerate(wanted):
        pattern = re.escape(name).replace(r"\*", ".*").replace(r"\?", ".")
        fitting = [i for i, other in enumerate(names) if re.fullmatch(pattern, str(other), re.I)]
        is_pattern = fitting and name not in names and re.search(r"[*?]", name)
        try:
            found += fitting if is_pattern else find_channels([name], names)
        except ErpflowError as error:
            raise ErpflowError(error.problem, error.remedy, (place,)) from None
    return list(dict.fromkeys(found))


@lru_cache(maxsize=4096)
def normalise_text(text: str) -> str:
    """Return the text with its accents composed (NFC) and each run of white space as one space."""
    return " ".join(unicodedata.normalize("NFC", text).split())


def matches(pattern: str, label: str) -> bool:
    """Return whether a whole label matches a pattern, in which `*` stands for any text."""
    first, *rest = normalise_text(pattern).split("*")
    label = normalise_text(label)
    if not rest:
        return label == first
    if not label.startswith(first):
        return False
    place = len(first)
    for piece in rest[:-1]:
        if (place := label.find(piece, place)) < 0:
            return False
        place += len(piece)
    return label[place:].endswith(rest[-1])


def match_any_pattern(values: np.ndarray, patterns: Sequence[str]) -> np.ndarray:
    """Return a boolean array that says which of these texts match any of the patterns."""
    fitting = {value for value in set(values) if any(matches(p, value) for p in patterns)}
    return np.array([value in fitting for value in values], dtype=bool)


def natural_order(text: str) -> list[Any]:
    """Return a sorting key that puts `sub-2` before `sub-10`."""
    pieces = re.split(r"([0-9]+)", text)
    return [(int(piece), piece) if i % 2 else piece for i, piece in enumerate(pieces)]
