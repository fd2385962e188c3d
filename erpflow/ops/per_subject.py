"""Let an option take its value for each subject from a column of the participants table.

Declare the option as `PerSubject[Amplitude]` or `PerSubject[OneOrMore[Label]]`. It then takes
either such a value or `{column: name, default: value, unit: name}`. `for_subjects` gives each
subject's value, and `describe` gives words for the history that hold for every subject.
"""

import difflib
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import or_
from typing import Annotated, Any, TypeVar, get_args

import numpy as np
import xarray as xr
from pydantic_core import core_schema

from erpflow.core.dataset import OBSERVATION, as_text, find_label, label_names, label_values
from erpflow.core.errors import ErpflowError, StudyError, listing, suggest
from erpflow.core.options import Accepts, Label, Options, options_class, validated
from erpflow.core.quantities import Quantity, normalise_symbols
from erpflow.io.continuous import Continuous, Data
from erpflow.io.logs.side_tables import find_rows_by_name
from erpflow.ops.preprocessing.select import study_subjects

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_UNIT = re.compile(r"[\d.] ?([^\W\d][a-zA-Z/]*)$")
_OWN_LABELS = ("subject", "condition", "event", "session", "run", "task")
_EMPTY_LISTS = ("none", "-", "[]")


class FromColumn(Options):
    """These keys take a value for each subject from the participants table."""

    column: Label | None = None
    """The column of the participants table that holds each subject's value."""
    default: Any = None
    """The value for a subject whose cell is empty, and for all if there is no such column."""
    unit: Label | None = None
    """The unit of the numbers that have none. By default, the unit in which `default` is given."""


class _ValueType:
    """This class reads and writes single values of an option's declared type."""

    def __init__(self, annotation: Any) -> None:
        self.annotation = annotation

    @cached_property
    def model(self) -> Any:
        return options_class("value", value=(self.annotation, ...))

    @cached_property
    def is_list(self) -> bool:
        return self.model.model_json_schema()["properties"]["value"].get("type") == "array"

    @cached_property
    def kind(self) -> str | None:
        schema = self.model.model_json_schema()["properties"]["value"]
        return schema.get("items", schema.get("prefixItems", [schema])[0]).get("kind")

    @property
    def has_unit(self) -> bool:
        return self.kind in ("amplitude", "time", "frequency", "distance")

    def read(self, given: Any) -> Any:
        try:
            return validated(self.model, {"value": given}).value
        except ErpflowError as error:
            error.option = error.option[1:]
            raise

    def write(self, value: Any, mode: str) -> Any:
        return self.model.model_construct(value=value).model_dump(mode=mode)["value"]


@dataclass(frozen=True)
class Column:
    """This is the value of an option that is read from the participants table."""

    name: str
    """This is the name of the column."""
    default: Any
    """This is the validated default, or None if there is none."""
    unit: str | None
    """This is the unit of the cells that hold a bare number."""
    value_type: _ValueType = field(repr=False, compare=False)
    """This reads a cell as the option's type."""


@dataclass(frozen=True, eq=False)
class OrColumn:
    """This marker tells pydantic to read a mapping with the key `column` as a `Column`."""

    cells: Any = None
    """This is the type of a cell and of the default, if it is not that of the option itself."""

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        annotation = reduce(or_, (form for form in get_args(source) if form != AsColumn))
        plain = _ValueType(annotation)
        cells = plain if self.cells is None else _ValueType(self.cells)

        def read(given: Any) -> Any:
            if isinstance(given, Column):
                return given
            return _read_column(given, cells) if names_column(given) else plain.read(given)

        def write(value: Any, info: Any) -> Any:
            if not isinstance(value, Column):
                return plain.write(value, info.mode)
            return {"column": value.name, "default": _write_default(value), "unit": value.unit}

        forms = [handler.generate_schema(annotation), handler.generate_schema(FromColumn)]
        return core_schema.no_info_plain_validator_function(
            read,
            json_schema_input_schema=core_schema.union_schema(forms),
            serialization=core_schema.plain_serializer_function_ser_schema(write, info_arg=True),
        )


AsColumn = Annotated[Column, Accepts("Mapping[str, Any]")]
Value = TypeVar("Value")
PerSubject = Annotated[Value | AsColumn, OrColumn()]


