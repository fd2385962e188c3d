"""This package holds the operators, which take labelled data and return labelled data.

Call one as `erpflow.ops.<name>(data, **options)`, with the same options as in a recipe. Operators
are found by name when they are first used; `__init__.pyi` has their signatures for editors.
"""

import importlib.util
from typing import Any


def __getattr__(name: str) -> Any:
    """Return the operator of this name, whether it is built in or from another package."""
    if name == "__all__":
        return __dir__()
    # Importing a module of this folder asks for its name here first.
    if name.isidentifier() and not name.startswith("_") and not _is_module(name):
        from erpflow.core.errors import suggest
        from erpflow.ops.registry import find_operator

        if found := find_operator(name):
            return found.documented
        raise AttributeError(f"erpflow.ops has no operator {name!r}. {suggest(name, __dir__())}")
    raise AttributeError(f"module 'erpflow.ops' has no attribute {name!r}")


def __dir__() -> list[str]:
    from erpflow.ops.registry import operators

    return sorted(operators())


def _is_module(name: str) -> bool:
    return importlib.util.find_spec(f"{__name__}.{name}") is not None
