"""Re-reference the EEG."""

from functools import partial

import dask.array as da
import numpy as np

from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.names import find_channels
from erpflow.core.options import Label, OneOrMore
from erpflow.core.quantities import MICROVOLT
from erpflow.io.channels.resolve import Channels, channels_of
from erpflow.io.continuous import Continuous, Data, Recording
from erpflow.io.streams import Mapped
from erpflow.ops.chunks.blocks import lazy_signal, with_signal
from erpflow.ops.registry import add_history, operator


@operator(takes=("epochs", "continuous"), scope="recording", sees_labels=False)
def reference(data: Data, *, to: OneOrMore[Label] = "average") -> Data:  # type: ignore[assignment]
    """Subtract a reference from the EEG channels. Other types of channel are not changed.

    Options:
        to: The new reference. `average` is the mean of the EEG channels that are not marked bad.
            Otherwise, name the channels whose mean is the reference, such as the mastoids.

    Returns:
        The continuous recordings, or `signal(observation, channel, time)`, with the new reference.

    Example:
        >>> ops.reference(recordings, to="average")
        >>> ops.reference(trials, to=["M1", "M2"])
    """
    if isinstance(data, Continuous):
        data = data.map(lambda recording: _reference_recording(recording, to))
    else:
        channels, signal = channels_of(data), lazy_signal(data)
        bad = data["bad"].values if "bad" in data else channels.bad[None]
        members = _reference_channels(channels, bad, to)[:, :, None]
        total = da.where(members, signal, 0).sum(axis=1, keepdims=True)
        mean = total / members.sum(1, keepdims=True)
        data = with_signal(
            data, da.where((channels.types == "eeg")[:, None], signal - mean, signal)
        )
    target = "the average of all good EEG channels" if to == ["average"] else " and ".join(to)
    return add_history(data, f"Re-referenced the EEG to {target}.")


def _reference_channels(channels: Channels, bad: np.ndarray, to: list[str]) -> np.ndarray:
    """Return a mask of the reference's channels, of shape (observation, channel) like `bad`."""
    eeg = channels.types == "eeg"
    if to == ["average"]:
        if ((eeg & ~bad).sum(axis=1) < 2).any():
            raise ErpflowError(
                "an average reference needs at least two good EEG channels.",
                "Re-reference before selecting channels. MEG has no reference.",
            )
        return eeg & ~bad
    with errors_at_option("to"):
        named = np.isin(np.arange(len(channels)), find_channels(to, list(channels.names)))
    if not eeg.any():
        raise ErpflowError("there are no EEG channels.", "MEG has no reference; remove this step.")
    if (unfit := named & (bad.any(axis=0) | (channels.units != MICROVOLT))).any():
        raise ErpflowError(
            f"{listing(channels.names[unfit])} cannot be the reference: marked bad, or not a "
            "voltage.",
            "Choose other channels, or interpolate these first.",
            "to",
        )
    return np.broadcast_to(named, bad.shape)


def _reference_recording(recording: Recording, to: list[str]) -> Recording:
    channels = recording.channels
    members = _reference_channels(channels, channels.bad[None], to)[0]
    subtract = partial(_subtract_mean, members=members, eeg=channels.types == "eeg")
    token = f"reference {members.tolist()} {channels.types.tolist()}"
    return recording.through(lambda stream: Mapped(stream, subtract, len(channels)), token)


def _subtract_mean(samples: np.ndarray, members: np.ndarray, eeg: np.ndarray) -> np.ndarray:
    return np.subtract(samples, samples[members].mean(axis=0), out=samples, where=eeg[:, None])