def _write_default(column: Column) -> Any:
    """Write the default with its own unit, so that `unit` does not apply when it is read again."""
    if column.default is None:
        return None
    written = column.value_type.write(column.default, "json")
    own = {"time": "s", "frequency": "Hz"}.get(column.value_type.kind or "")
    if isinstance(written, list):
        return [_with_unit(item, own) for item in written]
    return _with_unit(written, own)


def names_column(given: Any) -> bool:
    """Return whether an option, as the user gave it, is meant to come from a column."""
    if isinstance(given, Column):
        return True
    return isinstance(given, Mapping) and bool({"column", "default", "unit"} & set(given))


def _read_column(given: Mapping[str, Any], value_type: _ValueType) -> Column:
    keys = validated(FromColumn, given)
    if not keys.column:
        raise ErpflowError(
            "'column' is missing.",
            "Name a column of the participants table, or give a plain value.",
        )
    default, unit = keys.default, keys.unit
    if unit and not value_type.has_unit:
        raise ErpflowError("these values have no unit.", "Remove `unit`.", "unit")
    if default is not None:
        items = list(default) if isinstance(default, list | tuple) else [default]
        items = [default] if isinstance(default, Quantity) else items
        if value_type.has_unit and not unit:
            units = {m[1] for item in items if (m := _UNIT.search(normalise_symbols(str(item))))}
            unit = units.pop() if len(units) == 1 else None
        try:
            if value_type.is_list and (not items or str(default).casefold() in _EMPTY_LISTS):
                default = []
            elif value_type.is_list:
                default = value_type.read([_with_unit(item, keys.unit) for item in items])
            else:
                default = value_type.read(_with_unit(default, keys.unit))
        except ErpflowError as error:
            error.option = ("default", *error.option)
            raise
    return Column(keys.column, default, unit, value_type)


def _with_unit(given: Any, unit: str | None) -> Any:
    is_bare = unit and _NUMBER.fullmatch(normalise_symbols(str(given)))
    return f"{given} {unit}" if is_bare else given


@dataclass(frozen=True)
class SubjectValues:
    """This class holds each subject's value of an option, and what to tell the user about it."""

    values: dict[str, Any]
    """These are the values by subject. Data without subjects has the one key ""."""
    notes: list[str] = field(default_factory=list)
    """These notes belong in the result."""
    warnings: list[str] = field(default_factory=list)
    """These warnings belong in the result."""

    def __getitem__(self, subject: object) -> Any:
        return self.values[as_text([subject])[0]]


def subjects_in(data: Data) -> np.ndarray:
    """Return the subject of each observation, or of each continuous recording, as text."""
    if isinstance(data, Continuous):
        return as_text([recording.labels.get("subject") for recording in data.recordings])
    if "subject" not in data.coords:
        return np.full(data.sizes[OBSERVATION], "", dtype=object)
    return label_values(data, "subject")


def for_subjects(option: Any, data: Data, known: Collection[str] = ()) -> SubjectValues:
    """Return the value that a `PerSubject` option has for each subject in the data.

    An empty cell gives the default. Without one, it gives an empty list if the option takes a list
    of names or numbers, and an error otherwise. A list in a cell is split at commas, semicolons and
    spaces, but the `known` names may contain spaces. Call this inside `errors_at_option`.
    """
    subjects = subjects_in(data)
    if not isinstance(option, Column):
        return SubjectValues(dict.fromkeys(subjects, option))
    names = _label_names(data)
    try:
        name = find_label(option.name, names)
    except ErpflowError:
        return _without_column(option, subjects, names)
    if isinstance(data, xr.Dataset):
        cells = label_values(data, name)
    else:
        cells = as_text([recording.labels.get(name) for recording in data.recordings])
    values: dict[str, Any] = {}
    for subject, cell in dict.fromkeys(zip(subjects, cells, strict=True)):
        if subject in values:
            raise ErpflowError(
                f"{name} has several values for subject {subject}.",
                "Name a column of the participants table, which has one row per subject.",
                "column",
            )
        try:
            values[subject] = _read_cell(normalise_symbols(cell), option, known)
        except ErpflowError as error:
            raise ErpflowError(
                f"in the column {name}, for subject {subject}, {error.problem}",
                error.remedy,
                "column",
            ) from None
    return SubjectValues(values)


def in_effect(option: Any, data: Data) -> Any:
    """Return the option, or its default if it names a column that the study lacks."""
    if isinstance(option, Column) and option.default is not None:
        try:
            find_label(option.name, _label_names(data))
        except ErpflowError:
            return option.default
    return option


