"""Decide whether the channels of a scalp map are re-referenced to their own average.

That makes a result independent of the recording's reference. But a few neighbouring channels share
most of a response, so subtracting their average would remove it.
"""

import json
from typing import Literal, NamedTuple

import xarray as xr

from erpflow.core.errors import counted
from erpflow.io.channels.resolve import channels_of
from erpflow.ops.picks import has_reference

MapReference = Literal["auto", "average", "keep"]

_MIN_CHANNELS, _MIN_SHARE = 6, 0.75


class ChosenReference(NamedTuple):
    """This says which reference a map has."""

    name: Literal["average", "kept", "none"]
    """It is "none" for channels that have no reference, such as MEG."""
    notes: list[str]
    """These notes tell the user what the choice means."""

    @property
    def is_average(self) -> bool:
        """Return whether the average of the channels is subtracted."""
        return self.name == "average"

    @property
    def text(self) -> str:
        """Return a phrase for the history, which starts with a comma, or an empty text."""
        if self.is_average:
            return ", re-referenced to the average of these channels"
        return ", with their reference unchanged" if self.name == "kept" else ""


def choose_reference(data: xr.Dataset, reference: MapReference) -> ChosenReference:
    """Choose the reference for data on the chosen channels, including those marked bad.

    `auto` takes the average if there are at least six channels, and if they are at least three
    quarters of the montage's channels of their type. It makes no difference whether an earlier
    `select` or the operator's own `channels` left the others out.
    """
    channels = channels_of(data)
    if not has_reference(channels):
        return ChosenReference("none", [])
    montage = json.loads(data.attrs.get("montage", "{}"))
    n_all = max(len(channels), sum(entry[0] == channels.types[0] for entry in montage.values()))
    are_few = len(channels) < max(_MIN_CHANNELS, _MIN_SHARE * n_all)
    are_few |= bool(data.attrs.get("lateralised"))  # The pairs cover half of the head.
    if reference == "average" or (reference == "auto" and not are_few):
        removed = (
            f"The average of only {counted(len(channels), 'channel')} was subtracted, which "
            "removes any response that they share. `reference: keep` leaves it in."
        )
        return ChosenReference("average", [removed] if are_few else [])
    kept = (
        f"The {counted(len(channels), 'channel')} keep the reference that the data has, so the "
        "result depends on it. `reference: average` subtracts their own average instead, and with "
        "it any response that they share."
    )
    return ChosenReference("kept", [kept])
