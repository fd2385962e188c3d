"""Define the options of a recipe's `data:` section and of `erpflow.read`."""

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


def _check_voltage_unit(spelling: str) -> str:
    unit = parse_unit(spelling, "amplitude")
    if unit is None or unit.unit != MICROVOLT:
        raise ErpflowError(f"{spelling!r} is not a unit of voltage.", "Use V, mV, uV or nV.")
    return spelling


def _resolve_montage(given: Any) -> Any:
    """Tell a file from a montage's name. A file ends in letters; `GSN-HydroCel-64_1.0` does not."""
    is_file = isinstance(given, os.PathLike) or re.search(r"\.[A-Za-z]+$|[/\\]", str(given))
    return absolute_path(given) if is_file else given


def _short_for(key: str) -> BeforeValidator:
    return BeforeValidator(lambda given: given if isinstance(given, dict) else {key: given})


_OR_PATH = Field(json_schema_extra={"orValues": True, "kind": "path or mapping"})
_PATH_OR_MAPPING = Accepts("str | PathLike[str] | {declared}")


class TableOptions(Dialect):
    """How the samples are laid out in a text table. Give only what erpflow does not recognise."""

    layout: Literal["continuous", "long", "time_columns", "channel_columns"] | None = None
    """What one row holds: one sample of a recording (`continuous`), one value (`long`), one
    waveform (`time_columns`) or one sample of an epoch (`channel_columns`).
    """
    time: Label | None = None
    """The name of the column that holds the times."""
    time_unit: Literal["s", "ms", "us"] | None = None
    """The unit of the times in the table."""
    rate: Frequency | None = None
    """The sampling rate of a continuous recording."""
    channel: Label | None = None
    """The name of the column that says which channel each row belongs to."""
    channels: OneOrMore[Label] | None = None
    """The names of the columns that hold channels.

    In the layout `time_columns` without a column of channels, this is the name of the only channel.
    """
    value: Label | None = None
    """The name of the column that holds the values, in the layout `long`."""
    subject: Label | None = None
    """The name of the column that says which subject each row belongs to."""
    condition: Label | None = None
    """The name of the column that says which condition each row belongs to."""


class Log(Options):
    """A table with one row per trial, whose columns become labels of the trials."""

    file: FilePath
    """The path of the table, or a pattern with the `{subject}` and `{run}` of the recordings."""
    on: OneOrMore[Label] | None = None
    """The labels by which rows are matched to trials. By default they are matched in order."""


class Bids(Options):
    """A BIDS data set, or a part of one."""

    root: FilePath
    """The folder that holds dataset_description.json."""
    subjects: OneOrMore[Label] | None = None
    """The subjects to read. By default all are read."""
    sessions: OneOrMore[Label] | None = None
    """The sessions to read. By default all are read."""
    tasks: OneOrMore[Label] | None = None
    """The tasks to read. You must choose if the data set has several."""
    acquisitions: OneOrMore[Label] | None = None
    """The acquisitions to read. You must choose if the data set has several."""
    runs: OneOrMore[Label] | None = None
    """The runs to read. By default all are read."""
    datatypes: OneOrMore[Literal["eeg", "meg"]] | None = None
    """Whether to read EEG or MEG. You must choose if the data set has both."""
    event_column: Label | None = None
    """The column of events.tsv that names the events.

    The default is `trial_type`, or `value` if there is no such column.
    """

    @model_validator(mode="before")
    @classmethod
    def _accept_singular_keys(cls, given: Any) -> Any:
        """Accept `task: x` for `tasks: x`, and likewise for the other plural keys."""
        if not isinstance(given, dict):
            return given
        plural = {key: f"{key}s" for key in given if f"{key}s" in cls.model_fields.keys() - given}
        return {plural.get(key, key): value for key, value in given.items()}


class FormatOptions(Options):
    """The options that affect how a file is opened."""

    trigger: Label | None = None
    """The channel or column that holds the event codes, if its name is not a usual one."""
    table: TableOptions = {}  # type: ignore[assignment]
    """How the samples are laid out in text tables, if erpflow does not recognise it."""
    variable: Label | None = None
    """The variable to read, in a MATLAB file that holds several data sets."""
    sample_width: Annotated[Literal[16, 32], BeforeValidator(int)] | None = None
    """The number of bits per sample in a Neuroscan file, if its header does not tell."""


class DataOptions(FormatOptions):
    """The options that say where the recordings are and how to label them."""

    files: OneOrMore[FilePath] | None = None
    """The files to read, as a pattern or a list of patterns.

    In a pattern, `{name}` captures a label and `*` matches any part of a name.
    """
    bids: Annotated[Bids, _OR_PATH, _short_for("root"), _PATH_OR_MAPPING] | None = None
    """A BIDS data set to read instead of `files`."""
    simulate: Simulation | None = None
    """A study to simulate instead of reading `files`."""
    conditions: dict[Label, OneOrMore[Label]] | None = None
    """The event labels or codes of each condition, given exactly or with `*`.

    Other events are left out.
    """
    factors: dict[Label, dict[Label, OneOrMore[Label]]] = {}
    """Further labels of the trials. Each factor maps its levels to their conditions or events."""
    participants: FilePath | None = None
    """A table with one row per subject, whose columns become labels."""
    design: Annotated[Log, _OR_PATH, _short_for("file"), _PATH_OR_MAPPING] | None = None
    """A table with one row per observation, in the same order, whose columns become labels."""
    log: Annotated[Log, _OR_PATH, _short_for("file"), _PATH_OR_MAPPING] | None = None
    """A behavioural log, whose columns become labels of the trials."""
    montage: Annotated[Label, BeforeValidator(_resolve_montage), PATH] | None = None
    """The name of one of MNE's montages, or a file of electrode positions.

    It replaces the positions in the recordings.
    """
    units: Annotated[str, AfterValidator(_check_voltage_unit)] | None = None
    """The unit of the voltages in the files, where their headers lack it or are wrong."""
    channel_types: dict[Label, ChannelType] = {}
    """The types to give to channels, by name or pattern. Only brain channels are tested."""
    exclude: OneOrMore[Label] | None = None
    """The channels to leave out, by name or pattern, in every file that has them."""

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        given = [name for name in ("files", "bids", "simulate") if getattr(self, name) is not None]
        if len(given) > 1:
            raise ErpflowError(f"both {given[0]} and {given[1]} are given.", "Keep one.", given[1])
        return self

    def format_options(self) -> FormatOptions:
        """Return only the options that affect how a file is opened."""
        given: dict[str, Any] = {name: getattr(self, name) for name in FormatOptions.model_fields}
        return FormatOptions.model_construct(**given)
