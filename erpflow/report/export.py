"""Export an executed notebook as one HTML page that needs no network and shows no code."""

import re
from itertools import groupby
from typing import Any

from markupsafe import Markup
from nbconvert import HTMLExporter
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell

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
        filters={
            "figure_json": figure_json,
            "contents": _contents,
            "arrays_json": arrays_json,
            "minor_headings": _minor_headings,
            "without_dead_links": _without_dead_links,
        },
    )
    page = {
        "title": title,
        "styles": asset("page.css") + styles(),
        "runtime": runtime_script(packed=True),
        "script": asset("page/folds.js"),
    }
    shown = NotebookNode(notebook | {"cells": _page_cells(notebook.cells)})
    return exporter.from_notebook_node(shown, resources={"page": page})[0]


def _page_cells(cells: list[NotebookNode]) -> list[NotebookNode]:
    """Return the cells that the page shows, with neighbouring guides joined and each text once.

    Where all of a guide was shown before, a link to it takes its place.
    """
    visible = [
        cell
        for cell in cells
        if "notebook-only" not in cell.metadata.get("tags", ())
        and (cell.cell_type != "code" or cell.outputs)
    ]
    shown: list[NotebookNode] = []
    anchors: dict[str, str] = {}
    for is_guide, group in groupby(visible, _is_guide):
        if not is_guide:
            shown += group
            continue
        texts = list(dict.fromkeys(cell.source for cell in group))
        if new := [text for text in texts if text not in anchors]:
            anchor = f"guide.{len(anchors) + 1}"
            anchors |= dict.fromkeys(new, anchor)
            shown.append(new_markdown_cell("\n\n".join(new), metadata={"guide": anchor}))
        else:
            shown.append(new_markdown_cell(metadata={"guide_above": anchors[texts[0]]}))
    return shown


def _is_guide(cell: NotebookNode) -> bool:
    return cell.cell_type == "markdown" and "guide" in cell.metadata.get("tags", ())


def _minor_headings(html: str) -> str:
    """Make the headings within a guide small, which also keeps them out of the contents."""
    return re.sub(r"<(/?)h[1-3]\b[^>]*>", r"<\1h4>", html)


def _without_dead_links(body: str) -> str:
    """Remove a warning's link if the recipe left out the section that it leads to."""

    def kept(link: re.Match[str]) -> str:
        # Within a figure, which is stored as JSON, the quotes are escaped.
        return link[0] if re.search(rf'id=\\?"{re.escape(link[1])}\\?"', body) else ""

    return re.sub(r'<a class="ef-cause" href="#([^"]*)">[^<]*</a>', kept, body)


def _contents(body: str) -> list[tuple[str, str, str]]:
    """Return the level, the anchor and the plain text of each heading."""
    return [(level, name, Markup(text).striptags()) for level, name, text in _HEADING.findall(body)]
