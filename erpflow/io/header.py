"""Describe a recording as its file does, before any option is applied.

A header uses only types that JSON can hold.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

UNLABELLED = "all"
"""The name of the condition that is given to epochs without a label."""


@dataclass
class Header:
    """What a file says about its recording.

    Sample indices count from the first sample in the file.
    """

    kind: Literal["continuous", "trials", "averages"]
    """Whether the file holds a continuous recording, single trials or averages."""
    rate: float
    """The sampling rate in Hz."""
    n_samples: int
    """The number of samples in the continuous recording, or in one epoch."""
    names: list[str]
    """The name of each channel."""
    types: list[str]
    """The type of each channel, such as `eeg` or `stim`."""
    positions: list[list[float]]
    """The position of each channel in metres in the head frame, or NaN where it is unknown."""
    events: list[str]
    """The file's label for each event or epoch."""
    codes: list[str] = field(default_factory=list)
    """The trigger code of each event or epoch, if the file has codes."""
    samples: list[int] = field(default_factory=list)
    """The sample at which each event of a continuous recording occurs."""
    labels: dict[str, list[Any]] = field(default_factory=dict)
    """Further columns of labels, with one value per event or epoch."""
    n_trials: list[int] = field(default_factory=list)
    """The number of trials in each average."""
    n_rejected: list[int] = field(default_factory=list)
    """The number of trials that were rejected from each average, if the file says."""
    start: float = 0.0
    """The time of an epoch's first sample, in seconds."""
    bad: list[str] = field(default_factory=list)
    """The names of the channels that are marked as bad."""
    volts: list[float] = field(default_factory=list)
    """The volts per stored unit that the reader assumed for each channel. `units:` overrules it."""
    gains: list[float] = field(default_factory=list)
    """The factor by which a sidecar file corrects the reader's values for each channel."""
    breaks: list[int] = field(default_factory=list)
    """The first sample after each discontinuity."""
    bad_spans: list[list[float]] = field(default_factory=list)
    """The start and end, in seconds, of each stretch that is marked as bad."""
    bad_epochs: list[int] = field(default_factory=list)
    """The indices of the epochs that the file marks as rejected."""
    other_names: list[list[str]] = field(default_factory=list)
    """For each event or epoch, further labels by which a recipe may name it. It may be empty."""
    original_events: list[str] = field(default_factory=list)
    """The codes or labels of all the events that the epochs were cut from, if the file knows."""
    n_original: int = 0
    """The number of those events, even if their labels are unknown. It is 0 if unknown."""
    original_places: list[int] = field(default_factory=list)
    """The place of each epoch among those events, counted from 0, if the file knows."""
    lost: list[tuple[str, str, int]] = field(default_factory=list)
    """Events that the file knows of but that are not in `events`: a label, a reason and a count."""
    left_out: list[tuple[int, str]] = field(default_factory=list)
    """Places in `events` that must not become trials, each with the reason."""
    trigger_facts: list[str] = field(default_factory=list)
    """Lines on the pulses and oddities of the trigger channel, for `erpflow inspect`."""
    stated_units: list[str] = field(default_factory=list)
    """The unit of each channel exactly as the file spells it, if the format has units."""
    projectors: list[dict[str, Any]] = field(default_factory=list)
    """The projection vectors that still have to be applied, as `projectors.py` describes."""
    absent: list[str] = field(default_factory=list)
    """Paths that did not exist, and that would change how the file is read if they did."""
    extras: dict[str, Any] = field(default_factory=dict)
    """Further facts that one format's reader hands to one later stage."""
    companions: list[str] = field(default_factory=list)
    """The paths of the other files that were read, or will be read, for this recording."""
    loads_whole: bool = False
    """Whether the format has to be read in one piece."""
    notes: list[str] = field(default_factory=list)
    """Remarks for the user on how the file was read."""
    warnings: list[str] = field(default_factory=list)
    """Possible problems with the file, which the user should check."""

    def set_companions(self, paths: list[Path]) -> None:
        """Record which of the files that may accompany the recording exist, and which do not."""
        self.companions = [str(path) for path in paths if path.exists()]
        self.absent = [str(path) for path in paths if not path.exists()]


class OpenRecording(Protocol):
    """An open recording. It need not be safe to share between threads."""

    def header(self) -> Header:
        """Return the description of the recording."""

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the samples or epochs from `start` up to `stop`, as a new array in SI units.

        The shape is (channel, time) for continuous data and (epoch, channel, time) for epochs.
        """


class Origin(Protocol):
    """A place that samples come from, such as a file, an MNE object or a simulation."""

    @property
    def identity(self) -> str:
        """Return a text that differs between origins whose samples may differ."""

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the samples or epochs from `start` up to `stop`, as `OpenRecording.read` does."""


class Entry(NamedTuple):
    """A recording as it was found, with its name for messages, its header and its origin.

    `labels` apply to all its trials.
    """

    name: str
    header: Header
    origin: Origin
    labels: dict[str, Any]
