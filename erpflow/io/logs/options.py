"""Define the options `participants`, `design` and `log`."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from erpflow.core.errors import ErpflowError
from erpflow.core.options import (
    OR_PATH,
    PATH_OR_MAPPING,
    Accepts,
    FilePath,
    Label,
    OneOrMore,
    short_for,
)
from erpflow.io.sheets.delimited import Dialect


def parse_range(text: str) -> range | None:
    """Return the whole numbers that a text such as `7` or `1..8` stands for, or else None."""
    match = re.fullmatch(r"([0-9]{1,9})(?: *\.\. *([0-9]{1,9}))?", text.strip())
    return range(int(match[1]), int(match[2] or match[1]) + 1) if match else None


def _check_range(text: str) -> str:
    if not (numbers := parse_range(text)) or numbers[0] < 1:
        raise ErpflowError(
            f"expected a number from 1 on, or a range, found {text!r}.", "Write it like 7 or 1..8."
        )
    return text


_NumbersByRecording = Annotated[
    dict[Label, OneOrMore[Annotated[Label, AfterValidator(_check_range)]]],
    Field(json_schema_extra={"orValues": True, "kind": "numbers or mapping"}),
    short_for("*"),
    Accepts("str | int | Collection[str | int] | {declared}"),
]


class SideTable(Dialect):
    """A table that accompanies the recordings, as a text file or an Excel workbook."""

    file: FilePath
    """The path of the table."""
    sheet: Label | None = None
    """The name or number of the sheet to read, if a workbook has several."""


class Participants(SideTable):
    """A table with one row per subject, whose columns become labels of the subjects."""


class Log(SideTable):
    """A table with one row per trial, whose columns become labels of the trials."""

    file: FilePath
    """The path of the table, or a pattern with the `{subject}` and `{run}` of the recordings."""
    on: OneOrMore[Label] | None = None
    """The labels by which rows are matched to trials. By default they are matched in order.

    If the recording has no label `trial`, the column `trial` only puts the rows in order.
    """
    code: Label | None = None
    """The column that holds each row's event code, if erpflow does not find it, or `none`."""
    onset: Label | None = None
    """The column that holds the time of each row's event, if erpflow does not find it, or `none`."""
    where: dict[Label, OneOrMore[Label]] = {}
    """The values that a row must have to be a trial, as in `{phase: test}`.

    A value may be a range such as `1..80`, or a pattern. `*` stands for any cell that is filled.
    """
    skip_lines: _NumbersByRecording = {}
    """The lines of the table whose trials a recording lacks, as in `{"07": 2..4}`.

    A key is a subject or the name of a recording. Numbers without a key apply to all recordings.
    """
    skip_trials: _NumbersByRecording = {}
    """The trials of a recording that the table lacks, written like `skip_lines`.

    The trials of the conditions are counted from 1. The skipped ones are left out of the analysis.
    """


LogOption = Annotated[Log, OR_PATH, short_for("file"), PATH_OR_MAPPING]
ParticipantsOption = Annotated[Participants, OR_PATH, short_for("file"), PATH_OR_MAPPING]
