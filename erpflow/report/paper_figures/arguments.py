"""Check a panel against the signature of its function in `erpflow.plot`, and convert its values."""

import inspect
from collections.abc import Callable, Iterator
from itertools import takewhile
from typing import Any, get_type_hints

import xarray as xr
from pydantic import ConfigDict, TypeAdapter, ValidationError

from erpflow import plot
from erpflow.core.axes import extra_axis
from erpflow.core.errors import ErpflowError, suggest
from erpflow.core.options import Options, Time, Window, validated
from erpflow.core.quantities import normalise_symbols
from erpflow.plot import kit
from erpflow.recipe.paper_figure import PanelEntry, PanelOptions

# These functions need a running Python session to show anything.
_LIVE = ("browse",)


class _Times(Options):
    """These arguments hold times in every function that takes them."""

    time: Time | None = None
    window: Window | None = None
    shade: Window | None = None


def panel_function(name: str) -> Callable[..., Any]:
    """Return the function of `erpflow.plot` that a panel names."""
    names = [each for each in dir(plot) if each not in _LIVE]
    if name not in names:
        raise ErpflowError(f"no panel is called {name!r}.", suggest(name, names))
    return getattr(plot, name)


def panel_arguments(panel: PanelEntry) -> dict[str, Any]:
    """Return the arguments of a panel's function, each in the type that the function declares."""
    function, given = panel_function(panel.function), panel.options.arguments
    parameters = dict(list(inspect.signature(function).parameters.items())[1:])
    hints, values = get_type_hints(function), {}
    for name, value in given.items():
        if name not in parameters:
            remedy = suggest(name, dict.fromkeys([*parameters, *PanelOptions.model_fields]))
            raise ErpflowError(f"{panel.function} has no option {name!r}.", remedy, name)
        try:
            values[name] = _converted(value, hints.get(name, Any))
        except ValidationError:
            raise ErpflowError(
                f"{name} of {panel.function} cannot be {value!r}.",
                f"Change the value. {_meaning(function, name)}",
                name,
            ) from None
    for name, parameter in parameters.items():
        is_named = parameter.kind is not parameter.VAR_KEYWORD
        if is_named and parameter.default is parameter.empty and name not in values:
            raise ErpflowError(f"{name!r} is missing.", f"Add it. {_meaning(function, name)}")
    validated(_Times, {k: v for k, v in values.items() if k in _Times.model_fields})
    return values


def check_against(arguments: dict[str, Any], data: xr.Dataset) -> None:
    """Raise an error if a panel names a channel or a time that its step will not have."""
    for option in ("channel", "channels"):
        if "channel" in data.coords and arguments.get(option) is not None:
            kit.pick_channels(data, arguments[option], option)
    if extra_axis(data) and arguments.get("at") is not None:
        kit.at_axis(data, arguments["at"])
    times = data.coords.get("epoch_time", data.coords.get("time"))
    if times is not None and times.size > 1 and data.attrs.get("kind") != "test":
        for option in ("window", "shade"):
            kit.pick_window(times, arguments.get(option), option)
        if arguments.get("time") is not None:
            kit.pick_time(times, arguments["time"])


def _converted(value: Any, hint: Any) -> Any:
    """Return the first reading of a recipe's value that has the declared type."""
    adapter = TypeAdapter(hint | None, config=ConfigDict(arbitrary_types_allowed=True))
    *first, last = _readings(_plain(value))
    for reading in first:
        try:
            return adapter.validate_python(reading)
        except ValidationError:
            continue
    return adapter.validate_python(last)


def _readings(value: Any) -> Iterator[Any]:
    """Yield what a value may mean. A recipe holds only text, and a list of one needs no brackets."""
    yield value
    if isinstance(value, str):
        yield normalise_symbols(value)
    yield [value]


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, str) else value


def _meaning(function: Callable[..., Any], name: str) -> str:
    """Return the entry of one argument in a function's docstring, as one line."""
    lines = (inspect.getdoc(function) or "").splitlines()
    for number, line in enumerate(lines):
        if not line.startswith(" ") and name in line.partition(" : ")[0].split(", "):
            body = takewhile(lambda text: text.startswith(" "), lines[number + 1 :])
            return " ".join(f"{line.replace(' : ', ' (', 1)}): {' '.join(body)}".split())
    return ""
