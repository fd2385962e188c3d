"""Apply the sidecar files of a BIDS data set to a recording's header."""

import json
import re
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from erpflow.core.errors import ErpflowError, listing
from erpflow.core.quantities import MICROVOLT, parse_unit
from erpflow.core.text import read_text
from erpflow.io.bids.events import apply_events_table
from erpflow.io.bids.layout import Name, nearest_table, sidecar_name, sidecars
from erpflow.io.bids.options import Bids
from erpflow.io.channels.position_files import NOSE_ALONG_X, in_metres, rotate_about_vertical
from erpflow.io.header import Header
from erpflow.io.logs.side_tables import SideTables
from erpflow.io.search.links import unfetched_among, unfetched_error
from erpflow.io.search.patterns import visible_children
from erpflow.io.sheets.delimited import Table

_TYPES = {
    **{kind.upper(): kind for kind in ("eeg", "eog", "ecg", "emg", "ecog", "seeg", "dbs")},
    **{"HEOG": "eog", "VEOG": "eog", "TRIG": "stim"},
}
_HEAD_FRAME = ("captrak", "elektaneuromag", "neuromagelektamegin")
_NOSE_ALONG_Y = re.compile(r"ras|chietiitab|acpc|scanras|talairach|mni.*|icbm.*|fsaverage.*|fslr")
_RATE_TOLERANCE = 1e-3  # relative; sidecars often round the rate


def with_sidecars(header: Header, path: Path, bids: Bids, tables: SideTables) -> Header:
    """Return a copy of the header, updated from the sidecar files that the recording inherits.

    The sidecars overrule the recording's own events, channel types and positions, and can mark
    further channels as bad.
    """
    header = replace(
        header,
        notes=[*header.notes],
        warnings=[*header.warnings],
        companions=[*header.companions],
        extras=deepcopy(header.extras),
    )
    recording, root = Name.of(path), Path(bids.root)
    events, channels = (nearest_table(recording, root, kind) for kind in ("events", "channels"))
    electrodes = _electrodes_table(recording, root)
    if links := unfetched_among(filter(None, [events, channels, electrodes and electrodes.path])):
        raise unfetched_error(links)
    about = [n for rank in sidecars(recording, root, recording.suffix, ".json") for n in rank]
    _compare_rates(header, about)
    if events and header.kind == "continuous":
        apply_events_table(header, events, bids, tables)
    elif events:
        header.notes.append("The files hold epochs with their own labels; events.tsv was not used.")
    else:
        _warn_of_stray_events(header, recording)
    if channels:
        _apply_channels_table(header, tables.read(channels), path)
    if electrodes:
        space = electrodes.entities.get("space")
        with_space = recording._replace(entities=recording.entities | electrodes.entities)
        systems = [n for rank in sidecars(with_space, root, "coordsystem", ".json") for n in rank]
        systems = [name for name in systems if name.entities.get("space") == space] or systems
        _apply_electrodes_table(header, tables.read(electrodes.path), space, systems)
    return header


def _merged_json(header: Header, names: Sequence[Name]) -> dict[str, Any]:
    """Return the keys of these files, in which later files overrule earlier ones."""
    if links := unfetched_among(name.path for name in names):
        raise unfetched_error(links)
    merged: dict[str, Any] = {}
    for path in (name.path for name in names):
        try:
            merged |= dict(json.loads(read_text(path).text.strip() or "{}"))
        except (ValueError, TypeError) as error:
            raise ErpflowError(f"{path.name} is not valid JSON: {error}.", "Correct it.") from None
        header.companions.append(str(path))
    return merged


def _compare_rates(header: Header, names: Sequence[Name]) -> None:
    try:
        stated = float(_merged_json(header, names).get("SamplingFrequency", header.rate))
    except ErpflowError as error:
        header.warnings.append(f"its sampling rate was not checked: {error.problem} {error.remedy}")
        return
    except (ValueError, TypeError):  # such as "n/a"
        return
    if abs(stated - header.rate) > _RATE_TOLERANCE * header.rate:
        header.warnings.append(
            f"its header gives a sampling rate of {header.rate:g} Hz, but SamplingFrequency in "
            f"{listing(name.path.name for name in names)} is {stated:g} Hz. The header was "
            "followed. If the header is wrong, so are all times. Correct the one that is wrong."
        )


def _warn_of_stray_events(header: Header, recording: Name) -> None:
    """Warn if a recording has no events.tsv, while other runs of its task have one."""
    task = {key: recording.entities.get(key) for key in ("sub", "task")}
    strays = [
        name.path.name
        for name in map(Name.of, sorted(visible_children(recording.path.parent)))
        if (name.suffix, name.ending) == ("events", ".tsv")
        and all(name.entities.get(key) == value for key, value in task.items())
    ]
    if strays:
        header.warnings.append(
            f"no events.tsv applies to it, so only its own markers were used. By its name, "
            f"{strays[0]} belongs to another recording. A table for this one must be called "
            f"{sidecar_name(recording, 'events')}."
        )


