"""Re-reference the EEG."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.names import electrode, find_channels, match_channels
from erpflow.core.options import Label, OneOrMore
from erpflow.core.quantities import MICROVOLT
from erpflow.io.channels.derived import Derivation, derivations
from erpflow.io.channels.montages import follows_standard, is_standard, standard_position
from erpflow.io.channels.resolve import Channels, channels_of
from erpflow.io.continuous import Continuous, Data, Recording, first_channels
from erpflow.io.streams import Mapped
from erpflow.ops.channel_maps import check_not_lateralised, extend_epochs, extend_recording
from erpflow.ops.chunks.blocks import lazy_signal, with_signal
from erpflow.ops.registry import add_history, operator

_Derived = dict[str, Derivation]


@operator(takes=("epochs", "continuous"), scope="recording", sees_labels=False)
def reference(
    data: Data,
    *,
    to: OneOrMore[Label] = "average",  # type: ignore[assignment]
    online: Label | None = None,
    include: OneOrMore[Label] | None = None,
) -> Data:
    """Subtract a reference from the EEG channels.

    A channel that `derive` made from EEG channels follows them, so a region's mean gets the new
    reference and a bipolar channel stays as it is. Other types of channel are not changed, unless
    `include` names them.

    Options:
        to: The new reference. `average` is the mean of the EEG channels that are not marked bad.
            Otherwise, name the channels whose mean is the reference, such as the mastoids.
        online: The electrode that was the reference during the recording, if the file lacks it. It
            is first added as an EEG channel of zeros, so `to` can name it and `average` counts it.
        include: Other channels that were recorded against the same reference as the EEG, such as
            single EOG electrodes. They get the new reference too, and `average` counts them. In a
            name, `*` stands for any text and `?` for one character.

    Returns:
        The continuous recordings, or `signal(observation, channel, time)`, with the new reference.

    Example:
        >>> ops.reference(recordings, to="average")
        >>> ops.reference(trials, to=["M1", "M2"])
    """
    if online or include or to == ["average"]:
        check_not_lateralised(data, "reference")
    derived, remarks = derivations(data.attrs), {}
    if online:
        data = _add_online(data, online)
        if not first_channels(data).placed[-1]:
            remarks["notes"] = [f"{online} has no known position, so scalp maps leave it out."]
    if isinstance(data, Continuous):
        data = data.map(lambda recording: _reference_recording(recording, to, include, derived))
    else:
        data = _reference_epochs(data, to, include, derived)
    channels = first_channels(data)
    others = listing(channels.names[_included(channels, include, derived)], 300)
    target = " and ".join(to)
    if to == ["average"]:
        target = "the average of all good EEG channels"
        target += f" and {others}" if include else ""
    elif len(to) > 1 and (online or include):
        target = f"the mean of {target}"
    return add_history(
        data.assign_attrs({"rereferenced": 1}),
        f"Re-referenced the EEG{f' and {others}' if include else ''} to {target}"
        + (f", after adding back the online reference, {online}." if online else "."),
        **remarks,
    )


def _add_online(data: Data, name: str) -> Data:
    if data.attrs.get("rereferenced"):
        raise ErpflowError(
            f"the data has been re-referenced already, so {name} is no longer zero in it.",
            "Give `online` in the first `reference`.",
            "online",
        )
    if isinstance(data, Continuous):
        return data.map(lambda r: extend_recording(r, *_online_channel(r.channels, name)))
    return extend_epochs(data, *_online_channel(channels_of(data), name))


def _online_channel(channels: Channels, name: str) -> tuple[Channels, np.ndarray]:
    """Return the online reference as a channel, and the weights (1, channel) that make it zero."""
    if electrode(name) in map(electrode, channels.names):
        raise ErpflowError(
            f"the data already has a channel {name}, so it cannot be added.",
            "Remove `online`: it is only for a reference electrode that the file lacks.",
            "online",
        )
    eeg = channels.take(channels.types == "eeg")
    if not len(eeg):
        raise ErpflowError("there are no EEG channels.", "MEG has no reference; remove this step.")
    texts = np.array([[name], ["eeg"], [MICROVOLT]], dtype=object)
    added = Channels(texts[0], texts[1], texts[2], _position(name, eeg)[None], np.zeros(1, bool))
    return added, np.zeros((1, len(channels)))


def _position(name: str, eeg: Channels) -> np.ndarray:
    """Return a 10-05 electrode's position among these electrodes, or NaN if it is unknown.

    The standard montage is first fitted to theirs, which may have another size and origin.
    """
    known = eeg.take(eeg.placed & np.array([is_standard(other) for other in eeg.names]))
    if not len(known) or not follows_standard(list(eeg.names)):
        return np.full(3, np.nan)
    standard = np.array([standard_position(other) for other in known.names])
    design, place = np.column_stack([standard, np.ones(len(known))]), standard_position(name)
    if len(known) < 8:  # Too few electrodes determine only a shift.
        return place + (known.positions - standard).mean(axis=0)
    return place + np.append(place, 1) @ np.linalg.lstsq(design, known.positions - standard)[0]


def _included(channels: Channels, include: list[str] | None, derived: _Derived) -> np.ndarray:
    """Return a mask (channel,) of the recorded channels that `include` adds to the EEG."""
    chosen = np.zeros(len(channels), bool)
    recorded = np.array([name not in derived for name in channels.names])
    for place, name in enumerate(include or ()):
        with errors_at_option("include"):
            places = match_channels([name], list(channels.names))
        found = np.isin(np.arange(len(channels)), places)
        if not (found & recorded).any():
            raise ErpflowError(
                f"{listing(channels.names[found])} is a derived channel, and no electrode.",
                "Include the electrodes that it is made of, and put `derive` after `reference`.",
                ("include", place),
            )
        chosen |= found & recorded
    if (unfit := chosen & (channels.units != MICROVOLT)).any():
        problem = f"{listing(channels.names[unfit])} is not a voltage, so it has no reference."
        raise ErpflowError(problem, "Include only electrodes.", "include")
    return chosen & (channels.types != "eeg")


def _shares_of_reference(channels: Channels, included: np.ndarray, derived: _Derived) -> np.ndarray:
    """Return how many times the reference is subtracted from each channel, of shape (channel,)."""
    shares = ((channels.types == "eeg") | included).astype(float)
    for i, name in enumerate(channels.names):
        if made := derived.get(name):
            others = sum(made.weights.get(other, 0.0) for other in channels.names[included])
            is_bipolar = abs(sum(made.weights.values())) < 1e-9
            if not is_bipolar:
                shares[i] = made.eeg_weight + others
    return shares


def _reference_channels(
    channels: Channels, bad: np.ndarray, to: list[str], included: np.ndarray
) -> np.ndarray:
    """Return a mask of the reference's channels, of shape (observation, channel) like `bad`."""
    eeg = channels.types == "eeg"
    if "csd" in channels.types and not eeg.any():
        raise ErpflowError(
            "current source density has no reference.", "Put `reference` before `csd`."
        )
    if to == ["average"]:
        if ((eeg & ~bad).sum(axis=1) < 2).any():
            raise ErpflowError(
                "an average reference needs at least two good EEG channels.",
                "Re-reference before selecting channels. MEG has no reference.",
            )
        return (eeg | included) & ~bad
    try:
        with errors_at_option("to"):
            named = np.isin(np.arange(len(channels)), find_channels(to, list(channels.names)))
    except ErpflowError as error:
        if is_standard(name := to[int(error.option[-1])]):
            error.remedy += f" If {name} was the reference of the recording, add `online: {name}`."
        raise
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


