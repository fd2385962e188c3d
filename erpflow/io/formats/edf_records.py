"""Read the header, the annotations and single signals of an EDF or BDF file, as they are stored."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from erpflow.core.errors import ErpflowError
from erpflow.io.events.marks import Annotation

_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filter": 80,
    "samples": 8,
}
_TIMED_TEXTS = re.compile(rb"([+-][0-9]+\.?[0-9]*)(?:\x15([0-9]*\.?[0-9]*))?\x14([^\x00]*)")
_BYTES_PER_PIECE = 2**24


def _text(stored: bytes) -> str:
    """Decode a text. The standard asks for UTF-8, but many programs use Windows' encoding."""
    try:
        return stored.decode()
    except UnicodeDecodeError:
        return stored.replace(b"\x83\xcaV", b"\xb5V").decode("cp1252", "replace")  # Japanese µV


def _number(text: str) -> float:
    return float(text.replace(",", "."))


class Records:
    """The layout of a file, which is a header and then records of one length."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:

            def read(width: int) -> str:
                if len(stored := file.read(width)) < width:
                    raise ErpflowError("the file is cut short.", "Copy it again.")
                return _text(stored.partition(b"\0")[0]).strip()

            self.width = 3 if file.read(1) == b"\xff" else 2
            file.seek(192)
            self.is_interrupted = read(44)[3:5] == "+D"
            self.n_stated, self.seconds, n_signals = int(read(8)), _number(read(8)), int(read(4))
            self.fields = {key: [read(n) for _ in range(n_signals)] for key, n in _FIELDS.items()}
        self.samples = np.array([int(n) for n in self.fields["samples"]])
        self.start = 256 * (n_signals + 1)
        n_bytes = max(path.stat().st_size - self.start, 0)
        for width in (2, 3):  # the size is better evidence than the first byte or the ending
            if (
                n_bytes == self.n_stated * self.samples.sum() * width
                and path.suffix.lower() == (".edf", ".bdf")[width - 2]
            ):
                self.width = width
        self.size = int(self.samples.sum()) * self.width
        self.n_records, self.n_spare_bytes = divmod(n_bytes, self.size)

    def _stored(self, signal: int) -> Iterator[np.ndarray]:
        """Yield the bytes of one signal in pieces of shape (record, byte)."""
        first = int(self.samples[:signal].sum()) * self.width
        step = max(1, _BYTES_PER_PIECE // self.size)
        with self.path.open("rb") as file:
            file.seek(self.start)
            for record in range(0, self.n_records, step):
                n = min(step, self.n_records - record)
                block = np.frombuffer(file.read(n * self.size), np.uint8).reshape(n, -1)
                yield block[:, first : first + self.samples[signal] * self.width]

    def digital(self, signal: int) -> Iterator[np.ndarray]:
        """Yield the whole numbers that one signal stores, in consecutive pieces."""
        sign = 1 << (8 * self.width - 1)
        for piece in self._stored(signal):
            unsigned = piece.reshape(-1, self.width) @ 256 ** np.arange(self.width)
            yield (unsigned ^ sign) - sign

    def scale(self, signal: int) -> tuple[float, float]:
        """Return the gain and the offset that turn a signal's stored numbers into its unit."""
        low, high, first, last = (
            _number(self.fields[f"{kind}_{end}"][signal])
            for kind in ("physical", "digital")
            for end in ("min", "max")
        )
        gain = (high - low) / (last - first) if high != low and last != first else 1.0
        return gain, low - first * gain

    def annotations(self) -> tuple[list[Annotation], np.ndarray]:
        """Return the annotations, and the time at which each record begins or NaN."""
        labels = self.fields["label"]
        signals = [i for i, name in enumerate(labels) if re.match("[EB]DF Annotations", name)]
        found, starts = [], np.full(self.n_records, np.nan)
        for signal in signals:
            stored = (row.tobytes() for piece in self._stored(signal) for row in piece)
            for record, content in enumerate(stored):
                for i, (onset, length, texts) in enumerate(_TIMED_TEXTS.findall(content)):
                    if not i and signal == signals[0] and texts.startswith(b"\x14"):
                        starts[record] = float(onset)
                    found += [
                        Annotation(_text(text), float(onset), float(length or 0))
                        for text in texts.split(b"\x14")
                        if text
                    ]
        return found, starts
