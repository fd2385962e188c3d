"""Find the recordings of a BIDS data set and apply their sidecar files.

MNE-BIDS finds the files, and erpflow's own readers open them.
"""

import json
from dataclasses import replace
from pathlib import Path

import mne_bids
import numpy as np

from erpflow.core.dataset import as_text
from erpflow.core.errors import ErpflowError, listing, suggest
from erpflow.core.names import natural_order
from erpflow.core.quantities import MICROVOLT, parse_unit
from erpflow.core.text import read_text
from erpflow.io.bids_options import Bids
from erpflow.io.delimited import Table
from erpflow.io.header import Entry, Header
from erpflow.io.marks import add_annotation
from erpflow.io.patterns import FoundFile
from erpflow.io.position_files import NOSE_ALONG_X, in_metres, rotate_about_vertical
from erpflow.io.quiet import quietly
from erpflow.io.side_tables import SideTables, normalise_id

_ENDINGS = [".vhdr", ".edf", ".bdf", ".set", ".fif"]
_TYPES = {
    **{kind.upper(): kind for kind in ("eeg", "eog", "ecg", "emg", "ecog", "seeg", "dbs")},
    **{"HEOG": "eog", "VEOG": "eog", "TRIG": "stim"},
}


def find_recordings(bids: Bids) -> list[FoundFile]:
    """Return the recordings that `bids` selects, in natural order, with their BIDS labels.

    If the data set has several tasks, acquisitions or data types, `bids` must choose among them.
    """
    root = Path(bids.root)
    with quietly():
        paths = (
            mne_bids.find_matching_paths(
                root,
                datatypes=["eeg", "meg"],
                suffixes=["eeg", "meg"],
                extensions=_ENDINGS,
                ignore_nosub=True,
            )
            if root.is_dir()
            else []
        )
    paths = [
        p
        for p in paths
        if int(p.split or 1) == 1 and p.subject != "emptyroom" and p.acquisition != "crosstalk"
    ]
    if not paths:
        raise ErpflowError(
            f"there is no EEG or MEG recording in a BIDS layout under {root}.",
            "Give the folder that holds dataset_description.json and the sub-* folders.",
        )
    for entity in ("subject", "session", "task", "acquisition", "run", "datatype"):
        present = sorted({getattr(p, entity) or "" for p in paths} - {""}, key=natural_order)
        wanted = getattr(bids, f"{entity}s")
        for place, name in enumerate(wanted or ()):
            if normalise_id(name) not in map(normalise_id, present):
                raise ErpflowError(
                    f"there is no {entity} {name!r}.", suggest(name, present), (f"{entity}s", place)
                )
        if wanted:
            paths = [
                p
                for p in paths
                if normalise_id(getattr(p, entity) or "") in map(normalise_id, wanted)
            ]
        elif len(present) > 1 and entity in ("task", "acquisition", "datatype"):
            raise ErpflowError(
                f"the data set has several {entity}s ({listing(present)}), and none was chosen.",
                f"Choose with `bids: {{root: ..., {entity}s: {present[0]}}}`.",
            )
    entities = ("subject", "session", "task", "acquisition", "run")
    found = [
        FoundFile(p.fpath, {e: str(getattr(p, e)) for e in entities if getattr(p, e)})
        for p in paths
    ]
    return sorted(found, key=lambda hit: natural_order(str(hit.path)))


def with_sidecars(entry: Entry, path: Path, bids: Bids, tables: SideTables) -> Entry:
    """Return the entry with its header updated from the sidecar files of the recording.

    The sidecars overrule the recording's own events, channel types and positions, and can mark
    further channels as bad.
    """
    header = replace(entry.header, notes=[*entry.header.notes], warnings=[*entry.header.warnings])
    with quietly():
        place = mne_bids.get_bids_path_from_fname(path, check=False).update(root=bids.root)
        found = {
            suffix: place.find_matching_sidecar(suffix, ending, on_error="ignore")
            for suffix, ending in (("events", ".tsv"), ("channels", ".tsv"), ("electrodes", ".tsv"))
        }
    electrodes = found["electrodes"] or next(
        iter(sorted(path.parent.glob("*_electrodes.tsv"))), None
    )
    if found["events"] and header.kind == "continuous":
        _apply_events_table(header, Path(found["events"]), bids.event_column, tables)
    if found["channels"]:
        _apply_channels_table(header, tables.read(Path(found["channels"])), path)
    if electrodes:
        _apply_electrodes_table(header, tables.read(Path(electrodes)))
    return entry._replace(header=header)


