"""Read EGI's simple binary files, and MFF folders of continuous data or averages."""

from pathlib import Path

import mffpy
import mne
import numpy as np

from erpflow.core.errors import ErpflowError
from erpflow.io.header import Header, OpenRecording
from erpflow.io.native import OpenRaw
from erpflow.io.native_epochs import OpenEvokeds
from erpflow.io.options import FormatOptions


class _Egi:
    def __init__(self, inner: OpenRecording, path: Path) -> None:
        self.inner, self.path, self.read = inner, path, inner.read

    def header(self) -> Header:
        """Return the header, with the folder's files as companions and µV as the stored unit."""
        header = self.inner.header()
        header.companions = [str(part) for part in sorted(self.path.rglob("*")) if part.is_file()]
        header.volts = [1e-6] * len(header.names)
        return header


class _Raw(OpenRaw):
    def _add_triggers(self, header: Header) -> None:
        """Decode only a channel that was asked for, because the others repeat the annotations."""
        if self.trigger:
            super()._add_triggers(header)


def _read_raw(path: Path) -> mne.io.BaseRaw:
    raw = mne.io.read_raw_egi(path)
    if path.is_file():  # In a simple binary file, MNE annotates every sample of a longer event.
        samples = np.rint(raw.annotations.onset * raw.info["sfreq"]).astype(int).tolist()
        marks = list(zip(raw.annotations.description, samples, strict=True))
        seen = set(marks)
        raw.annotations.delete([i for i, (name, at) in enumerate(marks) if (name, at - 1) in seen])
    return raw


def open_file(path: Path, options: FormatOptions) -> OpenRecording:
    """Open an EGI file or folder. Segmented single trials are refused."""
    if not (path / "categories.xml").exists():
        return _Egi(_Raw(_read_raw(path), options.trigger), path)
    if any(
        len(segments) > 1 for segments in mffpy.Reader(str(path)).categories.categories.values()
    ):
        raise ErpflowError(
            "it holds segmented trials.", "Use the continuous recording, or its averages."
        )
    return _Egi(OpenEvokeds(mne.read_evokeds_mff(path)), path)
