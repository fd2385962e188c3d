"""Read what an option means from the docstring below its field, at the time when it is needed.

pydantic can do this too, but only when a class is defined, which would slow down every command.
"""

import ast
import functools
import inspect
import sys
from itertools import pairwise

from pydantic import BaseModel


def field_meanings(model: type[BaseModel]) -> dict[str, str]:
    """Return the description of each field by its name. It is empty if the field has none."""
    return {
        name: field.description or _docstring(model, name)
        for name, field in model.model_fields.items()
    }


def _docstring(model: type, name: str) -> str:
    owner = next((each for each in model.__mro__ if name in inspect.get_annotations(each)), model)
    if not owner.__module__.startswith("erpflow."):
        return ""
    return _docstrings_in(owner.__module__).get((owner.__qualname__, name), "")


@functools.cache
def _docstrings_in(module: str) -> dict[tuple[str, str], str]:
    """Return the docstrings of the fields in a module, by the names of the class and the field."""
    found = {}
    for node in ast.parse(inspect.getsource(sys.modules[module])).body:
        if isinstance(node, ast.ClassDef):
            for pair in pairwise(node.body):
                match pair:
                    case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                        found[node.name, name] = inspect.cleandoc(text)
    return found
