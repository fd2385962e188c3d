"""Define the types of options, and validate options with messages that a user understands.

A recipe's scalars arrive as text, exactly as written; the declared type decides what they mean.
"""

import numbers
import os
import re
import types
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
    create_model,
)

from erpflow.core.errors import ErpflowError, KeyPath, suggest
from erpflow.core.files import note_input
from erpflow.core.meanings import field_meanings
from erpflow.core.quantities import Quantity, normalise_symbols, parse_quantity

Model = TypeVar("Model", bound=BaseModel)


class Options(BaseModel):
    """Declare a group of options by subclassing this. Unknown keys are refused."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        validate_default=True,
        defer_build=True,
        serialize_by_alias=True,
    )

    def __init_subclass__(cls, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        # The docstrings of erpflow's own fields are left to `field_meanings`.
        cls.model_config["use_attribute_docstrings"] = not cls.__module__.startswith("erpflow.")

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: Any) -> dict[str, Any]:
        schema: dict[str, Any] = handler(core_schema)
        properties = handler.resolve_ref_schema(schema).get("properties", {})
        for name, meaning in field_meanings(cls).items():
            if meaning and (key := _key(cls, name)) in properties:
                properties[key]["description"] = meaning
        return schema


def options_class(name: str, doc: str | None = None, /, **fields: Any) -> type[Options]:
    """Make a class of options from its fields, each given as a type and a default."""
    return create_model(name, __base__=Options, __doc__=doc, **fields)


class Text(str):
    """Hold a string from a recipe, with the folder that it is relative to if it is a path."""

    folder: Path
    """The folder from which a relative path starts."""

    def __new__(cls, text: str, folder: Path = Path()) -> "Text":
        self = super().__new__(cls, text)
        self.folder = folder
        return self


@dataclass(frozen=True)
class Accepts:
    """Mark an option's type with what a Python caller may pass for it.

    In `hint`, `{declared}` stands for the declared type, and `{item}` for the type of its items.
    """

    hint: str
    """The accepted type, as Python source."""


_TEXT_OR_NUMBER = Accepts("str | float")
PATH = Accepts("str | PathLike[str]")


def short_for(key: str) -> BeforeValidator:
    """Return a validator that lets a single value stand for the mapping `{key: value}`."""
    return BeforeValidator(lambda given: given if isinstance(given, Mapping) else {key: given})


OR_PATH = Field(json_schema_extra={"orValues": True, "kind": "path or mapping"})
PATH_OR_MAPPING = Accepts("str | PathLike[str] | {declared}")


def _schema(title: str, *kinds: str) -> WithJsonSchema:
    return WithJsonSchema({"kind": title, "type": list(kinds)})


def _quantity_validator(kind: str) -> BeforeValidator:
    return BeforeValidator(lambda given: parse_quantity(given, kind).value)


def _label(given: object) -> str:
    if not isinstance(given, str | numbers.Real):
        raise ErpflowError(f"expected a name, found {given!r}.", "Give one word or quoted text.")
    return str(given)


def _number(given: object) -> object:
    if isinstance(given, bool):
        raise ErpflowError(f"expected a number, found {given!r}.", "Give a number.")
    return normalise_symbols(given) if isinstance(given, str) else given


def as_share(given: object) -> object:
    """Convert a percentage such as `20%` to a share (0.2), and return anything else unchanged."""
    is_percentage = re.fullmatch(r"\d*\.?\d+\s*%", text := str(given).strip())
    return float(text[:-1]) / 100 if is_percentage else given


def as_share_below_one(given: object) -> object:
    """Return what `as_share` does, but refuse a percentage that lacks its sign, such as `25`."""
    if re.fullmatch(r"[1-9]\d?(\.\d*)?", text := str(given).strip()):
        raise ErpflowError(
            f"a share must be less than 1, and {text} is not.",
            f"If you mean a percentage, write {text}%.",
        )
    return as_share(given)


def _whole_number(given: object) -> object:
    given = _number(given)
    is_power = isinstance(given, str) and re.fullmatch(r"[0-9.]+[eE]\+?[0-9]", given)
    return float(str(given)) if is_power else given


def absolute_path(given: object) -> str:
    """Return a path as absolute text. A path from a recipe starts from the recipe's folder."""
    if not isinstance(given, str | os.PathLike):
        raise ErpflowError(f"expected a path, found {given!r}.", "Give the name of a file.")
    folder = given.folder if isinstance(given, Text) else Path()
    path = os.path.normpath((folder / os.path.expanduser(given)).absolute())  # noqa: PTH111
    note_input(Path(path))
    return path


def as_list(given: Any) -> Any:
    """Wrap a single value in a list.

    An array becomes a list, and other collections are unchanged.
    """
    if hasattr(given, "tolist"):  # It comes from NumPy, pandas or xarray.
        given = given.tolist()
    is_several = isinstance(given, Collection) and not isinstance(given, str | bytes | Mapping)
    return given if is_several else [given]


def _pair(given: Any, example: str = "[100 ms, 900 ms]") -> Any:
    if len(ends := as_list(given)) != 2:
        raise ErpflowError(
            f"expected a start and an end, found {given!r}.", f"Write it like {example}."
        )
    return ends


