"""Read a large text file a few lines at a time, in whichever encoding it was saved."""

from collections.abc import Iterator
from pathlib import Path

from erpflow.core.text import open_unpacked, require_text

PIECE_CHARACTERS = 1_000_000
"""A piece holds about this much text. Parsing it takes up to forty times as many bytes."""
_LONGEST_CELL = 131_072


def text_pieces(path: Path, encoding: str, first_line: int = 1) -> Iterator[tuple[int, str]]:
    """Yield the text from `first_line` on, in pieces, each with the number of its first line.

    Every line ends with a line feed, and no piece ends inside a quoted cell.
    """
    with open_unpacked(path, "rt", encoding) as file:
        for _ in range(first_line - 1):
            file.readline()
        while text := file.read(PIECE_CHARACTERS) + file.readline():
            is_open, more, size = text.count('"') % 2 == 1, list[str](), 0
            while is_open and size <= _LONGEST_CELL and (line := file.readline()):
                is_open, size = line.count('"') % 2 == 0, size + len(line)
                more.append(line)
            text += "".join(more)
            require_text(path, text)
            yield first_line, text if text.endswith("\n") else text + "\n"
            first_line += text.count("\n")
