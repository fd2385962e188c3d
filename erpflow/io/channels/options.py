"""Define the options that name, type, place and scale channels."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, WithJsonSchema

from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.options import PATH, Accepts, Label, absolute_path
from erpflow.core.quantities import MICROVOLT, parse_unit

ChannelType = Literal["eeg", "eog", "ecg", "emg", "misc", "ecog", "seeg", "dbs"]
Units = str | dict[str, str | dict[str, str]]
Rename = str | dict[str, str]


def _check_voltage_unit(spelling: Any) -> str:
    unit = parse_unit(spelling, "amplitude") if isinstance(spelling, str) else None
    if unit is None or unit.unit != MICROVOLT:
        raise ErpflowError(f"{spelling!r} is not a unit of voltage.", "Use V, mV, uV or nV.")
    return str(spelling)


def _check_units(given: Any, levels: int = 2) -> Any:
    """Check one unit, or a mapping from channels to units, or one from files to such mappings."""
    if not levels or not isinstance(given, Mapping):
        return _check_voltage_unit(given)
    checked = {}
    for key, value in given.items():
        with errors_at_option(str(key)):
            checked[str(key)] = _check_units(value, levels - 1)
    return checked


def _resolve_montage(given: Any) -> Any:
    """Tell a file from a montage's name. A file ends in letters; `GSN-HydroCel-64_1.0` does not."""
    is_file = isinstance(given, os.PathLike) or re.search(r"\.[A-Za-z]+$|[/\\]", str(given))
    return absolute_path(given) if is_file else given


def _check_rename(given: Any) -> Any:
    if isinstance(given, str | os.PathLike):
        return _resolve_montage(given)
    example = "Write it like `rename: {EXG1: M1}`, or give a table or the name of a montage."
    if not isinstance(given, Mapping):
        raise ErpflowError(f"expected old and new names, found {given!r}.", example)
    for old, new in given.items():
        if not isinstance(new, str | int) or not str(new).strip():
            raise ErpflowError(f"expected a new name for {old}, found {new!r}.", example, str(old))
    return {str(old): str(new).strip() for old, new in given.items()}


def _text_or_mapping(kind: str) -> WithJsonSchema:
    return WithJsonSchema({"kind": kind, "type": ["string", "object"]})


MontageOption = Annotated[Label, BeforeValidator(_resolve_montage), PATH]
UnitsOption = Annotated[
    Units,
    BeforeValidator(lambda given: _check_units(given)),
    _text_or_mapping("unit or mapping"),
    Accepts("str | Mapping[str, str | Mapping[str, str]]"),
]
RenameOption = Annotated[
    Rename,
    BeforeValidator(_check_rename),
    _text_or_mapping("mapping, path or name"),
    Accepts("str | PathLike[str] | Mapping[str, str]"),
]


def describe_channel_options(
    rename: Rename | None, montage: str | None, units: Units | None
) -> list[str]:
    """Return a phrase for the methods text on each of these options that is given."""
    phrases = []
    if isinstance(rename, str):
        phrases.append(f"channel names from {Path(rename).name}")
    elif rename:
        phrases.append(listing((f"{old} renamed to {new}" for old, new in rename.items()), 300))
    if montage:
        phrases.append(f"positions from {Path(montage).name}")
    if isinstance(units, str):
        phrases.append(f"values taken as {units}")
    elif units:
        for key, unit in units.items():
            if isinstance(unit, str):
                phrases.append(f"values of {key} taken as {unit}")
            else:
                phrases += [f"values of {name} in {key} taken as {u}" for name, u in unit.items()]
    return phrases
