"""Turn the arguments of `--from` into the keys of `data:` that find recordings and subjects."""

import os
import re
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.core.names import natural_order
from erpflow.io.description import channels_in
from erpflow.io.search import survey, versions
from erpflow.io.search.matching import match_recordings, relative_names
from erpflow.io.search.patterns import find_files, matches_of, without_split
from erpflow.recipe.draft_names import candidate_patterns, days_in
from erpflow.recipe.draft_text import Line

_CAPTURE = re.compile(r"\{[A-Za-z_]\w*\}")


@dataclass
class Source:
    """Hold the part of a draft that says where the recordings are."""

    lines: list[Line]
    """The keys of `data:`, with their comments."""
    only: dict[str, list[str]] = field(default_factory=dict)
    """The values to keep for each label, if the pattern matches more files than were meant."""
    left_out: list[str] = field(default_factory=list)
    """Sentences that say which recordings were left out, and why."""
    subjects: list[str] | None = None
    """The subjects to read, if the pattern also matches files that cannot be read."""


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
        paths = survey.without_later_parts(usable or paths)
    if all(map(survey.is_folder, places)) and (source := _inside_bids(places, paths, given)):
        return source
    left_out: list[str] = []
    unreadable: list[Path] = []
    if len(paths) > 1 and any(map(survey.is_folder, places)):
        paths, left_out, unreadable = _choose_study(paths, given)
    paths = _without_copies(sorted(paths, key=lambda path: natural_order(str(path))), left_out)
    source = _infer_pattern(paths, unreadable)
    if source is None and any(map(survey.is_folder, places)):
        depths = Counter(len(path.parts) for path in paths)
        depth = max(sorted(depths), key=depths.__getitem__)
        others = [
            n for n, p in zip(relative_names(paths), paths, strict=True) if len(p.parts) != depth
        ]
        left_out.append(f"Left out, as they lie in other folders than most: {listing(others)}.")
        paths = [path for path in paths if len(path.parts) == depth]
        source = _infer_pattern(paths, unreadable) if others else None
    if source is None:
        raise ErpflowError(
            f"the names {listing(relative_names(paths), 4)} do not show where the subject stands.",
            "Give one or more patterns in quotes, with {subject} in place of the subject's ID, "
            "such as --from 'recordings/sub-{subject}.vhdr'.",
        )
    source.lines += [*(Line("", comment=text) for text in left_out), *_tables_beside(paths, given)]
    source.left_out = left_out
    return source


def _inside_bids(places: list[Path], paths: list[Path], given: Mapping[str, Any]) -> Source | None:
    """Read folders above or inside one BIDS data set as BIDS, so that its sidecars are used."""
    recordings = [path for path in paths if path.suffix not in (".tsv", ".csv", ".txt")]
    root, *others = {survey.bids_root_of(path) for path in recordings} or {None}
    if root is None or others:
        return None
    chosen = {}
    for key, start in (("subjects", "sub-"), ("sessions", "ses-")):
        below = [p.relative_to(root).parts if p.is_relative_to(root) else () for p in places]
        names = [next((part for part in parts if part.startswith(start)), "") for parts in below]
        if all(names):
            chosen[key] = list(dict.fromkeys(name.removeprefix(start) for name in names))
    return _bids_source(root, {"bids": chosen | survey.bids_keys(root, given)})


def _without_copies(paths: list[Path], left_out: list[str]) -> list[Path]:
    names = relative_names(paths)
    if copies := versions.processed_copies(names, [{}] * len(names)):
        left_out.append(versions.copies_warning([(names[c], names[o]) for c, o in copies.items()]))
    return [path for place, path in enumerate(paths) if place not in copies]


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
    top = Path(os.path.commonpath([path.parent for path in paths]), paths[0].name)
    if len(paths) > 1 and (table := survey.table_beside(top, "participants")):
        lines.append(Line("participants", str(table), "Its columns become labels of the subjects."))
    return [line for line in lines if line.name not in given]


