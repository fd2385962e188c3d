"""Find the recordings that a path, pattern or folder refers to, and describe what each holds."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from erpflow.core.dataset import as_text, is_brain
from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.core.names import natural_order
from erpflow.core.options import validated
from erpflow.core.quantities import milliseconds
from erpflow.io import formats
from erpflow.io.channels import Channels
from erpflow.io.continuous import first_channels, label_table
from erpflow.io.header import Header
from erpflow.io.montages import standard_names
from erpflow.io.options import DataOptions
from erpflow.io.patterns import find_files
from erpflow.io.sources import FileOrigin
from erpflow.io.study import Input, Study, open_study

_KINDS = {"continuous": "continuous", "trials": "single trials", "averages": "averages"}
_TABLES = (".csv", ".tsv", ".txt")
_ABOUT_RECORDINGS = re.compile(
    r"(readme|licen[cs]e|changes|participants|design)\b|.*_(events|channels|electrodes|scans)\.",
    re.IGNORECASE,
)
_MOST_LEVELS = 8


def ending_of(path: Path) -> str:
    """Return the ending that selects a file's reader, or an empty text if it has no known one."""
    fitting = [end for end in formats.ENDINGS if path.name.lower().endswith(end)]
    return max(fitting, key=len, default="")


def is_bids(path: Path) -> bool:
    """Return whether a folder is the root of a BIDS data set."""
    return (path / "dataset_description.json").is_file()


def is_folder(path: Path) -> bool:
    """Return whether a path is a folder, other than one that is itself a recording (`.mff`)."""
    return path.is_dir() and not ending_of(path)


def bids_tasks(root: Path) -> list[str]:
    """Return the tasks of a BIDS data set that have recordings.

    Tasks with events come first, and then those with the most recordings.
    """
    recorded: Counter[str] = Counter()
    with_events = set()
    for path in root.glob("sub-*/**/*_task-*"):
        if match := re.search(r"_task-([^_]+).*_(i?eeg|meg|events)\.", path.name):
            if match[2] == "events":
                with_events.add(match[1])
            elif ending_of(path):
                recorded[match[1]] += 1
    return sorted(recorded, key=lambda task: (task not in with_events, -recorded[task], task))


def recordings_at(argument: str) -> list[Path]:
    """Return the paths of the recordings that a path, a pattern or a folder refers to."""
    path = Path(argument).expanduser().absolute()
    if not is_folder(path):
        return [path] if path.exists() else [hit.path for hit in find_files([str(path)])]
    if found := sorted(_recordings_in(path), key=lambda each: natural_order(str(each))):
        return found
    raise ErpflowError(
        f"the folder {argument} holds no recording.",
        f"Known endings: {listing(formats.ENDINGS, 30)}.",
    )


def _recordings_in(folder: Path, depth: int = 3) -> list[Path]:
    """Return the recordings in the folder itself or, if it has none, in the folders below."""
    try:
        children = [child for child in folder.iterdir() if not child.name.startswith(".")]
    except OSError as error:
        raise ErpflowError(f"{folder} cannot be read: {error.strerror}.", "Check it.") from None
    found = [child for child in children if ending_of(child) and not is_about_recordings(child)]
    if found or not depth:
        return found
    return [path for sub in children if is_folder(sub) for path in _recordings_in(sub, depth - 1)]


def is_about_recordings(path: Path) -> bool:
    """Return whether a text file is named like a README, a sidecar or another description."""
    return path.suffix.lower() in _TABLES and bool(_ABOUT_RECORDINGS.match(path.name))


def table_beside(path: Path, stem: str) -> Path | None:
    """Return the table with this stem in a recording's folder, such as `design.csv`, or None."""
    candidates = (path.with_name(stem + ending) for ending in _TABLES)
    return next((each for each in candidates if each.is_file() and each != path), None)


def design_beside(path: Path) -> dict[str, str]:
    """Return `{"design": ...}` if `path` is a table with a design table beside it, else `{}`."""
    design = table_beside(path, "design") if path.suffix.lower() in _TABLES else None
    return {"design": str(design)} if design else {}


