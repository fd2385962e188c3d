"""Keep the names that methods add to `erpflow.plot`, and to the report's figures and listings.

A method gives only the module of each function, so that computing imports no plotting library.
"""

import importlib
from collections.abc import Mapping
from typing import Any, Literal

from erpflow.core.errors import ErpflowError, suggest
from erpflow.core.extensions import load_all

Place = Literal["plot", "figures", "listings"]

_modules: dict[Place, dict[str, str]] = {"plot": {}, "figures": {}, "listings": {}}


def add_displays(place: Place, modules: Mapping[str, str]) -> None:
    """Offer a method's own plots, report figures or report tables under public names.

    Parameters
    ----------
    place : "plot", "figures" or "listings"
        Whether the names join `erpflow.plot`, `erpflow.report.figures` or
        `erpflow.report.listings`.
    modules : mapping
        For each function's name, the name of the module that defines it. The module is imported
        when the function is first used.
    """
    for name, module in modules.items():
        if _modules[place].setdefault(name, module) != module:
            raise ErpflowError(
                f"{module} adds {place}.{name}, as {_modules[place][name]} does.",
                "Give it a name that begins with your package's name.",
            )


def display_modules(place: Place) -> dict[str, str]:
    """Return the module of each function that was added to this place, by the function's name."""
    load_all()
    return dict(sorted(_modules[place].items()))


def find_display(place: Place, name: str) -> Any:
    """Return a function that was added to this place, or raise an AttributeError."""
    modules = {} if name.startswith("_") else display_modules(place)
    if name not in modules:
        raise AttributeError(f"{place} has no function {name!r}. {suggest(name, modules)}")
    return getattr(importlib.import_module(modules[name]), name)
