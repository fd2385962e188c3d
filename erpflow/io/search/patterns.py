"""Find files by pattern.

In a pattern, `{name}` captures a label, `*` matches any part of one name, and `**` matches any
number of folders.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from erpflow.core.errors import ErpflowError, listing
from erpflow.core.names import natural_order

_WILD = re.compile(r"(\{[A-Za-z_][A-Za-z0-9_]*\}|\*+)")
MOST_WILDCARDS = 8  # per name, because the time for matching grows steeply with more


class FoundFile(NamedTuple):
    """The path of a file that matches a pattern, with the labels that the pattern captured."""

    path: Path
    labels: dict[str, str]


def find_files(patterns: Sequence[str]) -> list[FoundFile]:
    """Return the matching files, each once, in natural order within each pattern.

    A pattern that matches no file is an error.
    """
    found: dict[Path, FoundFile] = {}
    for place, pattern in enumerate(patterns):
        hits = matches_of(pattern)
        if not hits:
            raise ErpflowError(
                f"no file matches {pattern}.", _describe_nearest_folder(pattern), (place,)
            )
        for hit in hits:
            first = found.setdefault(hit.path.resolve(), hit)
            if first.path != hit.path and first.labels != hit.labels:
                raise ErpflowError(
                    f"{first.path} and {hit.path} lead to the same file, under different labels.",
                    "Correct or remove the link.",
                    (place,),
                )
    return list(found.values())


def matches_of(pattern: str) -> list[FoundFile]:
    """Return the files and folders that match one pattern, in natural order. There may be none."""
    root, *parts = Path(pattern).absolute().parts
    return sorted(_walk(Path(root), parts, {}), key=lambda hit: natural_order(str(hit.path)))


def without_split(name: str) -> str:
    """Return a name without `_split-01`, which marks the first part of a split FIF file."""
    return re.sub(r"_split-0*1(?=(_[^/]*)?\.fif(\.gz)?$)", "", name)


def match_name(pattern: str, name: str, known: dict[str, str]) -> dict[str, str] | None:
    """Match one file or folder name, and return the `known` labels with the newly captured ones.

    Returns None if the name does not match. A label that occurs twice must have the same value.
    """
    pieces = _WILD.split(unicodedata.normalize("NFC", pattern))
    if len(pieces) > 2 * MOST_WILDCARDS + 1:
        raise ErpflowError(
            f"{pattern!r} has more than {MOST_WILDCARDS} wildcards.", "Spell out more of the name."
        )
    regex, seen = "", set()
    for place, piece in enumerate(pieces):
        label = piece[1:-1]
        if place % 2 == 0 or label in known:
            regex += re.escape(known[label] if place % 2 else piece)
        elif piece.startswith("*"):
            regex += ".*"
        else:
            regex += f"(?P={label})" if label in seen else f"(?P<{label}>.+?)"
            seen.add(label)
    match = re.fullmatch(regex, unicodedata.normalize("NFC", name), re.DOTALL)
    return known | match.groupdict() if match else None


def _walk(folder: Path, parts: Sequence[str], labels: dict[str, str]) -> Iterator[FoundFile]:
    if not parts:
        yield FoundFile(folder, labels)
    elif _exists(folder / parts[0]):
        yield from _walk(folder / parts[0], parts[1:], labels)
    elif parts[0] == "**":
        yield from _walk(folder, parts[1:], labels)
        for child in visible_children(folder):
            if child.is_dir() and not child.is_symlink():
                yield from _walk(child, parts, labels)
    else:
        for child in visible_children(folder):
            for name in dict.fromkeys([without_split(child.name), child.name]):
                if (captured := match_name(parts[0], name, labels)) is not None:
                    yield from _walk(child, parts[1:], captured)
                    break


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # raised for a name that is too long, and on Windows for a wildcard
        return False


def visible_children(folder: Path) -> list[Path]:
    """Return what a folder holds, without hidden files. A folder that cannot be read is empty."""
    try:
        return [child for child in folder.iterdir() if not child.name.startswith(".")]
    except (NotADirectoryError, FileNotFoundError, PermissionError):
        return []


def _describe_nearest_folder(pattern: str) -> str:
    folder = next(parent for parent in Path(pattern).absolute().parents if _exists(parent))
    names = sorted((child.name for child in visible_children(folder)), key=natural_order)
    return (
        f"{folder} holds: {listing(names, 6)}. Correct the pattern; a path in a recipe starts "
        "from the recipe's folder, and one given with -p from the current folder."
    )