def bids_keys(root: Path, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the value of the key `bids` for this root, with the choices in `given["bids"]`."""
    chosen = given.get("bids")
    keys = {"root": str(root.absolute()), **(chosen if isinstance(chosen, Mapping) else {})}
    return {"tasks" if key == "task" else key: value for key, value in keys.items()}


def study_of(keys: Mapping[str, Any]) -> Study:
    """Open and return the study that these keys of `data:` describe."""
    return open_study(validated(DataOptions, dict(keys)))


def sources_at(argument: str, given: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the keys of `data:` that open each file, or each BIDS task, at `argument`.

    The keys in `given` are added to each.
    """
    root = Path(argument).expanduser()
    if not is_bids(root):
        paths = recordings_at(argument)
        return [{**design_beside(path), **given, "files": str(path)} for path in paths]
    bids = bids_keys(root, given)
    choices = [{"tasks": task} | bids for task in bids_tasks(root) if "tasks" not in bids]
    return [{**given, "bids": choice} for choice in choices or [bids]]


def channels_in(recording: Input) -> Channels:
    """Return the channels of one recording."""
    return first_channels(recording.data)


def describe(recording: Input) -> list[tuple[str, str]]:
    """Return the facts about a recording as (topic, text) pairs.

    A topic that needs several lines appears once per line.
    """
    header, origin = recording.entry.header, recording.entry.origin
    ending = ending_of(origin.path) if isinstance(origin, FileOrigin) else "simulated"
    facts = [("Format", f"{ending}, {_KINDS[header.kind]}"), ("Rate", f"{header.rate:.7g} Hz")]
    if header.kind == "continuous":
        length = f"{header.n_samples / header.rate:,.6g} s"
        facts.append(("Duration", f"{length} ({counted(header.n_samples, 'sample')})"))
        facts += _describe_gaps(header)
    else:
        span = milliseconds(header.start, header.start + (header.n_samples - 1) / header.rate)
        n = counted(len(header.events), header.kind.removesuffix("s"))
        facts.append(("Epoch", f"{span} ({counted(header.n_samples, 'sample')}); {n}"))
        if header.bad_epochs:
            facts.append(("Rejected", f"{counted(len(header.bad_epochs), 'trial')}, in the file"))
    facts += _describe_channels(header, channels_in(recording))
    facts += [("Events", line) for line in _describe_events(header)]
    facts += [("Labels", line) for line in _describe_labels(label_table(recording.data))]
    for topic, key in (("Notes", "notes"), ("Warnings", "warnings")):
        texts = dict.fromkeys(recording.data.attrs.get(key, ()))
        facts += [(topic, text) for text in texts if not text.startswith("Channels were renamed")]
    return facts


def _describe_gaps(header: Header) -> Iterator[tuple[str, str]]:
    gaps = sorted({s / header.rate for s in header.breaks if 0 < s < header.n_samples})
    yield "Gaps", f"{len(gaps)}, at {listing(f'{t:.6g} s' for t in gaps)}" if gaps else "none"
    if header.bad_spans:
        yield "Bad stretches", listing(f"{a:.6g} to {b:.6g} s" for a, b in header.bad_spans)


def _describe_channels(header: Header, channels: Channels) -> Iterator[tuple[str, str]]:
    for (kind, unit), n in Counter(zip(channels.types, channels.units, strict=True)).items():
        names = channels.names[(channels.types == kind) & (channels.units == unit)]
        yield "Channels", f"{n} {kind} in {unit}: {listing(names, 70)}"
    if triggers := [n for n, t in zip(header.names, header.types, strict=True) if t == "stim"]:
        yield "Channels", f"{len(triggers)} stim, read for events only: {listing(triggers)}"
    pairs = list(zip(header.names, standard_names(header.names, header.types), strict=True))
    if renamed := [f"{old} → {new}" for old, new in pairs if old != new]:
        yield "Renamed", listing(renamed, 70)
    yield "Marked bad", listing(channels.names[channels.bad], 70)

    brain = is_brain(channels.types)
    placed = brain & channels.placed
    if not placed.any():
        yield "Positions", "none"
        return
    recorded = {tuple(place) for place in header.positions}
    from_file = any(tuple(place) in recorded for place in channels.positions[placed].tolist())
    text = (
        f"{'from the file' if from_file else 'standard, by name'} ({placed.sum()} of {brain.sum()})"
    )
    lacking = channels.names[brain & ~placed]
    yield "Positions", text + (f"; none for {listing(lacking)}" if lacking.size else "")


def _describe_events(header: Header) -> list[str]:
    codes = header.codes or [""] * len(header.events)
    kinds = list(zip(header.events, codes, strict=True))
    counts = Counter(kinds)
    trials: Counter[tuple[str, str]] = Counter()
    for kind, n in zip(kinds, header.n_trials, strict=False):
        trials[kind] += n
    width = len(f"{max(counts.values(), default=0):,}")
    lines = []
    for kind in sorted(counts, key=lambda kind: natural_order(kind[0])):
        label, code = kind
        remarks = [f"code {code}"] if code else []
        remarks += [f"of {counted(trials[kind], 'trial')}"] if trials[kind] > 1 else []
        ending = f"  ({', '.join(remarks)})" if remarks else ""
        lines.append(f"{counts[kind]:>{width},} × {label}{ending}")
    return lines or ["none"]


def _describe_labels(table: pd.DataFrame) -> Iterator[str]:
    for name, column in table.items():
        values = sorted(set(as_text(column)) - {""}, key=natural_order)
        if name == "condition" or not values or (name == "subject" and values == ["1"]):
            continue
        if len(values) > _MOST_LEVELS and pd.api.types.is_float_dtype(column):
            yield f"{name}: numbers from {column.min():.6g} to {column.max():.6g}"
        else:
            yield f"{name}: {listing(values, _MOST_LEVELS)}"
