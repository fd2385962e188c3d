"""Find and label all the recordings that a recipe's `data:` section describes."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from erpflow.core.dataset import OBSERVATION, add_remarks, as_text
from erpflow.core.errors import ErpflowError, counted, errors_at_option, listing
from erpflow.io.accounts import Found, counts_only_averages, to_attribute
from erpflow.io.assemble import assemble
from erpflow.io.channels.comparison import (
    odd_recording_warnings,
    odd_subject_warnings,
    recording_size,
)
from erpflow.io.channels.options import describe_channel_options
from erpflow.io.channels.resolve import channel_option_files, check_channel_options
from erpflow.io.continuous import Continuous, Data, first_channels, label_table
from erpflow.io.events.labels import check_patterns
from erpflow.io.events.marks import named_as_events, overrule
from erpflow.io.events.rule_checks import check_steps
from erpflow.io.events.selections import count_losses_once
from erpflow.io.events.timeline import EVENT_STEPS, StudyEvents, steps_of
from erpflow.io.explaining import add_earlier_warnings
from erpflow.io.formats import read_header
from erpflow.io.header import UNLABELLED, Entry
from erpflow.io.logs.side_tables import SideTables
from erpflow.io.merge import merge
from erpflow.io.missing_subjects import find_missing_subjects, missing_warnings
from erpflow.io.options import DataOptions
from erpflow.io.search.entries import HeaderReader, Missing, find_entries, subjects_in_paths
from erpflow.io.search.found import COPIES
from erpflow.io.simulator import SimulatedSubject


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
    accounts: dict[str, str]
    """The attributes that account for the subjects and events that were found."""
    events: StudyEvents = field(default_factory=StudyEvents)
    """All the events of the recordings."""
    _labels: dict[str, pd.DataFrame] = field(default_factory=dict)

    def labels_after(self, attrs: Mapping[str, Any], as_read: pd.DataFrame) -> pd.DataFrame:
        """Return the labels of the whole study, as they are for data with these attributes.

        They differ from the labels `as_read` if operators have moved or chosen the events.
        """
        if (key := attrs.get(EVENT_STEPS)) is None:
            return as_read
        if key not in self._labels:
            self._labels[key] = pd.concat(
                each.trials if len(each.trials) else pd.DataFrame([each.own_labels])
                for each in self.events.after(steps_of(attrs))
            )
        return self._labels[key]

    def merged(self) -> Data:
        """Return the data of all recordings together, with the study's history and warnings."""
        data = merge([i.data for i in self.inputs], [i.entry.name for i in self.inputs])
        return data.assign_attrs({"holds": "waveform"} | self.annotated(data.attrs))

    def warnings_about(self, error: ErpflowError) -> list[str]:
        """Return the warnings about the recordings that an error names, or about the only one."""
        return [
            text
            for each in self.inputs
            if len(self.inputs) == 1 or _is_named(each.entry, error)
            for text in each.data.attrs.get("warnings", ())
        ]

    def annotated(self, attrs: dict[str, Any]) -> dict[str, Any]:
        """Return `attrs` with the study's warnings added and its history sentence put first."""
        history = [self.history, *attrs.get("history", ())]
        accounts, warnings = self.accounts, self.warnings
        if steps := steps_of(attrs):
            accounts = accounts | {"found": to_attribute(self.events.found(steps))}
            outdated = self.events.checked.get((), [])
            warnings = [text for text in warnings if text not in outdated]
            warnings += check_steps(self.events, steps)
        return add_remarks(attrs | accounts | {"history": history}, notes=(), warnings=warnings)


def _is_named(entry: Entry, error: ErpflowError) -> bool:
    return bool(re.search(rf"(?<![\w/-]){re.escape(entry.name)}(?!\w)", error.problem))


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
    tables = SideTables(options.without_rules())
    entries, missing, warnings = find_entries(options, headers, tables, subjects)
    return build_study(entries, options, "Read", tables, subjects, missing, warnings)


def subjects_of(options: DataOptions) -> list[str]:
    """Return the names of all subjects. Files are opened only if their paths do not tell."""
    if options.simulate is not None:
        return [entry.labels["subject"] for entry in _simulate_entries(options, 0)]
    if (named := subjects_in_paths(options)) is not None:
        return named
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


def build_study(
    entries: list[Entry],
    options: DataOptions,
    verb: str,
    tables: SideTables | None = None,
    only: Sequence[str] | None = None,
    missing: Sequence[Missing] = (),
    doubts: Sequence[str] = (),
) -> Study:
    """Join the accompanying tables to the entries, apply the options, and return the study.

    `verb` begins the history sentence, as in "Read" or "Simulated". `only` lists the subjects to
    keep.
    """
    tables, warnings = tables or SideTables(options.without_rules()), list(doubts)
    entries = [_with_marks_settled(entry, options) for entry in count_losses_once(entries)]
    try:
        return _build_study(entries, options, verb, tables, only, missing, warnings)
    except ErpflowError as error:
        named = [entry for entry in entries if _is_named(entry, error)] or entries
        own = [f"{entry.name}: {text}" for entry in named for text in entry.header.warnings]
        add_earlier_warnings(error, [*own, *tables.doubts, *warnings])
        raise


