"""Find and label all the recordings that a recipe's `data:` section describes."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from erpflow.core.dataset import OBSERVATION, add_remarks, as_text
from erpflow.core.errors import ErpflowError, counted, errors_at_option, listing, suggest
from erpflow.core.progress import working_on
from erpflow.io.assemble import assemble
from erpflow.io.channels import guess_types, match_channels
from erpflow.io.continuous import Continuous, Data, label_table
from erpflow.io.events import check_patterns
from erpflow.io.formats import read_header
from erpflow.io.header import UNLABELLED, Entry, Header
from erpflow.io.merge import merge
from erpflow.io.montages import standard_names
from erpflow.io.options import DataOptions, FormatOptions
from erpflow.io.patterns import FoundFile, find_files
from erpflow.io.side_tables import SideTables
from erpflow.io.simulator import SimulatedSubject
from erpflow.io.sources import FileOrigin

HeaderReader = Callable[[Path, FormatOptions], Header]


@dataclass(frozen=True, eq=False)
class Input:
    """One recording of a study."""

    entry: Entry
    """The recording as it was found."""
    data: Data
    """Its lazy data, with the options applied."""
    reading: Any
    """The rows of the kept channels, their scale factors and the indices of the kept events."""


@dataclass(frozen=True, eq=False)
class Study:
    """The recordings of a study, before they are merged."""

    inputs: list[Input]
    """The recordings that contribute data."""
    history: str
    """The sentence that says what was read."""
    warnings: list[str]
    """The warnings that concern the study as a whole."""
    tables: list[Path]
    """The further files that were read, such as logs and electrode positions."""

    def merged(self) -> Data:
        """Return the data of all recordings together, with the study's history and warnings."""
        data = merge([i.data for i in self.inputs], [i.entry.name for i in self.inputs])
        return data.assign_attrs({"holds": "waveform"} | self.annotated(data.attrs))

    def annotated(self, attrs: dict[str, Any]) -> dict[str, Any]:
        """Return `attrs` with the study's warnings added and its history sentence put first."""
        history = [self.history, *attrs.get("history", ())]
        return add_remarks(attrs | {"history": history}, notes=(), warnings=self.warnings)


def open_study(
    options: DataOptions,
    seed: int = 0,
    headers: HeaderReader = read_header,
    subjects: Sequence[str] | None = None,
) -> Study:
    """Read the headers, check the options against them, and return the study.

    No samples are read where the format allows. If `subjects` is given, files whose paths name
    other subjects are not opened. `seed` is used by a simulation that has none of its own.
    """

    def wanted(labels: dict[str, Any]) -> bool:
        return not subjects or "subject" not in labels or str(labels["subject"]) in subjects

    if options.simulate is not None:
        with errors_at_option("simulate"):
            entries = [entry for entry in _simulate_entries(options, seed) if wanted(entry.labels)]
        return build_study(entries, options, "Simulated", only=subjects)
    tables = SideTables(options)
    entries = []
    found = _find_recordings(options)
    root = Path(os.path.commonpath([path.parent for path, _ in found]))
    found = [each for each in found if wanted(each.labels)]
    with (
        errors_at_option("bids" if options.bids else "files"),
        working_on("Reading headers") as advance,
    ):
        for path, labels in found:
            header = headers(path, options.format_options())
            origin = FileOrigin.of(path, options.format_options(), header)
            entry = Entry(
                path.name if options.bids else path.relative_to(root).as_posix(),
                header,
                origin,
                labels,
            )
            if options.bids:
                entry = _import_bids().with_sidecars(entry, path, options.bids, tables)
            entries.append(_apply_file_condition(entry))
            advance(len(entries) / len(found))
    if options.files:
        with errors_at_option("files"):
            _check_subjects_are_known(entries)
    return build_study(entries, options, "Read", tables, subjects)


