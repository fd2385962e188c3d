"""Mark channels as bad, without changing their samples."""

from dataclasses import replace

import numpy as np

from erpflow.core.dataset import CHANNEL, OBSERVATION, add_remarks
from erpflow.io.channels.resolve import channel_event
from erpflow.io.continuous import Continuous, Data
from erpflow.ops.listed_channels import ChannelsBySubject, listed_channels
from erpflow.ops.per_subject import subjects_in
from erpflow.ops.preprocessing.spatial_filters import recordings_to_fit
from erpflow.ops.registry import add_history, operator


@operator(takes=("epochs", "continuous"), scope="recording", sees_labels=False)
def mark_bad(data: Data, *, channels: ChannelsBySubject) -> Data:
    """Mark channels as bad, so that they stay out of an average reference, ICA and `reject`.

    A later `interpolate` replaces the marked EEG channels. Otherwise tests leave them out.

    Options:
        channels: The channels to mark. Give a list for all recordings, or a mapping from each
            subject to a list, or `{column: name}` for lists in the participants table. With
            `default: []` beside it, that column may be absent.

    Returns:
        The same continuous recordings, or the same `signal(observation, channel, time)` with the
        marks in `bad(observation, channel)`. Earlier marks stay.

    Example:
        >>> ops.mark_bad(recordings, channels=["T7", "Fp2"])
    """
    recordings = recordings_to_fit(data)
    listed = listed_channels(channels, data, recordings)
    pairs = list(zip(recordings, listed.masks, strict=True))
    log = [
        channel_event("marked bad", name, listed.source, recording.subject, recording.name)
        for recording, mask in pairs
        for name in recording.channels.names[mask]
    ]
    if isinstance(data, Continuous):
        marked = (
            recording.through(
                lambda stream: stream,
                f"bad {np.flatnonzero(mask).tolist()}",
                channels=replace(recording.channels, bad=recording.channels.bad | mask),
            )
            for recording, mask in zip(data.recordings, listed.masks, strict=True)
        )
        data = replace(data, recordings=tuple(marked))
    else:
        masks = {recording.subject: mask for recording, mask in pairs}
        bad = np.array([masks[subject] for subject in subjects_in(data)])
        bad |= data["bad"].values.astype(bool) if "bad" in data else False
        data = data.assign(bad=((OBSERVATION, CHANNEL), bad))
    data = data.assign_attrs(add_remarks(data.attrs, channel_log=log, **listed.remarks))
    if not listed.text:
        return add_history(data, "Marked no further channel as bad.")
    return add_history(data, f"Marked as bad the channels {listed.text}.")
