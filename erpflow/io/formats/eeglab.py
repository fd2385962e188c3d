"""Read EEGLAB datasets. Samples in a separate `.fdt` file are read piece by piece."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mne.io.eeglab import eeglab as mne_eeglab
from mne.utils import Bunch

from erpflow.core.dataset import as_text
from erpflow.core.errors import ErpflowError
from erpflow.io.companions import check_size, find_companion
from erpflow.io.header import UNLABELLED, Header, OpenRecording
from erpflow.io.native import describe_channels, label_columns
from erpflow.io.options import FormatOptions

_BOOKKEEPING = ["type", "latency", "duration", "urevent", "epoch"]
_MICROVOLT = 1e-6


class Eeglab:
    """An open EEGLAB dataset.

    MNE parses the structure and the channels. Samples and events are read here, because MNE would
    load all epochs at once, join the labels of all events in an epoch, and drop the events' fields.
    """

    def __init__(self, path: Path, eeg: dict[str, Any]) -> None:
        self.eeg = Bunch(**eeg | {key: int(eeg[key]) for key in ("trials", "pnts", "nbchan")})
        self.shape = (self.eeg.trials, self.eeg.pnts, self.eeg.nbchan)
        self.notes: list[str] = []
        self.samples_file = None
        if isinstance(self.eeg.data, str):
            self.samples_file = find_companion(path, self.eeg.data, [".fdt"], self.notes)
            check_size(self.samples_file, 4 * int(np.prod(self.shape)))

    def header(self) -> Header:
        """Return the description of the dataset.

        Each epoch is labelled by its event at time zero.
        """
        eeg = self.eeg
        header = Header(
            "trials" if eeg.trials > 1 else "continuous",
            n_samples=eeg.pnts,
            events=[],
            volts=[_MICROVOLT] * eeg.nbchan,
            companions=[str(self.samples_file)] if self.samples_file else [],
            loads_whole=self.samples_file is None,
            notes=self.notes,
            **describe_chanlocs(eeg),
        )
        events = _event_table(eeg.get("event", []))
        if header.kind == "trials":
            header.start = round(eeg.xmin * header.rate) / header.rate
            events = _locking_events(events, header, eeg.trials)
            marks = eeg.get("reject", {})
            if isinstance(marks, dict) and np.size(marks.get("rejmanual", ())) == eeg.trials:
                header.bad_epochs = np.flatnonzero(marks["rejmanual"]).tolist()
        else:
            is_break = events["type"].str.casefold().isin(["boundary", "-99"])
            header.breaks = np.floor(events["latency"][is_break] - 0.25).astype(int).tolist()
            events = events[~is_break]
            header.samples = np.round(events["latency"] - 1).astype(int).tolist()
        header.events = events["type"].tolist()
        header.labels = label_columns(events.drop(columns=_BOOKKEEPING, errors="ignore"))
        return header

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the samples or epochs from `start` up to `stop`, in volts.

        The shape is (channel, time) for continuous data and (epoch, channel, time) for epochs.
        """
        n_trials, n_samples, n_channels = self.shape
        shape = (-1, n_samples, n_channels) if n_trials > 1 else (-1, n_channels)
        if self.samples_file is None:
            stored = np.reshape(self.eeg.data, self.shape[::-1]).T.reshape(shape)[start:stop]
        else:
            row = int(np.prod(shape[1:]))
            flat = np.fromfile(
                self.samples_file, "<f4", (stop - start) * row, offset=4 * start * row
            )
            stored = flat.reshape(stop - start, *shape[1:])
        return np.multiply(stored.swapaxes(-1, -2), _MICROVOLT, dtype=float, order="C")


def describe_chanlocs(eeg: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of a `Header` that come from `nbchan`, `srate` and `chanlocs`."""
    info, montage, _ = mne_eeglab._get_info(Bunch(**eeg), eog=(), montage_units="auto")
    if montage is not None:
        info.set_montage(montage, on_missing="ignore")
    return describe_channels(info)


def _event_table(events: Any) -> pd.DataFrame:
    """MATLAB's struct array arrives as columns, as a list of rows, or as a single row."""
    if isinstance(events, dict) and not isinstance(events.get("latency"), list | np.ndarray):
        events = [events]
    table = pd.DataFrame(events if isinstance(events, dict) else list(events), dtype=object)
    if "latency" not in table:
        return pd.DataFrame({"type": pd.Series(dtype=str), "latency": pd.Series(dtype=float)})
    table = table.map(lambda cell: np.asarray(cell).item() if np.size(cell) == 1 else None)
    table = table.assign(type=as_text(table["type"]), latency=table["latency"].astype(float))
    return table.dropna(subset="latency").dropna(axis="columns", how="all")


def _locking_events(events: pd.DataFrame, header: Header, n_trials: int) -> pd.DataFrame:
    """Return each epoch's event at time zero, or its only event."""
    if events.empty:
        return pd.DataFrame({"type": [UNLABELLED] * n_trials})
    if "epoch" in events:
        epoch = events["epoch"].astype(int) - 1
    else:
        epoch = ((events["latency"] - 0.5) // header.n_samples).astype(int)
    samples_from_zero = (
        events["latency"] - 1 - epoch * header.n_samples + header.start * header.rate
    ).abs()
    alone = epoch.map(epoch.value_counts()) == 1
    nearest = samples_from_zero[(samples_from_zero <= 1) | alone].groupby(epoch).idxmin()
    if lacking := sorted(set(range(n_trials)) - set(nearest.index)):
        raise ErpflowError(
            f"epoch {lacking[0] + 1} has no event at time zero, so its condition is unknown.",
            "Keep the time-locking events in EEGLAB, or use the continuous recording.",
        )
    return events.loc[nearest.loc[range(n_trials)]]


def open_file(path: Path, options: FormatOptions) -> OpenRecording:
    """Open an EEGLAB `.set` file."""
    return Eeglab(path, mne_eeglab._check_load_mat(path, None, preload=True))
