"""Read EEGLAB datasets. Samples in a separate `.fdt` or `.dat` file are read piece by piece."""

from pathlib import Path
from typing import Any

import numpy as np
from mne.io.eeglab import eeglab as mne_eeglab
from mne.utils import Bunch

from erpflow.core.errors import listing
from erpflow.core.sensors import HEAD_RADIUS
from erpflow.io.channels.position_files import rotate_about_vertical
from erpflow.io.companions import check_size, find_companion
from erpflow.io.events.file_events import add_trigger_channel, mark_copied_epochs
from erpflow.io.formats import eeglab_events
from erpflow.io.formats.multiplexed import Multiplexed, channel_rows
from erpflow.io.header import Header, OpenRecording
from erpflow.io.native import describe_channels
from erpflow.io.options import FormatOptions

_QUARTER_TURNS = {"+X": 0, "-Y": 1, "-X": 2, "+Y": 3}  # that bring the nose to EEGLAB's usual +X
_TYPES = {"trig": "stim", "trigger": "stim", "status": "stim", "heog": "eog", "veog": "eog"}
_MICROVOLT = 1e-6


class Eeglab:
    """An open EEGLAB dataset.

    MNE parses the structure and the channels. Samples and events are read here, because MNE would
    load all epochs at once, join the labels of all events in an epoch, and drop the events' fields.
    """

    def __init__(self, path: Path, eeg: dict[str, Any], options: FormatOptions) -> None:
        self.path, self.trigger = path, options.trigger
        self.eeg = Bunch(**eeg | {key: int(eeg[key]) for key in ("trials", "pnts", "nbchan")})
        self.shape = (self.eeg.trials, self.eeg.pnts, self.eeg.nbchan)
        self.notes: list[str] = []
        self.absent: list[str] = []
        self.samples_file = None
        if isinstance(self.eeg.data, str):
            self.samples_file = find_companion(
                path, self.eeg.data, [".fdt"], self.notes, self.absent
            )
            check_size(self.samples_file, 4 * int(np.prod(self.shape)))

    def header(self) -> Header:
        """Return the description of the dataset.

        Each epoch is labelled by its events at time zero.
        """
        eeg = self.eeg
        header = Header(
            "trials" if eeg.trials > 1 else "continuous",
            n_samples=eeg.pnts,
            events=[],
            volts=[_MICROVOLT] * eeg.nbchan,
            companions=[str(self.samples_file)] if self.samples_file else [],
            loads_whole=self.samples_file is None,
            absent=[*self.absent],
            notes=[*self.notes],
            **describe_chanlocs(eeg),
        )
        marks = eeg["reject"] if isinstance(eeg.get("reject"), dict) else {}
        table = eeglab_events.event_table(eeg.get("event", []))
        if header.kind == "trials":
            header.start = round(eeg.xmin * header.rate) / header.rate
            events = eeglab_events.add_epoch_events(header, table, eeg.trials)
            eeglab_events.add_rejection_marks(header, marks)
        else:
            events = eeglab_events.add_continuous_events(header, table)
        if len(stored := eeg.get("urevent", [])):
            is_mark = ~table["type"].isin(events["type"]) & (header.kind == "continuous")
            originals = eeglab_events.event_table(stored)
            eeglab_events.add_original_events(header, events, table[is_mark], originals)
        mark_copied_epochs(header, self, _possible_copies(header))
        add_trigger_channel(header, self, self.trigger)
        if flagged := (np.flatnonzero(marks.get("gcompreject", [])) + 1).tolist():
            header.notes.append(
                f"Some ICA components are flagged for rejection in EEGLAB ({listing(flagged, 20)}), "
                "but they have not been removed, so the data still contains them. To remove them, "
                "begin the steps with `ica: {remove: stored}`."
            )
        if np.size(eeg.get("icaweights", [])):
            header.extras["stored_ica"] = str(self.path.absolute())
        if eeg.trials == 1 and self.samples_file and self.samples_file.suffix.lower() != ".dat":
            scale = [_MICROVOLT] * eeg.nbchan
            layout = Multiplexed(str(self.samples_file), "<f4", 0, eeg.pnts, eeg.nbchan, scale)
            layout.add_to(header)
        return header

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the samples or epochs from `start` up to `stop`, in volts.

        The shape is (channel, time) for continuous data and (epoch, channel, time) for epochs.
        """
        n_trials, n_samples, n_channels = self.shape
        shape = (-1, n_samples, n_channels) if n_trials > 1 else (-1, n_channels)
        if self.samples_file is None:
            stored = np.reshape(self.eeg.data, self.shape[::-1]).T.reshape(shape)[start:stop]
        elif self.samples_file.suffix.lower() == ".dat":  # stored channel after channel
            step, total = (n_samples if n_trials > 1 else 1), n_trials * n_samples
            channels = [
                np.fromfile(self.samples_file, "<f4", (stop - start) * step, offset=4 * first)
                for first in range(start * step, n_channels * total, total)
            ]
            stored = np.transpose(channels).reshape(stop - start, *shape[1:])
        else:
            row = int(np.prod(shape[1:]))
            flat = np.fromfile(
                self.samples_file, "<f4", (stop - start) * row, offset=4 * start * row
            )
            stored = flat.reshape(stop - start, *shape[1:])
        return channel_rows(stored.swapaxes(-1, -2), _MICROVOLT)


def _possible_copies(header: Header) -> list[int]:
    """Return the epochs that have several events at time zero, as the epoch before them has."""
    names, places = header.other_names, header.original_places
    return [
        i
        for i in range(1, len(names))
        if names[i]
        and names[i - 1]
        and (not places or abs(places[i] - places[i - 1]) <= len(names[i]))
    ]


def describe_chanlocs(eeg: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of a `Header` that come from `nbchan`, `srate`, `chanlocs` and `chaninfo`."""
    channels = eeg.get("chanlocs", [])
    if isinstance(channels, dict) and isinstance(channels.get("labels"), list):
        rows = zip(*channels.values(), strict=True)
        channels = [dict(zip(channels, row, strict=True)) for row in rows]
    channels = [channels] if isinstance(channels, dict) else list(channels)
    facts = eeg["chaninfo"] if isinstance(eeg.get("chaninfo"), dict) else {}
    quarters = _QUARTER_TURNS.get(str(facts.get("nosedir")).strip().upper(), 0)
    places = rotate_about_vertical(_cartesian(channels), quarters)
    chanlocs = [
        {
            "labels": channel["labels"],
            "type": _TYPES.get(str(channel.get("type")).strip().lower(), channel.get("type")),
            **dict(zip("XYZ", place, strict=True)),
        }
        for channel, place in zip(channels, places.tolist(), strict=True)
    ]
    plain = Bunch(nbchan=eeg["nbchan"], srate=eeg["srate"], chanlocs=np.array(chanlocs))
    info, montage, _ = mne_eeglab._get_info(plain, eog=(), montage_units="auto")
    if np.isfinite(places).any():
        info.set_montage(montage, on_missing="ignore")
    return describe_channels(info)


