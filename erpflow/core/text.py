"""Read text files in whichever encoding they were saved."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from erpflow.core.errors import ErpflowError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Decoded(NamedTuple):
    """Hold the text of a file, and any warnings about its encoding."""

    text: str
    """The content, in which every line ending is a line feed."""
    doubts: list[str]
    """Sentences for the report that say what had to be assumed."""


def read_text(path: Path, encoding: str | None = None) -> Decoded:
    """Read a text file, and return its text with any warnings about the encoding.

    A byte-order mark decides the encoding, or else `encoding` does. Without either, zero bytes at
    the start mean UTF-16. Otherwise UTF-8 is tried first, and then Windows-1252.
    """
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise ErpflowError(f"{path} cannot be read: {error.strerror}.", "Check the path.") from None
    chosen = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), encoding)
    if chosen is None and raw[:64].count(0) > 1:
        chosen = "utf-16-le" if raw[1:64:2].count(0) > raw[:64:2].count(0) else "utf-16-be"
    doubts = []
    try:
        text = raw.decode(chosen or "utf-8")
    except LookupError:
        raise ErpflowError(
            f"{chosen!r} is not a known encoding.", "Name one like cp1250."
        ) from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        text = raw.decode("cp1252", errors="replace")
        # Accents or a µ in UTF-8 show that this is a UTF-8 file with a stray byte.
        mostly_utf8 = re.search(rb"\xc3[\x80-\xbf]|\xc2\xb5", raw)
        if chosen or mostly_utf8 or "\ufffd" in text:
            raise ErpflowError(
                f"{path}, line {line}: the text is not {chosen or 'UTF-8'}.", "Save it as UTF-8."
            ) from None
        example = next(word for word in text.replace(",", " ").split() if not word.isascii())
        doubts.append(
            f"{path.name} is not UTF-8 and was read as Windows-1252, so that line {line} has "
            f"{example[:40]!r}. If that is wrong, save it as UTF-8."
        )
    if "\0" in text:
        raise ErpflowError(f"{path} is not a text file.", "Save it as plain text, in UTF-8.")
    return Decoded(text.replace("\r\n", "\n").replace("\r", "\n"), doubts)
