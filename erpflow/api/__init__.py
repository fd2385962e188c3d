"""Carry out what users ask for, from Python or from the command line.

The functions that `import erpflow` offers are in `functions.py`. They are imported on first use, so
that a command loads only what it needs.
"""

import importlib
from typing import Any

import erpflow


def __getattr__(name: str) -> Any:
    if name in dir(erpflow):
        return getattr(importlib.import_module(f"{__name__}.functions"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
