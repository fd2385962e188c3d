"""Statistics of event-related brain potentials, from a YAML recipe to an interactive report."""

import importlib
from typing import Any

from erpflow.core.errors import ErpflowError, ErpflowWarning
from erpflow.core.version import __version__

__all__ = [
    "ErpflowError",
    "ErpflowWarning",
    "TCWTFeatures",
    "__version__",
    "batch",
    "calibrate",
    "export",
    "from_mne",
    "ground_truth",
    "open_results",
    "ops",
    "plot",
    "read",
    "run",
    "to_mne",
]


def __getattr__(name: str) -> Any:
    """Load the scientific libraries on first use, so that `erpflow --help` is quick.

    Editors find these names in `__init__.pyi`.
    """
    if name in ("ops", "plot"):
        return importlib.import_module(f"erpflow.{name}")
    if name == "TCWTFeatures":
        return importlib.import_module("erpflow.analyses.tcwt.transformer").TCWTFeatures
    if name in __all__:
        return getattr(importlib.import_module("erpflow.api"), name)
    raise AttributeError(f"module 'erpflow' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
