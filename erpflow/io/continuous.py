"""Represent continuous recordings of any length, with their events and gaps.

Users pass these objects from one operator to the next, and need not look inside them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import label_names
from erpflow.core.errors import counted
from erpflow.io.channels.resolve import Channels, channels_of
from erpflow.io.events.timeline import Timeline
from erpflow.io.streams import Stream


@dataclass(frozen=True, eq=False)
class Recording:
    """The continuous data of one file.

    Times are in seconds from the first sample, so resampling does not change them.
    """

    name: str
    """The name by which messages refer to the recording."""
    identity: str
    """A text that differs between recordings whose samples may differ."""
    channels: Channels
    """The description of the channels."""
    rate: float
    """The sampling rate in Hz."""
    streams: tuple[Stream, ...]
    """The unbroken stretches of signal between the gaps."""
    starts: np.ndarray
    """The time at which each stream begins."""
    labels: dict[str, Any]
    """The labels of the whole recording, such as its subject."""
    events: pd.DataFrame
    """One row of labels per event, indexed by the time of the event."""
    bad_spans: np.ndarray
    """The start and end time of each stretch that is marked as bad, of shape (span, 2)."""
    timeline: Timeline | None = None
    """All the events of the file, including those that are in no condition."""
    places: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    """The place in the timeline of each row of `events`."""
    selections: tuple[Callable[[pd.DataFrame], np.ndarray], ...] = ()
    """The criteria of `select`. Each returns a mask of the rows that it keeps in a table of labels."""

    def with_timeline(self, timeline: Timeline) -> "Recording":
        """Return a copy whose `events` are the trials of this timeline that `select` has left."""
        trials = timeline.trials
        if self.selections:
            trials = trials[self._is_selected(timeline)]
        order = np.argsort(timeline.times[trials.index], kind="stable")
        places = trials.index.to_numpy(int)[order]
        events = trials.iloc[order].set_axis(pd.Index(timeline.times[places]))
        return replace(self, events=events, timeline=timeline, places=places)

    def _is_selected(self, timeline: Timeline) -> np.ndarray:
        """If `epoch` chooses anew, the events that `select` has seen are judged by their old labels."""
        trials = timeline.trials
        table = trials.reindex(columns=trials.columns.union(self.events.columns))
        keep = np.all([selection(table) for selection in self.selections], axis=0)
        if self.timeline is not None and timeline.chooses_anew:
            seen = trials.index.isin(self.timeline.trials.index)
            keep = np.where(seen, trials.index.isin(self.places), keep)
        return keep

    def through(self, step: Callable[[Stream], Stream], token: str, **changes: Any) -> "Recording":
        """Return a copy in which `step` has been applied to each stream.

        `token` identifies the step and is added to `identity`. `changes` replace other fields.
        """
        streams = tuple(step(stream) for stream in self.streams)
        return replace(self, streams=streams, identity=f"{self.identity} {token}", **changes)

    @property
    def n_samples(self) -> int:
        """Return the number of samples in all streams together."""
        return sum(stream.n_samples for stream in self.streams)


@dataclass(frozen=True, eq=False)
class Continuous:
    """A set of recordings that have not been cut into epochs yet."""

    recordings: tuple[Recording, ...]
    """The recordings, one per file."""
    attrs: dict[str, Any] = field(default_factory=dict)
    """The history, notes and warnings, as in the attributes of a Dataset."""

    def map(self, change: Callable[[Recording], Recording]) -> "Continuous":
        """Return a copy in which `change` has been applied to each recording."""
        return replace(self, recordings=tuple(map(change, self.recordings)))

    def assign_attrs(self, attrs: dict[str, Any]) -> "Continuous":
        """Return a copy with these attributes added or replaced."""
        return replace(self, attrs=self.attrs | attrs)

    def __repr__(self) -> str:
        seconds = sum(recording.n_samples / recording.rate for recording in self.recordings)
        events = sum(len(recording.events) for recording in self.recordings)
        return (
            f"<{counted(len(self.recordings), 'continuous recording')}, {seconds:,.0f} s, "
            f"{counted(events, 'event')}; erpflow.ops.epoch cuts trials>"
        )


Data = xr.Dataset | Continuous


def first_channels(data: Data) -> Channels:
    """Return the channels of epochs, or those of the first continuous recording."""
    return data.recordings[0].channels if isinstance(data, Continuous) else channels_of(data)


def label_table(data: Data) -> pd.DataFrame:
    """Return a table of labels with one row per observation.

    Continuous data has one row per event, and one row for each recording that has no events.
    """
    if isinstance(data, Continuous):
        tables = [r.events if len(r.events) else pd.DataFrame([r.labels]) for r in data.recordings]
        return pd.concat(tables)
    return pd.DataFrame({name: data[name].values for name in label_names(data)})
