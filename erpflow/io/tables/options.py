"""Define the option `table`, which describes text tables of samples."""

from typing import Literal

from erpflow.core.options import (
    Frequency,
    Label,
    OneOrMore,
    Time,
)
from erpflow.io.sheets.delimited import Dialect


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
    """The sampling rate, for a table that has no times or only uneven time stamps."""
    start: Time | None = None
    """The time of each epoch's first sample, for trials or averages that have no times.

    It needs `rate` too.
    """
    holds: Literal["trials", "averages"] | None = None
    """Whether the epochs in the table are single trials or averages."""
    channel: Label | None = None
    """The name of the column that says which channel each row belongs to."""
    channels: OneOrMore[Label] | None = None
    """The names of the columns that hold channels.

    In the layout `time_columns` without a column of channels, this is the name of the only channel.
    For a table without a header, these are the names that its channels get, in their order.
    """
    value: Label | None = None
    """The name of the column that holds the values, in the layout `long`.

    In the layout `time_columns`, it names the only column of values, such as a mean amplitude.
    """
    subject: Label | None = None
    """The name of the column that says which subject each row belongs to."""
    condition: Label | None = None
    """The name of the column that says which condition each row belongs to."""
