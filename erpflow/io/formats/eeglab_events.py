"""Read the events, bins and rejection marks of an EEGLAB dataset."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from erpflow.core.dataset import as_text
from erpflow.core.errors import ErpflowError, listing
from erpflow.io.events.file_events import SAME_SAMPLE
from erpflow.io.events.marks import (
    Annotation,
    add_annotation,
    add_annotations,
    keep_columns_of_marks,
)
from erpflow.io.events.names import BIN_LABEL
from erpflow.io.events.selections import NOT_CUT, REMOVED, add_fates
from erpflow.io.header import UNLABELLED, Header
from erpflow.io.native import label_columns

_BOOKKEEPING = ["type", "latency", "duration", "urevent", "epoch", "bini"]
_BOUNDARIES = ["boundary", "-99"]
_CODE_FIELDS = ["ecode", "code", "edftype", "value"]
_REJECTION_FIELD = re.compile(r"(ica)?rej(manual|thresh|const|jp|kurt|freq|global)")


def event_table(events: Any) -> pd.DataFrame:
    """Return a table of events from MATLAB's struct array.

    The array arrives as columns, as a list of rows, or as a single row. The column `bini` of the
    result holds a list of ERPLAB's bins for each event.
    """
    if isinstance(events, dict) and not isinstance(events.get("latency"), list | np.ndarray):
        events = [events]
    table = pd.DataFrame(events if isinstance(events, dict) else list(events), dtype=object)
    if "latency" not in table:
        table = pd.DataFrame({"type": [], "latency": []}, dtype=object)
    stored_bins = table["bini"] if "bini" in table else [[]] * len(table)
    table = table.map(_single_value)
    types = as_text(table["type"]) if "type" in table else [UNLABELLED] * len(table)
    bins = [_bins(stored, label) for stored, label in zip(stored_bins, types, strict=True)]
    return table.dropna(axis="columns", how="all").assign(
        type=pd.Series(types, dtype=object),
        latency=table["latency"].astype(float),
        bini=pd.Series(bins, dtype=object),
    )


def _single_value(cell: Any) -> Any:
    if type(cell) in (int, float):
        return cell
    return np.asarray(cell).item() if np.size(cell) == 1 else None


def _bins(stored: Any, label: str) -> list[int]:
    """Return an event's bins from its field `bini`, or else from a label such as `B2,3(21)`."""
    numbers = []
    if not isinstance(stored, list) or stored:
        numbers = [int(n) for n in re.findall(r"-?[0-9]+", " ".join(as_text(np.ravel(stored))))]
    if not numbers and (binned := BIN_LABEL.fullmatch(label)):
        numbers = [int(n) for n in binned[1].split(",")]
    return [number for number in dict.fromkeys(numbers) if number > 0]


def _is_boundary(events: pd.DataFrame) -> pd.Series:
    return events["type"].map(lambda label: label.strip().casefold() in _BOUNDARIES).astype(bool)


def _fields(events: pd.DataFrame) -> pd.DataFrame:
    return events.iloc[:, [i for i, name in enumerate(events) if name not in _BOOKKEEPING]]


def _numbers(events: pd.DataFrame, field: str) -> pd.Series:
    """Return a field as numbers, with NaN where it is missing."""
    if field not in events:
        return pd.Series(np.nan, events.index)
    return pd.to_numeric(events[field], errors="coerce").astype(float)


def _codes(events: pd.DataFrame) -> list[str]:
    """Return each event's code, from ERPLAB's label or from a field beside the event's name.

    If some types are numbers, these are the codes, and no field is consulted.
    """
    codes = [""] * len(events)
    if _numbers(events, "type").isna().all():
        for field in _CODE_FIELDS:
            numbers = _numbers(events, field)
            if numbers.notna().any() and (numbers.dropna() % 1 == 0).all():
                codes = as_text(numbers).tolist()
                break
    return [
        binned[2] if (binned := BIN_LABEL.fullmatch(label)) and binned[2].isdigit() else code
        for label, code in zip(events["type"], codes, strict=True)
    ]


def add_continuous_events(header: Header, events: pd.DataFrame) -> pd.DataFrame:
    """Add the events, gaps and bad stretches of a recording. Return the rows that are events."""
    untimed = Counter(events["type"][events["latency"].isna()])
    header.lost += [(label, "without a time", n) for label, n in untimed.items()]
    events = events.dropna(subset="latency") if untimed else events
    is_boundary = _is_boundary(events)
    for latency in events["latency"][is_boundary]:
        add_annotation(header, "boundary", (latency - 1) / header.rate, 0)
    events = events[~is_boundary]
    labels = events["type"]
    if "code" in events:  # an import from BrainVision keeps the type of each marker there
        labels = labels.mask(events["code"] == "Bad Interval", "Bad Interval/")
    onsets = (events["latency"] - 1) / header.rate
    lengths = _numbers(events, "duration").fillna(0) / header.rate
    annotations = [Annotation(*mark) for mark in zip(labels, onsets, lengths, strict=True)]
    are_events = add_annotations(header, annotations)
    header.labels = label_columns(_fields(events))
    keep_columns_of_marks(header, annotations, are_events, header.labels)
    if not all(are_events):
        events = events[np.array(are_events, dtype=bool)]
        header.labels = label_columns(_fields(events))
    header.codes = _codes(events)
    if any(events["bini"]):
        header.extras["bins"] = events["bini"].tolist()
    return events


