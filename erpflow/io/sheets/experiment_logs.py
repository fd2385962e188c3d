"""Turn the files that E-Prime and PsychoPy write into plain rows, with one row per trial."""

import re
from pathlib import Path

from erpflow.core.errors import ErpflowError
from erpflow.io.sheets.text_rows import Row

PSYCHOPY_COUNTER = re.compile(r"(.+)\.(thisN|thisTrialN|thisRepN)")
"""The name of a column in which PsychoPy counts the turns of a loop. Group 1 is the loop."""


def is_eprime_log(text: str) -> bool:
    """Return whether this is the text log that E-Prime writes while an experiment runs."""
    return text[:100].lstrip().startswith("*** Header Start ***")


def eprime_rows(text: str, path: Path, doubts: list[str]) -> list[Row]:
    """Return a row of names, and then one row for each frame of the log that contains no other.

    E-Prime writes a frame when it ends, so a block follows its trials. A trial inherits the values
    of its block. If it has the same name itself, the block's is called like `Procedure[Block]`.
    """
    session: dict[str, str] = {}
    level_names: list[str] = []
    leaves: list[tuple[int, dict[str, str]]] = []
    waiting: list[tuple[int, dict[str, str]]] = []  # each leaf, with the last level that it got
    frame: dict[str, str] | None = None
    level = start = 0
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        key, colon, value = (part.strip() for part in line.partition(":"))
        if line == "*** LogFrame Start ***":
            frame, start = {}, number
        elif line == "*** LogFrame End ***" and frame is not None:
            inner = [leaf for depth, leaf in waiting if depth > level]
            if level > 1 and inner:
                title = level_names[level - 1] if level <= len(level_names) else f"Level{level}"
                own = {name for leaf in inner for name in leaf}
                for leaf in inner:
                    leaf.update({f"{k}[{title}]" if k in own else k: v for k, v in frame.items()})
                waiting = [(min(depth, level), leaf) for depth, leaf in waiting]
            elif level > 1:
                leaves.append((start, frame))
                waiting.append((level, frame))
            frame = None
        elif frame is not None and colon:
            frame[key] = value
        elif key == "Level" and value.isdigit():
            level = int(value)
        elif key == "LevelName":
            level_names.append(value)
        elif key in ("Subject", "Session"):
            session[key] = value
    if frame is not None and level > 1:
        doubts.append(f"{path.name} ends within the frame of line {start}, which was left out.")
    names = list(dict.fromkeys([*session, *(name for _, leaf in leaves for name in leaf)]))
    rows = [(line, [(session | leaf).get(name, "") for name in names]) for line, leaf in leaves]
    return [(0, names), *rows]


def tidy_psychopy(rows: list[Row], path: Path) -> list[Row]:
    """Return the rows of a PsychoPy data file without Python's notation; others are unchanged.

    The first row holds the names. `None` and `[]` become empty, and `[0.52]` becomes `0.52`.
    """
    names = rows[0][1] if rows else []
    if {"n", "order"} <= set(names) and any(name.endswith("_raw") for name in names):
        raise ErpflowError(
            f"{path.name} is PsychoPy's summary, whose rows are not in the order of the trials.",
            "Give the trial-by-trial .csv file that PsychoPy saved for the same session.",
        )
    if "psychopyVersion" not in names and not any(map(PSYCHOPY_COUNTER.fullmatch, names)):
        return rows
    is_response = [
        bool(re.search(r"\.(keys|rt|duration|started|stopped|time|response|clicked_name)$", name))
        for name in names
    ]
    tidy = rows[:1]
    for line, cells in rows[1:]:
        padded = cells + [""] * (len(names) - len(cells)) if line < rows[-1][0] else cells
        plain = [_plain(c) if r else c for c, r in zip(padded, is_response, strict=False)]
        tidy.append((line, plain + padded[len(names) :]))
    return tidy


def _plain(cell: str) -> str:
    single = re.fullmatch(r"\[(?:u?'([^']*)'|([^,']*))\]", cell)
    text = (single[1] or single[2] or "") if single else cell
    return "" if text in ("None", "--") else text
