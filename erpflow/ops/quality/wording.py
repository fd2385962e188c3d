"""Word the warnings about outlying channels and subjects, each with its remedy."""

import json
import re
from collections.abc import Collection, Iterable

from erpflow.ops.quality.stored import Cell

_MOST_NAMED = 8
_OPENING = re.compile(r"Outlying (channel|subject)s?: ")
_PLAIN = re.compile(r"(?!(?i:y|n|yes|no|on|off|true|false|null)$)[A-Za-z][A-Za-z0-9_]*")


def is_outlier_warning(text: str) -> bool:
    """Return whether a warning is one of `outlier_warnings`."""
    return bool(_OPENING.match(text))


def outlier_warnings(cells: list[Cell], replaceable: Collection[str], step: str) -> list[str]:
    """Return up to three warnings: on whole subjects, on whole channels, and on single cells.

    `replaceable` are the channels that can be interpolated, and `step` has the table of all cells.
    """
    subjects = [cell for cell in cells if cell.is_subject]
    channels = [cell for cell in cells if cell.is_channel]
    single = [cell for cell in cells if not cell.is_subject and not cell.is_channel]
    warnings = []
    if subjects:
        names = _yaml_list(cell.subject for cell in subjects)
        warnings.append(
            f"{_list_cells('subject', subjects, step)} Check the unit and the recording. To leave "
            f"{'it' if len(subjects) == 1 else 'them'} out, add "
            f"`reject_subjects: {{subjects: {names}}}` to the trials or averages."
        )
    for some in filter(None, (channels, single)):
        text = f"{_list_cells('channel', some, step)} {_remedy(some, replaceable)}"
        is_noisy = any(cell.measure == "noise" for cell in some)
        warnings.append(f"{text} If only some trials are wild, use `reject`." if is_noisy else text)
    return warnings


def _describe(cell: Cell) -> str:
    """Return words that name a cell and say how far it lies from the others."""
    name = f"{cell.channel} of subject {cell.subject}"
    usual = "what is usual for this subject and channel"
    if cell.is_subject:
        name, usual = f"subject {cell.subject} as a whole", "that of the median subject"
    elif cell.is_channel:
        name, usual = f"{cell.channel} throughout", "that of the channels around it"
    value = f"{_number(cell.value)} {cell.unit}".strip()
    if cell.verdict and cell.ratio < 0.001:
        return f"{name} is flat"
    if cell.verdict and cell.ratio < 1:
        return f"{name} is nearly flat, with a size of {value}, {cell.ratio:.1%} of {usual}"
    measure = "a size" if cell.measure == "size" else "noise"
    return f"{name} has {measure} of {value}, {_number(cell.ratio, 2)} times {usual}"


def _number(value: float, digits: int = 3) -> str:
    return f"{value:,.0f}" if value >= 10 ** (digits - 1) else f"{value:.{digits}g}"


def _list_cells(noun: str, cells: list[Cell], step: str) -> str:
    first, *rest = (_describe(cell) for cell in cells[:_MOST_NAMED])
    texts = [first, *(re.sub(r" (of )?what is usual for this .*", "", text) for text in rest)]
    if (more := len(cells) - _MOST_NAMED) > 0:
        texts.append(f"and {more:,} more, which the table `quality` of step {step} lists")
    return f"Outlying {noun}{'s' if rest else ''}: {'; '.join(texts)}."


def _remedy(cells: list[Cell], replaceable: Collection[str]) -> str:
    cells = cells[:_MOST_NAMED]
    by_subject: dict[str, list[str]] = {}
    for cell in cells:
        by_subject.setdefault(cell.subject, []).append(cell.channel)
    pairs = (f"{_yaml(subject)}: {_yaml_list(own)}" for subject, own in by_subject.items())
    listed = f"{{{', '.join(pairs)}}}"
    if cells[0].is_channel:
        listed = _yaml_list(cell.channel for cell in cells)
    fault = "If it is broken" if len(cells) == 1 else "If they are broken"
    if all(cell.channel in replaceable for cell in cells):
        return (
            f"{fault}, make `interpolate: {{channels: {listed}}}` the first operator, or "
            "`mark_bad` with the same option to leave the channel out of the tests."
        )
    return (
        f"{fault}, make `mark_bad: {{channels: {listed}}}` the first operator, which leaves the "
        "channel out of the tests."
    )


def _yaml(name: str) -> str:
    """Return a name as a recipe must write it."""
    return name if _PLAIN.fullmatch(name) else json.dumps(name, ensure_ascii=False)


def _yaml_list(names: Iterable[str]) -> str:
    return f"[{', '.join(map(_yaml, names))}]"
