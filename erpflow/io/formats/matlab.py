"""Read MATLAB files that hold a FieldTrip, ERPLAB or EEGLAB structure."""

from pathlib import Path
from typing import Any

import pymatreader

from erpflow.core.errors import ErpflowError, listing, suggest
from erpflow.io.formats import eeglab, erplab, fieldtrip
from erpflow.io.header import OpenRecording
from erpflow.io.options import FormatOptions


def _toolbox(variable: Any) -> str | None:
    fields = set(variable) if isinstance(variable, dict) else set()
    if {"label", "time"} <= fields and fields & {"trial", "avg"}:
        return "FieldTrip"
    return "ERPLAB" if "bindata" in fields else "EEGLAB" if {"nbchan", "data"} <= fields else None


def open_file(path: Path, options: FormatOptions) -> OpenRecording:
    """Find the variable that holds the data, and open it with the reader for its toolbox."""
    variables = {k: v for k, v in pymatreader.read_mat(path).items() if not k.startswith("__")}
    names = [name for name, variable in variables.items() if _toolbox(variable)]
    if not names:
        raise ErpflowError(
            f"none of its variables ({listing(variables)}) is FieldTrip, ERPLAB or EEGLAB data.",
            "Save such a structure, or export a table.",
        )
    name = options.variable or names[0]
    if name not in names:
        raise ErpflowError(f"it has no data called {name!r}.", suggest(name, names), "variable")
    if len(names) > 1 and not options.variable:
        raise ErpflowError(
            f"it holds several data sets: {listing(names)}.",
            f"Choose with `variable: {name}` under `data`.",
        )
    if _toolbox(variables[name]) == "EEGLAB":
        return eeglab.Eeglab(path, variables[name], options)
    if _toolbox(variables[name]) == "ERPLAB":
        return erplab.load(variables[name])
    return fieldtrip.load(variables[name], options)
