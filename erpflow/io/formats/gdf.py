"""Read files in versions 1 and 2 of the General Data Format (GDF)."""

import struct
import warnings
from pathlib import Path
from typing import Any

import mne
import numpy as np

from erpflow.core.errors import ErpflowError, listing
from erpflow.io.channels.units import parse_voltage
from erpflow.io.header import Header, OpenRecording
from erpflow.io.native import OpenRaw
from erpflow.io.options import FormatOptions

_UNIT_CODES = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}
_NEW_SEGMENT, _REJECTED_TRIAL = 0x7FFE, 0x03FF


class _Gdf:
    def __init__(self, path: Path, raw: mne.io.BaseRaw, options: FormatOptions) -> None:
        layout = raw._raw_extras[0]
        end = int(layout["data_offset"]) + int(layout["n_records"]) * int(layout["bytes_tot"])
        if path.stat().st_size < end:
            raise ErpflowError("the file is cut short.", "Copy it again.")
        is_trigger = np.array(raw.get_channel_types()) == "stim"
        self.units = _read_units(path, layout)
        self.volts = np.array(
            [
                1.0 if trigger else parse_voltage(unit) or assumed
                for unit, assumed, trigger in zip(
                    self.units, layout["units"], is_trigger, strict=True
                )
            ]
        )
        self.corrections = self.volts / layout["units"]  # MNE knows only some of the units.
        self.slow = np.flatnonzero((layout["n_samps"] < layout["n_samps"].max()) & ~is_trigger)
        if self.slow.size:  # MNE would upsample each requested stretch on its own.
            raw.load_data()
        if layout["events"] is not None and len(layout["events"][1]):
            raw.set_annotations(_annotations(path, layout, end, raw.info["sfreq"]))
        self.inner = OpenRaw(raw, options.trigger)

    def header(self) -> Header:
        """Return the header, with the stored units and a note on any upsampled channels."""
        header = self.inner.header()
        header.volts, header.stated_units = self.volts.tolist(), self.units
        if self.slow.size:
            names = listing(header.names[i] for i in self.slow)
            header.notes.append(f"Slower channels were raised to {header.rate:g} Hz: {names}.")
            header.loads_whole = True
        return header

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the samples from `start` up to `stop` in SI units, of shape (channel, time)."""
        return self.inner.read(start, stop) * self.corrections[:, None]


def _read_units(path: Path, layout: dict[str, Any]) -> list[str]:
    """Return each channel's unit. Version 1 spells it, and version 2 also has a code for it."""
    n, width = int(layout["nchan"]), 8 if layout["number"] < 1.9 else 6
    with path.open("rb") as file:
        file.seek(256 + 96 * n)
        block = file.read(8 * n)
    fields = (block[i * width : (i + 1) * width].replace(b"\xc2\xb5", b"\xb5") for i in range(n))
    texts = [field.decode("latin-1").strip("\0 ") for field in fields]
    codes = struct.unpack_from(f"<{n}H", block, 6 * n) if width == 6 else [0] * n
    return [_UNIT_CODES.get(code, text) for code, text in zip(codes, texts, strict=True)]


def _annotations(path: Path, layout: dict[str, Any], table: int, rate: float) -> mne.Annotations:
    """Return the events on their own clock, with GDF's codes for gaps and artefacts as marks."""
    with path.open("rb") as file:
        file.seek(table)
        head = file.read(8)
    is_old = layout["number"] < 1.94
    own = int.from_bytes(head[1:4], "little") if is_old else struct.unpack("<f", head[4:])[0]
    if own > 0 and abs(own - rate) >= 1:  # The events' rate is stored with little precision.
        rate = own
    _, places, codes, _, lengths = layout["events"]
    labels = [
        "EDGE boundary"
        if code == _NEW_SEGMENT
        else "BAD_rejected_trial"
        if code == _REJECTED_TRIAL and length > 1
        else str(code)
        for code, length in zip(codes, lengths, strict=True)
    ]
    return mne.Annotations(places / rate, np.where(lengths > 1, lengths, 0) / rate, labels)


def open_file(path: Path, options: FormatOptions) -> OpenRecording:
    """Open a GDF file."""
    trigger = (options.trigger and options.trigger.channel) or "auto"
    with warnings.catch_warnings():  # MNE times the events by the samples' clock, not their own.
        warnings.filterwarnings("ignore", "Omitted .* outside data range")
        raw = mne.io.read_raw_gdf(path, stim_channel=trigger)
    return _Gdf(path, raw, options)
