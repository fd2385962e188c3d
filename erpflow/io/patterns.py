"""File patterns: `{name}` captures a label, `*` matches within a name, `**` crosses folders."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from erpflow.core.errors import ErpflowError, listing
from erpflow.core.names import natural_order

_WILD = re.compile(r"(\{[A-Za-z_][A-Za-z0-9_]*\}|\*+)")
MOST_WILDCARDS = 8  # in one name; matching time grows steeply with more


class Found(NamedTuple):
    path: Path
    labels: dict[str, str]


def find_files(patterns: Sequence[str]) -> list[Found]:
    """The matching files, each once, in natural order. Every pattern must match something."""
    found: dict[Path, Found] = {}
    for place, pattern in enumerate(patterns):
        root, *parts = Path(pattern).absolute().parts
        hits = sorted(_walk(Path(root), parts, {}), key=lambda hit: natural_order(str(hit.path)))
        if not hits:
            raise ErpflowError(f"no file matches {pattern}.", _what_is_there(pattern), (place,))
        for hit in hits:
            first = found.setdefault(hit.path.resolve(), hit)
            if first.path != hit.path and first.labels != hit.labels:
                raise ErpflowError(
                    f"{first.path} and {hit.path} lead to the same file, under different labels.",
                    "Correct or remove the link.",
                    (place,),
                )
    return list(found.values())


def match_name(pattern: str, name: str, known: dict[str, str]) -> dict[str, str] | None:
    """The labels so far if one file or folder name fits; a repeated capture must agree."""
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


def _walk(folder: Path, parts: Sequence[str], labels: dict[str, str]) -> Iterator[Found]:
    if not parts:
        yield Found(folder, labels)
    elif _exists(folder / parts[0]):
        yield from _walk(folder / parts[0], parts[1:], labels)
    elif parts[0] == "**":
        yield from _walk(folder, parts[1:], labels)
        for child in _visible(folder):
            if child.is_dir() and not child.is_symlink():
                yield from _walk(child, parts, labels)
    else:
        for child in _visible(folder):
            if (captured := match_name(parts[0], child.name, labels)) is not None:
                yield from _walk(child, parts[1:], captured)


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # a wildcard, on Windows; or an overlong name
        return False


def _visible(folder: Path) -> list[Path]:
    try:
        return [child for child in folder.iterdir() if not child.name.startswith(".")]
    except (NotADirectoryError, FileNotFoundError, PermissionError):
        return []


def _what_is_there(pattern: str) -> str:
    folder = next(parent for parent in Path(pattern).absolute().parents if _exists(parent))
    names = sorted((child.name for child in _visible(folder)), key=natural_order)
    return (
        f"{folder} holds: {listing(names, 6)}. Correct the pattern; a path in a recipe starts "
        "from the recipe's folder, and one given with -p from the current folder."
    )
