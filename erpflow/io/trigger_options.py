"""Define the option `trigger`."""

from typing import Annotated

from pydantic import Field

from erpflow.core.options import (
    Accepts,
    Label,
    Options,
    short_for,
)


class Trigger(Options):
    """How to read event codes from a trigger channel or column."""

    channel: Label | None = None
    """The channel or column that holds the event codes, if its name is not a usual one."""


TriggerOption = Annotated[
    Trigger,
    Field(json_schema_extra={"orName": True, "kind": "name or mapping"}),
    short_for("channel"),
    Accepts("str | {declared}"),
]