def _with_marks_settled(entry: Entry, options: DataOptions) -> Entry:
    kinds = named_as_events(entry.header, options.locking_events()) | dict(options.marks)
    return entry._replace(header=overrule(entry.header, kinds))


def _build_study(
    entries: list[Entry],
    options: DataOptions,
    verb: str,
    tables: SideTables,
    only: Sequence[str] | None,
    missing: Sequence[Missing],
    warnings: list[str],
) -> Study:
    if not any(UNLABELLED in entry.header.events for entry in entries):  # a log may still name them
        check_patterns({entry.name: entry.header for entry in entries}, options)
    if not only:
        tables.check_skipped(entries)
    entries = [tables.add_labels(entry) for entry in entries]
    check_patterns({entry.name: entry.header for entry in entries}, options)
    inputs, found = [], list[Found]()
    events = StudyEvents(only, label_names=_label_names(entries, options))
    try:
        check_channel_options(entries, options, warnings)
    except ErpflowError as error:
        if not only:
            raise
        warnings.append(f"Of the chosen subjects, {error.problem}")  # others may have the channel
    for entry in entries:
        try:
            data, reading, counts = assemble(*entry, options, events)
        except ErpflowError as error:
            error.problem = f"{entry.name}: {error.problem}"
            raise
        found += [row for row in counts if not only or row.subject in only]
        if data is None:
            said = [f"{entry.name}: {text}" for text in entry.header.warnings]
            warnings += [f"{entry.name} has no trial of any condition and was left out.", *said]
        elif (data := _select_subjects(data, only) if only else data) is not None:
            inputs.append(Input(entry, data, reading))
        else:
            events.timelines.pop()
    if (choice := options.choice()) and events.timelines:
        warnings += [*(options.bins.doubts if options.bins else ()), *check_steps(events, ())]
    if not inputs:
        raise ErpflowError("the recordings hold no trials.", "Check the files and `conditions`.")
    warnings += _size_warnings(inputs, options, only)
    labels = pd.concat([label_table(each.data) for each in inputs])
    subjects = dict.fromkeys(as_text(labels["subject"]))
    for condition in () if choice else options.conditions or ():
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
    accounts = {"found": to_attribute(found)}
    if any(counts_only_averages(entry.header) for entry in entries):
        accounts["counts"] = "averages"
    seen = [*subjects, *(row.subject for row in found)]
    seen += [str(entry.labels["subject"]) for entry in entries if "subject" in entry.labels]
    if copies := [row for row in missing if row.reason in COPIES]:
        remarks = [[row.subject, f"{row.reason}, not read ({row.recording})"] for row in copies]
        accounts["unread_copies"] = json.dumps(remarks, ensure_ascii=False)
    missing = [row for row in missing if row.reason not in COPIES]
    if lacking_subjects := find_missing_subjects(options, tables, only, missing, seen):
        accounts["missing_subjects"] = json.dumps(lacking_subjects, ensure_ascii=False)
        warnings += missing_warnings(lacking_subjects)
    paths = tables.paths + channel_option_files(options)
    paths += [Path(options.bins.path)] if options.bins else []
    return Study(inputs, history, warnings + tables.doubts, paths, accounts, events)


def _label_names(entries: list[Entry], options: DataOptions) -> set[str]:
    """Return the names of the user's labels, in the form in which they are compared."""
    names = {name for entry in entries for name in (*entry.labels, *entry.header.labels)}
    return {"_".join(name.casefold().split()) for name in (*names, *options.factors)}


def _size_warnings(
    inputs: list[Input], options: DataOptions, only: Sequence[str] | None
) -> list[str]:
    sizes, warnings = [], []
    for each in inputs:
        (name, header, *_), (rows, factors, _) = each.entry, each.reading
        channels = first_channels(each.data)
        sizes.append(recording_size(name, header, channels, rows, factors))
        warnings += odd_subject_warnings(name, header, channels, rows, factors, only)
    return warnings + odd_recording_warnings(sizes, options.units)


def _describe_inputs(inputs: list[Input], options: DataOptions, only: Sequence[str] | None) -> str:
    """Describe the recordings, and the options that change them, for a methods section."""
    rates = listing(dict.fromkeys(f"{each.entry.header.rate:g} Hz" for each in inputs))
    sizes = sorted({len(each.reading[0]) for each in inputs})
    conditions = (
        name if [name] == events else f"{name} = {' or '.join(events)}"
        for name, events in options.locking_events().items()
    )
    choice = options.choice()
    parts = [
        f"{''.join(f'{n} or ' for n in sizes[:-1])}{counted(sizes[-1], 'channel')} at {rates}",
        only and f"only subject {listing(only, 100)}",
        options.has_conditions and f"conditions: {choice or listing(conditions, 100)}",
        options.exclude and f"without {listing(options.exclude, 300)}",
        *describe_channel_options(options.rename, options.montage, options.units),
    ]
    return "; ".join(str(part) for part in parts if part)


def _simulate_entries(options: DataOptions, seed: int) -> Iterator[Entry]:
    assert options.simulate is not None
    for number in range(options.simulate.subjects):
        subject = SimulatedSubject(options.simulate.with_default_seed(seed), number)
        yield Entry(f"simulated subject {subject.name}", subject.header(), subject, subject.labels)