def add_epoch_events(header: Header, events: pd.DataFrame, n_trials: int) -> pd.DataFrame:
    """Name each epoch by its events at time zero, or by its only event.

    Returns the row of the event that is nearest to time zero in each epoch.
    """
    events = events.dropna(subset="latency")
    if events.empty:
        header.events = [UNLABELLED] * n_trials
        return events
    epoch = (_numbers(events, "epoch") - 1).fillna((events["latency"] - 0.5) // header.n_samples)
    epoch = epoch.astype(int)
    offset = events["latency"] - 1 - epoch * header.n_samples + header.start * header.rate
    alone = epoch.map(epoch.value_counts()) == 1
    distance = offset.abs().round(3)[(offset.abs() <= 1.001) | alone]
    nearest = (distance + 2 * _is_boundary(events)[distance.index]).groupby(epoch).idxmin()
    if lacking := sorted(set(range(n_trials)) - set(nearest.index)):
        raise ErpflowError(
            f"epoch {lacking[0] + 1} has no event at time zero, so its condition is unknown.",
            "Keep the time-locking events in EEGLAB, or use the continuous recording.",
        )
    nearest = nearest.loc[range(n_trials)]
    locking, fields = events.loc[nearest], _fields(events).loc[nearest].reset_index(drop=True)
    header.events, bins = locking["type"].tolist(), locking["bini"].tolist()
    header.other_names = [[] for _ in range(n_trials)]
    others = events[~events.index.isin(nearest)]
    beside = (offset - epoch.map(nearest.map(offset))).abs() < 1 - 1e-3
    for row, event in others[beside[others.index] & ~_is_boundary(others)].iterrows():
        place, own = int(epoch[row]), event[fields.columns].dropna().to_dict()
        header.other_names[place].append(event["type"])
        bins[place] = list(dict.fromkeys(bins[place] + event["bini"]))
        header.extras.setdefault("other_fields", {}).setdefault(str(place), {})[event["type"]] = own
        for name, value in own.items():
            if pd.isna(fields.loc[place, name]):
                fields.loc[place, name] = value
    header.labels, header.codes = label_columns(fields), _codes(locking)
    if any(bins):
        header.extras["bins"] = bins
    position = others["latency"] - epoch[others.index] * header.n_samples
    inside = _is_boundary(others) & (position > 1) & (position < header.n_samples)
    if broken := sorted(set(epoch[others.index][inside].tolist())):
        header.bad_epochs = broken
        header.notes.append("Epochs that contain one of EEGLAB's boundaries count as rejected.")
    return locking


def add_original_events(
    header: Header, events: pd.DataFrame, marks: pd.DataFrame, originals: pd.DataFrame
) -> None:
    """Record where the events lie among EEGLAB's original events, and which of those are gone.

    `events` has one row for each event or epoch of the header. `marks` has the rows of the gaps
    and bad stretches, which are not events.
    """
    numbers = _numbers(events, "urevent") - 1
    originals = originals[~_is_boundary(originals) & ~originals["type"].isin(marks["type"])]
    places = originals.index.get_indexer(pd.Index(numbers.fillna(-1).astype(int)))
    if not (places >= 0).any():
        return
    labels = originals["type"].tolist()
    header.original_events, header.n_original = labels, len(labels)
    if (places < 0).any():  # events were added later, so an original may have been replaced
        return
    header.original_places = places.tolist()
    present, locking = set(header.original_places), {labels[place] for place in places}
    used_samples = set(originals["latency"].iloc[places].round())
    fates = []
    for place, (label, sample) in enumerate(zip(labels, originals["latency"].round(), strict=True)):
        if place in present:
            fates.append("")
        elif header.kind == "trials" and sample in used_samples:
            fates.append(SAME_SAMPLE)
        else:
            fates.append(NOT_CUT if header.kind == "trials" and label not in locking else REMOVED)
    add_fates(header, fates)


def add_rejection_marks(header: Header, marks: dict[str, Any]) -> None:
    """Mark the epochs that any of EEGLAB's methods has marked, on channels or on components."""
    n_trials, used = len(header.events), []
    for field in sorted({name.removesuffix("E") for name in marks}):
        if not _REJECTION_FIELD.fullmatch(field):
            continue
        marked = np.ravel(marks.get(field, [])).astype(bool)
        by_channel = np.atleast_2d(marks.get(f"{field}E", [])).astype(bool)
        if not marked.size and by_channel.size:
            marked = np.ravel(by_channel.any(axis=0))
        if marked.any() and marked.size != n_trials:
            header.warnings.append(
                f"EEGLAB's marks in {field} are for {marked.size} epochs, but there are {n_trials}, "
                "so they were not used. Mark the epochs again in EEGLAB, or use the step `reject`."
            )
        elif marked.any():
            header.bad_epochs = sorted({*header.bad_epochs, *np.flatnonzero(marked).tolist()})
            used.append(field)
    if used:
        header.notes.append(f"Epochs that EEGLAB marks in {listing(used)} count as rejected.")