def _reference_epochs(
    data: xr.Dataset, to: list[str], include: list[str] | None, derived: _Derived
) -> xr.Dataset:
    channels, signal = channels_of(data), lazy_signal(data)
    included = _included(channels, include, derived)
    bad = data["bad"].values if "bad" in data else channels.bad[None]
    members = _reference_channels(channels, bad, to, included)[:, :, None]
    mean = da.where(members, signal, 0).sum(axis=1, keepdims=True) / members.sum(1, keepdims=True)
    shares = _shares_of_reference(channels, included, derived)[:, None]
    return with_signal(data, da.where(shares != 0, signal - shares * mean, signal))


def _reference_recording(
    recording: Recording, to: list[str], include: list[str] | None, derived: _Derived
) -> Recording:
    channels = recording.channels
    included = _included(channels, include, derived)
    members = _reference_channels(channels, channels.bad[None], to, included)[0]
    shares = _shares_of_reference(channels, included, derived)
    subtract = partial(_subtract_mean, members=members, shares=shares)
    token = f"reference {members.tolist()} {shares.tolist()}"
    return recording.through(lambda stream: Mapped(stream, subtract, len(channels)), token)


def _subtract_mean(samples: np.ndarray, members: np.ndarray, shares: np.ndarray) -> np.ndarray:
    mean = (samples if members.all() else samples[members]).mean(axis=0)
    for row in np.flatnonzero((shares != 0) & (shares != 1)):
        samples[row] -= shares[row] * mean
    # A mask would halve the speed, so each run of neighbouring rows is taken as a slice.
    for first, end in np.flatnonzero(np.diff(shares == 1, prepend=0, append=0)).reshape(-1, 2):
        samples[first:end] -= mean
    return samples