def subjects_of(options: DataOptions) -> list[str]:
    """Return the names of all subjects. Files are opened only if their paths do not tell."""
    if options.simulate is not None:
        return [entry.labels["subject"] for entry in _simulate_entries(options, 0)]
    found = _find_recordings(options)
    if all("subject" in labels for _, labels in found):
        return list(dict.fromkeys(str(labels["subject"]) for _, labels in found))
    labels = pd.concat([label_table(each.data) for each in open_study(options).inputs])
    return list(dict.fromkeys(map(str, as_text(labels["subject"]))))


def _select_subjects(data: Data, subjects: Sequence[str]) -> Data | None:
    """Keep the observations of these subjects, since one table may hold the trials of many."""
    theirs = np.isin(as_text(label_table(data)["subject"]), subjects)
    if not theirs.any():
        return None
    return (
        data if theirs.all() or isinstance(data, Continuous) else data.isel({OBSERVATION: theirs})
    )


def _import_bids() -> Any:
    from erpflow.io import bids  # MNE-BIDS is slow to import

    return bids


def _find_recordings(options: DataOptions) -> list[FoundFile]:
    if options.bids:
        with errors_at_option("bids"):
            return _import_bids().find_recordings(options.bids)
    if options.files is None:
        raise ErpflowError("no recordings are named.", "Give `files`, `bids` or `simulate`.")
    with errors_at_option("files"):
        return find_files(options.files)


def _apply_file_condition(entry: Entry) -> Entry:
    """Give a file's epochs the `{condition}` of its path. Continuous events keep their labels."""
    if "condition" not in entry.labels or entry.header.kind == "continuous":
        return entry
    labels = dict(entry.labels)
    header = replace(
        entry.header, events=[labels.pop("condition")] * len(entry.header.events), codes=[]
    )
    return Entry(entry.name, header, entry.origin, labels | {"file_condition": header.events[0]})


def build_study(
    entries: list[Entry],
    options: DataOptions,
    verb: str,
    tables: SideTables | None = None,
    only: Sequence[str] | None = None,
) -> Study:
    """Join the accompanying tables to the entries, apply the options, and return the study.

    `verb` begins the history sentence, as in "Read" or "Simulated". `only` lists the subjects to
    keep.
    """
    tables = tables or SideTables(options)
    participants = Path(options.participants) if options.participants else None
    if options.bids and not participants and Path(options.bids.root, "participants.tsv").exists():
        participants = Path(options.bids.root, "participants.tsv")
    if not any(UNLABELLED in entry.header.events for entry in entries):  # a log may still name them
        check_patterns({entry.name: entry.header for entry in entries}, options)
    entries = [tables.add_labels(entry, participants) for entry in entries]
    check_patterns({entry.name: entry.header for entry in entries}, options)
    inputs, warnings = [], _pooling_warnings(entries)
    try:
        _check_channel_options(entries, options)
    except ErpflowError as error:
        if not only:
            raise
        warnings.append(f"Of the chosen subjects, {error.problem}")  # others may have the channel
    for entry in entries:
        try:
            data, reading = assemble(*entry, options)
        except ErpflowError as error:
            error.problem = f"{entry.name}: {error.problem}"
            raise
        if data is None:
            warnings.append(f"{entry.name} has no trial of any condition and was left out.")
        elif (data := _select_subjects(data, only) if only else data) is not None:
            inputs.append(Input(entry, data, reading))
    if not inputs:
        raise ErpflowError("the recordings hold no trials.", "Check the files and `conditions`.")
    labels = pd.concat([label_table(each.data) for each in inputs])
    subjects = dict.fromkeys(as_text(labels["subject"]))
    for condition in options.conditions or ():
        present = set(labels["subject"][np.asarray(labels.get("condition")) == condition])
        if lacking := [subject for subject in subjects if subject not in present]:
            files = [e.name for e in entries if e.labels.get("subject") in lacking]
            if present and "condition" in labels and labels["condition"].nunique() > 1:
                warnings.append(
                    f"There is no {condition!r} trial for subject {listing(lacking)} "
                    f"({listing(files)})."
                )
    kind = {"continuous": "continuous data", "trials": "single trials", "averages": "averages"}
    history = (
        f"{verb} {kind[entries[0].header.kind]} of {counted(len(subjects), 'subject')} "
        f"({counted(len(inputs), 'recording')}; {_describe_inputs(inputs, options, only)})."
    )
    montage = Path(options.montage or "")
    positions = [montage] if montage.is_absolute() else []
    return Study(inputs, history, warnings + tables.doubts, tables.paths + positions)


