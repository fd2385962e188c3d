"""Replace `$name` and `${name}` in a recipe by parameters' values. There are no expressions."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from erpflow.core.errors import ErpflowError, KeyPath, suggest
from erpflow.core.options import Text
from erpflow.recipe.document import (
    MOST_BYTES,
    MOST_DEPTH,
    MOST_VALUES,
    parse_document,
    read_document,
    too_large_error,
)

NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_REFERENCE = re.compile(rf"\$(?:(\$)|({NAME})|\{{({NAME})\}})")


def parse_overrides(assignments: Sequence[str], file: Path | None = None) -> dict[str, Any]:
    """Return the parameters' values from `--params FILE` and from each `-p NAME=VALUE`.

    `-p` overrides the file. Its value is text, or YAML on one line such as `[1, 2]`.
    """
    overrides: dict[str, Any] = {}
    if file is not None:
        overrides = read_document(file).content or {}
        if not isinstance(overrides, dict):
            raise ErpflowError(f"{file} is not a mapping.", "Write one `name: value` per line.")
    for assignment in assignments:
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise ErpflowError(f"-p {assignment} gives no value.", "Write -p NAME=VALUE.")
        overrides[name] = parse_value(value, f"-p {name}", Path())
    return overrides


def parse_value(value: str, place: str, folder: Path) -> Any:
    """Parse a value as YAML if it is `null` or is in brackets, braces or quotes.

    Any other value stays text. Paths in the YAML start from `folder`, and errors name `place`.
    """
    is_flow = value[:1] + value[-1:] in ("[]", "{}", "''", '""') or value == "null"
    return parse_document(value, place, folder).content if is_flow else value


def resolve_parameters(defaults: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return the value of every parameter, taken from `overrides` or else from `defaults`.

    A default may refer to the parameters before it. An override is taken literally.
    """
    for name in overrides:
        if name not in defaults:
            remedy = suggest(name, defaults) if defaults else "Declare it under `parameters`."
            raise ErpflowError(f"the recipe has no parameter {name!r}.", remedy, "parameters")
    values: dict[str, Any] = {}
    for name, default in defaults.items():
        if not re.fullmatch(NAME, name):
            remedy = "Use letters, digits and underscores."
            raise ErpflowError(f"{name!r} cannot name a parameter.", remedy, ("parameters", name))
        given = name in overrides
        values[name] = (
            overrides[name] if given else substitute(default, values, ("parameters", name))
        )
    return values


def substitute(content: Any, values: Mapping[str, Any], path: KeyPath = ()) -> Any:
    """Return a copy of `content` in which the parameters are replaced by their `values`.

    `path` is the place of `content` in the recipe, which errors point at.
    """
    n_values = 0

    def visit(part: Any, path: KeyPath, expand: bool) -> Any:
        nonlocal n_values
        n_values += 1
        if n_values > MOST_VALUES or len(path) > MOST_DEPTH:
            raise too_large_error(
                "is nested too deeply" if len(path) > MOST_DEPTH else "is too large"
            )
        if isinstance(part, Mapping):
            keys = [_fill(k, values, path) if expand and isinstance(k, str) else k for k in part]
            if len(set(keys)) < len(keys):
                raise ErpflowError("parameters make two keys here the same.", "Change one.", path)
            pairs = zip(keys, part.items(), strict=True)
            return {new: visit(value, (*path, old), expand) for new, (old, value) in pairs}
        if isinstance(part, list | tuple):
            return [visit(item, (*path, i), expand) for i, item in enumerate(part)]
        if not expand or not isinstance(part, str):
            return part
        if (whole := _REFERENCE.fullmatch(part)) and not whole[1]:
            return visit(_value(whole, values, path), path, False)
        return _fill(part, values, path)

    return visit(content, path, True)


def _value(reference: re.Match[str], values: Mapping[str, Any], path: KeyPath) -> Any:
    name = reference[2] or reference[3]
    if name not in values:
        known = suggest(name, values) if values else "Declare it under `parameters`."
        raise ErpflowError(f"there is no parameter {name!r}.", f"{known} `$$` is a plain $.", path)
    return values[name]


def _fill(text: str, values: Mapping[str, Any], path: KeyPath) -> str:
    """Put parameters into a text.

    A path that begins with a parameter starts from the folder in which that parameter was given.
    """
    origin: Any = text

    def replace_reference(reference: re.Match[str]) -> str:
        nonlocal origin
        value = "$" if reference[1] else _value(reference, values, path)
        if value is None or isinstance(value, list | tuple | dict):
            raise ErpflowError(
                f"{reference[0]} is {'empty' if value is None else 'a list or mapping'}, so it "
                "cannot be part of a text.",
                f"Give it one value, as in -p {reference[2] or reference[3]}=...",
                path,
            )
        if reference.start() == 0 and not reference[1]:
            origin = value
        piece = os.fspath(value) if isinstance(value, os.PathLike) else str(value)
        if len(piece) * text.count("$") > MOST_BYTES:
            raise too_large_error("has a text that grows too long")
        return piece

    filled = _REFERENCE.sub(replace_reference, text)
    return Text(filled, origin.folder) if isinstance(origin, Text) else filled


def escape_dollars(content: Any) -> Any:
    """Return `content` with every `$` doubled, so that `substitute` gives the original back."""
    if isinstance(content, dict):
        return {escape_dollars(key): escape_dollars(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [escape_dollars(item) for item in content]
    return str(content).replace("$", "$$") if isinstance(content, str) else content
