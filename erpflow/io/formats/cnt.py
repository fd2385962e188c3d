"""Read the two unrelated formats that end in `.cnt`: Neuroscan's and ANT Neuro's."""

import re
import struct
from pathlib import Path

import mne
import numpy as np

from erpflow.core.errors import ErpflowError
from erpflow.io.header import Header, OpenRecording
from erpflow.io.native import OpenRaw
from erpflow.io.options import FormatOptions

_HEADER, _CHANNEL = 900, 75  # bytes


class _Neuroscan(OpenRaw):
    def header(self) -> Header:
        """Return the header, without positions and with µV as the stored unit."""
        header = super().header()
        header.positions = [[np.nan] * 3] * len(header.names)  # the file has only a screen layout
        header.volts = [1e-6] * len(header.names)
        return header


class _Ant(OpenRaw):
    def header(self) -> Header:
        """Return the header, with the event files as companions and µV as the stored unit."""
        header = super().header()
        path = Path(self.raw.filenames[0])
        beside = [path.with_suffix(end) for end in (".evt", ".seg", ".trg")]
        header.set_companions(beside)
        header.volts = [1e-6] * len(header.names)
        events, segments = beside[:2]
        _add_segments(header, segments)
        is_empty = events.exists() and not events.stat().st_size
        if is_empty or (segments.exists() and not events.exists()):
            header.warnings.append(
                f"{events.name} is missing or empty, so events may be lost. Put that file beside it."
            )
        return header


def _segment_lengths(path: Path) -> list[int]:
    """Return the samples in each segment but the first, from a `.seg` file if there is one."""
    if not path.exists():
        return []
    text = path.read_text("latin-1")
    count = re.match(r"NumberSegments=\s*(\d+)", text)
    lengths = re.findall(r"(?m)^ *[-+.\deE]+[ \t]+[-+.\deE]+[ \t]+(\d+)\s*$", text)
    if not count or len(lengths) != max(int(count[1]) - 1, 0):
        raise ErpflowError(f"{path.name} is damaged or cut short.", "Copy it again.")
    return list(map(int, lengths))


def _add_segments(header: Header, path: Path) -> None:
    """Add a gap wherever an ANT recording was stopped and started again."""
    if path.exists():
        lengths = _segment_lengths(path)
        if all(lengths) and sum(lengths) < header.n_samples:
            header.breaks += sorted(
                (header.n_samples - np.cumsum(lengths[::-1], dtype=int)).tolist()
            )
            return
        raise ErpflowError(f"{path.name} does not fit the recording.", "Copy both files again.")
    # Impedances are written at both ends of a segment. Without the list, later events are not read.
    events = zip(header.samples, header.events, strict=True)
    last = max((sample for sample, label in events if label == "impedance"), default=0)
    if 0 < last < header.n_samples - header.rate:
        header.warnings.append(
            f"It seems to have been stopped at {last / header.rate:.6g} s, but {path.name} is "
            "missing, so its gaps and its later events may be lost. Put that file beside it."
        )


def _sample_width(path: Path, head: bytes, given: int | None) -> int:
    """Infer the bits per sample. The header omits them, and a wrong guess fails silently."""
    n_channels, n_samples, end = (
        struct.unpack_from(*at)[0]
        for at in (("<H", head, 370), ("<i", head, 864), ("<I", head, 886))
    )
    if end > path.stat().st_size:
        raise ErpflowError("the file is cut short: its events are missing.", "Copy it again.")
    fitting = [
        w
        for w in (16, 32)
        if n_samples * n_channels * w // 8 == end - _HEADER - _CHANNEL * n_channels
    ]
    if given or fitting:
        return given or fitting[0]
    roughness = {}
    for width in (16, 32):
        raw = mne.io.read_raw_cnt(path, data_format=f"int{width}")
        samples = raw.get_data(stop=min(raw.n_times, 2000))
        roughness[width] = np.nanmedian(np.diff(samples).std(axis=1) / samples.std(axis=1))
    raise ErpflowError(
        "its header does not tell whether samples have 16 or 32 bits.",
        "Give `sample_width: 16` or `sample_width: 32` under `data`. Its start looks more like EEG "
        f"with {min(roughness, key=roughness.__getitem__)}.",
    )


def open_file(path: Path, options: FormatOptions) -> OpenRecording:
    """Open a `.cnt` file, whose first bytes tell whether it is from ANT Neuro or Neuroscan."""
    with path.open("rb") as file:
        head = file.read(_HEADER)
    if head[:4] in (b"RIFF", b"RF64"):
        # ANT's library crashes on a file that is cut short, and on a damaged list of segments.
        _segment_lengths(path.with_suffix(".seg"))
        size_field = head[4:8] if head[:4] == b"RIFF" else head[4:12]
        if int.from_bytes(size_field, "little") > path.stat().st_size:
            raise ErpflowError("the file is cut short.", "Copy it again.")
        return _Ant(mne.io.read_raw_ant(path), options.trigger)
    width = _sample_width(path, head, options.sample_width)
    return _Neuroscan(mne.io.read_raw_cnt(path, data_format=f"int{width}"), options.trigger)
