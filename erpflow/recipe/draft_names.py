"""Guess from the names of files where the subject, the session and the run stand in them."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

from erpflow.io.search.people import meaning_of

_MASK = "\0"  # stands for a time stamp, and cannot occur in a name
_SEPARATOR = re.compile(r"([-_ ./\0]+)")
_CUES = {
    "subject": r"sub|subj|subject|participant|vp|pp",
    "session": r"ses|sess|session|day|visit",
    "run": r"run|r|block|blk",
    "task": r"task",
    "group": r"group|grp|cohort",
}
_BCI2000 = re.compile(r"[A-Z]{2,}S#R#")  # Such a file name has a name, a session and a run.
_MONTH, _DATE = "(?:0[1-9]|1[0-2])", "(?:0[1-9]|[12][0-9]|3[01])"
_DAY = (
    rf"(?:19|20)[0-9]{{2}}[-_.]?{_MONTH}[-_.]?{_DATE}"
    rf"|{_DATE}[-_.]{_DATE}[-_.]20[0-9]{{2}}|[0-9]{{2}}[-.]{_MONTH}[-.]{_DATE}(?=[-_ T][0-9]{{2}})"
    r"|20[0-9]{2}[-_][A-Z][a-z]{2}[-_][0-9]{2}"
)
_TIME = r"[0-2][0-9][-_.:h]?[0-5][0-9](?:[-_.:m]?[0-5][0-9](?:[.][0-9]{1,6})?)?"
_UNIX_TIME = r"1[2-9][0-9]{8}(?:[0-9]{3})?"
_STAMP = re.compile(
    rf"(?<![0-9])(?:(?:{_DAY})(?:[-_. T]{{0,3}}{_TIME})?|{_UNIX_TIME}"
    r"|[0-2][0-9][-.:h][0-5][0-9][-.:m][0-5][0-9])(?![0-9])"
)


class _Field(NamedTuple):
    """Hold a part of the file names that differs between files, and the label that it suggests."""

    values: tuple[str, ...]
    cue: str


def candidate_patterns(names: list[str]) -> Iterator[str]:
    """Yield patterns that may tell these relative paths apart, the likeliest first.

    The label `{unclear}` stands for a part that may name either a group or a session.
    """
    stamps = [_STAMP.findall(name) for name in names]
    varying = [len(set(column)) > 1 for column in zip(*stamps, strict=False)]
    masked = names
    if any(varying) and len(set(map(len, stamps))) == 1:
        masked = [_STAMP.sub(_MASK, name) for name in names]
    for split in (_split_by_words, _split_by_ends):
        pieces: list[str | _Field] = [masked[0]] if len(set(masked)) == 1 else split(masked)
        fields = [piece for piece in pieces if isinstance(piece, _Field)]
        if pieces and not any(_MASK in value for field in fields for value in field.values):
            yield _pattern_text(_with_stamps(pieces, stamps))
    if masked is not names and (pieces := _split_by_ends(names)):
        yield _pattern_text(pieces)


def days_in(names: list[str]) -> set[str]:
    """Return the days of the time stamps in these names. A time of day alone gives none."""
    days = set()
    for stamp in (stamp for name in names for stamp in _STAMP.findall(name)):
        if re.fullmatch(_UNIX_TIME, stamp):
            days.add(str(int(stamp[:10]) // 86400))
        elif day := re.match(_DAY, stamp):
            days.add(day[0])
    return days


def _with_stamps(pieces: list[str | _Field], stamps: list[list[str]]) -> list[str | _Field]:
    """Put a field back in place of each masked time stamp that differs between the files."""
    columns = zip(*stamps, strict=False)
    filled: list[str | _Field] = []
    for piece in pieces:
        if isinstance(piece, _Field):
            filled.append(piece)
            continue
        first, *rest = piece.split(_MASK)
        filled.append(first)
        for text in rest:
            values = next(columns)
            before = "".join(each for each in filled[-2:] if isinstance(each, str))
            cue = _label_suggested_by(_SEPARATOR.split(before.rstrip("-_ ."))[-1]) or "stamp"
            filled += [_Field(values, cue) if len(set(values)) > 1 else values[0], text]
    return filled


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
    start = re.sub(r"[^-_ .\0]*$", "", _common_start(names))
    rests = [name.removeprefix(start)[::-1] for name in names]
    end = re.sub(r"^[^-_ .\0]*", "", _common_start(rests)[::-1])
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
        if cue and cue != "stamp" and cue not in name_of.values():
            name_of.setdefault(values, cue)
    stamps = [values for values, cue in fields if cue == "stamp"]
    unnamed = list(dict.fromkeys(v for v, _ in fields if v not in name_of and v not in stamps))
    if "subject" not in name_of.values():
        # Words such as `patients` or `pre` do not name people, but `patient1` does.
        people = [v for v in unnamed if not meaning_of(v) or re.search("[0-9]", "".join(v))]
        if people:
            name_of[max(people, key=lambda values: _fit_as_subject(values, pieces))] = "subject"
        elif unnamed and meaning_of(unnamed[0]) == "group":
            name_of[unnamed[0]] = "subject"
    if not {"subject", "run", "session"} & set(name_of.values()):
        name_of[(stamps or [fields[0].values])[-1]] = "run"
    subjects = next((values for values, name in name_of.items() if name == "subject"), ())
    used = Counter(name_of.values())
    for values in (*unnamed, *stamps):
        if values in name_of:
            continue
        if values in stamps:
            name = "stamp" if used["run"] else "run"
        elif subjects and len(set(zip(subjects, values, strict=True))) == len(set(subjects)):
            name = "group" if len(set(values)) < len(set(subjects)) else "tag"
        elif subjects and _is_before_subject(values, subjects, pieces):
            name = {"group": "group", "session": "part"}.get(meaning_of(values), "unclear")
        elif subjects and meaning_of(values) == "group":
            order = [field.values for field in fields]
            name = "group" if order.index(values) < order.index(subjects) else "unclear"
        else:
            name = "run" if all(map(str.isdigit, values)) and not used["run"] else "part"
        used[name] += 1
        name_of[values] = name if used[name] == 1 else f"{name}{used[name]}"
    return "".join(p if isinstance(p, str) else f"{{{name_of[p.values]}}}" for p in pieces)


def _fit_as_subject(values: tuple[str, ...], pieces: list[str | _Field]) -> tuple[bool, int, bool]:
    """Rank a field: it should not be single letters, have many values, and follow `s` or `p`."""
    place = [piece if isinstance(piece, str) else piece.values for piece in pieces].index(values)
    before = "".join(piece if isinstance(piece, str) else "/" for piece in pieces[:place])
    are_letters = all(len(value) == 1 and value.isalpha() for value in values)
    return not are_letters, len(set(values)), _SEPARATOR.split(before)[-1].casefold() in ("s", "p")


def _is_before_subject(
    values: tuple[str, ...], subjects: tuple[str, ...], pieces: list[str | _Field]
) -> bool:
    """Return whether a field is in a folder above the first name that holds the subject."""
    keys = [piece if isinstance(piece, str) else piece.values for piece in pieces]
    between = keys[keys.index(values) : keys.index(subjects)]
    return any(isinstance(key, str) and "/" in key for key in between)
