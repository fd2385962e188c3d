"""Write the YAML of a draft, so that any label or path is read back unchanged."""

import os
import re
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

_PLAIN = re.compile(r"([^\W\d]|-?[0-9.]+ (?=\w))[\w./+-]*( [\w./+-]+)*")
_KEYWORDS = {"null", "true", "false", "yes", "no", "on", "off", "y", "n"}
_WIDTH = 100
_MOST_LEVELS_UP = 2
_EXPORT_HINT = (
    "To write the averages as files for R or MNE-Python, add `export: {erps: [csv, fif]}`."
)


class Line(NamedTuple):
    """Hold a key of `data:` or an operator, with the reason for it."""

    name: str
    """The key or the operator. If it is empty, the line is only a comment."""
    value: Any = None
    """The key's value, or the operator's options."""
    comment: str = ""
    """The comment to write above the line."""


class Parameter(str):
    """Mark a text as a reference such as `$alpha`. In any other text, a dollar sign is escaped."""


def flow_yaml(value: Any) -> str:
    """Write a value as YAML on one line (flow style), with quotes where they are needed."""
    if isinstance(value, Mapping):
        return (
            "{"
            + ", ".join(f"{flow_yaml(key)}: {flow_yaml(item)}" for key, item in value.items())
            + "}"
        )
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(flow_yaml, value)) + "]"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, Parameter) or not isinstance(value, str):
        return str(value)
    if _PLAIN.fullmatch(value) and value.isprintable() and value.casefold() not in _KEYWORDS:
        return value
    text = value.replace("\\", "\\\\").replace('"', '\\"').replace("$", "$$")
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text) + '"'


def comment(text: str, indent: str = "") -> list[str]:
    """Wrap a text into the lines of a YAML comment."""
    text = "".join(c if c.isprintable() else " " for c in text)
    lines = textwrap.wrap(text, _WIDTH - len(indent) - 2, break_on_hyphens=False)
    return [f"{indent}# {line}" for line in lines]


def relative_to(folder: Path, value: Any) -> Any:
    """Return a value with its paths relative to the recipe's folder, unless they are far away."""
    if isinstance(value, Mapping):
        return {key: relative_to(folder, item) for key, item in value.items()}
    if isinstance(value, list):
        return [relative_to(folder, item) for item in value]
    if not isinstance(value, str) or not Path(value).is_absolute():
        return value
    try:
        path = Path(os.path.relpath(value, folder))
    except ValueError:  # The path is on another Windows drive.
        return value
    up = path.parts.count("..")
    if up > _MOST_LEVELS_UP or up == len(folder.parts) - 1:
        return value
    return f"./{path.as_posix()}" if str(path).startswith("~") else path.as_posix()


def recipe_text(
    title: str, data: list[Line], steps: Mapping[str, list[Line]], subjects: list[str] | None = None
) -> str:
    """Return the YAML of a whole draft, given its `data:` lines and the lines of each step.

    `subjects` limits the recipe to these subjects.
    """
    lines = [
        "# A draft by `erpflow new`. It runs as it is; the comments say what was assumed.",
        "# Settle the conditions, contrast and windows before you look at any result.",
        "# `erpflow operators` lists the operators, and `erpflow check` finds mistakes.",
        "erpflow: 1",
        f"title: {flow_yaml(title)}",
    ]
    if any(line.name == "correct" for chain in steps.values() for line in chain):
        lines += ["parameters:", "  alpha: 0.05  # change it for one run with -p alpha=0.01"]
    if subjects:
        lines += comment("The pattern also matches other subjects' files, which cannot be read.")
        lines.append(f"subjects: {flow_yaml(subjects)}")
    lines += ["", "data:"]
    for line in data:
        lines += comment(line.comment, "  ")
        if isinstance(line.value, Mapping) and line.value:
            lines.append(f"  {line.name}:")
            lines += [
                f"    {flow_yaml(key)}: {flow_yaml(item)}" for key, item in line.value.items()
            ]
        elif line.name:
            lines.append(f"  {line.name}: {flow_yaml(line.value)}")
    lines += ["", "steps:"]
    for name, chain in steps.items():
        lines.append(f"  {name}:")
        for line in chain:
            lines += comment(line.comment, "    ")
            if line.name:
                options = "" if line.value is None else f": {flow_yaml(line.value)}"
                lines.append(f"    - {line.name}{options}")
    lines += ["", *comment(_EXPORT_HINT)]
    return "\n".join(lines) + "\n"
