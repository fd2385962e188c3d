"""Read BrainVision files: binary or ASCII, multiplexed or vectorised, continuous or segmented.

The format is simple, and MNE's reader lacks several of its forms, so it is read here.
"""

import re
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from erpflow.core.errors import ErpflowError
from erpflow.core.quantities import MICROVOLT, normalise_symbols, parse_unit
from erpflow.core.sensors import HEAD_RADIUS
from erpflow.core.text import read_text
from erpflow.io.companions import check_size, find_companion
from erpflow.io.header import UNLABELLED, Header, OpenRecording
from erpflow.io.options import FormatOptions

_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_MANGLED_MICROVOLT = re.compile(r"([^ -~]|\?|ï¿½)+V")


class _Marker(NamedTuple):
    kind: str
    text: str
    sample: int
    length: int


def _read_sections(path: Path) -> dict[str, dict[str, str]]:
    """Parse an INI file, with the names of its sections and keys in lower case."""
    sections: dict[str, dict[str, str]] = {}
    current: dict[str, str] = {}
    for line in map(str.strip, read_text(path).text.split("\n")):
        if line.startswith("[") and line.endswith("]"):
            current = sections.setdefault(line[1:-1].casefold(), {})
        elif "=" in line and not line.startswith(";"):
            key, _, value = line.partition("=")
            current[key.strip().casefold()] = value.strip()
    return sections


def _fields(entry: str, n: int) -> list[str]:
    return [field.replace(r"\1", ",").strip() for field in [*entry.split(","), *[""] * n][:n]]


class _BrainVision:
    def __init__(self, path: Path) -> None:
        self.path, self.sections = path, _read_sections(path)
        self.notes: list[str] = []
        if "common infos" not in self.sections:
            raise ErpflowError("it is no BrainVision header.", "It needs a [Common Infos] section.")
        if self._get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN":
            raise ErpflowError(f"it holds {self._get('datatype')}.", "Export the time domain.")
        self.samples_file = find_companion(
            path, self._get("datafile"), [".eeg", ".dat"], self.notes
        )
        numbers = range(1, int(self._get("numberofchannels")) + 1)
        self.channels = [_fields(self._get(f"ch{i}", None, "channel infos"), 4) for i in numbers]
        self.volts = [self._volts(unit) for *_, unit in self.channels]
        resolutions = [float(resolution or 1) for _, _, resolution, _ in self.channels]
        others = [1e-6 if normalise_symbols(unit) == "uS" else 1.0 for *_, unit in self.channels]
        in_si = [volts or other for volts, other in zip(self.volts, others, strict=True)]
        self.scale = np.multiply(resolutions, in_si)[:, None]
        has_checksum_row = path.suffix.lower() == ".ahdr"
        self.n_rows = len(self.channels) + (1 if has_checksum_row else 0)
        self.by_channel = self._get("dataorientation").upper() == "VECTORIZED"
        self.is_text = self._get("dataformat").upper() == "ASCII"
        self.n_samples = self._length()
        locked = self._get("segmentationtype", "").upper() == "MARKERBASED"
        self.epoch_length = int(self._get("segmentdatapoints")) if locked else 0

    def _get(self, key: str, default: str | None = None, section: str = "common infos") -> str:
        value = self.sections.get(section, {}).get(key, default)
        if value is None:
            raise ErpflowError(f"[{section}] lacks {key}.", "It may be cut short: export it again.")
        return value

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
            frame = self.n_rows * self._type.itemsize
            n = -(-self.samples_file.stat().st_size // frame)
            check_size(self.samples_file, n * frame)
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
            1e6 / float(self._get("samplinginterval")),
            self.n_samples,
            names=[name for name, *_ in self.channels],
            types=["eeg" if volts else "misc" for volts in self.volts],
            positions=positions.tolist(),
            events=[],
            volts=[volts or 1.0 for volts in self.volts],
            companions=[str(self.samples_file)],
            loads_whole=self.is_text,
            notes=self.notes,
        )
        markers = self._markers(header)
        if self.epoch_length:
            self._describe_epochs(header, markers)
            return header
        for marker in markers:
            if marker.kind in ("New Segment", "DC Correction"):
                header.breaks.append(marker.sample)
            elif marker.kind == "Bad Interval" or marker.text.casefold().startswith("bad_"):
                span = marker.sample, marker.sample + marker.length
                header.bad_spans.append([sample / header.rate for sample in span])
            else:
                header.events.append(f"{marker.kind}/{marker.text}")
                header.samples.append(marker.sample)
        return header

    def _position(self, number: int) -> np.ndarray:
        radius, *angles = map(float, _fields(self._get(f"ch{number}", "0,0,0", "coordinates"), 3))
        tilt, turn = np.radians(angles)
        ray = np.array([np.sin(tilt) * np.cos(turn), np.sin(tilt) * np.sin(turn), np.cos(tilt)])
        return ray * {0.0: np.nan, 1.0: HEAD_RADIUS}.get(radius, radius / 1000)

    def _markers(self, header: Header) -> list[_Marker]:
        if not (file_name := self._get("markerfile", "")):
            return []
        path = find_companion(self.path, file_name, [".vmrk"], header.notes)
        header.companions.append(str(path))
        markers = []
        for key, entry in _read_sections(path).get("marker infos", {}).items():
            kind, text, place, length = _fields(entry, 4)
            if not place.isdigit():
                raise ErpflowError(f"{key} in {path.name} has no position.", "Export it again.")
            markers.append(
                _Marker(kind, text, int(place) - 1, int(length) if length.isdigit() else 0)
            )
        return markers

    def _describe_epochs(self, header: Header, markers: list[_Marker]) -> None:
        n, rest = divmod(self.n_samples, self.epoch_length)
        zeros = {m.sample % self.epoch_length for m in markers if m.kind == "Time 0"}
        if rest or len(zeros) != 1:
            raise ErpflowError(
                f"its segments of {self.epoch_length} samples are cut short or have no common "
                "`Time 0`.",
                "Export the segments again, with their markers.",
            )
        (zero,) = zeros
        header.kind, header.n_samples, header.start = (
            "trials",
            self.epoch_length,
            -zero / header.rate,
        )
        locking = {}
        for marker in sorted(markers, key=lambda marker: marker.kind == "Stimulus"):
            if marker.kind not in ("Time 0", "New Segment", "Bad Interval"):
                locking[marker.sample] = f"{marker.kind}/{marker.text}"
        header.events = [locking.get(i * self.epoch_length + zero, UNLABELLED) for i in range(n)]
        header.bad_epochs = sorted(
            {m.sample // self.epoch_length for m in markers if m.kind == "Bad Interval"}
        )
        if self._get("averaged", "NO").upper() == "YES":
            header.kind, header.n_trials = "averages", [int(self._get("averagedsegments", "1"))] * n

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
            return np.fromfile(self.samples_file, self._type, n, offset=first * self._type.itemsize)

        if self.is_text:
            values = self._ascii_samples[:, start:stop]
        elif self.by_channel:
            firsts = range(start, self.n_rows * self.n_samples, self.n_samples)
            values = np.array([read_values(first, stop - start) for first in firsts])
        else:
            values = read_values(start * self.n_rows, (stop - start) * self.n_rows)
            values = values.reshape(stop - start, self.n_rows).T
        return np.multiply(values[: len(self.channels)], self.scale, order="C")


def open_file(path: Path, options: FormatOptions) -> OpenRecording:
    """Open a BrainVision recording from its header file."""
    return _BrainVision(path)
