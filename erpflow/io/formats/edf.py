"""Read EDF, EDF+ and BDF files."""

from functools import cached_property
from pathlib import Path
from typing import Any

import mne
import numpy as np

from erpflow.core.errors import ErpflowError, listing
from erpflow.io.header import Header, OpenRecording
from erpflow.io.native import OpenRaw
from erpflow.io.options import FormatOptions
from erpflow.io.trigger_options import Trigger


class _Edf(OpenRaw):
    def __init__(self, raw: mne.io.BaseRaw, trigger: Trigger | None) -> None:
        super().__init__(raw, trigger)
        self.layout = raw._raw_extras[0]
        per_record = self.layout["n_samps"][self.layout["sel"]]
        is_trigger = np.array(raw.get_channel_types()) == "stim"
        self.slow = np.flatnonzero((per_record < per_record.max()) & ~is_trigger)
        if self.layout["subtype"] == "bdf":
            self.trigger_mask = 0xFFFF  # BioSemi keeps the amplifier's state in the higher bits

    def header(self) -> Header:
        """Return the header, with the stored units and a note on any upsampled channels."""
        header = super().header()
        header.volts = [float(unit) for unit in self.layout["units"]]
        if self.slow.size:
            names = listing(header.names[i] for i in self.slow)
            header.notes.append(f"Slower channels were raised to {header.rate:g} Hz: {names}.")
        return header

    @cached_property
    def _slow_channels(self) -> np.ndarray:
        """Load these channels whole, because MNE upsamples each requested stretch on its own."""
        return self.raw.get_data(picks=self.slow)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the samples from `start` up to `stop` in SI units, of shape (channel, time)."""
        if not self.slow.size:
            return super().read(start, stop)
        samples = np.empty((len(self.raw.ch_names), stop - start))
        fast = np.setdiff1d(np.arange(len(samples)), self.slow)
        samples[fast] = self.raw.get_data(picks=fast, start=start, stop=stop)
        samples[self.slow] = self._slow_channels[:, start:stop]
        return samples


def open_file(path: Path, options: FormatOptions) -> OpenRecording:
    """Open an EDF or BDF file. A recording with interruptions (EDF+D) is refused."""
    reader = mne.io.read_raw_bdf if path.suffix.lower() == ".bdf" else mne.io.read_raw_edf
    raw = reader(path, stim_channel=(options.trigger and options.trigger.channel) or "auto")
    _check_continuity(path, raw._raw_extras[0])
    return _Edf(raw, options.trigger)


def _check_continuity(path: Path, layout: dict[str, Any]) -> None:
    """MNE joins the records of an interrupted recording, but leaves its events where they were."""
    with path.open("rb") as file:
        if file.read(197)[-2:] != b"+D" or not len(layout["tal_idx"]):
            return
        sizes = layout["n_samps"].astype(int) * layout["dtype_byte"]
        onsets = []
        for record in (0, layout["n_records"] - 1):
            file.seek(
                layout["data_offset"] + record * sizes.sum() + sizes[: layout["tal_idx"][0]].sum()
            )
            onsets.append(float(file.read(40).partition(b"\x14")[0]))
    if abs(onsets[1] - onsets[0] - (layout["n_records"] - 1) * layout["record_length"][0]) > 1e-3:
        raise ErpflowError(
            "it is discontinuous (EDF+D), so its events would be misplaced.",
            "Split it into continuous files, which can be read as runs.",
        )
