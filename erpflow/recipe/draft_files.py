"""Turn the arguments of `--from` into the keys of `data:` that find recordings and subjects."""

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.core.names import natural_order
from erpflow.io import survey
from erpflow.io.description import channels_in
from erpflow.io.patterns import find_files
from erpflow.recipe.draft_text import Line

_CAPTURE = re.compile(r"\{[A-Za-z_]\w*\}")
_SEPARATOR = re.compile(r"([-_ ./]+)")
_CUES = {
    "subject": r"sub|subj|subject|participant|vp|pp",
    "session": r"ses|sess|session|day|visit",
    "run": r"run|r|block|blk",
    "task": r"task",
}
_BCI2000 = re.compile(r"[A-Z]{2,}S#R#")  # Such a file name has a name, a session and a run.


@dataclass
class Source:
    """Hold the part of a draft that says where the recordings are."""

    lines: list[Line]
    """The keys of `data:`, with their comments."""
    only: dict[str, list[str]] = field(default_factory=dict)
    """The values to keep for each label, if the pattern matches more files than were meant."""
    left_out: list[str] = field(default_factory=list)
    """Sentences that say which recordings were left out, and why."""


class _Field(NamedTuple):
    """Hold a part of the file names that differs between files, and the label that it suggests."""

    values: tuple[str, ...]
    cue: str


def find_source(arguments: Sequence[str], given: Mapping[str, Any]) -> Source:
    """Return the keys of `data:` for the files, patterns, folders or BIDS root in `arguments`.

    `given` holds the keys of `data:` that the user has set.
    """
    if not arguments:
        return Source([])
    places = [Path(os.path.normpath(Path(a).expanduser().absolute())) for a in arguments]
    if len(places) == 1 and survey.is_bids(places[0]):
        return _bids_source(places[0], given)
    if all(_CAPTURE.search(str(place)) and not place.exists() for place in places):
        patterns = [str(place) for place in places]
        files = Line("files", patterns if len(patterns) > 1 else patterns[0])
        return Source([files, *_tables_beside([hit.path for hit in find_files(patterns)], given)])

    paths = list(dict.fromkeys(p for place in places for p in survey.recordings_at(str(place))))
    if len(paths) > 1:  # A glob also matches companion files and licences.
        usable = [p for p in paths if survey.ending_of(p) and not survey.is_about_recordings(p)]
        paths = usable or paths
    left_out: list[str] = []
    if len(paths) > 1 and any(map(survey.is_folder, places)):
        paths, left_out = _choose_study(paths, given)
    if len(paths) == 1:
        source = Source([Line("files", str(paths[0]))])
    else:
        source = _infer_pattern(sorted(paths, key=lambda path: natural_order(str(path))))
    source.lines += [*(Line("", comment=text) for text in left_out), *_tables_beside(paths, given)]
    source.left_out = left_out
    return source


def _bids_source(root: Path, given: Mapping[str, Any]) -> Source:
    keys, tasks = survey.bids_keys(root, given), survey.bids_tasks(root)
    if len(tasks) > 1 and "tasks" not in keys:
        comment_text = f"The task {tasks[0]} was chosen; there is also {listing(tasks[1:])}."
        return Source(
            [Line("bids", keys | {"tasks": tasks[0]}, comment_text)], left_out=[comment_text]
        )
    return Source([Line("bids", keys if len(keys) > 1 else keys["root"])])


def _tables_beside(paths: list[Path], given: Mapping[str, Any]) -> list[Line]:
    lines = []
    if len(paths) == 1 and (design := survey.design_beside(paths[0])):
        comment_text = "Assumed: row i of this table describes observation i."
        lines.append(Line("design", design["design"], comment_text))
    if len(paths) > 1 and (table := survey.table_beside(paths[0], "participants")):
        lines.append(Line("participants", str(table), "Its columns become labels of the subjects."))
    return [line for line in lines if line.name not in given]


def _choose_study(paths: list[Path], given: Mapping[str, Any]) -> tuple[list[Path], list[str]]:
    """Choose the largest set of recordings of one format and kind that share most channels.

    Recordings with events are preferred. Return the set, and sentences on what was left out.
    """
    groups: list[tuple[tuple[str, str], set[str], list[Path]]] = []
    failures: dict[Path, ErpflowError] = {}
    events: dict[Path, int] = {}
    for path in paths:
        try:
            recording = survey.study_of({**survey.design_beside(path), **given, "files": str(path)})
        except ErpflowError as error:
            failures[path] = error
            continue
        header = recording.inputs[0].entry.header
        events[path] = len(header.events)
        kind = survey.ending_of(path), header.kind if header.events else "without events"
        names = set(channels_in(recording.inputs[0]).names)
        for other, channels, members in groups:
            if other == kind and len(names & channels) > 0.6 * len(names | channels):
                members.append(path)
                break
        else:
            groups.append((kind, names, [path]))
    if not groups:
        raise next(iter(failures.values()))
    chosen = max(
        (members for _, _, members in groups),
        key=lambda members: (events[members[0]] > 0, len(members), sum(events[p] for p in members)),
    )
    reasons = [f"Left out, as it cannot be read: {error.problem}" for error in failures.values()]
    if others := [path.name for path in paths if path not in chosen and path not in failures]:
        reasons.append(
            "Left out, as they have no events or differ in format, kind or channels: "
            f"{listing(others)}."
        )
    return chosen, reasons


