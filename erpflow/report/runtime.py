"""The scripts and styles that figures and tables need, and how a figure is handed to them.

A figure's output is a script that queues it, beside a still picture. Jupyter runs the script in a
trusted notebook and shows the picture otherwise. The page is built from the same scripts.
"""

import json
import re
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from erpflow.core.kinds import declared_scripts
from erpflow.report.markup import ASSETS, asset, script_json

SCRIPT = "application/javascript"
_BEFORE, _AFTER = "(window.erpflowQueue ??= []).push([element,", "]);"


class Runtime:
    """Display this once, ahead of any figure or table."""

    def _repr_mimebundle_(self, **_: object) -> tuple[dict[str, str], dict[str, Any]]:
        hint = (
            "Figures are still pictures until this notebook is trusted. To explore them, run all "
            "cells, or choose Trust Notebook in the command palette."
        )
        return {SCRIPT: runtime_script(), "text/plain": hint}, {"erpflow": "runtime"}


def runtime_script() -> str:
    """BokehJS, our styles and our scripts, which draw the queued figures."""
    bokeh = distribution("bokeh")
    library = Path(str(bokeh.locate_file("bokeh/server/static/js/bokeh.min.js")))
    settings = {"bokeh": bokeh.version, "styles": styles()}
    shared = sorted(ASSETS.glob("*.js"), key=lambda path: (path.name != "runtime.js", path.name))
    return "\n".join(
        [
            f"if (!window.Bokeh?.[{script_json(bokeh.version)}]) (function () {{",
            library.read_text(encoding="utf-8"),
            "}).call(window);",
            "(function (settings) {",
            '"use strict";',
            *(_lean(_text(path)) for path in [*shared, *declared_scripts(".js")]),
            "start();",
            f"}})({script_json(settings)});",
        ]
    )


def styles() -> str:
    """Return the styles of figures and tables: the shared ones, and then those of the methods."""
    return "".join([asset("blocks.css"), *map(_text, declared_scripts(".css"))])


def _text(path: Path) -> str:
    """A script of another package must not end the element that holds it."""
    return re.sub(r"</(?=script|style)", r"<\\/", path.read_text(encoding="utf-8"), flags=re.I)


def _lean(script: str) -> str:
    """Without indentation and lines of comment, which every page would carry."""
    lines = (line.strip() for line in script.splitlines())
    return "\n".join(line for line in lines if line and not line.startswith("//"))


def figure_script(figure: dict[str, Any]) -> str:
    """The script that draws a figure in the output area that Jupyter calls `element`."""
    return f"{_BEFORE}{script_json(figure)}{_AFTER}"


def figure_in(script: str) -> dict[str, Any]:
    """The inverse of `figure_script`."""
    return json.loads(script.removeprefix(_BEFORE).removesuffix(_AFTER))
