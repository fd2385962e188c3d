"""Finds and labels all the recordings that `data:` describes."""

import os
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from erpflow.core.dataset import as_text, label_names, remarked
from erpflow.core.errors import ErpflowError, concerning, counted, listing, suggest
from erpflow.core.progress import working_on
from erpflow.io.assemble import assemble
from erpflow.io.channels import named
from erpflow.io.continuous import Continuous, Data
from erpflow.io.events import check_patterns
from erpflow.io.formats import read_header
from erpflow.io.header import Header
from erpflow.io.merge import merge
from erpflow.io.montages import standard_names
from erpflow.io.options import DataOptions, FormatOptions
from erpflow.io.patterns import Found, find_files
from erpflow.io.simulator import SimulatedSubject
from erpflow.io.sources import FileOrigin, Origin

HeaderReader = Callable[[Path, FormatOptions], Header]


class Entry(NamedTuple):
    """A recording as it was found; `labels` are those of all its trials."""

    name: str
    header: Header
    origin: Origin
    labels: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Input:
    entry: Entry
    data: Data
    reading: Any
    """Which of the origin's samples the data holds, and their scale."""


@dataclass(frozen=True, eq=False)
class Study:
    """`history` and `warnings` concern the study as a whole. `tables` are further files read."""

    inputs: list[Input]
    history: str
    warnings: list[str]
    tables: list[Path]

    def merged(self) -> Data:
        data = merge([i.data for i in self.inputs], [i.entry.name for i in self.inputs])
        return data.assign_attrs(self.annotated(data.attrs))

    def annotated(self, attrs: dict[str, Any]) -> dict[str, Any]:
        history = [self.history, *attrs.get("history", ())]
        return remarked(attrs | {"history": history}, notes=(), warnings=self.warnings)


def label_table(data: Data) -> pd.DataFrame:
    """The labels of each observation, or of each event and each recording without events."""
    if isinstance(data, Continuous):
        tables = [r.events if len(r.events) else pd.DataFrame([r.labels]) for r in data.recordings]
        return pd.concat(tables)
    return pd.DataFrame({name: data[name].values for name in label_names(data)})


def open_study(options: DataOptions, seed: int = 0, headers: HeaderReader = read_header) -> Study:
    """Read the headers and check the options against them. No samples are read."""
    if options.simulate is not None:
        with concerning("simulate"):
            entries = list(_simulated(options, seed))
        return build_study(entries, options, "Simulated")
    if options.files is None:
        raise ErpflowError("no recordings are named.", "Give `files` or `simulate`.")
    entries = []
    with concerning("files"), working_on("Reading headers") as advance:
        found = find_files(options.files)
        _check_ownership(found)
        root = Path(os.path.commonpath([path.parent for path, _ in found]))
        for path, labels in found:
            header = headers(path, options.format_options())
            origin = FileOrigin.of(path, options.format_options(), header)
            entries.append(Entry(path.relative_to(root).as_posix(), header, origin, labels))
            advance(len(entries) / len(found))
    return build_study(entries, options, "Read")


def build_study(entries: list[Entry], options: DataOptions, verb: str) -> Study:
    check_patterns({entry.name: entry.header for entry in entries}, options)
    _check_channel_options(entries, options)
    inputs, warnings = [], _pooled_files(entries)
    for entry in entries:
        try:
            data, reading = assemble(*entry, options)
        except ErpflowError as error:
            error.problem = f"{entry.name}: {error.problem}"
            raise
        if data is None:
            warnings.append(f"{entry.name} has no trial of any condition and was left out.")
        else:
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
        f"({counted(len(inputs), 'recording')})."
    )
    return Study(inputs, history, warnings, [])


def _simulated(options: DataOptions, seed: int) -> Iterator[Entry]:
    assert options.simulate is not None
    for number in range(options.simulate.subjects):
        subject = SimulatedSubject(options.simulate.seeded(seed), number)
        yield Entry(f"simulated subject {subject.name}", subject.header(), subject, subject.labels)


def _check_ownership(found: list[Found]) -> None:
    if len(found) == 1:
        return
    if all("subject" in hit.labels for hit in found):
        return
    if all(hit.labels.keys() & {"run", "session"} and "subject" not in hit.labels for hit in found):
        return
    raise ErpflowError(
        f"{len(found)} files match ({listing((hit.path.name for hit in found), 3)}), but nothing "
        "says whose they are, so people would be pooled as one subject.",
        "Put {subject} in the pattern where the names differ, or {run} for one subject's runs.",
    )


def _pooled_files(entries: list[Entry]) -> list[str]:
    """A `*` may have caught two versions of one recording."""
    times_seen = Counter(repr(entry.labels) for entry in entries)
    alike = [entry.name for entry in entries if times_seen[repr(entry.labels)] > 1]
    if not alike:
        return []
    return [
        f"Files with the same labels were taken as runs of their subject: {listing(alike)}. "
        "Put {run} in the pattern if that is meant."
    ]


def _check_channel_options(entries: list[Entry], options: DataOptions) -> None:
    layouts = {(tuple(e.header.names), tuple(e.header.types)) for e in entries}
    known = sorted({n for names, types in layouts for n in (*names, *standard_names(names, types))})
    asked: list[Any] = [(("channel_types", name), name) for name in options.channel_types]
    for option, name in (
        *asked,
        *((("exclude", i), n) for i, n in enumerate(options.exclude or ())),
    ):
        if not named(name, known).any():
            raise ErpflowError(
                f"no recording has a channel {name!r}.", suggest(name, known), option
            )
