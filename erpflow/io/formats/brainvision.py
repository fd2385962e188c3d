"""Read BrainVision files: binary or ASCII, multiplexed or vectorised, continuous or segmented.

The format is simple, and MNE's reader lacks several of its forms, so it is read here.
"""

import re
from functools import cached_property
from pathlib import Path

import numpy as np

from erpflow.core.errors import ErpflowError
from erpflow.core.quantities import MICROVOLT, normalise_symbols, parse_unit
from erpflow.core.sensors import HEAD_RADIUS
from erpflow.core.text import read_text
from erpflow.io.companions import check_size, find_companion
from erpflow.io.events.file_events import add_trigger_channel
from erpflow.io.formats.brainvision_markers import add_markers, add_segments, read_markers
from erpflow.io.formats.brainvision_text import read_entries, split_fields
from erpflow.io.formats.multiplexed import Multiplexed, channel_rows
from erpflow.io.header import Header, OpenRecording
from erpflow.io.options import FormatOptions

_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_MANGLED_MICROVOLT = re.compile(r"([^ -~]|\?|ï¿½)+V")


def _read_sections(path: Path, warnings: list[str]) -> dict[str, dict[str, str]]:
    """Return the values of a header by section and key, whose names are in lower case."""
    sections: dict[str, dict[str, str]] = {}
    for section, key, value in read_entries(path, warnings):
        if sections.setdefault(section, {}).setdefault(key, value) != value:
            raise ErpflowError(
                f"[{section}] gives {key} twice, with different values.", "Delete the wrong line."
            )
    return sections


def _channel_fields(entry: str) -> list[str]:
    """Return a channel's name, reference, resolution and unit."""
    name, reference, resolution, unit, further = split_fields(entry, 5)
    if resolution.isdigit() and unit.isdigit():  # the resolution has a decimal comma
        return [name, reference, f"{resolution}.{unit}", further]
    return [name, reference, resolution, unit]


