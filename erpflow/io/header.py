"""What a recording says of itself, before any option is applied, in types that JSON can hold."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

UNLABELLED = "all"
"""The condition of epochs that have no label."""


@dataclass
class Header:
    """Lists run over channels, except where noted. Samples count from the first in the file."""

    kind: Literal["continuous", "trials", "averages"]
    rate: float
    n_samples: int
    """Of the recording, or of one epoch."""
    names: list[str]
    types: list[str]
    positions: list[list[float]]
    """In metres in the head frame, NaN where unknown."""
    events: list[str]
    """Over events or epochs: the file's label."""
    codes: list[str] = field(default_factory=list)
    """Over events or epochs: the trigger code, where the file has one."""
    samples: list[int] = field(default_factory=list)
    """Over the events of a continuous recording."""
    labels: dict[str, list[Any]] = field(default_factory=dict)
    """Further columns over events or epochs."""
    n_trials: list[int] = field(default_factory=list)
    """Over averages."""
    n_rejected: list[int] = field(default_factory=list)
    """Over averages, where the file says."""
    start: float = 0.0
    """The time of an epoch's first sample."""
    bad: list[str] = field(default_factory=list)
    """The names of the channels marked bad."""
    volts: list[float] = field(default_factory=list)
    """What the reader took one stored unit to be, so that `units:` can overrule it."""
    gains: list[float] = field(default_factory=list)
    """Factors that a sidecar puts on what the reader gives."""
    breaks: list[int] = field(default_factory=list)
    """The first sample after each discontinuity."""
    bad_spans: list[list[float]] = field(default_factory=list)
    """Stretches marked bad: start and end, in seconds."""
    bad_epochs: list[int] = field(default_factory=list)
    """Epochs that the file marks as rejected."""
    companions: list[str] = field(default_factory=list)
    """Other files that were read, or will be."""
    loads_whole: bool = False
    """Whether the format has to be read in one piece."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Opened(Protocol):
    """An open recording. It need not be safe to share between threads."""

    def header(self) -> Header: ...

    def read(self, start: int, stop: int) -> np.ndarray:
        """A new array in SI units: samples as (channel, time), epochs as (epoch, channel, time)."""


class Origin(Protocol):
    """Where samples come from, as `Opened` gives them."""

    @property
    def identity(self) -> str:
        """Differs between origins whose samples may differ."""

    def read(self, start: int, stop: int) -> np.ndarray: ...


class Entry(NamedTuple):
    """A recording as it was found; `labels` are those of all its trials."""

    name: str
    header: Header
    origin: Origin
    labels: dict[str, Any]
