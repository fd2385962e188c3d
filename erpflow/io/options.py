"""The options of a recipe's `data:` and of `erpflow.read`."""

import os
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from erpflow.core.errors import ErpflowError
from erpflow.core.options import (
    PATH,
    Accepts,
    FilePath,
    Frequency,
    Label,
    OneOrMore,
    Options,
    absolute_path,
)
from erpflow.core.quantities import MICROVOLT, parse_unit
from erpflow.io.delimited import Dialect
from erpflow.io.simulation import Simulation

ChannelType = Literal["eeg", "eog", "ecg", "emg", "misc", "ecog", "seeg", "dbs"]


def _voltage(spelling: str) -> str:
    unit = parse_unit(spelling, "amplitude")
    if unit is None or unit.unit != MICROVOLT:
        raise ErpflowError(f"{spelling!r} is not a unit of voltage.", "Use V, mV, uV or nV.")
    return spelling


def _montage(given: Any) -> Any:
    """A file has an ending; `GSN-HydroCel-64_1.0` has none."""
    is_file = isinstance(given, os.PathLike) or re.search(r"\.[A-Za-z]+$|[/\\]", str(given))
    return absolute_path(given) if is_file else given


def _short_for(key: str) -> BeforeValidator:
    return BeforeValidator(lambda given: given if isinstance(given, dict) else {key: given})


_OR_PATH = Field(json_schema_extra={"orValues": True, "kind": "path or mapping"})
_PATH_OR_MAPPING = Accepts("str | PathLike[str] | {declared}")


class TableOptions(Dialect):
    """The layout of samples in a text table, where it is not recognised."""

    layout: Literal["continuous", "long", "time_columns", "channel_columns"] | None = None
    """A row is a sample of a recording, one value, a waveform, or a sample of an epoch."""
    time: Label | None = None
    """The column of times."""
    time_unit: Literal["s", "ms", "us"] | None = None
    """The unit of the times."""
    rate: Frequency | None = None
    """The sampling rate of a continuous recording."""
    channel: Label | None = None
    """The column that names each row's channel."""
    channels: OneOrMore[Label] | None = None
    """The columns that are channels; or the name of the only channel, if no column gives it."""
    value: Label | None = None
    """The column of values, in the long layout."""
    subject: Label | None = None
    """The column of subjects."""
    condition: Label | None = None
    """The column of conditions."""


class Log(Options):
    """A table with a row for each trial."""

    file: FilePath
    """A file, or a pattern with the `{subject}` and `{run}` of the recordings."""
    on: OneOrMore[Label] | None = None
    """Labels that match rows to trials. By default they are matched in order."""


class Bids(Options):
    """A BIDS data set, or a part of one."""

    root: FilePath
    """The folder with dataset_description.json."""
    subjects: OneOrMore[Label] | None = None
    """All by default."""
    sessions: OneOrMore[Label] | None = None
    """All by default."""
    tasks: OneOrMore[Label] | None = None
    """Needed if there are several."""
    acquisitions: OneOrMore[Label] | None = None
    """Needed if there are several."""
    runs: OneOrMore[Label] | None = None
    """All by default."""
    datatypes: OneOrMore[Literal["eeg", "meg"]] | None = None
    """Needed if there are both."""
    event_column: Label | None = None
    """The column of events.tsv that names events; `trial_type`, or else `value`, by default."""

    @model_validator(mode="before")
    @classmethod
    def _singular(cls, given: Any) -> Any:
        """`task: x` reads better than `tasks: x`."""
        if not isinstance(given, dict):
            return given
        plural = {key: f"{key}s" for key in given if f"{key}s" in cls.model_fields.keys() - given}
        return {plural.get(key, key): value for key, value in given.items()}


class FormatOptions(Options):
    """Those that bear on how a file is opened."""

    trigger: Label | None = None
    """The channel or column that holds event codes, if it has no usual name."""
    table: TableOptions = {}  # type: ignore[assignment]
    """The layout of text tables, where it is not recognised."""
    variable: Label | None = None
    """The variable to read, in a MATLAB file that holds several data sets."""
    sample_width: Annotated[Literal[16, 32], BeforeValidator(int)] | None = None
    """The bits in a sample of a Neuroscan file, if its header does not tell."""


class DataOptions(FormatOptions):
    """Where the recordings are, and how to label them."""

    files: OneOrMore[FilePath] | None = None
    """A pattern or a list of them. `{name}` captures a label and `*` matches anything."""
    bids: Annotated[Bids, _OR_PATH, _short_for("root"), _PATH_OR_MAPPING] | None = None
    """A BIDS data set, in place of files."""
    simulate: Simulation | None = None
    """A simulated study, in place of files."""
    conditions: dict[Label, OneOrMore[Label]] | None = None
    """Each condition's event labels or codes, exact or with `*`. Other events are left out."""
    factors: dict[Label, dict[Label, OneOrMore[Label]]] = {}
    """Further labels: for each, its levels and their conditions or events."""
    participants: FilePath | None = None
    """A table with a row for each subject, whose columns become labels."""
    design: Annotated[Log, _OR_PATH, _short_for("file"), _PATH_OR_MAPPING] | None = None
    """A table whose rows describe the observations, in their order."""
    log: Annotated[Log, _OR_PATH, _short_for("file"), _PATH_OR_MAPPING] | None = None
    """A behavioural log, whose columns become labels of the trials."""
    montage: Annotated[Label, BeforeValidator(_montage), PATH] | None = None
    """The name of one of MNE's montages, or a file of positions, to replace the recordings' own."""
    units: Annotated[str, AfterValidator(_voltage)] | None = None
    """The unit of the voltages in the files, where their headers lack it or are wrong."""
    channel_types: dict[Label, ChannelType] = {}
    """Types of channels, by name or pattern. Only brain channels are tested."""
    exclude: OneOrMore[Label] | None = None
    """Channels to leave out, by name or pattern, in every file that has them."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [name for name in ("files", "bids", "simulate") if getattr(self, name) is not None]
        if len(given) > 1:
            raise ErpflowError(f"both {given[0]} and {given[1]} are given.", "Keep one.", given[1])
        return self

    def format_options(self) -> FormatOptions:
        given: dict[str, Any] = {name: getattr(self, name) for name in FormatOptions.model_fields}
        return FormatOptions.model_construct(**given)