def _label_names(data: Data) -> list[str]:
    if isinstance(data, Continuous):
        return list(dict.fromkeys(name for r in data.recordings for name in r.labels))
    return label_names(data)


def _without_column(option: Column, subjects: np.ndarray, names: list[str]) -> SubjectValues:
    problem = f"the participants table has no column {option.name!r}"
    if option.default is None:
        raise StudyError(
            f"{problem}.",
            "Add it to the table that `participants` names under `data`, or give a `default`. "
            + suggest(option.name, names),
            "column",
        )
    values = dict.fromkeys(subjects, option.default)
    remark = f"T{problem[1:]}, so every subject has the default."
    folded = {name.casefold(): name.removesuffix("_") for name in names}
    near = difflib.get_close_matches(option.name.casefold(), folded, n=1, cutoff=0.8)
    if near := near or [n for n in folded if n not in _OWN_LABELS and _abbreviates(n, option.name)]:
        return SubjectValues(values, warnings=[f"{remark} Did you mean {folded[near[0]]!r}?"])
    return SubjectValues(values, notes=[remark])


def _abbreviates(one: str, other: str) -> bool:
    """Return whether one name is short for the other, as `bad` is for `bad_channels`."""
    few, many = sorted((re.findall(r"[^\W_]+", name.casefold()) for name in (one, other)), key=len)
    return bool(few) and all(
        any(min(len(a), len(b)) > 2 and (a.startswith(b) or b.startswith(a)) for b in many)
        for a in few
    )


def _read_cell(cell: str, option: Column, known: Collection[str]) -> Any:
    kind = option.value_type
    if not cell and option.default is not None:
        return option.default
    items = _split(cell, kind.has_unit, known) if kind.is_list else [cell]
    if kind.is_list and not kind.has_unit and (not items or cell.casefold() in _EMPTY_LISTS):
        return []
    if not cell:
        raise ErpflowError("the cell is empty.", "Fill it in, or give a `default`.")
    if kind.has_unit and not option.unit and any(_NUMBER.fullmatch(item) for item in items):
        raise ErpflowError(
            f"{cell} has no unit.",
            "Write the unit in the cell, or put it beside `column`, like `unit: uV` or `unit: ms`.",
        )
    items = [_with_unit(item, option.unit) for item in items]
    try:
        return kind.read(items if kind.is_list else items[0])
    except ErpflowError as error:
        lists = " Separate the items of a list with spaces." if kind.is_list else ""
        raise ErpflowError(
            f"{cell!r} cannot be used: {error.problem}", f"Correct the cell.{lists}"
        ) from None


def _split(cell: str, has_unit: bool, known: Collection[str]) -> list[str]:
    whole = {name.casefold() for name in known}
    items: list[str] = []
    for piece in re.split(r"[,;]", cell.strip("[]{} ")):
        piece = piece.strip()
        if piece.casefold() in whole:
            items.append(piece)
        elif has_unit:
            items += re.split(r" (?=[-+.\d])", piece)
        else:
            items += ["".join(g) for g in re.findall(r"\"([^\"]*)\"|'([^']*)'|(\S+)", piece)]
    return [item for item in items if item]


def _in_words(value: Any) -> str:
    return listing(value, 300) if isinstance(value, list) else str(value)


def describe(option: Any, words: Callable[[Any], str] = _in_words, noun: str = "a value") -> str:
    """Return a `PerSubject` option as a phrase for the history, which is the same for all subjects.

    `words` writes one value. For a column, the phrase is like "a value set for each subject
    (125 µV by default)", or "those listed for each subject" with that `noun` and a list.
    """
    if not isinstance(option, Column):
        return words(option)
    is_names = option.value_type.is_list and not option.value_type.has_unit
    has_default = option.default is not None and option.default != []
    default = f" ({words(option.default)} by default)" if has_default else ""
    return f"{noun} {'listed' if is_names else 'set'} for each subject{default}"


def find_subject(name: str, data: Data) -> str:
    """Return the subject of the study whom a name means, so that `3` finds `sub-03`."""
    subjects = np.array(study_subjects() or list(dict.fromkeys(subjects_in(data))), dtype=object)
    if not (rows := find_rows_by_name(name, subjects)).size:
        remedy = f"The subjects are {listing(subjects, 30)}."
        raise StudyError(f"there is no subject {name!r}.", remedy)
    return str(subjects[rows[0]])
