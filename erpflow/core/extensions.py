"""Import the modules that declare operators and kinds of result.

They lie in higher layers or in other packages, so they are imported by name and only when needed.
"""

import functools
import importlib
import pkgutil
import warnings
from importlib.metadata import entry_points

from erpflow.core.errors import ErpflowWarning

_SHARED_KINDS = "erpflow.report.shared_kinds"
_FOLDERS = ("erpflow.ops.preprocessing", "erpflow.ops.inference", "erpflow.analyses")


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
