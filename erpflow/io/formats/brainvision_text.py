"""Parse the text of BrainVision's header and marker files."""

import codecs
import re
from pathlib import Path

from erpflow.core.text import read_text

_SECTIONS = (
    *("common infos", "binary infos", "ascii infos"),
    *("channel infos", "coordinates", "marker infos"),
)
_TITLE = re.compile(r"\[(.*)\]\s*(;.*)?")
_QUOTED = re.compile(r'"([^"]*)"')
_MARKER_KEY = re.compile(r"mk[0-9]+")


def read_entries(path: Path, warnings: list[str]) -> list[tuple[str, str, str]]:
    """Return the section, key and value of each entry, with sections and keys in lower case.

    Comments and sections of free text are passed over, whatever their encoding. Other lines are
    decoded one by one, because people add markers with editors that use another encoding.
    """
    content = path.read_bytes()
    if b"\0" in content[:64]:  # UTF-16 or UTF-32
        content = read_text(path).text.encode()
    declared = re.search(rb"(?im)^\s*codepage\s*=\s*([\w-]+)", content)
    entries, section, guessed = [], "", []
    for number, raw in enumerate(content.removeprefix(codecs.BOM_UTF8).splitlines(), 1):
        line, is_guess = _decode(raw, declared[1].decode() if declared else "")
        line = line.strip("\0\x1a").strip()
        if title := _TITLE.fullmatch(line):
            section = " ".join(title[1].casefold().split())
        elif "=" in line and not line.startswith(";"):
            key, _, value = map(str.strip, line.partition("="))
            value = quoted[1] if (quoted := _QUOTED.fullmatch(value)) else value
            is_marker = section != "comment" and _MARKER_KEY.fullmatch(key.casefold())
            if is_marker or section in _SECTIONS:
                entries.append(("marker infos" if is_marker else section, key.casefold(), value))
                name = ",".join(value.split(",")[: 2 if is_marker else 1])
                is_name = section == "channel infos" or (is_marker and value[:8] != "Comment,")
                if is_guess and is_name and not name.isascii():
                    guessed.append(f"line {number} has {name!r}")
    if guessed:
        warnings.append(
            f"{path.name} is not UTF-8 and was read as Windows-1252, so that {guessed[0]}. If "
            "that is wrong, save it as UTF-8."
        )
    return entries


def _decode(line: bytes, declared: str) -> tuple[str, bool]:
    """Return the text of a line, and whether its encoding had to be guessed."""
    for encoding in ("utf-8", "" if declared.upper() == "ANSI" else declared):
        try:
            return line.decode(encoding or "ascii"), False
        except (UnicodeError, LookupError):
            continue
    # Windows-1252 leaves five bytes undefined. Latin-1 keeps them apart.
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in line), True


def split_fields(entry: str, n: int) -> list[str]:
    """Return the first `n` fields of an entry. Missing fields are empty."""
    return [field.replace(r"\1", ",").strip() for field in [*entry.split(","), *[""] * n][:n]]
