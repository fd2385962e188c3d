"""Read text files in whichever encoding they were saved."""

import codecs
import gzip
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from erpflow.core.errors import ErpflowError
from erpflow.core.files import note_input

_BLOCK_BYTES = 1_000_000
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
    """Read a text file, and return its text with any warnings about the encoding."""
    note_input(path)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise ErpflowError(f"{path} cannot be read: {error.strerror}.", "Check the path.") from None
    chosen, doubts = _choose_encoding(path, lambda: iter([raw]), encoding)
    text = raw.decode(chosen)
    require_text(path, text)
    return Decoded(text.replace("\r\n", "\n").replace("\r", "\n"), doubts)


def open_unpacked(path: Path, mode: str, encoding: str | None = None) -> IO[Any]:
    """Open a file with the mode "rb" or "rt", and unpack it on the way if it ends in `.gz`."""
    opener: Any = gzip.open if path.suffix.lower() == ".gz" else open
    file: IO[Any] = opener(path, mode, encoding=encoding)
    return file


def find_encoding(path: Path, stated: str | None) -> tuple[str, list[str]]:
    """Return the encoding of a file of any size, and any warnings about it."""

    def blocks() -> Iterator[bytes]:
        with open_unpacked(path, "rb") as file:
            while block := file.read(_BLOCK_BYTES):
                yield block

    return _choose_encoding(path, blocks, stated)


def require_text(path: Path, text: str) -> None:
    """Refuse a file if this part of its content shows that it is binary."""
    if "\0" in text:
        raise ErpflowError(f"{path} is not a text file.", "Save it as plain text, in UTF-8.")


def _choose_encoding(
    path: Path, blocks: Callable[[], Iterator[bytes]], stated: str | None
) -> tuple[str, list[str]]:
    """Return the encoding of the bytes that each call of `blocks` yields, and any warnings.

    A byte-order mark decides the encoding, or else `stated` does. Without either, zero bytes at
    the start mean UTF-16. Otherwise UTF-8 is tried first, and then Windows-1252.
    """
    start = next(blocks(), b"")[:64]
    chosen = next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), stated)
    is_unmarked_utf16 = chosen is stated and re.fullmatch(r"utf[-_]?16", stated or "", re.I)
    if is_unmarked_utf16 or (chosen is None and start.count(0) > 1):
        chosen = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    line = _first_undecodable_line(blocks(), chosen or "utf-8")
    if line is None:
        return chosen or "utf-8", []
    # Accents or a µ in UTF-8 show that this is a UTF-8 file with a stray byte.
    mostly_utf8 = any(re.search(rb"\xc3[\x80-\xbf]|\xc2\xb5", block) for block in blocks())
    if chosen or mostly_utf8 or _first_undecodable_line(blocks(), "cp1252"):
        raise ErpflowError(
            f"{path}, line {line}: the text is not {chosen or 'UTF-8'}.", "Save it as UTF-8."
        )
    text = next(block for block in blocks() if not block.isascii()).decode("cp1252")
    example = next((word for word in text.replace(",", " ").split() if not word.isascii()), " ")
    return "cp1252", [
        f"{path.name} is not UTF-8 and was read as Windows-1252, so that line {line} has "
        f"{example[:40]!r}. If that is wrong, save it as UTF-8."
    ]


def _first_undecodable_line(blocks: Iterator[bytes], encoding: str) -> int | None:
    try:
        "".encode(encoding)  # This also refuses codecs that are not for text, such as `hex`.
        decoder = codecs.getincrementaldecoder(encoding)()
    except LookupError:
        raise ErpflowError(
            f"{encoding!r} is not a known encoding.", "Name one like cp1250."
        ) from None
    line = 1
    try:
        for block in blocks:
            line += decoder.decode(block).count("\n")
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return line + error.object.count(b"\n", 0, error.start)
    except UnicodeError:  # UTF-32 without its byte-order mark
        return line
    return None
