"""Read ERPLAB's bin descriptor files, which BINLISTER uses to sort events into bins.

A bin has three lines: `bin 1`, a label, and a descriptor such as `{80}.{70}{t<200-1000>201}`.
"""

import hashlib
import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from erpflow.core.errors import ErpflowError
from erpflow.core.names import normalise_text
from erpflow.core.text import read_text
from erpflow.io.events.sequences import EventSequence, Item

_MOST_BYTES = 2_000_000
_HEADING = re.compile(r"bin\s*([0-9]+)", re.IGNORECASE)
_TIME = re.compile(r"t<([0-9]+(?:\.[0-9]+)?)-([0-9]+(?:\.[0-9]+)?)>")
_CODES = re.compile(r"(-?[0-9]+)(?:-([0-9]+))?")
_FLAG = re.compile(r"([fw])([ab]?)<([01x]+)>")
_QUOTED = re.compile(r"[\"“”][^\"“”]*[\"“”]")
_EXAMPLE = "Write it like .{11;12}{t<200-1000>201}."
_LAYOUT = "Give each bin three lines: `bin` with its number, a label, and a descriptor."
_ARTEFACT_BITS = 0xFF


@dataclass(frozen=True)
class Descriptors:
    """The content of a bin descriptor file."""

    path: str
    bins: tuple[EventSequence, ...]
    fingerprint: str
    """A checksum of the text, which goes into the cache key."""
    doubts: tuple[str, ...]
    """Warnings about what had to be assumed in reading the file."""


def read_descriptors(path: Path) -> Descriptors:
    """Read a bin descriptor file. A mistake in it is reported with its line."""
    if path.is_file() and path.stat().st_size > _MOST_BYTES:
        raise ErpflowError(
            f"{path.name} is too large for a bin descriptor file.",
            "Name the text file that BINLISTER reads. Recordings go under `files`.",
        )
    text, doubts = read_text(path)
    stripped = (line.strip().strip("\ufeff\u200b\x1a") for line in text.split("\n"))
    lines = [(n, line) for n, line in enumerate(stripped, 1) if line and not line.startswith("#")]
    if not lines:
        raise ErpflowError(f"{path.name} has no bins.", _LAYOUT)
    bins: list[EventSequence] = []
    for first in range(0, len(lines), 3):
        number, line = lines[first]
        try:
            _check_heading(line, len(bins) + 1)
            own = lines[first + 1 : first + 3]
            if len(own) < 2 or _HEADING.fullmatch(own[1][1]):
                has_descriptor = own and "{" in own[0][1]
                lacking = "label" if has_descriptor else "descriptor"
                raise ErpflowError(f"bin {len(bins) + 1} has no {lacking}.", _LAYOUT)
            number, line = own[1]
            bins.append(
                replace(_sequence(line), bin=len(bins) + 1, label=normalise_text(own[0][1]))
            )
        except ErpflowError as error:
            error.problem = f"{path.name}, line {number} ({line[:80]}): {error.problem}"
            raise
    uses = Counter(each.label for each in bins)
    bins = [replace(b, label=f"{b.label} (bin {b.bin})") if uses[b.label] > 1 else b for b in bins]
    if any(each.writes_flags for each in bins):
        doubts.append(
            f"{path.name} writes flags. They were written in the order of the events and then of "
            "the bins. Compare the numbers of trials with ERPLAB's."
        )
    checksum = hashlib.sha256(text.encode()).hexdigest()
    return Descriptors(str(path), tuple(bins), checksum, tuple(doubts))


def _check_heading(line: str, expected: int) -> None:
    if not (heading := _HEADING.fullmatch(normalise_text(line))):
        raise ErpflowError(f"expected `bin {expected}`.", f"{_LAYOUT} Begin a comment with #.")
    if int(heading[1]) != expected:
        raise ErpflowError(f"expected `bin {expected}`.", "Number the bins from 1, without gaps.")