def _check_band_order(band: tuple[float, float]) -> tuple[float, float]:
    if band[0] > band[1]:
        raise ErpflowError(
            f"the band starts at {band[0]:g} Hz, above its end at {band[1]:g} Hz.",
            "Give the lower frequency first.",
        )
    return band


def _check_window_order(window: tuple[float, float]) -> tuple[float, float]:
    if window[0] > window[1]:
        raise ErpflowError(
            f"the window starts at {window[0]:g} s, after its end at {window[1]:g} s.",
            "Give the start first. A time without a unit is in seconds.",
        )
    return window


def _amplitude(given: object) -> Quantity:
    return parse_quantity(given, "amplitude")


Item = TypeVar("Item")
OneOrMore = Annotated[
    list[Item],
    Field(min_length=1, json_schema_extra={"orOne": True}),
    BeforeValidator(as_list),
    Accepts("{item} | Collection[{item}]"),
]
Label = Annotated[
    str,
    BeforeValidator(_label),
    _schema("name", "string", "number", "boolean"),
    Accepts("str | int"),
]
Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_whole_number)]
Count = Annotated[int, Field(ge=0), BeforeValidator(_whole_number)]
Positive = Annotated[int, Field(ge=1), BeforeValidator(_whole_number)]
Seed = Annotated[int, Field(ge=0, lt=2**63), BeforeValidator(_whole_number)]
Probability = Annotated[float, Field(gt=0, lt=1), BeforeValidator(_number)]
FilePath = Annotated[str, BeforeValidator(absolute_path), _schema("path", "string"), PATH]
Time = Annotated[
    float, _quantity_validator("time"), _schema("time", "string", "number"), _TEXT_OR_NUMBER
]
Frequency = Annotated[
    float,
    Field(gt=0),
    _quantity_validator("frequency"),
    _schema("frequency", "string", "number"),
    _TEXT_OR_NUMBER,
]
Distance = Annotated[
    float,
    _quantity_validator("distance"),
    PlainSerializer(lambda metres: f"{metres!r} m"),
    _schema("distance", "string"),
    Accepts("str"),
]
Amplitude = Annotated[
    Quantity,
    PlainValidator(_amplitude),
    PlainSerializer(str),
    _schema("amplitude", "string"),
    Accepts("str"),
]
Window = Annotated[tuple[Time, Time], BeforeValidator(_pair), AfterValidator(_check_window_order)]
_BandEnd = Annotated[
    float,
    Field(ge=0),
    _quantity_validator("frequency"),
    _schema("frequency", "string", "number"),
    _TEXT_OR_NUMBER,
]
Band = Annotated[
    tuple[_BandEnd, _BandEnd],
    BeforeValidator(lambda given: _pair(given, "[8 Hz, 12 Hz]")),
    AfterValidator(_check_band_order),
]


def validated(model: type[Model], given: object) -> Model:
    """Validate options against `model`, and return them as an instance of it.

    The first mistake is raised as an `ErpflowError` that points at its option.
    """
    try:
        return model.model_validate(given)
    except ValidationError as failure:
        # A misspelt key also leaves its option missing; the misspelling is the cause.
        first = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise _explain_error(model, first) from None


def _explain_error(model: type[BaseModel], error: Mapping[str, Any]) -> ErpflowError:
    path: KeyPath = error["loc"]
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, ErpflowError):
        cause.option = (*path, *cause.option)
        return cause
    name = next((key for key in reversed(path) if isinstance(key, str)), "the options")
    owner = _model_at(model, path[:-1])
    fields = {_key(owner, k): v for k, v in field_meanings(owner).items()} if owner else {}
    if error["type"] == "extra_forbidden":
        remedy = suggest(name, fields) if fields else "Remove it: no options are taken here."
        return ErpflowError(f"unknown key {name!r}.", remedy, path)
    meaning = f" {name}: {' '.join(fields[name].split())}" if fields.get(name) else ""
    if error["type"] == "missing":
        return ErpflowError(f"{name!r} is missing.", f"Add it.{meaning}", path)
    expected = re.sub(r"^\w+ should |, unable to .*| after validation.*", "", error["msg"])
    expected = re.sub(r"valid dictionary.*", "mapping, like {key: value}", expected)
    found = repr(error["input"]) if error["input"] is not None else "nothing"
    return ErpflowError(
        f"{name} should {expected}, but {found[:200]} was found.",
        f"Change the value.{meaning}",
        path,
    )


def _key(model: type[BaseModel], name: str) -> str:
    """Return the key by which a recipe gives a field."""
    return model.model_fields[name].alias or name


def _model_at(annotation: Any, path: KeyPath) -> type[BaseModel] | None:
    """Return the model that a path leads to, if it leads to one."""
    if get_origin(annotation) in (Annotated, Union, types.UnionType):
        return _model_at(get_args(annotation)[0], path)
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        if not path:
            return annotation
        fields = {field.alias or name: field for name, field in annotation.model_fields.items()}
        return _model_at(fields[str(path[0])].annotation, path[1:]) if path[0] in fields else None
    return _model_at(get_args(annotation)[-1], path[1:]) if path and get_args(annotation) else None
