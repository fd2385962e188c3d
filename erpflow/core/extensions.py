"""Import the modules that declare operators and kinds of result.

They lie in higher layers or in other packages, so they are imported by name and only when needed.
"""

import functools
import importlib
import pkgutil
import re
import warnings
from importlib.metadata import entry_points
from pathlib import Path

from erpflow.core.errors import ErpflowWarning

_SHARED_KINDS = "erpflow.report.shared_kinds"
_FOLDERS = ("erpflow.ops.preprocessing", "erpflow.ops.inference", "erpflow.analyses")
_PACKAGE = Path(__file__).parent.parent
_DECLARATION = re.compile(
    r"^@operator\b(?:.*\n)+?def (?P<operator>\w+)"
    r'|^result_kind\(\s*"(?P<kind>\w+)"'
    r'|^result_details\(\s*(?:"(?P<details>\w+)")?',
    re.MULTILINE,
)


@functools.cache
def _declaring_modules() -> dict[tuple[str, str], list[str]]:
    """Find which of erpflow's modules declares each operator, kind and variable with details.

    Reading the source is far quicker than importing it. Details whose variable is not written out
    are listed under an empty name.
    """
    found: dict[tuple[str, str], list[str]] = {}
    for folder in _FOLDERS:
        root = _PACKAGE.joinpath(*folder.split(".")[1:])
        for path in sorted([*root.glob("*.py"), *root.glob("*/*.py")]):
            module = f"{folder}.{path.relative_to(root).parts[0].removesuffix('.py')}"
            if "\n@operator" in (text := path.read_text("utf-8")) or path.stem == "__init__":
                for match in _DECLARATION.finditer(text):
                    what = match.lastgroup or "details"
                    found.setdefault((what, match[what] or ""), []).append(module)
    return found


def load_declaring(what: str, *names: str) -> None:
    """Import only the modules of erpflow that declare these names.

    `what` is "operator", "kind" or "details".
    """
    if what != "operator":
        importlib.import_module(_SHARED_KINDS)
    for name in names:
        for module in _declaring_modules().get((what, name), ()):
            importlib.import_module(module)


@functools.cache
def has_other_packages() -> bool:
    """Return whether any installed package offers operators to erpflow."""
    return bool(entry_points(group="erpflow.operators"))


def load_other_packages() -> None:
    """Import all declarations if other packages add to them, and otherwise nothing."""
    if has_other_packages():
        load_all()


@functools.cache
def load_built_in() -> None:
    """Import erpflow's own declarations.

    A new file or folder in `_FOLDERS` is found without being listed anywhere else.
    """
    importlib.import_module(_SHARED_KINDS)
    for folder in _FOLDERS:
        for found in pkgutil.iter_modules(importlib.import_module(folder).__path__):
            importlib.import_module(f"{folder}.{found.name}")


@functools.cache
def load_all() -> None:
    """Import erpflow's own declarations, then those of the entry points `erpflow.operators`."""
    load_built_in()
    for entry in entry_points(group="erpflow.operators"):
        try:
            entry.load()
        except Exception as error:  # One broken package must not stop every recipe.
            text = f"The operators of {entry.value} could not be loaded: {error}"
            warnings.warn(text, ErpflowWarning, stacklevel=1)