def _infer_pattern(paths: list[Path]) -> Source:
    """Find a pattern whose captured labels tell these files apart."""
    root = Path(os.path.commonpath([path.parent for path in paths]))
    names = [path.relative_to(root).as_posix() for path in paths]
    for pieces in (_split_by_words(names), _split_by_ends(names)):
        if not pieces:
            continue
        pattern = str(root / _pattern_text(pieces))
        try:
            found = {hit.path: hit.labels for hit in find_files([pattern])}
        except ErpflowError:
            continue
        if len({repr(found[path]) for path in paths if path in found}) < len(paths):
            continue
        values = {k: list(dict.fromkeys(found[p][k] for p in paths)) for k in found[paths[0]]}
        kept = [p for p, own in found.items() if all(own[k] in v for k, v in values.items())]
        if len(kept) > len(paths):
            continue
        labels_text = "; ".join(f"{{{k}}} is {listing(v, 4)}" for k, v in values.items())
        subjects_text = (
            counted(len(values["subject"]), "subject") if "subject" in values else "one subject"
        )
        comment_text = (
            f"Assumed from the names: {len(paths)} files of {subjects_text}, where {labels_text}. "
            "If that is wrong, exchange {subject} and {run}: it decides the design of the test."
        )
        only = {k: v for k, v in values.items() if any(own[k] not in v for own in found.values())}
        return Source([Line("files", pattern, comment_text)], only)
    raise ErpflowError(
        f"the names {listing(names, 4)} do not show where the subject stands.",
        "Give a pattern in quotes, such as --from 'recordings/sub-{subject}.vhdr'.",
    )


def _split_by_words(names: list[str]) -> list[str | _Field]:
    """Split names whose words stand in the same places into fixed text and varying fields."""
    split = [_SEPARATOR.split(name) for name in names]
    if len({tuple(words[1::2]) for words in split}) > 1:
        return []
    pieces: list[str | _Field] = []
    for place, words in enumerate(zip(*split, strict=True)):
        cue = _label_suggested_by(split[0][place - 2]) if place >= 2 else ""
        shapes = {re.sub(r"[0-9]+", "#", word) for word in words}
        if len(set(words)) == 1:
            pieces.append(words[0])
        elif len(shapes) > 1 or (cue and split[0][place - 1] == "-"):
            pieces.append(_Field(words, cue))
        else:
            parts = list(zip(*(re.split(r"([0-9]+)", word) for word in words), strict=True))
            for i, values in enumerate(parts):
                if len(set(values)) == 1:
                    pieces.append(values[0])
                elif i == 1 and _BCI2000.fullmatch(min(shapes)):
                    pieces.append(_Field(values, "session"))
                else:
                    before = parts[i - 1][0]
                    pieces.append(_Field(values, _label_suggested_by(before) if before else cue))
    return pieces


def _split_by_ends(names: list[str]) -> list[str | _Field]:
    """Split names into the words that all start with, one varying field, and their common end."""
    if any("/" in name for name in names):
        return []
    start = re.sub(r"[^-_ .]*$", "", _common_start(names))
    rests = [name.removeprefix(start)[::-1] for name in names]
    end = re.sub(r"^[^-_ .]*", "", _common_start(rests)[::-1])
    values = tuple(name.removeprefix(start).removesuffix(end) for name in names)
    if not all(values):
        start, values = "", tuple(name.removesuffix(end) for name in names)
    return [
        start,
        _Field(values, _label_suggested_by(_SEPARATOR.split(start.rstrip("-_ ."))[-1])),
        end,
    ]


def _common_start(texts: list[str]) -> str:
    columns = takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
    return "".join(letters[0] for letters in columns)


def _label_suggested_by(word: str) -> str:
    return next((name for name, cue in _CUES.items() if re.fullmatch(cue, word.casefold())), "")


def _pattern_text(pieces: list[str | _Field]) -> str:
    fields = [piece for piece in pieces if isinstance(piece, _Field)]
    name_of: dict[tuple[str, ...], str] = {}
    for values, cue in fields:
        if cue and cue not in name_of.values():
            name_of.setdefault(values, cue)
    unnamed = list(dict.fromkeys(values for values, _ in fields if values not in name_of))
    if unnamed and "subject" not in name_of.values():
        name_of[max(unnamed, key=lambda values: len(set(values)))] = "subject"
    if not {"subject", "run", "session"} & set(name_of.values()):
        name_of[fields[0].values] = "run"
    subjects = next((values for values, name in name_of.items() if name == "subject"), ())
    used = Counter(name_of.values())
    for values in unnamed:
        if values in name_of:
            continue
        if len(set(zip(subjects, values, strict=True))) == len(set(subjects)):
            name = "group" if len(set(values)) < len(set(subjects)) else "tag"
        else:
            name = "run" if all(map(str.isdigit, values)) and not used["run"] else "part"
        used[name] += 1
        name_of[values] = name if used[name] == 1 else f"{name}{used[name]}"
    return "".join(p if isinstance(p, str) else f"{{{name_of[p.values]}}}" for p in pieces)