class _BrainVision:
    def __init__(self, path: Path, options: FormatOptions) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.absent: list[str] = []
        self.path, self.trigger = path, options.trigger
        self.sections = _read_sections(path, self.warnings)
        if "common infos" not in self.sections:
            raise ErpflowError("it is no BrainVision header.", "It needs a [Common Infos] section.")
        if self._get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN":
            raise ErpflowError(f"it holds {self._get('datatype')}.", "Export the time domain.")
        self.samples_file = find_companion(
            path, self._get("datafile"), [".eeg", ".dat"], self.notes, self.absent
        )
        numbers = range(1, int(self._get("numberofchannels")) + 1)
        self.channels = [
            _channel_fields(self._get(f"ch{i}", None, "channel infos")) for i in numbers
        ]
        self.volts = [self._volts(unit) for *_, unit in self.channels]
        resolutions = [float(resolution or 1) for _, _, resolution, _ in self.channels]
        others = [1e-6 if normalise_symbols(unit) == "uS" else 1.0 for *_, unit in self.channels]
        in_si = [volts or other for volts, other in zip(self.volts, others, strict=True)]
        self.scale = np.multiply(resolutions, in_si)[:, None]
        has_checksum_row = path.suffix.lower() == ".ahdr"
        self.n_rows = len(self.channels) + (1 if has_checksum_row else 0)
        self.by_channel = (
            self._choice("dataorientation", "MULTIPLEXED", "VECTORIZED") == "VECTORIZED"
        )
        self.is_text = self._choice("dataformat", "BINARY", "ASCII") == "ASCII"
        self.offset = 0 if self.is_text else self._bytes("dataoffset")
        self.n_samples = self._length()
        locked = self._get("segmentationtype", "").upper() == "MARKERBASED"
        self.epoch_length = int(self._get("segmentdatapoints")) if locked else 0

    def _get(self, key: str, default: str | None = None, section: str = "common infos") -> str:
        value = self.sections.get(section, {}).get(key, default)
        if value is None:
            raise ErpflowError(f"[{section}] lacks {key}.", "It may be cut short: export it again.")
        return value

    def _choice(self, key: str, *allowed: str) -> str:
        value = self._get(key).upper()
        if value not in allowed:
            raise ErpflowError(
                f"its {key} is {value!r}.", f"Correct it to {' or '.join(allowed)} in the header."
            )
        return value

    def _bytes(self, key: str) -> int:
        """Return the size of a part of the data file that holds no samples."""
        return int(self._get(key, self._get(key, "0"), "binary infos") or 0)

    def _volts(self, unit: str) -> float | None:
        if _MANGLED_MICROVOLT.fullmatch(unit) and not parse_unit(unit, "amplitude"):
            self.notes.append(f"The garbled unit {unit!r} in {self.path.name} was read as µV.")
            unit = ""
        one = parse_unit(unit or MICROVOLT, "amplitude")
        return 1e-6 * one.value if one and one.unit == MICROVOLT else None

    @cached_property
    def _type(self) -> np.dtype:
        big = self._get("usebigendianorder", "NO", "binary infos").upper() == "YES"
        number_type = _TYPES[self._get("binaryformat", None, "binary infos").upper()]
        return np.dtype((">" if big else "<") + number_type)

    @cached_property
    def _ascii_samples(self) -> np.ndarray:
        """Load all the samples of an ASCII file, of shape (channel, time)."""
        lines, columns = (
            int(self._get(f"skip{n}", "0", "ascii infos")) for n in ("lines", "columns")
        )
        comma = self._get("decimalsymbol", ".", "ascii infos") == ","
        text = read_text(self.samples_file).text.replace(",", "." if comma else " ")
        rows = (line.split()[columns:] for line in text.split("\n")[lines:] if line.strip())
        values = np.array([np.array(row, dtype=float) for row in rows])
        return values if self.by_channel else values.T

    def _length(self) -> int:
        if self.is_text:
            n_rows, n = self._ascii_samples.shape
            if n_rows != self.n_rows:
                raise ErpflowError(
                    f"{self.samples_file.name} has {n_rows} channels where its header has {self.n_rows}.",
                    "Export it again.",
                )
        else:
            if self._bytes("channeloffset") or self._bytes("segmentheadersize"):
                raise ErpflowError(
                    "its data file has a header before each channel or segment.",
                    "Export it again as plain binary data.",
                )
            frame = self.n_rows * self._type.itemsize
            extra = self.offset + self._bytes("trailersize")
            n = max(0, -(-(self.samples_file.stat().st_size - extra) // frame))
            check_size(self.samples_file, extra + n * frame)
        stated = int(self._get("datapoints", "0"))
        if stated not in (0, n, n * self.n_rows):  # some exports count the values of all channels
            raise ErpflowError(
                f"{self.samples_file.name} has {n:,} samples where its header states {stated:,}"
                + (": it is cut short." if n < stated else "."),
                "Copy it again, and check that the two files belong together.",
            )
        return n

    def header(self) -> Header:
        """Return the description of the recording, with its markers as events or epochs."""
        positions = np.array([self._position(i + 1) for i in range(len(self.channels))])
        header = Header(
            "continuous",
            1e6 / float(self._get("samplinginterval").replace(",", ".")),
            self.n_samples,
            names=[name for name, *_ in self.channels],
            types=["eeg" if volts else "misc" for volts in self.volts],
            positions=positions.tolist(),
            events=[],
            volts=[volts or 1.0 for volts in self.volts],
            companions=[str(self.samples_file)],
            loads_whole=self.is_text,
            stated_units=[unit or MICROVOLT for *_, unit in self.channels],  # the format's default
            absent=[*self.absent],
            notes=[*self.notes],
            warnings=[*self.warnings],
        )
        path = self._marker_file(header)
        markers = read_markers(path, header.warnings) if path else []
        if not self.epoch_length:
            add_markers(header, markers)
        else:
            add_segments(header, markers, self.epoch_length, self)
            if self._get("averaged", "NO").upper() == "YES":
                count = int(self._get("averagedsegments", "0") or 0)
                header.kind, header.n_trials = "averages", [count or 1] * len(header.events)
                if not count:
                    header.extras["trials_unknown"] = True
        add_trigger_channel(header, self, self.trigger)
        if not (self.epoch_length or self.is_text or self.by_channel):
            file, scale = str(self.samples_file), self.scale.ravel().tolist()
            layout = Multiplexed(
                file, self._type.str, self.offset, self.n_samples, self.n_rows, scale
            )
            layout.add_to(header)
        return header

    def _position(self, number: int) -> np.ndarray:
        radius, *angles = map(
            float, split_fields(self._get(f"ch{number}", "0,0,0", "coordinates"), 3)
        )
        tilt, turn = np.radians(angles)
        ray = np.array([np.sin(tilt) * np.cos(turn), np.sin(tilt) * np.sin(turn), np.cos(tilt)])
        return ray * {0.0: np.nan, 1.0: HEAD_RADIUS}.get(radius, radius / 1000)

    def _marker_file(self, header: Header) -> Path | None:
        if named := self._get("markerfile", ""):
            path = find_companion(self.path, named, [".vmrk"], header.notes, header.absent)
        elif (path := self.path.with_suffix(".vmrk")).is_file():
            header.notes.append(f"{self.path.name} names no marker file; {path.name} was read.")
        else:
            header.absent.append(str(path))
            return None
        header.companions.append(str(path))
        return path

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the samples or epochs from `start` up to `stop`, in SI units."""
        if not self.epoch_length:
            return self._samples(start, stop)
        samples = self._samples(start * self.epoch_length, stop * self.epoch_length)
        return np.ascontiguousarray(
            samples.reshape(len(samples), -1, self.epoch_length).swapaxes(0, 1)
        )

    def _samples(self, start: int, stop: int) -> np.ndarray:
        def read_values(first: int, n: int) -> np.ndarray:
            offset = self.offset + first * self._type.itemsize
            return np.fromfile(self.samples_file, self._type, n, offset=offset)

        if self.is_text:
            values = self._ascii_samples[:, start:stop]
        elif self.by_channel:
            firsts = range(start, self.n_rows * self.n_samples, self.n_samples)
            values = np.array([read_values(first, stop - start) for first in firsts])
        else:
            values = read_values(start * self.n_rows, (stop - start) * self.n_rows)
            values = values.reshape(stop - start, self.n_rows).T
        return channel_rows(values[: len(self.channels)], self.scale)


def open_file(path: Path, options: FormatOptions) -> OpenRecording:
    """Open a BrainVision recording from its header file."""
    return _BrainVision(path, options)
