"""Read Nihon Kohden's `.EEG` files, with their channel names (`.21E`) and events (`.LOG`)."""

import contextlib
from pathlib import Path

import mne

from erpflow.core.errors import ErpflowError
from erpflow.io.header import Header, OpenRecording
from erpflow.io.native import OpenRaw
from erpflow.io.options import FormatOptions

_WITHOUT = {".21E": "the channels have the maker's default names", ".LOG": "its events are missing"}


class _NihonKohden:
    def __init__(self, path: Path, options: FormatOptions) -> None:
        # MNE drops an event whose text it cannot decode, and Latin-1 decodes any bytes.
        self.path, raw = path, mne.io.read_raw_nihon(path, encoding="latin-1")
        raw.annotations.rename({text: _decode(text) for text in set(raw.annotations.description)})
        blocks = raw._raw_extras[0]["header"]["controlblocks"][0]["datablocks"]
        n_channels, n_samples = int(blocks[-1]["n_channels"]), int(blocks[-1]["n_samples"])
        start = int(blocks[-1]["address"]) + 39 + 10 * n_channels
        if path.stat().st_size < start + 2 * (n_channels + 1) * n_samples:
            raise ErpflowError("the file is cut short.", "Copy it again.")
        self.has_pauses = len(blocks) > 1
        if (
            self.has_pauses
        ):  # MNE cannot read a stretch that starts in one block and ends in another.
            raw.load_data()
        # MNE takes two auxiliary inputs in mV for trigger lines, because they are called Mark.
        marks = [name for name in raw.ch_names if "Mark" in name]
        raw.set_channel_types(dict.fromkeys(marks, "misc"), on_unit_change="ignore")
        onsets = raw.annotations.onset
        is_named = options.trigger is not None and options.trigger.channel is not None
        self.rests_on_seconds = len(onsets) > 3 and not (onsets % 1).any() and not is_named
        self.inner = OpenRaw(raw, options.trigger)
        self.read = self.inner.read

    def header(self) -> Header:
        """Return the header, with its companions and a warning about each that is missing."""
        header = self.inner.header()
        beside = [self.path.with_suffix(end) for end in (".21E", ".LOG", ".PNT", ".pnt")]
        header.set_companions(beside)
        header.loads_whole = self.has_pauses
        header.types = [  # MNE takes every name with a capital Z for an auxiliary input.
            "eeg" if kind == "misc" and name.isalpha() and name[1:].endswith("Z") else kind
            for name, kind in zip(header.names, header.types, strict=True)
        ]
        for ending, consequence in _WITHOUT.items():
            if not (path := self.path.with_suffix(ending)).exists():
                header.warnings.append(
                    f"There is no {path.name}, so {consequence}. Put it into the same folder, "
                    "with its ending in capitals."
                )
        if self.rests_on_seconds:
            header.warnings.append(
                "Its log times events only to the whole second, which is too coarse for ERPs. If "
                "a channel holds the triggers, name it with `trigger`."
            )
        return header


def _decode(text: str) -> str:
    """Decode a text that was read as Latin-1 again, if it is UTF-8."""
    with contextlib.suppress(UnicodeError):
        return text.encode("latin-1").decode("utf-8")
    return text


def open_file(path: Path, options: FormatOptions) -> OpenRecording:
    """Open a Nihon Kohden recording."""
    return _NihonKohden(path, options)
