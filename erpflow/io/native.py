"""Wrap MNE's objects so that they can be read like any other open recording."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

import mne
import numpy as np
import pandas as pd

from erpflow.core.dataset import label_array
from erpflow.core.errors import ErpflowError, suggest
from erpflow.io.events.marks import Annotation, add_annotations, keep_columns_of_marks
from erpflow.io.events.options import Trigger
from erpflow.io.events.triggers import add_trigger_events, is_trigger_name
from erpflow.io.header import Header

_SUMMED_TRIGGERS = ["STI101", "STI 014", "Status"]
_VALUES_PER_PIECE = 4_000_000  # some readers load all the channels to return one


def describe_channels(info: mne.Info) -> dict[str, Any]:
    """Return the fields of a `Header` that come from an `mne.Info`."""
    positions = np.array([channel["loc"][:3] for channel in info["chs"]], dtype=float)
    positions[~positions.any(axis=1)] = np.nan
    types = info.get_channel_types()
    if info["dev_head_t"] is not None:
        meg = np.isin(types, ["mag", "grad"])
        positions[meg] = mne.transforms.apply_trans(info["dev_head_t"], positions[meg])
    return {
        "rate": float(info["sfreq"]),
        "names": list(info["ch_names"]),
        "types": list(types),
        "positions": positions.tolist(),
        "bad": list(info["bads"]),
        "projectors": _pending_projectors(info),
    }


def _pending_projectors(info: mne.Info) -> list[dict[str, Any]]:
    """List the projection vectors if any is yet to be applied. Like MNE, we then apply them all."""
    if all(projector["active"] for projector in info["projs"]):
        return []
    row_of = {name: row for row, name in enumerate(info["ch_names"])}
    vectors = []
    for projector in info["projs"]:
        names = projector["data"]["col_names"]
        present = [i for i, name in enumerate(names) if name in row_of]
        rows = [row_of[names[i]] for i in present]
        for weights in projector["data"]["data"][:, present].tolist():
            vectors.append({"name": str(projector["desc"]), "rows": rows, "weights": weights})
    return vectors


def label_columns(table: pd.DataFrame | None) -> dict[str, list[Any]]:
    """Return the columns of a table as lists of labels, in the form of `Header.labels`."""
    return {} if table is None else {str(n): label_array(table[n]).tolist() for n in table}


class OpenRaw:
    """An open `mne.io.Raw`.

    Its events are its annotations and the pulses in its trigger channels.
    """

    def __init__(self, raw: mne.io.BaseRaw, options: Trigger | None = None) -> None:
        self.raw, self.options = raw, options
        self.trigger = options.channel if options else None
        if self.trigger and self.trigger not in raw.ch_names:
            remedy = suggest(self.trigger, raw.ch_names)
            raise ErpflowError(f"it has no channel {self.trigger!r}.", remedy, "trigger")

    def header(self) -> Header:
        """Return the description of the recording, with its events, gaps and bad stretches."""
        header = Header(
            "continuous",
            n_samples=int(self.raw.n_times),
            events=[],
            **describe_channels(self.raw.info),
        )
        self._add_annotations(header)
        self._add_triggers(header)
        if self.raw.info.get("maxshield") and {"mag", "grad"} & set(header.types):
            header.warnings.append(
                "It was recorded with active shielding, so its MEG is distorted until it has been "
                "through MaxFilter."
            )
        return header

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the samples from `start` up to `stop` in SI units, of shape (channel, time)."""
        return self.raw.get_data(picks=np.arange(len(self.raw.ch_names)), start=start, stop=stop)

    def _add_annotations(self, header: Header) -> None:
        marks = self.raw.annotations
        onsets = (marks.onset - self.raw.first_time).tolist()
        lengths = np.nan_to_num(marks.duration).tolist()
        annotations = list(map(Annotation, map(str, marks.description), onsets, lengths))
        are_events = add_annotations(header, annotations)
        rows = [dict(extras) for extras in marks.extras]
        header.labels = label_columns(pd.DataFrame(list(compress(rows, are_events))))
        keep_columns_of_marks(header, annotations, are_events, label_columns(pd.DataFrame(rows)))

    def _add_triggers(self, header: Header) -> None:
        channels = list(zip(header.names, header.types, strict=True))
        lines = [name for name, kind in channels if kind == "stim"]
        lines = lines or [name for name, _ in channels if is_trigger_name(name)][:1]
        summed = [name for name in _SUMMED_TRIGGERS if name in lines][:1]
        lines = [self.trigger] if self.trigger else summed or lines
        for line in lines:
            row = header.names.index(line)
            if self._add_line(header, row, f"{line}/" if len(lines) > 1 else "") or self.trigger:
                header.types[row] = "stim"

    def _add_line(self, header: Header, row: int, prefix: str) -> bool:
        """Add the events of one channel, and return whether it holds codes."""
        name = header.names[row]
        return add_trigger_events(header, self._pieces(row), name, self.options, prefix=prefix)

    def _pieces(self, row: int) -> Iterator[np.ndarray]:
        step = max(1, _VALUES_PER_PIECE // len(self.raw.ch_names))
        for start in range(0, self.raw.n_times, step):
            stop = min(start + step, self.raw.n_times)
            yield self.raw.get_data(picks=[row], start=start, stop=stop)[0]
