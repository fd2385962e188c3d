"""Wrap MNE's objects so that they can be read like any other open recording."""

from typing import Any

import mne
import numpy as np
import pandas as pd

from erpflow.core.dataset import label_array
from erpflow.core.errors import ErpflowError, suggest
from erpflow.io.header import Header
from erpflow.io.marks import add_annotation
from erpflow.io.trigger_options import Trigger

_SUMMED_TRIGGERS = ["STI101", "STI 014", "Status"]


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
    }


def label_columns(table: pd.DataFrame | None) -> dict[str, list[Any]]:
    """Return the columns of a table as lists of labels, in the form of `Header.labels`."""
    return {} if table is None else {str(n): label_array(table[n]).tolist() for n in table}


class OpenRaw:
    """An open `mne.io.Raw`.

    Its events are its annotations and the steps in its trigger channels.
    """

    trigger_mask: int | None = None
    """The bits of the trigger channel that hold event codes. None means all bits."""

    def __init__(self, raw: mne.io.BaseRaw, options: Trigger | None = None) -> None:
        trigger = options.channel if options else None
        self.raw, self.trigger = raw, trigger
        if trigger and trigger not in raw.ch_names:
            remedy = suggest(trigger, raw.ch_names)
            raise ErpflowError(f"it has no channel {trigger!r}.", remedy, "trigger")
        self.projected = any(not projector["active"] for projector in raw.info["projs"])
        if self.projected:  # MNE would apply them when it cuts epochs
            self.raw = raw.copy().apply_proj()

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
        if self.projected:
            header.notes.append("The recording's projection vectors were applied.")
        return header

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the samples from `start` up to `stop` in SI units, of shape (channel, time)."""
        return self.raw.get_data(picks=np.arange(len(self.raw.ch_names)), start=start, stop=stop)

    def _add_annotations(self, header: Header) -> None:
        marks = self.raw.annotations
        extras = []
        for i, label in enumerate(map(str, marks.description)):
            onset = float(marks.onset[i] - self.raw.first_time)
            if add_annotation(header, label, onset, float(np.nan_to_num(marks.duration[i]))):
                extras.append(dict(marks.extras[i]))
        header.labels = label_columns(pd.DataFrame(extras))

    def _add_triggers(self, header: Header) -> None:
        lines = [n for n, kind in zip(header.names, header.types, strict=True) if kind == "stim"]
        summed = [name for name in _SUMMED_TRIGGERS if name in lines][:1]
        if self.trigger:
            summed = [self.trigger]
            header.types[header.names.index(self.trigger)] = "stim"
        known = set(zip(header.samples, header.events, strict=True))
        for line in summed or lines:
            steps = mne.find_events(
                self.raw, line, shortest_event=1, mask=self.trigger_mask, uint_cast=line == "STI101"
            )
            for sample, code in zip(steps[:, 0] - self.raw.first_samp, steps[:, 2], strict=True):
                label = str(code) if len(summed or lines) == 1 else f"{line}/{code}"
                if (sample, label) not in known:
                    header.events.append(label)
                    header.codes.append(str(code))
                    header.samples.append(int(sample))
        for column in header.labels.values():
            column += [None] * (len(header.events) - len(column))
