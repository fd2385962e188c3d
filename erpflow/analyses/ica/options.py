"""Read the options of `ica` that take several forms: which components to remove, and from where."""

import glob
import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, WithJsonSchema

from erpflow.core.errors import ErpflowError, errors_at_option, suggest
from erpflow.core.options import (
    Accepts,
    Options,
    absolute_path,
    as_list,
    as_share,
    validated,
)
from erpflow.core.quantities import parse_quantity
from erpflow.ops.per_subject import PerSubject, names_column

CLASSES = ("brain", "muscle", "eye", "heart", "line_noise", "channel_noise", "other")
"""These are ICLabel's classes, in the order of its probabilities."""
STORED = "stored"
PLACEHOLDER = re.compile(r"\{(\w+)\}")

_FORMS = (
    "Give classes with probabilities, like {eye: 0.8}; numbers, like [1, 3]; a list for each "
    "subject, like {s01: [1, 3], s02: []}; {column: name}; or the word stored."
)


def _number(given: object) -> int:
    if not re.fullmatch(r"[0-9]+(\.0)?", text := str(given).strip()):
        raise ErpflowError(f"{text!r} is not the number of a component.", _FORMS)
    if not (number := int(float(text))):
        raise ErpflowError(
            "there is no component 0, because components are counted from 1.",
            "Use the numbers that the report shows. To numbers from MNE, add 1.",
        )
    return number


def _numbers(given: object) -> list[int]:
    return [] if given is None else sorted({_number(item) for item in as_list(given)})


class _Listed(Options):
    numbers: PerSubject[list[Annotated[int, BeforeValidator(_number)]]]


def library_version(name: str) -> str:
    """Return the version of an installed package, or an empty text if it is not installed."""
    try:
        return version(name)
    except PackageNotFoundError:
        return ""


@dataclass(frozen=True)
class Choice:
    """This says which components to remove."""

    by: Literal["class", "number", "subject", "column", "flag"]
    """This is the way in which they are chosen."""
    value: Any
    """These are the limits by class, the numbers, the numbers by subject, or the column."""

    @property
    def fingerprint(self) -> str:
        """Return the versions of the libraries that find and label components, for the cache."""
        return " ".join(map(library_version, ("python-picard", "mne-icalabel", "onnxruntime")))

    def written(self) -> Any:
        """Return the choice as a recipe writes it."""
        if self.by == "column":
            return _Listed(numbers=self.value).model_dump(mode="json")["numbers"]
        return self.value


def _class_name(key: object) -> str:
    return "_".join(str(key).casefold().split())


def _limit(key: str, given: object) -> float:
    if (name := _class_name(key)) not in CLASSES[1:]:
        problem = f"{key!r} is not one of ICLabel's classes of artefact."
        raise ErpflowError(problem, suggest(key, CLASSES[1:]))
    try:
        if 0 < (limit := float(as_share(given))) < 1:  # type: ignore[arg-type]
            return limit
    except (TypeError, ValueError):
        pass
    raise ErpflowError(
        f"{given!r} is not a probability between 0 and 1.", f"Write it like {{{name}: 0.8}}."
    )


def _choice(given: Any) -> Choice:
    if isinstance(given, Choice):
        return given
    if isinstance(given, str) and given == STORED:
        return Choice("flag", STORED)
    if names_column(given):
        try:
            return Choice("column", validated(_Listed, {"numbers": given}).numbers)
        except ErpflowError as error:
            error.option = error.option[1:]
            raise
    if not isinstance(given, Mapping) or not given:
        return Choice("number", _numbers(given or None if isinstance(given, Mapping) else given))
    by_class = any(
        _class_name(key) in CLASSES or re.fullmatch(r"0?\.\d+|[\d.]+ ?%", str(value))
        for key, value in given.items()
    )
    values: dict[str, Any] = {}
    for key, value in given.items():
        with errors_at_option(key):
            if by_class:
                values[_class_name(key)] = _limit(key, value)
            else:
                values[str(key)] = _numbers(value)
    return Choice("class" if by_class else "subject", values)


@dataclass(frozen=True)
class Files:
    """This says where stored components are."""

    pattern: str
    """This is a path with placeholders, or `stored` for each recording's own file."""

    @property
    def fingerprint(self) -> str:
        """Return a checksum of all the files that fit the path, for the cache."""
        if self.pattern == STORED:
            return STORED
        digest = hashlib.sha256()
        for name in sorted(glob.glob(PLACEHOLDER.sub("*", glob.escape(self.pattern)))):  # noqa: PTH207
            if Path(name).is_file():
                with Path(name).open("rb") as file:
                    digest.update(name.encode() + hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()


def _files(given: Any) -> Files:
    if isinstance(given, Files):
        return given
    return Files(STORED if given == STORED else absolute_path(given))


Remove = Annotated[
    Choice,
    PlainValidator(_choice),
    PlainSerializer(Choice.written),
    WithJsonSchema(
        {"kind": "classes, numbers or `stored`", "type": ["object", "array", "string", "integer"]}
    ),
    Accepts("str | int | Collection[int] | Mapping[Any, Any]"),
]
StoredIn = Annotated[
    Files,
    PlainValidator(_files),
    PlainSerializer(lambda files: files.pattern),
    WithJsonSchema({"kind": "path or `stored`", "type": ["string"]}),
    Accepts("str | PathLike[str]"),
]
FrequencyOrZero = Annotated[
    float,
    Field(ge=0),
    BeforeValidator(lambda given: parse_quantity(given, "frequency").value),
    WithJsonSchema({"kind": "frequency", "type": ["string", "number"]}),
    Accepts("str | float"),
]
