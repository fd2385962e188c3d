"""Wrap MNE's objects so that they can be read like any other open recording."""

import re
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd

from erpflow.core.dataset import label_array
from erpflow.core.errors import ErpflowError, listing, suggest
from erpflow.io.header import UNLABELLED, Header, OpenRecording

_SUMMED_TRIGGERS = ["STI101", "STI 014", "Status"]
_BREAK = re.compile(r"boundary|edge( .*)?|bad boundary|new segment.*", re.IGNORECASE)


def wrap_mne_object(instance: Any) -> OpenRecording:
    """Return an open recording for a Raw, an Epochs, an Evoked or a list of Evoked."""
    if isinstance(instance, mne.io.BaseRaw):
        return OpenRaw(instance)
    if isinstance(instance, mne.BaseEpochs):
        return OpenEpochs(instance)
    evokeds = instance if isinstance(instance, list | tuple) else [instance]
    if evokeds and all(isinstance(evoked, mne.Evoked) for evoked in evokeds):
        return OpenEvokeds(evokeds)
    raise ErpflowError(
        f"expected MNE's Raw, Epochs or Evoked, found {type(instance).__name__}.",
        "Pass one of them, or a mapping from subjects to them.",
    )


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


def add_annotation(header: Header, label: str, onset: float, length: float, code: str = "") -> bool:
    """Add an annotation to the header as a gap, a bad stretch or an event.

    `onset` and `length` are in seconds. Returns whether the annotation is an event.
    """
    if _BREAK.fullmatch(label):  # EEGLAB puts a boundary half-way between two samples
        header.breaks.append(int(np.floor(onset * header.rate + 0.75)))
    elif label.casefold().startswith("bad"):
        header.bad_spans.append([onset, onset + length])
        if label.casefold() in ("bad_acq_skip", "bad_disconnection"):
            header.breaks += [round(onset * header.rate), round((onset + length) * header.rate)]
    else:
        header.events.append(label)
        header.codes.append(code)
        header.samples.append(round(onset * header.rate))
        return True
    return False


class OpenRaw:
    """An open `mne.io.Raw`.

    Its events are its annotations and the steps in its trigger channels.
    """

    trigger_mask: int | None = None
    """The bits of the trigger channel that hold event codes. None means all bits."""

    def __init__(self, raw: mne.io.BaseRaw, trigger: str | None = None) -> None:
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


class OpenEpochs:
    """An open `mne.Epochs`. The columns of its metadata become labels."""

    def __init__(self, epochs: mne.BaseEpochs) -> None:
        self.epochs = epochs

    def header(self) -> Header:
        """Return the description of the trials."""
        epochs = self.epochs
        label_of = {code: label for label, code in epochs.event_id.items()}
        codes = epochs.events[:, 2].tolist()
        header = Header(
            "trials",
            n_samples=len(epochs.times),
            start=float(epochs.times[0]),
            events=[label_of.get(code, str(code)) for code in codes],
            codes=[str(code) for code in codes],
            labels=label_columns(epochs.metadata),
            **describe_channels(epochs.info),
        )
        if any(why and "IGNORED" not in why for why in epochs.drop_log):
            header.notes.append("Some trials had been dropped in MNE; counts start from the rest.")
        return header

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the epochs from `start` up to `stop`, as (epoch, channel, time) in SI units."""
        return self.epochs.get_data(item=slice(start, stop), copy=True)


class OpenEvokeds:
    """An open list of `mne.Evoked`, which must have the same channels and the same first times."""

    def __init__(self, evokeds: Sequence[mne.Evoked]) -> None:
        self.evokeds = [evoked for evoked in evokeds if evoked.kind == "average"]
        if not self.evokeds:
            raise ErpflowError("it holds no averages.", "Use the file with the averages.")
        self.longest = first = max(self.evokeds, key=lambda evoked: len(evoked.times))
        for evoked in self.evokeds:
            aligned = np.allclose(evoked.times, first.times[: len(evoked.times)], rtol=0, atol=1e-6)
            if evoked.ch_names != first.ch_names or not aligned:
                raise ErpflowError(
                    f"the averages {first.comment!r} and {evoked.comment!r} differ in their "
                    "channels or times.",
                    "Save them with the same channels and the same epoch.",
                )

    def header(self) -> Header:
        """Return the description of the averages, with the time axis of the longest."""
        first = self.longest
        short = [e.comment for e in self.evokeds if len(e.times) < len(first.times)]
        rate, start = float(first.info["sfreq"]), float(first.times[0])
        if abs(start * rate - round(start * rate)) < 1e-3:  # stored in single precision
            start = round(start * rate) / rate
        return Header(
            "averages",
            n_samples=len(first.times),
            start=start,
            events=[evoked.comment or UNLABELLED for evoked in self.evokeds],
            n_trials=[int(evoked.nave) for evoked in self.evokeds],
            loads_whole=True,
            warnings=[f"{listing(short)} ends early; the rest counts as missing."] if short else [],
            **describe_channels(first.info),
        )

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the averages from `start` up to `stop`, as (epoch, channel, time) in SI units.

        An average that ends early is padded with NaN.
        """
        samples = np.full((stop - start, *self.longest.data.shape), np.nan)
        for row, evoked in zip(samples, self.evokeds[start:stop], strict=True):
            row[:, : len(evoked.times)] = evoked.data
        return samples
