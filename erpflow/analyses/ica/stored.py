"""Take the components of a recording from a file of EEGLAB or MNE, and check that they fit it."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from erpflow.analyses.ica.fitting import Decomposition
from erpflow.analyses.ica.groups import Group
from erpflow.analyses.ica.options import PLACEHOLDER, STORED, Files
from erpflow.analyses.ica.sampling import Sample
from erpflow.core.errors import ErpflowError, listing, suggest
from erpflow.core.names import find_channels
from erpflow.io.continuous import Data
from erpflow.io.formats.stored_ica import ATTRIBUTE, read_stored_ica

_MIXES_CHANNELS = re.compile(
    r"re-referenced|interpolat|current source density|\bICA\b|eye artefacts", re.I
)
_ZERO, _NOT_ZERO = 1e-3, 0.05  # the mean over channels, relative to the values themselves


def load(data: Data, group: Group, files: Files) -> Decomposition:
    """Return the stored decomposition of a recording, for its channels and in their units."""
    own = _own_file(data, group)
    if files.pattern != STORED:
        path = Path(PLACEHOLDER.sub(lambda match: _label(group, match[1]), files.pattern))
    elif own is None:
        raise ErpflowError(
            f"{group.name} does not come from one EEGLAB file with ICA weights.",
            "Name the files that hold the components, like `decomposition: "
            '"ica/sub-{subject}-ica.fif"`, or fit them with `remove: {eye: 0.8}`.',
        )
    elif before := [text for text in data.attrs.get("history", ()) if _MIXES_CHANNELS.search(text)]:
        raise ErpflowError(
            "the stored components belong to the channels as they are in the file, but an earlier "
            f"step has changed those: {before[0]}",
            "Move `ica` before that step.",
        )
    else:
        path = Path(own["path"])
    stored, channels = read_stored_ica(path), group.channels
    renamed = own["renamed"] if own else {}
    rows, lacking = [], []
    for name in stored.channels:
        try:
            rows += find_channels([renamed.get(name, name)], list(channels.names))
        except ErpflowError:
            lacking.append(name)
    if lacking or len(set(rows)) < len(rows):
        raise ErpflowError(
            f"the components in {path.name} need the channels {listing(lacking or stored.channels)}"
            f", which {group.name} lacks.",
            "Keep these channels, under these names, until after `ica`.",
        )
    notes, warnings = list[str](), list[str]()
    if (outside := group.to_correct & ~np.isin(np.arange(len(channels)), rows)).any():
        text = (
            f"{listing(channels.names[outside])} of {group.name} took no part in the stored ICA, "
            "and so kept the artefacts."
        )
        (notes if set(channels.types[outside]) == {"eog"} else warnings).append(text)
    factors = channels.from_si[rows]
    return Decomposition(
        np.array(rows),
        stored.unmixing / factors,
        stored.mixing * factors[:, None],
        f"{stored.program}: {path.name}",
        stored.flagged,
        stored.claims_average,
        notes,
        warnings,
    )


def _own_file(data: Data, group: Group) -> dict[str, Any] | None:
    records = [json.loads(record) for record in data.attrs.get(ATTRIBUTE, ())]
    fitting = [record for record in records if record["recording"] == group.members[0].name]
    if isinstance(group.members[0].source, np.ndarray):  # Trials know only their labels.
        fitting = [
            record
            for record in records
            if all(group.labels.get(k) == v for k, v in record["labels"].items() if v)
        ]
    return fitting[0] if len(fitting) == 1 else None


def _label(group: Group, name: str) -> str:
    if name not in group.labels:
        raise ErpflowError(
            f"{group.name} has no label {name!r} to fill in.", suggest(name, group.labels)
        )
    return group.labels[name]


def has_zero_mean(values: np.ndarray) -> bool | None:
    """Return whether columns of shape (channel, column) sum to zero, or None if that is unclear."""
    share = np.linalg.norm(values.mean(axis=0)) * np.sqrt(len(values)) / np.linalg.norm(values)
    return True if share < _ZERO else False if share > _NOT_ZERO else None


def check_against_sample(group: Group, found: Decomposition, sample: Sample) -> None:
    """Refuse stored components whose channels are missing, or have another reference."""
    if not sample.present.all():
        names = listing(group.channels.names[found.rows][~sample.present])
        raise ErpflowError(
            f"the stored components need {names} of {group.name}, where most values are missing.",
            "Fit the components anew: leave out `decomposition`, and use `remove: {eye: 0.8}`.",
        )
    eeg = group.channels.types[found.rows] == "eeg"
    if eeg.sum() < 3:
        return
    values = sample.values[eeg]
    maps = found.mixing[eeg] * (found.unmixing.astype(np.float32) @ sample.values).std(axis=1)
    of_maps, of_data = has_zero_mean(maps), has_zero_mean(values - values.mean(1, keepdims=True))
    if {of_maps, of_data} == {True, False}:
        raise ErpflowError(
            f"the stored components {'have' if of_maps else 'do not have'} an average reference, "
            f"but the data of {group.name} {'has' if of_data else 'does not'}.",
            "Put `reference: {to: average}` before `ica`."
            if of_maps
            else "Move `reference` after `ica`.",
        )
