"""Rebuilding bad EEG channels from the others."""

from dataclasses import replace
from typing import Annotated, Any

import mne
import numpy as np
from pydantic import BeforeValidator, Field

from erpflow.core.computing import checks_passed
from erpflow.core.errors import ErpflowError, concerning, listing
from erpflow.core.names import find_channels
from erpflow.core.options import Accepts, Label, OneOrMore
from erpflow.io.channels import Channels, channel_event
from erpflow.io.continuous import Data
from erpflow.io.convert import make_info
from erpflow.io.quiet import quietly
from erpflow.io.side_tables import rows_of
from erpflow.methods.bad_channels import find_bad_channels
from erpflow.ops.preprocessing.select import study_subjects
from erpflow.ops.preprocessing.spatial_filters import Fit, Unit, transformed, units_of
from erpflow.ops.registry import add_history, operator

_EVERYONE = "*"
_LEAST_GOOD = 4
_MANY = 0.2


def _by_subject(given: Any) -> Any:
    return given if isinstance(given, dict) else {_EVERYONE: given}


Named = Annotated[
    dict[Label, OneOrMore[Label]],
    Field(json_schema_extra={"orOne": True, "kind": "names, or a mapping from subjects to names"}),
    BeforeValidator(_by_subject),
    Accepts("{item} | {declared}"),
]


def _wants_search(options: Any) -> bool:
    return options.auto or (options.channels or {}).get(_EVERYONE) == ["auto"]


@operator(
    takes=("epochs", "continuous"),
    scope="recording",
    lazy=lambda options: not _wants_search(options),
    sees_labels=False,
)
def interpolate(
    data: Data, *, channels: Named | None = None, marked: bool = True, auto: bool = False
) -> Data:
    """Replace bad EEG channels by MNE's spherical splines through the good ones.

    Put it before `reference`, so that a bad channel does not enter an average reference. The
    report lists every channel that was replaced, and why.

    Options:
        channels: Channels to replace: in all recordings, or for each subject.
        marked: Whether to replace the channels that the files mark as bad.
        auto: Whether to search each recording for channels that are flat, over three times as
            noisy as the median one, or unrelated to all others. `channels: auto` says the same.
    """
    channels = dict(channels or {})
    if channels.get(_EVERYONE) == ["auto"]:
        channels, auto = {}, True
    units = units_of(data)
    subjects = np.array(study_subjects() or [unit.subject for unit in units], dtype=object)
    owners = {}
    for name in channels.keys() - {_EVERYONE}:
        if not (rows := rows_of(name, subjects)).size:
            remedy = f"The subjects are {listing(dict.fromkeys(subjects), 30)}."
            raise ErpflowError(f"there is no subject {name!r}.", remedy, ("channels", name))
        owners[name] = subjects[rows[0]]
    reasons = []
    for unit in units:
        eeg = unit.channels.types == "eeg"
        why = np.where(unit.channels.bad & eeg & marked, "marked bad", "").astype(object)
        for name, wanted in channels.items():
            if owners.get(name, unit.subject) == unit.subject:
                with concerning("channels", name):
                    why[find_channels(wanted, list(unit.channels.names))] = "named in the recipe"
        _check(unit, why != "", auto)
        reasons.append(why)
    sources = [
        "marked bad" * marked,
        "; ".join(
            listing(names, 300) + f" of subject {whose}" * (whose != _EVERYONE)
            for whose, names in channels.items()
        ),
        "found to be flat, noisy or unrelated to the others" * auto,
    ]
    sentence = (
        f"Interpolated by spherical splines the EEG channels {' or '.join(filter(None, sources))}."
    )
    if auto:
        checks_passed(add_history(transformed(data, list(map(_fit, units, reasons))), sentence))
        for unit, why in zip(units, reasons, strict=True):
            open_to_doubt = (unit.channels.types == "eeg") & (why == "") & ~unit.channels.bad
            why[open_to_doubt] = find_bad_channels(
                [piece[open_to_doubt] for piece in unit.sample()[0]]
            )
            _check(unit, why != "", False)
    return add_history(transformed(data, list(map(_fit, units, reasons))), sentence)


def _sources(channels: Channels, targets: np.ndarray) -> np.ndarray:
    return (channels.types == "eeg") & channels.placed & ~channels.bad & ~targets


def _check(unit: Unit, targets: np.ndarray, searching: bool) -> None:
    channels = unit.channels
    if (other := targets & (channels.types != "eeg")).any():
        problem = (
            f"{listing(channels.names[other])} is no EEG channel, and only those are interpolated."
        )
        raise ErpflowError(problem, "Leave it out with `exclude` under `data`.", "channels")
    if (unplaced := targets & ~channels.placed).any():
        raise ErpflowError(
            f"{listing(channels.names[unplaced])} of {unit.name} has no position to interpolate at.",
            "Name a `montage` under `data`, or `exclude` the channel there.",
        )
    if (targets.any() or searching) and (n := _sources(channels, targets).sum()) < _LEAST_GOOD:
        raise ErpflowError(
            f"{unit.name} has {n} good EEG channels with positions; {_LEAST_GOOD} are needed.",
            "Interpolate before selecting channels, and name a `montage` under `data` if need be.",
        )


def _fit(unit: Unit, why: np.ndarray) -> Fit:
    channels, targets = unit.channels, why != ""
    matrix = np.eye(len(channels))
    if not targets.any():
        return Fit(matrix)
    used = np.flatnonzero(targets | _sources(channels, targets))
    with quietly():
        info = make_info(replace(channels, bad=targets).take(used), 1.0)
        try:
            origin = mne.bem.fit_sphere_to_headshape(info, units="m")[1]
        except (ValueError, RuntimeError):  # too few electrodes to fit a sphere to
            origin = np.array([0.0, 0.0, 0.04])
        identity = mne.io.RawArray(np.eye(used.size), info)
        matrix[np.ix_(used, used)] = identity.interpolate_bads(origin=origin).get_data()
    named = list(zip(channels.names[targets], why[targets], strict=True))
    told_of = [f"Interpolated in {unit.name}: {listing((f'{n} ({w})' for n, w in named), 30)}."]
    many = targets.sum() > _MANY * (channels.types == "eeg").sum()
    log = [channel_event("interpolated", name, w, unit.subject, unit.name) for name, w in named]
    return Fit(matrix, targets, log, warnings=told_of * bool(many))
