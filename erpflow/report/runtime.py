"""Provide the scripts and styles that figures and tables need, and pass figures to them.

A figure's output is a script that queues it, beside a still picture. Jupyter runs the script in a
trusted notebook and shows the picture otherwise. The page is built from the same scripts.
"""

import base64
import json
import re
import zlib
from functools import lru_cache
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from erpflow.core.kinds import declared_scripts
from erpflow.report.markup import ASSETS, asset, script_json

SCRIPT = "application/javascript"
_BEFORE, _AFTER = "(window.erpflowQueue ??= []).push([element,", "]);"


class Runtime:
    """The output that loads the scripts into a notebook. Display it once, before any figure.

    From then on, any HoloViews object that a cell displays becomes a figure too.
    """

    def _repr_mimebundle_(self, **_: object) -> tuple[dict[str, str], dict[str, Any]]:
        _take_over_holoviews()
        hint = (
            "Figures are still pictures until this notebook is trusted. To explore them, run all "
            "cells, or choose Trust Notebook in the command palette."
        )
        return {SCRIPT: runtime_script(), "text/plain": hint}, {"erpflow": "runtime"}


def _take_over_holoviews() -> None:
    """Let the running IPython, if there is one, display HoloViews objects as figures."""
    from holoviews.core import Dimensioned
    from IPython.core.getipython import get_ipython

    from erpflow.report.figures.displaying import bundle_of

    shell: Any = get_ipython()
    if shell is not None:
        shell.display_formatter.mimebundle_formatter.for_type(Dimensioned, bundle_of)


def runtime_script(packed: bool = False) -> str:
    """Return one script with BokehJS, the styles and the code that draws the queued figures.

    If it is `packed`, BokehJS takes a third of the space, and the code starts once it is unpacked.
    """
    bokeh = distribution("bokeh")
    library = Path(str(bokeh.locate_file("bokeh/server/static/js/bokeh.min.js")))
    settings = {"bokeh": bokeh.version, "styles": styles()}
    shared = sorted(ASSETS.glob("*.js"), key=lambda path: (path.name != "runtime.js", path.name))
    own = [
        "(function (settings) {",
        '"use strict";',
        *(_strip_script(_read_escaped(path)) for path in [*shared, *declared_scripts(".js")]),
        "start();",
        f"}})({script_json(settings)});",
    ]
    if packed:
        text = _packed(library.read_bytes())
        load = asset("page/unpack.js")
        return "\n".join([load, f'loadPacked("{text}").then(() => {{', *own, "});"])
    load = f"if (!window.Bokeh?.[{script_json(bokeh.version)}]) (function () {{"
    return "\n".join([load, library.read_text(encoding="utf-8"), "}).call(window);", *own])


@lru_cache(maxsize=1)
def _packed(script: bytes) -> str:
    return base64.b64encode(zlib.compress(script)).decode()


def styles() -> str:
    """Return the styles of figures and tables: the shared ones, and then those of the methods."""
    return "".join([asset("blocks.css"), *map(_read_escaped, declared_scripts(".css"))])


def _read_escaped(path: Path) -> str:
    """Read a script or style sheet, and escape any tag that would end the element that holds it."""
    return re.sub(r"</(?=script|style)", r"<\\/", path.read_text(encoding="utf-8"), flags=re.I)


def _strip_script(script: str) -> str:
    """Remove indentation and `//` comment lines, which would make every page larger."""
    lines = (line.strip() for line in script.splitlines())
    return "\n".join(line for line in lines if line and not line.startswith("//"))


def figure_script(figure: dict[str, Any]) -> str:
    """Return the script that draws a figure in the output area that Jupyter calls `element`."""
    return f"{_BEFORE}{script_json(figure)}{_AFTER}"


def figure_in(script: str) -> dict[str, Any]:
    """Return the figure that a script from `figure_script` holds."""
    return json.loads(script.removeprefix(_BEFORE).removesuffix(_AFTER))
