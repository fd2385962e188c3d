"""Decide which recordings share one decomposition, and which of their channels take part."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr

from erpflow.core.dataset import as_text, is_brain, label_names, label_values
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.names import match_channels, natural_order
from erpflow.io.channels.derived import is_derived
from erpflow.io.channels.resolve import Channels
from erpflow.io.continuous import Data, Recording
from erpflow.ops.preprocessing.spatial_filters import RECORDING_LABELS, RecordingToFit

Per = Literal["recording", "session", "subject"]

_SHARED = {"recording": RECORDING_LABELS, "session": RECORDING_LABELS[:2], "subject": ("subject",)}


@dataclass(frozen=True, eq=False)
class Group:
    """A group holds the recordings that share one decomposition."""

    members: tuple[RecordingToFit, ...]
    """These are the recordings, in the order of their names."""
    labels: dict[str, str]
    """These are the labels that have one value in all of them."""
    per: Per
    """This says what the recordings have in common."""
    channels: Channels
    """These are their channels. A channel is bad if it is bad in any of them."""
    spared: np.ndarray
    """The channels in this mask must not be changed."""

    @property
    def subject(self) -> str:
        """Return the subject."""
        return self.labels.get("subject", "")

    @property
    def key(self) -> str:
        """Return the name under which `remove` lists its components, such as `01/pre`."""
        return "/".join(self.labels[name] for name in _SHARED[self.per] if name in self.labels)

    @property
    def name(self) -> str:
        """Return the words by which messages refer to the group."""
        if len(self.members) == 1 and isinstance(self.members[0].source, Recording):
            return self.members[0].name
        shared = [name for name in _SHARED[self.per] if name in self.labels]
        return ", ".join(f"{name} {self.labels[name]}" for name in shared) or "the data"

    @property
    def to_correct(self) -> np.ndarray:
        """Return a mask of the good brain and EOG channels that are not spared."""
        types = self.channels.types
        return (is_brain(types) | (types == "eog")) & ~self.channels.bad & ~self.spared


def make_groups(
    data: Data, recordings: Sequence[RecordingToFit], per: Per, uncorrected: Sequence[str]
) -> list[Group]:
    """Group the recordings by subject, by session, or not at all."""
    found: dict[object, list[tuple[RecordingToFit, dict[str, str]]]] = {}
    for recording in sorted(recordings, key=lambda r: natural_order(r.name)):
        labels = _labels(data, recording)
        key = recording if per == "recording" else tuple(map(labels.get, _SHARED[per]))
        found.setdefault(key, []).append((recording, labels))
    groups = []
    for pairs in found.values():
        members, all_labels = zip(*pairs, strict=True)
        _check_alike(members)
        shared = {k: v for k, v in all_labels[0].items() if all(o.get(k) == v for o in all_labels)}
        bad = np.any([member.channels.bad for member in members], axis=0)
        channels = replace(members[0].channels, bad=bad)
        with errors_at_option("uncorrected"):
            spared = _named(channels, uncorrected) | is_derived(channels.names, data.attrs)
        groups.append(Group(members, shared, per, channels, spared))
    return groups


def _labels(data: Data, recording: RecordingToFit) -> dict[str, str]:
    if isinstance(source := recording.source, Recording):
        labels = dict(zip(source.labels, as_text(list(source.labels.values())), strict=True))
    else:
        assert isinstance(data, xr.Dataset)
        columns = {name: set(label_values(data, name)[source]) for name in label_names(data)}
        labels = {name: values.pop() for name, values in columns.items() if len(values) == 1}
    return {name: value for name, value in labels.items() if value}


def _check_alike(members: Sequence[RecordingToFit]) -> None:
    def form(member: RecordingToFit) -> tuple[object, ...]:
        rate = member.source.rate if isinstance(member.source, Recording) else None
        return rate, *member.channels.names, *member.channels.types

    if odd := [member.name for member in members if form(member) != form(members[0])]:
        raise ErpflowError(
            f"{members[0].name} differs from {listing(odd)} in its channels or its sampling rate, "
            "so they cannot share one decomposition.",
            "Decompose each on its own, with `per: recording`.",
            "per",
        )


def _named(channels: Channels, patterns: Sequence[str]) -> np.ndarray:
    """Return a mask of the channels with these names, in which `*` stands for any text."""
    return np.isin(np.arange(len(channels)), match_channels(patterns, list(channels.names)))