def _sequence(line: str) -> EventSequence:
    line = _QUOTED.sub('""', line)
    if spaced := re.search(r"[0-9]+\s+[0-9]+", line):
        raise ErpflowError(f"{spaced[0]!r} is not an event code.", "Put a ; between two codes.")
    text = "".join(line.split()).lower().replace("–", "-").replace("−", "-")
    outside = re.sub(r"\{[^{}]*\}", "|", text)
    if "{" in outside or "}" in outside:
        raise ErpflowError("its braces do not pair up.", "Close each { with a }.")
    if stray := outside.replace("|", "").replace(".", ""):
        raise ErpflowError(f"{stray[:30]!r} stands outside the braces.", _EXAMPLE)
    if outside.count(".") != 1 or outside.endswith("."):
        raise ErpflowError(
            "the time-locking event is not marked.",
            "Put one full stop directly before it, as in {80}.{70}.",
        )
    items, place = [_item(part) for part in re.findall(r"\{([^{}]*)\}", text)], outside.index(".")
    if items[place].within or items[place].delay:
        raise ErpflowError(
            "the time-locking event has a time limit or `rt`.",
            "Move that to an event before or after it. Times count from the time-locking event.",
        )
    timed = [i for i, item in enumerate(items) if item.delay]
    for count, i in enumerate(timed[1:], 2):
        items[i] = replace(items[i], delay=f"rt_{count}")
    return EventSequence(items[place], tuple(items[:place][::-1]), tuple(items[place + 1 :]))


def _item(text: str) -> Item:
    codes, *suffixes = text.split(":")
    negated, codes = codes.startswith("~"), codes.removeprefix("~")
    within = None
    if limit := _TIME.match(codes):
        within, codes = (float(limit[1]) / 1000, float(limit[2]) / 1000), codes[limit.end() :]
        if within[0] > within[1]:
            raise ErpflowError(f"{limit[0]} ends before it starts.", "Give the shorter time first.")
    elif codes.startswith("t"):
        raise ErpflowError(
            f"the time limit in {{{text}}} cannot be read.",
            "Write it like t<200-1000>, in milliseconds and without signs.",
        )
    negated |= codes.startswith("~")
    parts = re.split("[;,]", codes.removeprefix("~").rstrip(";,"))
    if negated:
        parts = [part.removeprefix("~") for part in parts]
    item = Item(tuple(map(_codes, parts)), negated, within)
    for suffix in suffixes:
        item = _with_suffix(item, suffix)
    return item


def _codes(text: str) -> str:
    """Return a code or a range as a pattern that matches only numbered events."""
    if text == "*":
        return text
    if not (ends := _CODES.fullmatch(text)):
        raise ErpflowError(
            f"{text!r} is not an event code." if text else "an event code is missing.",
            "Give whole numbers or ranges with ; between them, as in {11;21-25}. A ~ comes first.",
        )
    first, last = int(ends[1]), int(ends[2] or ends[1])
    if first > last:
        raise ErpflowError(f"the range {text} ends before it starts.", "Give the lower code first.")
    return f"{first}..{last}"


def _with_suffix(item: Item, text: str) -> Item:
    if text == 'rt<"">':
        if item.negated:
            raise ErpflowError("an event with ~ has no response time.", "Remove its `:rt`.")
        return replace(item, delay="rt")
    flag = _FLAG.fullmatch(text)
    if not flag or len(flag[3]) > (8 if flag[2] else 16):
        raise ErpflowError(
            f"':{text}' is neither a flag nor a response time.",
            'Write it like :fa<0>, :fb<x1>, :wb<1> or :rt<"name">.',
        )
    shift = 8 if flag[2] == "b" else 0  # The user's flags lie above the artefact flags.
    bits = int(flag[3].replace("0", "1").replace("x", "0"), 2) << shift
    values = int(flag[3].replace("x", "0"), 2) << shift
    if values & _ARTEFACT_BITS:
        raise ErpflowError(
            f"':{text}' needs an artefact flag that is set, but artefacts are found only later.",
            "Remove the flag. `reject` marks the trials, and the report counts them.",
        )
    if flag[1] == "f":
        return replace(item, tests=(item.tests[0] | bits, item.tests[1] | values))
    return replace(item, writes=(item.writes[0] | bits, item.writes[1] | values))
