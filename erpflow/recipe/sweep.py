"""Read the key `sweep:`, which gives a grid of values for a recipe's parameters."""

import itertools
import json
import math
from collections.abc import Mapping
from typing import Any

from erpflow.core.errors import ErpflowError, suggest

MOST_VARIANTS = 256
SUFFIX = "-sweep"
"""A step's sweep is stored under the step's name followed by this suffix."""


def grid(sweep: Mapping[str, list[Any]], parameters: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Check a sweep and return every combination of its values.

    The last parameter varies fastest.
    """
    for name, values in sweep.items():
        if name not in parameters:
            remedy = suggest(name, parameters) if parameters else "Declare it under `parameters`."
            raise ErpflowError(f"there is no parameter {name!r} to sweep.", remedy, ("sweep", name))
        if len({setting_text(value) for value in values}) < len(values):
            raise ErpflowError(
                f"a value of {name} is listed twice.", "List each once.", ("sweep", name)
            )
    if (n := math.prod(map(len, sweep.values()))) > MOST_VARIANTS:
        raise ErpflowError(
            f"the sweep has {n:,} variants, and the limit is {MOST_VARIANTS}.",
            "Sweep fewer parameters or values.",
            "sweep",
        )
    return [dict(zip(sweep, each, strict=True)) for each in itertools.product(*sweep.values())]


def setting_text(value: Any) -> str:
    """Return a parameter's value as a recipe would write it."""
    return (
        str(value)
        if isinstance(value, str)
        else json.dumps(value, ensure_ascii=False, default=str).replace('"', "")
    )


def variant_text(settings: Mapping[str, Any]) -> str:
    """Return a variant's settings as text, such as `alpha = 0.05, lowpass = 30 Hz`."""
    return ", ".join(f"{name} = {setting_text(value)}" for name, value in settings.items())
