"""Read continuous recordings of Curry 7 (`.dat`) and of later versions (`.cdt`)."""

import logging
import re
from pathlib import Path

import mne

from erpflow.core.errors import ErpflowError
from erpflow.io.header import Header, OpenRecording
from erpflow.io.native import OpenRaw
from erpflow.io.options import FormatOptions

_EXPORT = "In Curry, save the continuous recording in the raw float format."


class _Curry:
    def __init__(self, path: Path, settings: dict[str, str], options: FormatOptions) -> None:
        self.path, self.settings = path, settings
        # Unless the root logger has a handler, curryreader adds one, which repeats our messages.
        logging.root.addHandler(handler := logging.NullHandler())
        try:
            raw = mne.io.read_raw_curry(path)
        finally:
            logging.root.removeHandler(handler)
        if not isinstance(raw, mne.io.BaseRaw):
            raise ErpflowError("it holds segmented trials or averages.", _EXPORT)
        self.units = [raw._orig_units.get(name, "") for name in raw.ch_names]
        listed = [each for each in _companions(path)[2:4] if each.exists()]
        if listed and not len(raw.annotations):
            raw.set_annotations(_read_events(listed[0], raw.info["sfreq"]))
        self.has_events = len(raw.annotations) > 0
        self.inner = OpenRaw(raw, options.trigger)
        self.read = self.inner.read

    def header(self) -> Header:
        """Return the header, with its companions and with the positions in the head frame."""
        header = self.inner.header()
        beside = _companions(self.path)
        header.set_companions(beside)
        header.loads_whole = True  # curryreader loads all samples whenever the file is opened.
        header.stated_units = self.units
        header.volts = [1e-6 if unit.casefold() in ("μv", "uv") else 1.0 for unit in self.units]
        # Curry's x points to the left ear and its y to the back of the head. MNE leaves them so.
        header.positions = [
            [-x, -y, z] if kind == "eeg" else [x, y, z]
            for (x, y, z), kind in zip(header.positions, header.types, strict=True)
        ]
        for path in (each for each in beside[2:4] if each.exists() and not self.has_events):
            if b"NUMBER_LIST END_LIST" not in path.read_bytes():
                header.warnings.append(f"No event could be read from {path.name}. Copy it again.")
        stated = float(self.settings.get("SampleFreqHz", 0))
        if stated and abs(stated / header.rate - 1) > 1e-3:
            header.warnings.append(
                f"Its header gives a rate of {stated:g} Hz, but a time between samples that means "
                f"{header.rate:g} Hz. The second was used."
            )
        return header


def _companions(path: Path) -> list[Path]:
    """List the files that may belong to a recording. The first of them hold its settings."""
    if path.suffix == ".dat":
        return [path.with_suffix(end) for end in (".dap", ".rs3", ".cef", ".ceo")]
    return [path.with_name(path.name + end) for end in (".dpa", ".dpo", ".cef", ".ceo", ".hpi")]


def _read_events(path: Path, rate: float) -> mne.Annotations:
    """Read an event file that curryreader passes over in silence, as it is not in UTF-8.

    As in MNE, a code is named by the remark on its first event, if there is one.
    """
    text = path.read_text(encoding="cp1252", errors="replace")
    lists = dict(re.findall(r"(\w+)_LIST START_LIST[^\n]*\n(.*?)\1_LIST END_LIST", text, re.DOTALL))
    rows = [line.split() for line in lists.get("NUMBER", "").splitlines() if line.strip()]
    names: dict[str, str] = {}
    for row, remark in zip(rows, lists.get("REMARK", "").splitlines(), strict=False):
        names.setdefault(row[2], remark.strip())
    labels = [names.get(row[2]) or row[2] for row in rows]
    return mne.Annotations([int(row[0]) / rate for row in rows], 0, labels)


def open_file(path: Path, options: FormatOptions) -> OpenRecording:
    """Open a Curry recording, unless its samples are laid out in a way that MNE would misread."""
    first, second = _companions(path)[:2]
    found = first if first.exists() or path.suffix == ".dat" else second
    if not found.exists() or (path.suffix == ".dat" and not second.exists()):
        lacking = second if found.exists() else first
        raise ErpflowError(f"{lacking.name} is missing.", "Copy it into the same folder.")
    pairs = re.findall(r"^\s*(\w+)\s*=[ \t]*(\S+)", found.read_text("latin-1"), re.MULTILINE)
    settings = dict(reversed(pairs))
    is_text = settings.get("DataByteOrder") == "ASCII"
    if int(settings.get("NumTrials", 1)) > 1:
        raise ErpflowError("it holds segmented trials or averages.", _EXPORT)
    if (
        settings.get("DataSampOrder") == "CHAN"
        or settings.get("DataByteOrder", "INTEL") not in ("INTEL", "ASCII")
        or (settings.get("DataFormat") == "ASCII" and not is_text)
    ):
        raise ErpflowError("its samples are stored in an order that is not read.", _EXPORT)
    size = 4 * int(settings.get("NumSamples", 0)) * int(settings.get("NumChannels", 0))
    if not is_text and path.stat().st_size < size:
        raise ErpflowError(
            f"it is shorter than {found.name} says, so it is compressed or cut short.",
            f"{_EXPORT} Or copy it again.",
        )
    return _Curry(path, settings, options)
