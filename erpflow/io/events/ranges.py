"""Read ranges of event codes, such as `11..55`."""

import re

from erpflow.core.errors import StudyError
from erpflow.core.names import matches

_RANGE = re.compile(r"\s*(-?[0-9]+)\s*\.\.\s*(-?[0-9]+)\s*")
_NUMBERED = re.compile(r"(?:(?:[^/]*/)?S *|Stimulus/ *)?(-?[0-9]+)|B[0-9,]+\(([0-9]+)\)")


def code_range(pattern: str) -> range | None:
    """Return the codes of a pattern such as `11..55`, with both ends, or None for other text."""
    ends = _RANGE.fullmatch(pattern)
    if ends and int(ends[1]) > int(ends[2]):
        raise StudyError(
            f"the range {pattern.strip()} runs backwards.",
            f"Put the lower code first: write {ends[2]}..{ends[1]}.",
        )
    return range(int(ends[1]), int(ends[2]) + 1) if ends else None


def number_in(label: str) -> int | None:
    """Return the code that a label spells, as `11`, `Stimulus/S 11` and `B2(11)` do, or None."""
    found = _NUMBERED.fullmatch(label.strip())
    return int(found[1] or found[2]) if found else None


def matches_or_spans(pattern: str, label: str) -> bool:
    """Return whether a label matches a pattern, or spells a code in the pattern's range."""
    if matches(pattern, label):
        return True
    codes = code_range(pattern)
    return codes is not None and (number := number_in(label)) is not None and number in codes
