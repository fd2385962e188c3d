"""Understand the text files of the OpenBCI GUI.

Lines that begin with `%` state the sampling rate. From version 5 on, a row of names follows them.
Older files have no names: a row holds a counter, the EEG, the accelerometer and the time of day.
"""

import re
from collections import Counter
from typing import NamedTuple

from erpflow.core.errors import ErpflowError

COUNTER, TIME = "Sample Index", "Timestamp"
_BOARD_SIZES = (16, 8, 4)
_OTHER_SENSORS = re.compile(r"accel|analog|digital|other|not used|aux|battery|resist", re.I)


class Preamble(NamedTuple):
    """What the lines above the rows say."""

    rate: float | None
    """The sampling rate in Hz."""
    n_channels: int | None
    """The number of EEG channels."""


def take_preamble(text: str) -> tuple[Preamble | None, str]:
    """Return what the GUI says at the start of a file, and the text with those lines emptied.

    The preamble is None if another program wrote the file.
    """
    if not re.search(r'(?im)^[" ]*(%\s*OpenBCI|%?Sample Index\W+EXG Channel)', text[:2000]):
        return None, text
    rate = re.search(r"(?i)Sample Rate\s*=\s*([0-9]+([.,][0-9]+)?)", text)
    size = re.search(r"(?i)Number of channels\s*=\s*([0-9]+)", text)
    if re.search(r"(?m)^[0-9]+, -?[0-9]+,[0-9]+, ", text):
        raise ErpflowError(
            "commas both separate its cells and mark its decimals.",
            "In a text editor, replace each comma that is followed by a space with a semicolon.",
        )
    text = re.sub(r'(?m)^[" ]*%.*', "", re.sub(r"(?im)^%(?=Sample Index\W+EXG)", "", text))
    return Preamble(
        float(rate[1].replace(",", ".")) if rate else None, int(size[1]) if size else None
    ), text


def column_names(preamble: Preamble, cells: list[str], is_header: bool) -> list[str]:
    """Return a distinct name for each column, given the cells of the first row."""
    names = cells if is_header else _names_of_old_version(preamble, cells)
    seen = Counter[str]()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(f"{name} {seen[name]}" if name and names.count(name) > 1 else name)
    return ["Time of day" if name == "Timestamp (Formatted)" else name for name in distinct]


def is_eeg(name: str) -> bool:
    """Return whether a column holds an electrode, and not another sensor or a filler."""
    return not _OTHER_SENSORS.match(name)


def _names_of_old_version(preamble: Preamble, cells: list[str]) -> list[str]:
    cells = [cell for cell in cells if cell]
    n_values = next((i for i, cell in enumerate(cells) if ":" in cell), len(cells)) - 1
    stamps = ["Time of day", TIME][: len(cells) - 1 - n_values]
    if not stamps and re.fullmatch(r"[0-9]{13}", cells[-1]):  # milliseconds since 1970
        n_values, stamps = n_values - 1, [TIME]
    n_eeg = preamble.n_channels or next((n for n in _BOARD_SIZES if n <= n_values), n_values)
    others = [f"Accel Channel {i}" for i in range(3)] + ["Other"] * n_values
    values = [*(f"EXG Channel {i}" for i in range(n_eeg)), *others]
    return [COUNTER, *values[:n_values], *stamps]
