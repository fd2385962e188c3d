"""Read the sections of an operator's docstring, and write it in the form that `help` shows."""

import inspect
import re
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

from erpflow.core.signatures import Option, paragraph

_HEADING = re.compile(r"^(Options|Returns|Example):\n", re.MULTILINE)
_INPUTS = {
    "epochs": "Trials or averages, with `signal(observation, channel, time)`.",
    "continuous": "Continuous recordings, as `erpflow.read` gives them.",
    "test": "The result of a test, exactly as the test returned it.",
}


def sections(function: Callable[..., Any]) -> dict[str, str]:
    """Return a docstring's sections by their headings. The opening text is under `Summary`."""
    summary, *rest = _HEADING.split(inspect.getdoc(function) or "")
    bodies = (textwrap.dedent(body).strip() for body in rest[1::2])
    return {"Summary": summary.strip(), **dict(zip(rest[::2], bodies, strict=True))}


def option_meanings(function: Callable[..., Any]) -> dict[str, str]:
    """Return the text of each entry under `Options:`, by the option's name."""
    entries = re.findall(r"^(\w+): (.*(?:\n    .*)*)", sections(function).get("Options", ""), re.M)
    return {name: " ".join(text.split()) for name, text in entries}


def help_text(
    function: Callable[..., Any], takes: Sequence[str], keeps_kind: bool, options: Sequence[Option]
) -> str:
    """Return an operator's docstring in NumPy's style, with each option's type and default."""
    parts, data = sections(function), next(iter(inspect.signature(function).parameters))
    types = " | ".join("Continuous" if kind == "continuous" else "xarray.Dataset" for kind in takes)
    inputs = [
        _INPUTS.get(kind, f"The result of `{kind}`, exactly as it was returned.") for kind in takes
    ]
    given = " Or ".join([inputs[0], *(text[0].lower() + text[1:] for text in inputs[1:])])
    entries = [f"{data} : {types}\n{paragraph(given)}", *(option.entry for option in options)]
    texts = [parts["Summary"], "\n".join(["Parameters\n----------", *entries])]
    if "Returns" in parts:
        returned = types if keeps_kind else "xarray.Dataset"
        texts.append(f"Returns\n-------\n{returned}\n{paragraph(parts['Returns'])}")
    if "Example" in parts:
        texts.append(f"Examples\n--------\n{parts['Example']}")
    return "\n\n".join(texts)
