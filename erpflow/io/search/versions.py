"""Tell recordings from their later parts and from their processed copies."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from erpflow.core.errors import ErpflowError, listing
from erpflow.io import formats
from erpflow.io.header import Entry
from erpflow.io.quiet import quietly
from erpflow.io.search.links import how_to_fetch

_LATER_PART = re.compile(r"-[0-9]+\.fif(\.gz)?$|_split-[0-9]+.*\.fif(\.gz)?$", re.IGNORECASE)
_PROCESSING = re.compile(
    r"(clean(ed)?|filt(ered)?|(pre)?proc(essed)?|(post)?ica|pruned|t?sss|maxfilter(ed)?|copy"
    r"|reref(erenced)?|(re|down)sampled|interp(olated)?|epoched|corrected|backup|derivatives"
    r"|(proc|desc)-.*)[0-9]*"
)
_NEUTRAL = {"raw", "orig", "original", "eeg", "meg", "epo", "ave", "mc", "with"}
_NUMBERING = ("subject", "run", "session")
_FEWEST_EVENTS = 3


def later_parts_among(paths: Sequence[Path]) -> set[Path]:
    """Return the paths that continue a split FIF file which is also among the paths.

    The names only say whether it is worth looking. The links inside the files decide.
    """
    folders = {path.parent for path in paths if _LATER_PART.search(path.name)}
    later: set[Path] = set()
    for path in paths:
        if path.parent in folders and formats.ending_of(path).startswith(".fif"):
            later.update(_continuations(path))
    return later & set(paths)


def _continuations(path: Path) -> list[Path]:
    from erpflow.io.formats.fif import later_parts

    try:
        with formats.report_file_errors(path), quietly():
            if not how_to_fetch(path):
                return [path.with_name(part.name) for part in later_parts(path)]
    except ErpflowError:  # it is reported when the file is read
        pass
    # The first part cannot be read, so the names are all that is left to go by.
    if "_split-01" in path.name:
        names = [path.name.replace("_split-01", f"_split-{n:02d}") for n in range(2, 100)]
    else:
        names = [path.name.replace(".fif", f"-{n}.fif") for n in range(1, 100)]
    return [path.with_name(name) for name in names if name != path.name]


def _words(name: str) -> list[str]:
    """Split a relative path into words, without its ending. `proc-x` is one word."""
    bare = name[: len(name) - len(formats.ending_of(Path(name)))].casefold()
    return re.findall(r"(?:proc|desc)-[^\W_]+|[^\W_]+", bare)


def processed_copies(names: Sequence[str], labels: Sequence[Mapping[str, str]]) -> dict[int, int]:
    """Return the place of each processed copy among the names, with the place of its original.

    A copy has the name of its original, but for words such as `clean`, in the file's name or its
    folders. A file is no copy if its `labels` show that such a word is a condition, or is
    captured under a label of its own.
    """
    versions = defaultdict(list)
    for place, (name, own) in enumerate(zip(names, labels, strict=True)):
        kind = tuple(
            value
            for label, value in own.items()
            if label == "condition"
            or (label not in _NUMBERING and _PROCESSING.fullmatch(value.casefold()))
        )
        words = [word for word in _words(name) if word not in _NEUTRAL]
        core = [word for word in words if not _PROCESSING.fullmatch(word)]
        versions[tuple(core), kind].append((len(words) - len(core), place))
    copies: dict[int, int] = {}
    for members in versions.values():
        (fewest, original), *others = sorted(members)
        if others and others[0][0] == fewest > 0:
            raise ErpflowError(
                f"{listing(names[place] for _, place in members)} look like versions of one "
                "recording, whose trials would count more than once.",
                "Write the word that marks the version you want into the pattern, such as "
                f"`{next(filter(_PROCESSING.fullmatch, _words(names[original])))}`. If they are "
                "different conditions, put {condition} in its place.",
            )
        copies |= {place: original for steps, place in others if steps > fewest}
    return copies


def copies_warning(pairs: Sequence[tuple[str, str]]) -> str:
    """Return the warning for these pairs of a processed copy and its original."""
    return (
        "Processed copies were left out, and their originals were read: "
        f"{listing((f'{copy} (of {original})' for copy, original in pairs), 4)}. To read the "
        "copies instead, write the word that marks them into the pattern."
    )


def twin_warnings(entries: Sequence[Entry]) -> list[str]:
    """Warn of two recordings with the same events at the same times, if their names fit a copy.

    The names fit if the files have the same labels, or if one name only adds words to the other.
    """
    same_events = defaultdict(list)
    for entry in entries:
        header = entry.header
        if len(header.samples) >= _FEWEST_EVENTS:
            first = min(header.samples)
            times = sorted(round((sample - first) / header.rate) for sample in header.samples)
            same_events[tuple(times), round(header.n_samples / header.rate)].append(entry)
    twins = {
        frozenset((one.name, other.name)): f"{one.name} and {other.name}"
        for members in same_events.values()
        for one, other in _pairs_that_fit_a_copy(members)
    }
    if not twins:
        return []
    return [
        f"These files have the same events at the same times: {listing(twins.values(), 4)}. If one "
        "is a copy of the other, its trials count twice. Narrow the pattern, or move the copy to "
        "another folder."
    ]


def _pairs_that_fit_a_copy(entries: Sequence[Entry]) -> Iterator[tuple[Entry, Entry]]:
    """Yield the pairs with equal labels, or in which the second name only adds words to the first.

    With a fixed timing all of a study's files come here, so not every pair is tried.
    """
    words = [set(_words(entry.name)) for entry in entries]
    with_word, with_subject = defaultdict(list), defaultdict(list)
    for place, entry in enumerate(entries):
        with_subject[entry.labels.get("subject")].append(place)
        for word in words[place]:
            with_word[word].append(place)
    for place, one in enumerate(entries):
        rarest = min((with_word[w] for w in words[place]), key=len, default=range(len(entries)))
        for i in sorted({*rarest, *with_subject[one.labels.get("subject")]} - {place}):
            if one.labels == entries[i].labels or _only_adds_words(words[place], words[i]):
                yield one, entries[i]


def _only_adds_words(words: set[str], more: set[str]) -> bool:
    return words < more and all(word.isalpha() for word in more - words)
