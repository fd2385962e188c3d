"""Read a large text file a few lines at a time, in whichever encoding it was saved."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from erpflow.core.errors import ErpflowError

PIECE_CHARACTERS = 1_000_000
"""A piece holds about this much text. Parsing it takes up to forty times as many bytes."""
_LONGEST_CELL = 131_072
_BLOCK_BYTES = 1_000_000
_MARKED_ENCODINGS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def find_encoding(path: Path, stated: str | None) -> tuple[str, list[str]]:
    """Return the encoding of a file and any warnings about it, by the rules of `read_text`."""
    with path.open("rb") as file:
        start = file.read(64)
    chosen = next((e for e, marks in _MARKED_ENCODINGS.items() if start.startswith(marks)), stated)
    if chosen is None and b"\0" in start:
        chosen = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    line = _first_undecodable_line(path, chosen or "utf-8")
    if line is None:
        return chosen or "utf-8", []
    # Accents or a µ in UTF-8 show that this is a UTF-8 file with a stray byte.
    mostly_utf8 = any(re.search(rb"\xc3[\x80-\xbf]|\xc2\xb5", block) for block in _blocks(path))
    if chosen or mostly_utf8 or _first_undecodable_line(path, "cp1252"):
        raise ErpflowError(
            f"{path}, line {line}: the text is not {chosen or 'UTF-8'}.", "Save it as UTF-8."
        )
    text = next(text for _, text in text_pieces(path, "cp1252") if not text.isascii())
    example = next((word for word in re.split(r"[,\s]", text) if not word.isascii()), " ")
    return "cp1252", [
        f"{path.name} is not UTF-8 and was read as Windows-1252, so that line {line} has "
        f"{example[:40]!r}. If that is wrong, save it as UTF-8."
    ]


def text_pieces(path: Path, encoding: str, first_line: int = 1) -> Iterator[tuple[int, str]]:
    """Yield the text from `first_line` on, in pieces, each with the number of its first line.

    Every line ends with a line feed, and no piece ends inside a quoted cell.
    """
    with path.open(encoding=encoding) as file:
        for _ in range(first_line - 1):
            file.readline()
        while text := file.read(PIECE_CHARACTERS) + file.readline():
            is_open, more, size = text.count('"') % 2 == 1, list[str](), 0
            while is_open and size <= _LONGEST_CELL and (line := file.readline()):
                is_open, size = line.count('"') % 2 == 0, size + len(line)
                more.append(line)
            text += "".join(more)
            if "\0" in text:
                raise ErpflowError(
                    f"{path} is not a text file.", "Save it as plain text, in UTF-8."
                )
            yield first_line, text if text.endswith("\n") else text + "\n"
            first_line += text.count("\n")


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            yield block


def _first_undecodable_line(path: Path, encoding: str) -> int | None:
    try:
        decoder = codecs.getincrementaldecoder(encoding)()
    except LookupError:
        raise ErpflowError(
            f"{encoding!r} is not a known encoding.", "Name one like cp1250."
        ) from None
    line = 1
    try:
        for block in _blocks(path):
            line += decoder.decode(block).count("\n")
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return line + error.object.count(b"\n", 0, error.start)
    return None