def _describe_inputs(inputs: list[Input], options: DataOptions, only: Sequence[str] | None) -> str:
    """Describe the recordings, and the options that change them, for a methods section."""
    rates = listing(dict.fromkeys(f"{each.entry.header.rate:g} Hz" for each in inputs))
    sizes = sorted({len(each.reading[0]) for each in inputs})
    conditions = (
        name if [name] == events else f"{name} = {' or '.join(events)}"
        for name, events in (options.conditions or {}).items()
    )
    parts = [
        f"{''.join(f'{n} or ' for n in sizes[:-1])}{counted(sizes[-1], 'channel')} at {rates}",
        only and f"only subject {listing(only, 100)}",
        options.conditions and f"conditions: {listing(conditions, 100)}",
        options.exclude and f"without {listing(options.exclude, 300)}",
        options.montage and f"positions from {Path(options.montage).name}",
        options.units and f"values taken as {options.units}",
    ]
    return "; ".join(str(part) for part in parts if part)


def _simulate_entries(options: DataOptions, seed: int) -> Iterator[Entry]:
    assert options.simulate is not None
    for number in range(options.simulate.subjects):
        subject = SimulatedSubject(options.simulate.with_default_seed(seed), number)
        yield Entry(f"simulated subject {subject.name}", subject.header(), subject, subject.labels)


def _check_subjects_are_known(entries: list[Entry]) -> None:
    with_subject = [entry for entry in entries if "subject" in entry.labels]
    tables = all(
        e.name.lower().endswith((".csv", ".tsv", ".txt")) and "subject" in e.header.labels
        for e in entries
    )
    one_person = not with_subject and all(
        e.labels.keys() & {"run", "session", "file_condition"} for e in entries
    )
    if len(entries) > 1 and len(with_subject) < len(entries) and not (tables or one_person):
        raise ErpflowError(
            f"{len(entries)} files match ({listing((entry.name for entry in entries), 3)}), but "
            "nothing says whose they are, so people would be pooled as one subject.",
            "Put {subject} in the pattern where the names differ, or {run} for one subject's runs.",
        )


def _pooling_warnings(entries: list[Entry]) -> list[str]:
    """Warn of files with equal labels, since a `*` may have matched two versions of a recording."""
    times_seen = Counter(repr(entry.labels) for entry in entries)
    alike = [
        entry.name
        for entry in entries
        if "subject" in entry.labels and times_seen[repr(entry.labels)] > 1
    ]
    if not alike:
        return []
    return [
        f"Files with the same labels were taken as runs of their subject: {listing(alike)}. "
        "Put {run} in the pattern if that is meant."
    ]


def _check_channel_options(entries: list[Entry], options: DataOptions) -> None:
    layouts = {(tuple(e.header.names), tuple(guess_types(e.header))) for e in entries}
    known = sorted({n for names, types in layouts for n in (*names, *standard_names(names, types))})
    asked: list[Any] = [(("channel_types", name), name) for name in options.channel_types]
    asked += [(("exclude", i), name) for i, name in enumerate(options.exclude or ())]
    for option, name in asked:
        if not match_channels(name, known).any():
            raise ErpflowError(
                f"no recording has a channel {name!r}.", suggest(name, known), option
            )
