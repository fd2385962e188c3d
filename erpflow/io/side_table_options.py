"""Define the options `participants`, `design` and `log`."""

from typing import Annotated

from erpflow.core.options import (
    OR_PATH,
    PATH_OR_MAPPING,
    FilePath,
    Label,
    OneOrMore,
    Options,
    short_for,
)


class Log(Options):
    """A table with one row per trial, whose columns become labels of the trials."""

    file: FilePath
    """The path of the table, or a pattern with the `{subject}` and `{run}` of the recordings."""
    on: OneOrMore[Label] | None = None
    """The labels by which rows are matched to trials. By default they are matched in order."""


LogOption = Annotated[Log, OR_PATH, short_for("file"), PATH_OR_MAPPING]
ParticipantsOption = FilePath
