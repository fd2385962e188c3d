"""Read a list of channels that may differ by subject, from the recipe or the participants table."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.names import find_channels
from erpflow.core.options import Accepts, Label, OneOrMore
from erpflow.io.continuous import Data
from erpflow.ops.per_subject import (
    AsColumn,
    Column,
    OrColumn,
    describe,
    find_subject,
    for_subjects,
    in_effect,
)
from erpflow.ops.preprocessing.spatial_filters import RecordingToFit

EVERYONE = "*"


def _by_subject(given: Any) -> Any:
    return given if isinstance(given, dict) else {EVERYONE: given}


_KIND = "names, a mapping from subjects to names, or a column"
_InRecipe = Annotated[
    dict[Label, OneOrMore[Label]],
    Field(json_schema_extra={"orOne": True, "kind": _KIND}),
    BeforeValidator(_by_subject),
    Accepts("{item} | {declared}"),
]
ChannelsBySubject = Annotated[_InRecipe | AsColumn, OrColumn(OneOrMore[Label])]


class Listed(NamedTuple):
    """This says which channels are listed for each recording, and where."""

    masks: list[np.ndarray]
    """There is one mask (channel,) per recording."""
    source: str
    """The log of channels gives this as the reason."""
    text: str
    """These words follow "the channels" in the history."""
    remarks: dict[str, list[str]]
    """These are the notes and warnings, if there are any."""


def listed_channels(
    channels: dict[str, list[str]] | Column, data: Data, recordings: Sequence[RecordingToFit]
) -> Listed:
    """Return what the option `channels` lists for each of the data's recordings."""
    masks = [np.zeros(len(recording.channels), bool) for recording in recordings]
    if isinstance(channels, Column):
        known = {name for recording in recordings for name in recording.channels.names}
        with errors_at_option("channels"):
            lists = for_subjects(channels, data, known)
        for mask, recording in zip(masks, recordings, strict=True):
            try:
                mask[find_channels(lists[recording.subject], list(recording.channels.names))] = True
            except ErpflowError as error:
                where = f"in the column {channels.name}, for subject {recording.subject}"
                raise ErpflowError(f"{where}, {error.problem}", error.remedy, "channels") from None
        remarks = {k: v for k, v in (("notes", lists.notes), ("warnings", lists.warnings)) if v}
        used = in_effect(channels, data)
        text = describe(used, noun="").strip() if used else ""
        return Listed(masks, "named in the participants table", text, remarks)
    for name, wanted in channels.items():
        with errors_at_option("channels", name):
            owner = None if name == EVERYONE else find_subject(name, data)
            for mask, recording in zip(masks, recordings, strict=True):
                if owner in (None, recording.subject):
                    mask[find_channels(wanted, list(recording.channels.names))] = True
    text = "; ".join(
        listing(names, 300) + ("" if whose == EVERYONE else f" of subject {whose}")
        for whose, names in channels.items()
    )
    return Listed(masks, "named in the recipe", text, {})
