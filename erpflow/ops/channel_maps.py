"""Add channels to data, or give epochs another set of channels."""

import json
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize

from erpflow.core.dataset import CHANNEL, DIMS, OBSERVATION
from erpflow.core.errors import ErpflowError
from erpflow.core.holds import holds
from erpflow.io.channels.derived import Extended, append_sums
from erpflow.io.channels.resolve import Channels, channels_of
from erpflow.io.continuous import Data, Recording
from erpflow.ops.chunks.blocks import lazy_signal, whole_trials


def check_waveforms(data: Data, name: str) -> None:
    """Refuse data that does not hold the waveforms of sensors, for the operator of this name."""
    if isinstance(data, xr.Dataset) and holds(data) != "waveform":
        raise ErpflowError(
            f"{name} needs the waveforms of channels, but the data holds a {holds(data)}.",
            f"Put `{name}` before the operator that gives the {holds(data)}.",
        )


def check_not_lateralised(data: Data, name: str) -> None:
    """Refuse pairs of channels, for an operator that needs the electrodes of the whole head."""
    if data.attrs.get("lateralised"):
        raise ErpflowError(
            f"{name} needs single electrodes, but `lateralise` has joined them in pairs.",
            f"Put `{name}` before `lateralise`.",
        )


def joined(first: Channels, second: Channels) -> Channels:
    """Return the channels of `first` followed by those of `second`."""
    names = [field.name for field in fields(Channels)]
    return Channels(*(np.concatenate([getattr(first, n), getattr(second, n)]) for n in names))


def montage_text(channels: Channels) -> str:
    """Return the channels' types and positions as the attribute `montage` holds them."""
    table = zip(channels.names, channels.types, channels.positions.tolist(), strict=True)
    return json.dumps({str(name): [kind, *place] for name, kind, place in table})


def with_channels(data: xr.Dataset, channels: Channels, signal: Any) -> xr.Dataset:
    """Return epochs with other channels, and their signal (observation, channel, time).

    All other variables along the channels are dropped, including the marks of bad channels.
    """
    attrs = {key: value for key, value in data["signal"].attrs.items() if key != "units"}
    if len(set(channels.units)) == 1:
        attrs["units"] = channels.units[0]
    data = data.drop_dims(CHANNEL).assign(signal=(DIMS, signal, attrs))
    return data.assign_coords(channels.coords())


def extend_recording(recording: Recording, added: Channels, weights: np.ndarray) -> Recording:
    """Return a recording with channels added, which are sums with `weights` (added, channel)."""
    return recording.through(
        lambda stream: Extended(stream, weights),
        f"extend {tokenize(weights)}",
        channels=joined(recording.channels, added),
    )


def extend_epochs(data: xr.Dataset, added: Channels, weights: np.ndarray) -> xr.Dataset:
    """Return epochs with channels added, which are sums with `weights` (added, channel).

    A sum is bad wherever one of its channels is. In averages it has no standard error, because
    that depends on how its channels vary together over the trials.
    """
    channels, signal = joined(channels_of(data), added), whole_trials(lazy_signal(data))
    chunks = (signal.chunks[0], (len(channels),), signal.chunks[2])
    append = partial(append_sums, weights=weights)
    result = with_channels(
        data, channels, signal.map_blocks(append, chunks=chunks, meta=signal._meta)
    )
    if "bad" in data:
        bad = data["bad"].values
        result["bad"] = (OBSERVATION, CHANNEL), np.hstack([bad, bad @ (weights != 0).T])
    if "standard_error" in data:
        result["standard_error"] = data["standard_error"].variable.pad({CHANNEL: (0, len(added))})
    return result
