"""Export an executed notebook as one HTML page that needs no network and shows no code."""

import re
from typing import Any

from markupsafe import Markup
from nbconvert import HTMLExporter
from nbformat import NotebookNode

from erpflow.report.markup import ASSETS, asset, script_json
from erpflow.report.runtime import SCRIPT, figure_in, runtime_script, styles

_HEADING = re.compile(r'<h([23]) id="([^"]*)">(.*?)</h\1>', re.DOTALL)


def export_page(notebook: NotebookNode, title: str) -> str:
    """Return the HTML of the page.

    It holds BokehJS once, and each array once however many figures show it.
    """
    arrays: dict[str, Any] = {}

    def figure_json(output: NotebookNode) -> str:
        figure = figure_in(output.data[SCRIPT])
        arrays.update(figure.pop("arrays"))
        return script_json(figure)

    def arrays_json(_body: str) -> str:
        return script_json(arrays)

    exporter = HTMLExporter(
        template_file="page.html.j2",
        template_name="base",
        extra_template_paths=[str(ASSETS)],
        default_preprocessors=[],
        anchor_link_text="",
        filters={"figure_json": figure_json, "contents": _contents, "arrays_json": arrays_json},
    )
    page = {
        "title": title,
        "styles": asset("page.css") + styles(),
        "runtime": runtime_script(),
    }
    return exporter.from_notebook_node(notebook, resources={"page": page})[0]


def _contents(body: str) -> list[tuple[str, str, str]]:
    """Return the level, the anchor and the plain text of each heading."""
    return [(level, name, Markup(text).striptags()) for level, name, text in _HEADING.findall(body)]
