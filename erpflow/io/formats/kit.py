"""Read the continuous `.con` and `.sqd` files of KIT, Yokogawa and Ricoh MEG systems."""

from pathlib import Path

import mne
import numpy as np

from erpflow.core.errors import ErpflowError, listing
from erpflow.io.events.triggers import add_trigger_events
from erpflow.io.header import Header, OpenRecording
from erpflow.io.native import OpenRaw
from erpflow.io.options import FormatOptions

_SUM = "STI 014"  # MNE's name for the sum of the trigger lines
_LINES, _HIGH_VOLTS, _PIECE = 8, 1.0, 20_000


class _Kit:
    def __init__(self, raw: mne.io.BaseRaw, options: FormatOptions) -> None:
        self.raw, self.trigger = raw, options.trigger
        self.sums_lines = not self.trigger or self.trigger.channel in (None, _SUM)
        self.inner = OpenRaw(raw, None if self.sums_lines else self.trigger)
        self.read = self.inner.read

    def header(self) -> Header:
        """Return the header, with the events of the analog trigger lines."""
        header = self.inner.header()
        lines = [i for i, kind in enumerate(self.raw.get_channel_types()) if kind == "misc"][
            :_LINES
        ]
        if self.sums_lines and lines:
            add_trigger_events(header, self._codes(lines), _SUM, self.trigger)
            names = listing((header.names[i] for i in lines), _LINES)
            header.notes.append(f"Event codes have one bit per line, from the lowest: {names}.")
        return header

    def _codes(self, lines: list[int]) -> np.ndarray:
        """Sum the lines that are away from their usual level, which is high in some laboratories."""
        pieces = (
            self.raw.get_data(lines, start, min(start + _PIECE, self.raw.n_times)) > _HIGH_VOLTS
            for start in range(0, self.raw.n_times, _PIECE)
        )
        high = np.hstack(list(pieces))
        active = high != (high.mean(axis=1, keepdims=True) > 0.5)
        return np.packbits(active, axis=0, bitorder="little")[0].astype(int)


def open_file(path: Path, options: FormatOptions) -> OpenRecording:
    """Open a KIT file of continuous data."""
    try:
        raw = mne.io.read_raw_kit(path, stim=None)
    except TypeError as error:
        if "contains epochs" not in str(error):
            raise
        raise ErpflowError(
            "it holds segmented trials or averages.", "Use the continuous recording."
        ) from None
    return _Kit(raw, options)
