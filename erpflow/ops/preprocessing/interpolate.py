"""Rebuild bad EEG channels from the good ones."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np

from erpflow.core.computing import checks_passed
from erpflow.core.dataset import add_remarks
from erpflow.core.errors import ErpflowError, listing
from erpflow.io.channels.resolve import Channels, channel_event
from erpflow.io.continuous import Data
from erpflow.io.convert import make_info
from erpflow.io.quiet import quietly
from erpflow.methods.bad_channels import find_bad_channels
from erpflow.ops.listed_channels import EVERYONE, ChannelsBySubject, listed_channels
from erpflow.ops.per_subject import Column
from erpflow.ops.preprocessing.spatial_filters import (
    Fit,
    RecordingToFit,
    apply_fits,
    recordings_to_fit,
)
from erpflow.ops.registry import add_history, operator

_LEAST_GOOD = 4
_WARNING_SHARE = 0.2


def _is_auto(channels: Any) -> bool:
    return isinstance(channels, dict) and channels.get(EVERYONE) == ["auto"]


def _wants_search(options: Any) -> bool:
    return options.auto or _is_auto(options.channels)


@operator(
    takes=("epochs", "continuous"),
    scope="recording",
    lazy=lambda options: not _wants_search(options),
    sees_labels=False,
)
def interpolate(
    data: Data,
    *,
    channels: ChannelsBySubject | None = None,
    marked: bool = True,
    auto: bool = False,
) -> Data:
    """Replace bad EEG channels by interpolating the good ones with MNE's spherical splines.

    Put it before `reference`, so that a bad channel does not enter an average reference. The
    report lists every channel that was replaced, and why.

    Options:
        channels: The channels to replace. Give a list for all recordings, or a mapping from each
            subject to a list, or `{column: name}` for lists in the participants table. With
            `default: []` beside it, that column may be absent.
        marked: Whether to replace the channels that the files or `mark_bad` mark as bad.
        auto: Whether to search each recording for channels that are flat, over three times as
            noisy as the median one, or unrelated to all others. `channels: auto` does the same.

    Returns:
        The continuous recordings, or `signal(observation, channel, time)`, with those channels
        replaced. They are no longer marked bad.

    Example:
        >>> ops.interpolate(recordings, channels=["T7", "Fp2"])
        >>> ops.interpolate(recordings, auto=True)
    """
    if _is_auto(channels):
        channels, auto = None, True
    recordings = recordings_to_fit(data)
    listed = listed_channels(channels or {}, data, recordings)
    data = data.assign_attrs(add_remarks(data.attrs, **listed.remarks))
    reasons = []
    for recording, named in zip(recordings, listed.masks, strict=True):
        eeg = recording.channels.types == "eeg"
        why = np.where(recording.channels.bad & eeg & marked, "marked bad", "").astype(object)
        why[named] = listed.source
        _check_targets(recording, why != "", auto)
        reasons.append(why)
    sources = [
        "marked bad" if marked else "",
        listed.text,
        "found to be flat, noisy or unrelated to the others" if auto else "",
    ]
    sentence = (
        f"Interpolated by spherical splines the EEG channels {' or '.join(filter(None, sources))}."
        if any(sources)
        else "Interpolated no channel."
    )
    is_absent = isinstance(channels, Column) and not listed.text
    if is_absent and not auto and not any((why != "").any() for why in reasons):
        unmarked = " or marked bad" if marked else ""
        sentence = f"Interpolated no channel, as none was listed{unmarked}."
    if auto:
        fits = list(map(_fit_splines, recordings, reasons))
        checks_passed(add_history(apply_fits(data, fits), sentence))
        for recording, why in zip(recordings, reasons, strict=True):
            candidates = (recording.channels.types == "eeg") & (why == "") & ~recording.channels.bad
            why[candidates] = find_bad_channels(
                [piece[candidates] for piece in recording.sample()[0]]
            )
            _check_targets(recording, why != "", False)
    return add_history(apply_fits(data, list(map(_fit_splines, recordings, reasons))), sentence)


def _source_channels(channels: Channels, targets: np.ndarray) -> np.ndarray:
    return (channels.types == "eeg") & channels.placed & ~channels.bad & ~targets


def _check_targets(recording: RecordingToFit, targets: np.ndarray, searching: bool) -> None:
    channels = recording.channels
    if (other := targets & (channels.types != "eeg")).any():
        names = listing(channels.names[other])
        problem = f"{names} is not an EEG channel, and only those are interpolated."
        raise ErpflowError(problem, "Leave it out with `exclude` under `data`.", "channels")
    if (unplaced := targets & ~channels.placed).any():
        raise ErpflowError(
            f"{listing(channels.names[unplaced])} of {recording.name} has no position to "
            "interpolate at.",
            "Name a `montage` under `data`, or `exclude` the channel there.",
        )
    if (targets.any() or searching) and (
        n := _source_channels(channels, targets).sum()
    ) < _LEAST_GOOD:
        raise ErpflowError(
            f"{recording.name} has {n} good EEG channels with positions; {_LEAST_GOOD} are needed.",
            "Interpolate before selecting channels and before `lateralise`, and name a `montage` "
            "under `data` if need be.",
        )


def _fit_splines(recording: RecordingToFit, why: np.ndarray) -> Fit:
    channels, targets = recording.channels, why != ""
    matrix = np.eye(len(channels))
    if not targets.any():
        return Fit(matrix)
    used = np.flatnonzero(targets | _source_channels(channels, targets))
    with quietly():
        info = make_info(replace(channels, bad=targets).take(used), 1.0)
        try:
            origin = mne.bem.fit_sphere_to_headshape(info, units="m")[1]
        except (ValueError, RuntimeError):  # There are too few electrodes to fit a sphere.
            origin = np.array([0.0, 0.0, 0.04])
        identity = mne.io.RawArray(np.eye(used.size), info)
        matrix[np.ix_(used, used)] = identity.interpolate_bads(origin=origin).get_data()
    named = list(zip(channels.names[targets], why[targets], strict=True))
    warnings = [
        f"Interpolated in {recording.name}: {listing((f'{n} ({w})' for n, w in named), 30)}."
    ]
    many = targets.sum() > _WARNING_SHARE * (channels.types == "eeg").sum()
    log = [
        channel_event("interpolated", name, w, recording.subject, recording.name)
        for name, w in named
    ]
    return Fit(matrix, targets, log, warnings=warnings if many else [])