def _choose_study(
    paths: list[Path], given: Mapping[str, Any]
) -> tuple[list[Path], list[str], list[Path]]:
    """Choose the largest set of recordings of one format and kind that share most channels.

    Recordings with events are preferred. Return the set, sentences on what was left out, and the
    files that cannot be read.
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
    reasons = [
        f"Left out, as it cannot be read: {error.problem} {error.remedy}"
        for error in failures.values()
    ]
    if others := [path.name for path in paths if path not in chosen and path not in failures]:
        reasons.append(
            "Left out, as they have no events or differ in format, kind or channels: "
            f"{listing(others)}."
        )
    return chosen, reasons, list(failures)


def _infer_pattern(paths: list[Path], unreadable: list[Path]) -> Source | None:
    """Find a pattern whose captured labels tell these files apart, or return None."""
    if len(paths) == 1:
        return Source([Line("files", str(paths[0]))])
    root = Path(os.path.commonpath([path.parent for path in paths]))
    names = [without_split(name) for name in relative_names(paths)]
    patterns = [str(root / text) for text in candidate_patterns(names)]
    if len(bare := {name.rpartition("/")[2] for name in names}) == len(names):
        patterns += [str(root / "**" / text) for text in candidate_patterns(sorted(bare))]
    for pattern in patterns:
        captured = dict(matches_of(pattern))
        if len({repr(captured[path]) for path in paths if path in captured}) < len(paths):
            continue
        if "{unclear}" in pattern:
            raise _question(
                f"the same subject IDs occur more than once ({listing(names, 4)}), and the names "
                "do not show whether they are the same people.",
                pattern.replace("{unclear}", "{group}"),
                pattern.replace("{unclear}", "{part}" if "{session}" in pattern else "{session}"),
            )
        if "{subject}" not in pattern and len(days_in(names)) > 1 and "{run}" in pattern:
            raise _question(
                f"the names {listing(names, 4)} differ only in their dates, which do not show "
                "whose they are.",
                pattern.replace("{run}", "{subject}"),
                pattern,
            )
        found = dict(match_recordings([pattern]).files)
        if not found.keys() >= set(paths):
            continue
        values = {k: list(dict.fromkeys(found[p][k] for p in paths)) for k in found[paths[0]]}
        kept = [p for p, own in found.items() if all(own[k] in v for k, v in values.items())]
        if len(kept) > len(paths):
            continue
        subjects = values.get("subject") if found.keys() & set(unreadable) else None
        rest = [own for own in found.values() if not subjects or own["subject"] in subjects]
        only = {k: v for k, v in values.items() if any(own[k] not in v for own in rest)}
        line = Line("files", pattern, _assumption(len(paths), values))
        return Source([line], only, subjects=subjects)
    return None


def _question(problem: str, for_several: str, for_one: str) -> ErpflowError:
    return ErpflowError(
        problem,
        f"For different people, use --from {shlex.quote(for_several)}. For the same, use "
        f"--from {shlex.quote(for_one)}.",
    )


def _assumption(n_files: int, values: Mapping[str, list[str]]) -> str:
    """Say what the labels of a pattern were taken for, and how to change that."""
    labels_text = "; ".join(f"{{{k}}} is {listing(v, 4)}" for k, v in values.items())
    others = [f"{{{name}}}" for name in values if name != "subject"]
    if "subject" not in values:
        who, change = "one subject", f"write {{subject}} for {others[-1]}"
    else:
        who = counted(len(values["subject"]), "subject")
        change = f"exchange {{subject}} and {others[-1]}" if others else "write {run} for {subject}"
    return (
        f"Assumed from the names: {n_files} files of {who}, where {labels_text}. This decides the "
        f"design of the test. If it is wrong, {change} in the pattern, and draft again with "
        "--from 'PATTERN'."
    )
