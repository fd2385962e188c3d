"""Read the options of `deconvolve` that may be given once, or once for each condition."""

import re
from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Annotated, Any

from pydantic import AfterValidator, PlainSerializer, PlainValidator

from erpflow.core.errors import ErpflowError, suggest
from erpflow.core.options import Accepts, Label, Window, options_class, validated
from erpflow.ops.inference.formulas import Formula

_SPLINE = re.compile(r"(?<![\w`])(?:spline|spl|bs|ns)\(\s*([^\W\d]\w*|`[^`]+`)\s*([^()]*)\)")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?")


def _reader(annotation: Any) -> Any:
    """Return a function that validates a value of this type."""
    model = options_class("value", value=(annotation, ...))

    def read(given: Any) -> Any:
        try:
            return dict(validated(model, {"value": given}))["value"]
        except ErpflowError as error:
            error.option = error.option[1:]
            raise

    return read


def without_splines(formula: str) -> tuple[str, dict[str, tuple[str, list[float]]]]:
    """Return the formula with a label such as `spline(rt)` in place of each spline.

    The second value maps each such label to the covariate's name and the knots.
    """
    splines: dict[str, tuple[str, list[float]]] = {}

    def replace(match: re.Match[str]) -> str:
        label, texts = match[1].strip("`"), [text.strip() for text in match[2].split(",")[1:]]
        knots = [float(text) for text in texts if _NUMBER.fullmatch(text)]
        is_valid = 3 <= len(knots) == len(texts) and all(a < b for a, b in pairwise(knots))
        if not (is_valid and match[0].startswith("spline(") and match[2].startswith(",")):
            raise ErpflowError(
                f"{match[0]} is not a spline with three or more rising knots.",
                f"List the knots as plain numbers, as in `spline({label}, 0.3, 0.4, 0.6)`, so that "
                "the spline means the same in every subject. A delay is in seconds.",
            )
        if splines.setdefault(f"spline({label})", (label, knots))[1] != knots:
            raise ErpflowError(f"{label} has two sets of knots.", "Use the same in every term.")
        return f"`spline({label})`"

    return _SPLINE.sub(replace, formula), splines


_read_formula = _reader(Formula)


def _check_formula(formula: str) -> str:
    if "|" in re.sub(r"`[^`]*`", "", formula):
        raise ErpflowError(
            "`deconvolve` has no random terms, such as `(1 | item)`: it fits each subject apart.",
            "Take the term out. For random effects, use `lmm` on the trials from `epoch`.",
        )
    _read_formula(without_splines(formula)[0])
    return formula


def _one_or_each(annotation: Any) -> PlainValidator:
    one, each = _reader(annotation), _reader(dict[Label, annotation])
    return PlainValidator(
        lambda given: each(given) if isinstance(given, Mapping) else one(given),
        json_schema_input_type=annotation | dict[Label, annotation],
    )


Windows = Annotated[
    tuple[float, float] | dict[str, tuple[float, float]],
    _one_or_each(Window),
    PlainSerializer(lambda value: value),
    Accepts("Sequence[float | str] | Mapping[str, Sequence[float | str]]"),
]
Formulas = Annotated[
    str | dict[str, str],
    _one_or_each(Annotated[Label, AfterValidator(_check_formula)]),
    Accepts("str | Mapping[str, str]"),
]


def check_conditions(given: Any, known: Collection[str], option: str) -> None:
    """Refuse an option that is given for a condition that does not exist."""
    for name in given if isinstance(given, Mapping) else ():
        if name not in known:
            problem = f"there is no condition {name!r}."
            raise ErpflowError(problem, suggest(name, known), (option, name))