def _cartesian(channels: list[dict[str, Any]]) -> np.ndarray:
    """Return positions of shape (channel, 3), from X, Y and Z or else from polar coordinates."""

    def field(name: str) -> np.ndarray:
        values = (np.ravel(channel.get(name, [])) for channel in channels)
        return np.array([value[0] if value.size else np.nan for value in values], dtype=float)

    places = np.column_stack([field(axis) for axis in "XYZ"])
    known = np.isfinite(places).all(axis=1) & places.any(axis=1)
    size = np.median(np.linalg.norm(places[known], axis=1)) if known.any() else HEAD_RADIUS
    # The angle runs clockwise from +X, and a radius of 0.5 lies on the equator.
    turn, tilt = -np.radians(field("theta")), np.pi * field("radius")
    rays = np.column_stack([np.sin(tilt) * np.cos(turn), np.sin(tilt) * np.sin(turn), np.cos(tilt)])
    # A radius of 0 is the top of the head, but exporters also write it where they know no position.
    on_top = ~known & (tilt == 0)
    if not (~known & (tilt > 0)).any():
        rays[on_top] = np.nan
    elif on_top.sum() > 1:
        rays[on_top & [str(c["labels"]).casefold() != "cz" for c in channels]] = np.nan
    return np.where(known[:, None], places, size * rays)


def open_file(path: Path, options: FormatOptions) -> OpenRecording:
    """Open an EEGLAB `.set` file."""
    return Eeglab(path, mne_eeglab._check_load_mat(path, None, preload=True), options)
