"""Choose the sensors of a T² test. Magnetometers, gradiometers and EEG may be tested together."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from erpflow.core.dataset import CHANNEL, is_brain
from erpflow.core.errors import ErpflowError, counted
from erpflow.io.channels.resolve import channels_of
from erpflow.ops.history_text import left_out_warnings
from erpflow.ops.map_reference import ChosenReference, MapReference, choose_reference
from erpflow.ops.picks import marked_bad, pick_channels, select_map_channels, tested_part
from erpflow.plugins import Layout

_NOUNS = {"mag": "magnetometer", "grad": "gradiometer", "eeg": "EEG channel"}


class Sensors(NamedTuple):
    """This describes the channels that are tested."""

    reference: ChosenReference
    """This says which reference the EEG has."""
    averaged: np.ndarray
    """This is a mask (channel,) of the channels from which their own average is subtracted."""
    type_of: np.ndarray
    """This numbers the type of each channel, (channel,). With one type, it is 0 throughout."""
    text: str
    """This is a phrase for the history, which starts with a comma, or an empty text."""

    @property
    def are_mixed(self) -> bool:
        """Return whether there are several types of sensor."""
        return bool(self.type_of.any())

    def rereferenced(self, signal: np.ndarray) -> np.ndarray:
        """Apply the reference to a signal (observation, channel, time), which may be lazy."""
        if not self.averaged.any():
            return signal
        if self.averaged.all():
            return signal - signal.mean(axis=1, keepdims=True)
        average = signal[:, np.flatnonzero(self.averaged)].mean(axis=1, keepdims=True)
        return np.where(self.averaged[:, None], signal - average, signal)


def types_to_test(
    data: xr.Dataset, channels: list[str] | None, types: list[str] | None
) -> list[str] | None:
    """Return the option `types`. By default it names MEG and EEG, if the data has several types."""
    table = channels_of(data)
    found = table.types[pick_channels(table, channels) if channels else is_brain(table.types)]
    return list(dict.fromkeys(found)) if not types and _can_be_mixed(found) else types


def choose_sensors(
    data: xr.Dataset,
    channels: list[str] | None,
    types: list[str] | None,
    reference: MapReference,
    layout: Layout,
) -> tuple[xr.Dataset, Sensors, list[str]]:
    """Return the data on the good channels that are tested, their description, and warnings."""
    chosen = tested_part(data, channels, types)[0]
    table = channels_of(chosen)
    if not _can_be_mixed(table.types):
        referenced = choose_reference(chosen, reference)
        data, warnings = select_map_channels(data, channels, types, layout.level_of, layout.rows)
        n = data.sizes[CHANNEL]
        averaged = np.full(n, referenced.is_average)
        return data, Sensors(referenced, averaged, np.zeros(n, int), referenced.text), warnings

    good = ~marked_bad(chosen, layout.level_of, layout.rows)
    if good.sum() < 2:
        raise ErpflowError(
            f"a map needs two or more good channels; there are {good.sum()}.",
            "Choose more `channels`.",
        )
    kinds, referenced = table.types[good], ChosenReference("none", [])
    if "eeg" in kinds:
        referenced = choose_reference(chosen.isel({CHANNEL: table.types == "eeg"}), reference)
    type_of = np.unique(kinds, return_inverse=True)[1]
    counts = [counted(int((kinds == k).sum()), noun) for k, noun in _NOUNS.items() if k in kinds]
    text = f", using {' and '.join(filter(None, (', '.join(counts[:-1]), counts[-1])))}"
    if type_of.any():
        text += (
            " together, each type divided by its noise (root mean square under the null hypothesis)"
        )
    if "eeg" in kinds:
        which = "against its own average" if referenced.is_average else "in its given reference"
        text += f", with the EEG {which}"
    sensors = Sensors(referenced, (kinds == "eeg") & referenced.is_average, type_of, text)
    data = chosen if good.all() else chosen.isel({CHANNEL: good})
    return data, sensors, left_out_warnings(table.names[~good], "the maps")


def _can_be_mixed(types: np.ndarray) -> bool:
    return len(set(types)) > 1 and set(types) <= set(_NOUNS)
