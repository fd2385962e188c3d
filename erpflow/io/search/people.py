"""Decide whether one subject ID in two places is one person or two."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from erpflow.core.dataset import as_text
from erpflow.core.errors import ErpflowError, listing
from erpflow.io.header import Entry
from erpflow.io.search.patterns import FoundFile

_GROUP_LABEL = re.compile(
    r"(\w+_)?(group|grp|cohort|diagnosis|population|site|lab|sex|gender|age)s?[0-9]*"
)
# Among the columns of trials, `sex`, `age` and `site` often describe the stimulus or the electrode.
_GROUP_COLUMN = re.compile(r"((subject|participant)[ _]?)?(group|grp|cohort|diagnosis|population)")
_REPEAT_LABEL = re.compile(
    r"(file_)?(ses|sess|session|run|block|day|visit|time|timepoint|phase|date|stamp|cond|condition"
    r"|task|stimulus|stim|part|acquisition|stage|version|side|eye|ear|hand|modality)s?[0-9]*"
)
_KIND_OF_PERSON = re.compile(
    r"patients?|pat|controls|healthy|hc|adhd|asd|mdd|scz|schizophreni(a|cs?)|alcoholics?|clinical"
    r"|(non)?(musicians|smokers)|(mono|bi)linguals?|experts|novices"
)
_PERSON_OR_STIMULUS = re.compile(
    r"young(er)?|older|elderly|adults?|child(ren)?|kids|infants?|(fe)?males?|(wo)?men"
)
_GROUP_WORD = re.compile(r"(group|grp|cohort|site)[a-z]?")
_REPEAT_WORD = re.compile(
    r"(pre|post)(test)?|before|after|baseline|follow(up)?|(re)?test|ses|sess|session[a-z]?|day|week"
    r"|visit|run|block|time|t|cond(ition)?[a-z]?|task|rest|targets?|standards?|deviants?|oddball"
    r"|(in)?congruent|(un)?related|(un)?attended|faces?|houses?|cars?|words?|(no)?go|left|right"
    r"|easy|hard|auditory|visual|morning|evening|rare|frequent"
)
_DATE = re.compile(r"(19|20)[0-9]{2}([-_.]?[0-9]{2}){2}.*")
_CHOICE = (
    "If they are different people, write {{group}} {place} in the pattern. If it is one person, "
    "write {{session}} there."
)


def meaning_of(values: Iterable[str]) -> Literal["group", "session", ""]:
    """Say whether names of folders or files are those of groups, or of one person's repeats.

    Sessions, tasks and conditions all give `session`. The text is empty if the names do not tell.
    """
    names = set(values)
    differing, shared = _words_in(names)
    if _names_people(names) or any(map(_PERSON_OR_STIMULUS.fullmatch, differing)):
        return "group"
    for words in (differing, shared):
        if any(map(_GROUP_WORD.fullmatch, words)):
            return "group"
        if any(map(_REPEAT_WORD.fullmatch, words)):
            return "session"
    return "session" if all(map(_DATE.fullmatch, names)) else ""


def _words_in(names: Iterable[str]) -> tuple[set[str], set[str]]:
    """Return the words that only some of the names have, and those that all have."""
    words = [set(re.findall(r"[a-z]+", name.casefold())) for name in names]
    shared = set.intersection(*words)
    return set.union(*words) - shared, shared


def _names_people(names: Iterable[str]) -> bool:
    """Return whether the names differ in a word, such as `patient`, that fits no condition."""
    return any(map(_KIND_OF_PERSON.fullmatch, _words_in(names)[0]))


def folders_above_subject(file: FoundFile, root: Path) -> tuple[str, ...]:
    """Return the folders below `root` that come before the last name with the subject's ID."""
    parts, subject = file.path.relative_to(root).parts, file.labels["subject"]
    whole = re.compile(rf"(?<![0-9]){re.escape(subject)}(?![0-9])")
    holding = [place for place, part in enumerate(parts) if whole.search(part)]
    own = next((p for p in holding if not meaning_of([parts[p]])), max(holding, default=-1))
    return parts[:own]


def separate_people(files: Sequence[FoundFile]) -> tuple[list[FoundFile], list[str]]:
    """Return the files with an ID of its own for each person, and warnings.

    If groups share an ID, the name of the group is put before every ID. It is an error if an ID
    is in several folders and nothing tells whether it is one person.
    """
    named = [file for file in files if "subject" in file.labels]
    if not named:
        return list(files), []
    root = Path(os.path.commonpath([file.path.parent for file in named]))
    by_subject = defaultdict(list)
    for file in named:
        by_subject[file.labels["subject"]].append(file)
    groups: dict[str, None] = {}
    for subject, own in by_subject.items():
        if len(own) > 1:
            groups |= dict.fromkeys(_labels_that_separate(subject, own, root))
    if not groups:
        return list(files), []

    def renamed(labels: dict[str, str]) -> dict[str, str]:
        parts = [labels[name] for name in (*groups, "subject") if name in labels]
        return labels | {"subject": "-".join(parts)} if "subject" in labels else labels

    separate = [FoundFile(path, renamed(labels)) for path, labels in files]
    return separate, [_separation_warning(groups, (f.labels.get("subject") for f in separate))]


def _separation_warning(groups: Iterable[str], subjects: Iterable[object]) -> str:
    label = listing(f"{{{name}}}" for name in groups)
    return (
        f"Some subject IDs occur under more than one {label}. They were taken as different people: "
        f"{listing(dict.fromkeys(filter(None, subjects)), 4)}. If they are the same people, write "
        f"{{session}} in place of {label}."
    )


