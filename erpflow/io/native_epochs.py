"""Wrap MNE's Epochs and Evoked so that they can be read like any other open recording."""

from collections.abc import Sequence

import mne
import numpy as np

from erpflow.core.errors import ErpflowError, listing
from erpflow.io.header import UNLABELLED, Header
from erpflow.io.native import describe_channels, label_columns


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
