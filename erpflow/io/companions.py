"""Find and check the other files that a header file points to."""

from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

from erpflow.core.errors import ErpflowError
from erpflow.core.files import note_input


def find_companion(
    header: Path, named: str, suffixes: Sequence[str], notes: list[str], absent: list[str]
) -> Path:
    """Return the file that a header names or, if that is absent, one with the header's stem.

    The second case arises when a set of files was renamed, and it is recorded in `notes`.
    `suffixes` are further endings to try. The paths that were tried in vain are added to `absent`.
    """
    pointed = header.with_name(PureWindowsPath(named).name or header.stem)
    namesakes = [header.with_suffix(end) for end in (pointed.suffix, *suffixes) if end]
    for path in (pointed, *namesakes):
        note_input(path)
    namesake = next((path for path in namesakes if path.is_file()), None)
    if not pointed.is_file() or pointed.stem != header.stem:
        absent += [str(path) for path in dict.fromkeys([pointed, *namesakes]) if not path.is_file()]
    if pointed.is_file():
        if namesake and pointed.stem != header.stem and not namesake.samefile(pointed):
            raise ErpflowError(
                f"it points to {pointed.name}, but {namesake.name} lies beside it as well.",
                "It was probably renamed or copied. Correct the name inside it, or move away "
                "the file that does not belong to it.",
            )
        return pointed
    if namesake is None:
        tried = " or ".join(dict.fromkeys([pointed.name, namesakes[0].name]))
        raise ErpflowError(f"its companion {tried} is missing.", "Put it in the same folder.")
    notes.append(
        f"{header.name} points to {pointed.name}, which is absent; {namesake.name} was read."
    )
    return namesake


def check_size(path: Path, expected: int) -> None:
    """Raise an error if a file does not have the `expected` number of bytes."""
    size = path.stat().st_size
    if size != expected:
        raise ErpflowError(
            f"{path.name} has {size:,} bytes where its header implies {expected:,}"
            + (": it is cut short." if size < expected else "."),
            "Copy it again, and check that the two files belong together.",
        )