def _rows_of_channels(names: Sequence[str], table: Table) -> dict[str, int]:
    """Return the row of each listed channel. Case, and CTF's serial numbers, may differ."""

    def bare(name: str) -> str:
        return re.sub(r"-[0-9]{3,4}$", "", name).casefold()

    listed = list(table.texts(table.require("name")))
    row_of = {}
    for name in names:
        rows = [row for row, text in enumerate(listed) if text == name]
        rows = rows or [row for row, text in enumerate(listed) if bare(text) == bare(name)]
        if len(rows) == 1 or name in listed:
            row_of[name] = rows[-1]
    return row_of


def _apply_channels_table(header: Header, table: Table, path: Path) -> None:
    row_of = _rows_of_channels(header.names, table)
    if absent := [
        n
        for n, kind in zip(header.names, header.types, strict=True)
        if n not in row_of and kind != "stim"
    ]:
        raise ErpflowError(
            f"{table.path.name} does not list the channels {listing(absent)} of {path.name}.",
            "Give each channel a row there, under the name that it has in the recording.",
        )
    kinds, units, states = (
        table.texts(name) if (name := table.find([key])) else np.full(len(table.cells), "")
        for key in ("type", "units", "status")
    )
    header.bad = sorted(
        {*header.bad, *(n for n, row in row_of.items() if states[row].casefold() == "bad")}
    )
    header.types, header.gains, disputed = [*header.types], [1.0] * len(header.names), []
    header.stated_units = [*header.stated_units] or [""] * len(header.names)
    for i, name in enumerate(header.names):
        if name not in row_of or header.types[i] in ("mag", "grad", "ref_meg"):
            continue
        kind, unit = kinds[row_of[name]].upper(), parse_unit(units[row_of[name]], "amplitude")
        header.types[i] = _TYPES.get(kind, "misc") if kind else header.types[i]
        if header.volts and unit and unit.unit == MICROVOLT and unit.value != 1e6:
            if header.volts[i] == 1:  # a reader assumes volts if it does not recognise the unit
                header.gains[i] = 1e-6 * unit.value
                header.stated_units[i] = units[row_of[name]]
            elif kind == "EEG" and (assumed := 1e6 * header.volts[i]) != unit.value:
                disputed += [] if np.isclose(assumed, unit.value) else [name]
        header.stated_units[i] = header.stated_units[i] or units[row_of[name]]
    if set(header.gains) != {1.0}:
        header.notes.append(
            "The files give no usable unit for some channels; that of channels.tsv was used."
        )
    if disputed:
        header.warnings.append(
            f"its header and {table.path.name} disagree on the unit of {listing(disputed, 4)}. The "
            "header was followed; `units` under `data` overrules it."
        )


def _electrodes_table(recording: Name, root: Path) -> Name | None:
    """Return the nearest electrodes.tsv. Of several spaces, one fixed to the head is preferred."""

    def preference(name: Name) -> int:
        space = name.entities.get("space", "").casefold()
        return [space in _HEAD_FRAME, not space, space in NOSE_ALONG_X, True].index(True)

    ranks = sidecars(recording, root, "electrodes", ".tsv", ignoring=("space",))
    return min(ranks[-1], key=preference) if ranks else None


def _apply_electrodes_table(
    header: Header, table: Table, space: str | None, systems: Sequence[Name]
) -> None:
    places = np.column_stack([table.numbers(table.require(axis)) for axis in "xyz"])
    places[~places.any(axis=1)] = np.nan
    if not np.isfinite(places).any():
        return
    about = _merged_json(header, systems)
    system = str(space or about.get("EEGCoordinateSystem", "")).casefold()
    if system == "other":
        described = str(about.get("EEGCoordinateSystemDescription", ""))
        system = axes[0].casefold() if (axes := re.search(r"\b(ALS|RAS)\b", described)) else ""
    if system in NOSE_ALONG_X:
        places = rotate_about_vertical(places, 1)
    elif system not in _HEAD_FRAME and not _NOSE_ALONG_Y.fullmatch(system):
        header.extras["nose_unknown"] = True
        if landmarks := _landmarks(about):
            header.extras["landmarks"] = landmarks
    places, row_of = in_metres(places), _rows_of_channels(header.names, table)
    header.positions = [
        places[row_of[name]].tolist() if name in row_of else own
        for name, own in zip(header.names, header.positions, strict=True)
    ]


def _landmarks(about: dict[str, Any]) -> dict[str, list[float]]:
    """Return the positions of the nose and the ears, if they are on the electrodes' axes."""
    system = about.get("EEGCoordinateSystem")
    if about.get("AnatomicalLandmarkCoordinateSystem", system) != system:
        return {}
    try:
        marks = {k.upper()[:3]: v for k, v in about["AnatomicalLandmarkCoordinates"].items()}
        return {k: np.array(marks[k], float).reshape(3).tolist() for k in ("NAS", "LPA", "RPA")}
    except (KeyError, AttributeError, TypeError, ValueError):
        return {}
