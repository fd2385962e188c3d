"""Turn declared options into Python signatures, docstrings and type hints.

An option is declared with the type that the operator receives, such as a pair of floats for a
window. A caller may pass more than that, such as `["100 ms", "900 ms"]`. `Accepts` says what.
"""

import inspect
import re
import textwrap
import types
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel

from erpflow.core.meanings import field_meanings
from erpflow.core.options import Accepts

Function = TypeVar("Function", bound=Callable[..., Any])

REQUIRED = inspect.Parameter.empty
_WIDTH = 88


@dataclass(frozen=True)
class Option:
    """Describe one keyword argument as a caller sees it."""

    name: str
    """The keyword."""
    hint: str
    """The accepted type, as Python source."""
    default: Any
    """The default value, or `REQUIRED` if there is none."""
    meaning: str
    """The text that explains the option."""

    @property
    def parameter(self) -> inspect.Parameter:
        """Return the option as a keyword-only parameter of a signature."""
        return inspect.Parameter(self.name, inspect.Parameter.KEYWORD_ONLY, default=self.default)

    @property
    def entry(self) -> str:
        """Return the option as an entry of a NumPy-style docstring."""
        if self.default is REQUIRED:
            default = ""
        elif self.default is None:
            default = ", optional"
        else:
            default = f", default {self.default!r}"
        # The hint has `Any` only because a key may also be a number. `str` is clearer to read.
        hint = self.hint.replace("Mapping[Any,", "Mapping[str,").removesuffix(" | None")
        return f"{self.name} : {hint}{default}\n{paragraph(self.meaning)}".rstrip()


def paragraph(text: str) -> str:
    """Wrap and indent the text of an entry of a docstring."""
    return textwrap.fill(
        " ".join(text.split()), _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 4
    )


def options_of(model: type[BaseModel]) -> list[Option]:
    """Return the fields of a group of options, with the types that a caller may pass."""
    options, meanings = [], field_meanings(model)
    for name, field in model.model_fields.items():
        default = REQUIRED if field.is_required() else field.get_default(call_default_factory=True)
        hint = accepted_type(field.rebuild_annotation())
        options.append(Option(name, hint, default, meanings[name]))
    return options


def accepted_type(annotation: Any) -> str:
    """Return, as Python source, the type that a caller may pass for a declared option."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        marks = [mark for mark in arguments[1:] if isinstance(mark, Accepts)]
        if not marks:
            return accepted_type(arguments[0])
        item = accepted_type((get_args(arguments[0]) or [Any])[-1])
        return marks[-1].hint.format(declared=accepted_type(arguments[0]), item=item)
    if origin in (Union, types.UnionType):
        return " | ".join(dict.fromkeys(map(accepted_type, arguments)))
    if origin is Literal:
        return f"Literal[{', '.join(map(repr, arguments))}]"
    if origin in (list, tuple):
        return f"Collection[{accepted_type(arguments[0])}]"
    if origin is dict:
        return f"Mapping[Any, {accepted_type(arguments[1])}]"
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return "Mapping[str, Any]"
    if annotation is types.NoneType:
        return "None"
    return annotation.__name__ if annotation in (bool, int, float, str) else "Any"


def set_signature(function: Callable[..., Any], parameters: Iterable[inspect.Parameter]) -> None:
    """Make `help` and notebooks show these parameters. Their types are in the docstring."""
    plain = [parameter.replace(annotation=inspect.Parameter.empty) for parameter in parameters]
    function.__signature__ = inspect.Signature(plain)  # type: ignore[attr-defined]


def with_documentation(
    model: type[BaseModel] | None = None, *, without: Collection[str] = (), **texts: str
) -> Callable[[Function], Function]:
    """Give a public function its full signature and docstring.

    The fields of `model`, apart from those in `without`, take the place of the function's
    `**keywords` and of `{options}` in its docstring. Each of `texts` takes the place of its name
    in braces. The function's attribute `hints` then has every parameter's type, for the stubs.
    """

    def decorate(function: Function) -> Function:
        declared = inspect.signature(function).parameters.values()
        own = {p.name: p for p in declared if p.kind is not p.VAR_KEYWORD}
        added = [o for o in (options_of(model) if model else ()) if o.name not in {*own, *without}]
        parts = texts | {"options": "\n".join(option.entry for option in added)}
        function.__doc__ = re.sub(
            r"^\{(\w+)\}$", lambda m: parts[m[1]], inspect.getdoc(function) or "", flags=re.M
        )
        hints = {name: _type_as_source(hint) for name, hint in get_type_hints(function).items()}
        function.hints = hints | {option.name: option.hint for option in added}  # type: ignore[attr-defined]
        set_signature(function, [*own.values(), *(option.parameter for option in added)])
        return function

    return decorate


def _type_as_source(annotation: Any) -> str:
    """Write a type as Python source, without the names of modules."""
    return re.sub(r"\b[a-z_][\w.]*\.(?=[A-Z])", "", inspect.formatannotation(annotation))