def _apply_events_table(header: Header, path: Path, column: str | None, tables: SideTables) -> None:
    header.events, header.codes, header.samples, header.labels = [], [], [], {}
    header.breaks, header.bad_spans = [*header.breaks], [*header.bad_spans]
    if len(read_text(path).text.strip().split("\n")) < 2:
        return
    table = tables.read(path)
    label_column = table.require(column) if column else table.find(["trial_type", "value"])
    value, onset, duration = table.find(["value"]), table.require("onset"), table.find(["duration"])
    codes = as_text(table.label(value)) if value else np.full(len(table.cells), "")
    labels = table.texts(label_column) if label_column else np.full(len(table.cells), "")
    onsets = table.numbers(onset)
    lengths = np.nan_to_num(table.numbers(duration)) if duration else 0 * onsets
    if n_without_onset := int(np.isnan(onsets).sum()):
        header.warnings.append(
            f"{n_without_onset} rows of {path.name} have no onset and were left out."
        )
    rows = [
        i
        for i in np.flatnonzero(np.isfinite(onsets))
        if add_annotation(header, labels[i] or codes[i] or "n/a", onsets[i], lengths[i], codes[i])
    ]
    header.labels = {
        "code" if name == value else name: table.label(name)[rows].tolist()
        for name in table.names
        if name not in (onset, label_column, "sample")
    }


def _apply_channels_table(header: Header, table: Table, path: Path) -> None:
    row_of = {name: row for row, name in enumerate(table.texts(table.require("name")))}
    if absent := [
        n
        for n, kind in zip(header.names, header.types, strict=True)
        if n not in row_of and kind != "stim"
    ]:
        raise ErpflowError(
            f"{table.path.name} does not list the channels {listing(absent)} of {path.name}.",
            "Make the two agree.",
        )
    kinds, units, states = (
        table.texts(name) if (name := table.find([key])) else np.full(len(row_of), "")
        for key in ("type", "units", "status")
    )
    header.bad = sorted(
        {*header.bad, *(n for n, row in row_of.items() if states[row].casefold() == "bad")}
    )
    header.types, header.gains, disputed = [*header.types], [1.0] * len(header.names), []
    for i, name in enumerate(header.names):
        if name not in row_of or header.types[i] in ("mag", "grad", "ref_meg"):
            continue
        kind, unit = kinds[row_of[name]].upper(), parse_unit(units[row_of[name]], "amplitude")
        header.types[i] = _TYPES.get(kind, "misc") if kind else header.types[i]
        if header.volts and unit and unit.unit == MICROVOLT and unit.value != 1e6:
            if header.volts[i] == 1:  # a reader assumes volts if it does not recognise the unit
                header.gains[i] = 1e-6 * unit.value
            elif not np.isclose(1e6 * header.volts[i], unit.value) and kind == "EEG":
                disputed.append(name)
    if set(header.gains) != {1.0}:
        header.notes.append(
            "The files give no usable unit for some channels; that of channels.tsv was used."
        )
    if disputed:
        header.warnings.append(
            f"its header and {table.path.name} disagree on the unit of {listing(disputed, 4)}. The "
            "header was followed; `units` under `data` overrules it."
        )


def _apply_electrodes_table(header: Header, table: Table) -> None:
    places = np.column_stack([table.numbers(table.require(axis)) for axis in "xyz"])
    system = table.path.with_name(table.path.name.replace("_electrodes.tsv", "_coordsystem.json"))
    try:
        frame = (
            json.loads(read_text(system).text).get("EEGCoordinateSystem", "")
            if system.exists()
            else ""
        )
    except ValueError as error:
        raise ErpflowError(f"{system.name} is not valid JSON: {error}.", "Correct it.") from None
    if np.isfinite(places).any():
        places = rotate_about_vertical(in_metres(places), int(frame.casefold() in NOSE_ALONG_X))
        place_of = dict(zip(table.texts(table.require("name")), places.tolist(), strict=True))
        header.positions = [
            place_of.get(n, p) for n, p in zip(header.names, header.positions, strict=True)
        ]
