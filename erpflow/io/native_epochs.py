"""Wrap MNE's Epochs and Evoked so that they can be read like any other open recording."""

from collections.abc import Sequence

import mne
import numpy as np

from erpflow.core.errors import ErpflowError, listing
from erpflow.io.events import selections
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
        self._add_original_events(header)
        self._add_other_names(header)
        return header

    def _add_original_events(self, header: Header) -> None:
        """Record where the epochs lie among the events that MNE was given, and which it dropped."""
        log, places = self.epochs.drop_log, self.epochs.selection.tolist()
        if len(set(places)) < len(places) or max(places, default=0) >= len(log):
            return
        pause = int((10 + self.epochs.tmax) * header.rate)
        n = selections.count_original_events(
            len(log), self.epochs.selection, self.epochs.events, pause
        )
        every = selections.fates_of(log, places)
        fates = selections.combine_fates([every[i : i + n] for i in range(0, len(log), n)])
        header.n_original, header.original_places = n, [place % n for place in places]
        code_at = dict(zip(header.original_places, header.codes, strict=True))
        header.original_events = [code_at.get(place, "") for place in range(n)]
        selections.add_fates(header, fates)
        header.extras["ignored_places"] = [
            place for place, fate in enumerate(fates) if fate not in ("", selections.DROPPED)
        ]

    def _add_other_names(self, header: Header) -> None:
        """Add the names that share an epoch's code, its merged events and its annotations at zero."""
        epochs = self.epochs
        names: list[list[str]] = [
            [label for label, code in epochs.event_id.items() if str(code) == own]
            for own in header.codes
        ]
        log = epochs.drop_log
        for i, place in enumerate(epochs.selection if header.original_places else ()):
            if place + 1 < len(log) and "MERGE DUPLICATE" in log[place + 1]:
                tags = header.events[i].split(
                    "/"
                )  # MNE joins the tags of the events that it merges
                names[i] += tags
                names[i] += [name for name in epochs.event_id if set(name.split("/")) <= set(tags)]
        if epochs.annotations is not None and len(epochs.annotations):
            # An annotation must not take a name or a number that the epochs use for something else.
            labels = set(header.events)
            taken = labels | set(header.codes)
            for own, marks in zip(names, epochs.get_annotations_per_epoch(), strict=True):
                at_zero = [str(mark[2]) for mark in marks if abs(mark[0]) * header.rate <= 0.5]
                same_naming = bool(set(at_zero) & set(own))
                own += [n for n in at_zero if n not in taken or (same_naming and n in labels)]
        others = [
            [name for name in dict.fromkeys(own) if name != label]
            for own, label in zip(names, header.events, strict=True)
        ]
        header.other_names = others if any(others) else []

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
            # MNE gives 1 to an average that was made from an array without its number of trials.
            extras={"trials_unknown": True} if all(e.nave <= 1 for e in self.evokeds) else {},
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