def _labels_that_separate(subject: str, own: list[FoundFile], root: Path) -> list[str]:
    """Return the labels whose values show that the files with this ID are different people's."""
    above = [folders_above_subject(file, root) for file in own]
    names = listing((file.path.relative_to(root).as_posix() for file in own), 4)
    problem = f"the subject ID {subject} is in {names}, which may be one person or several."
    groups = []
    for label in dict.fromkeys(name for file in own for name in file.labels):
        values = {file.labels[label] for file in own if label in file.labels}
        if len(values) < 2:
            continue
        meaning, name = meaning_of(values), label.casefold()
        in_folder = len(set(above)) > 1 and all(
            file.labels.get(label, "") in "/".join(folders)
            for file, folders in zip(own, above, strict=True)
        )
        if name == "session":
            continue
        if _GROUP_LABEL.fullmatch(name):
            groups.append(label)
        elif _REPEAT_LABEL.fullmatch(name):
            # In a file's name, words such as `young` or `male` often describe the stimuli.
            if _names_people(values) or (meaning == "group" and in_folder):
                raise ErpflowError(problem, _CHOICE.format(place=f"in place of {{{label}}}"))
        elif in_folder and meaning == "group":
            groups.append(label)
        elif meaning == "group" or (in_folder and not meaning):
            raise ErpflowError(problem, _CHOICE.format(place=f"in place of {{{label}}}"))

    unlabelled = {
        "/".join(
            folder
            for folder in folders
            if not any(v in folder for k, v in file.labels.items() if k != "subject" and len(v) > 2)
            and not any(v == folder or folder.endswith(v) for v in file.labels.values())
        )
        for file, folders in zip(own, above, strict=True)
    }
    alike = len({repr(file.labels) for file in own}) < len(own)
    if alike and not groups and _names_people(file.path.name for file in own):
        raise ErpflowError(problem, _CHOICE.format(place="where the names differ"))
    if len(unlabelled) > 1 and not groups:
        meaning = meaning_of(unlabelled)
        if meaning == "group" or (alike and not meaning):
            raise ErpflowError(problem, _CHOICE.format(place="for the folder"))
    return groups


def separate_people_in_tables(entries: list[Entry]) -> tuple[list[Entry], list[str]]:
    """Do as `separate_people` does, for files that name their subjects in a column."""
    tables = [e for e in entries if "subject" not in e.labels and "subject" in e.header.labels]
    ids = {entry.name: as_text(entry.header.labels["subject"]) for entry in tables}
    places = defaultdict(list)
    for entry in tables:
        for subject in set(ids[entry.name]):
            places[subject].append(entry)
    groups: dict[str, None] = {}
    for subject, own in sorted(places.items()):
        for label in own[0].labels:
            values = {str(entry.labels.get(label, "")) for entry in own}
            repeats = _REPEAT_LABEL.fullmatch(label.casefold())
            if len(values) > 1 and (
                _GROUP_LABEL.fullmatch(label.casefold())
                or (meaning_of(values) == "group" and not repeats)
            ):
                groups[label] = None
        names = [entry.name for entry in own]
        if len(own) > 1 and not own[0].labels and meaning_of(names) == "group":
            raise ErpflowError(
                f"the subject ID {subject} is in {listing(names, 4)}, which may be one person or "
                "several.",
                _CHOICE.format(place="where the names differ"),
            )
    if not groups:
        return entries, []
    separate, subjects = [], []
    for entry in entries:
        if entry.name in ids:
            start = "".join(f"{entry.labels[name]}-" for name in groups if name in entry.labels)
            subjects += (column := [start + subject for subject in ids[entry.name]])
            labels = entry.header.labels | {"subject": column}
            separate.append(entry._replace(header=replace(entry.header, labels=labels)))
        else:
            separate.append(entry)
    return separate, [_separation_warning(groups, subjects)]


def separate_people_in_columns(entries: list[Entry]) -> tuple[list[Entry], list[str]]:
    """Do as `separate_people` does, for tables that have columns for both subject and group."""
    tables = [e for e in entries if "subject" not in e.labels and "subject" in e.header.labels]
    for column in dict.fromkeys(name for entry in tables for name in entry.header.labels):
        own = {e.name: e.header.labels for e in tables if column in e.header.labels}
        rows = {
            name: list(zip(as_text(labels[column]), as_text(labels["subject"]), strict=True))
            for name, labels in own.items()
        }
        pairs = {pair for some in rows.values() for pair in some if pair[0]}
        if column == "subject" or len({subject for _, subject in pairs}) == len(pairs):
            continue
        groups, name = {group for group, _ in pairs}, column.casefold()
        is_group = _GROUP_COLUMN.fullmatch(name) and meaning_of(groups) != "session"
        if not is_group and (_REPEAT_LABEL.fullmatch(name) or not _names_people(groups)):
            continue
        ids = {name: ["-".join(filter(None, pair)) for pair in some] for name, some in rows.items()}
        separate = [
            e._replace(header=replace(e.header, labels=own[e.name] | {"subject": ids[e.name]}))
            if e.name in ids
            else e
            for e in entries
        ]
        return separate, [
            f"Some subject IDs occur under more than one value of the column {column}. They were "
            f"taken as different people: {listing(map('-'.join, sorted(pairs)), 4)}. If they are "
            "the same people, call that column `session`."
        ]
    return entries, []
