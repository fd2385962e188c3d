"""Chooses the templates for a run's results, and joins them into one notebook."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jupytext
import nbformat
from nbformat import NotebookNode
from papermill.parameterize import parameterize_notebook

from erpflow.core.bundled import bundled_folder
from erpflow.core.errors import ErpflowError
from erpflow.report.results import Results

_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


@dataclass(frozen=True)
class Section:
    """A template notebook, and the JSON values of its `parameters` cell."""

    template: Path
    parameters: dict[str, Any] = field(default_factory=dict)


def template_for(kind: str) -> Path:
    """The template that shows a kind of result."""
    path = bundled_folder("notebooks") / f"{kind}.nb.py"
    if not path.is_file():
        raise ErpflowError(
            f"There is no report template for results of kind {kind!r}.",
            "Use the release of erpflow that wrote these results.",
        )
    return path


def plan_sections(results: Results, folder: str) -> list[Section]:
    """The overview, each stored step, data quality and provenance, all read from `folder`."""
    steps = [Section(template_for(results.kind(name)), {"step": name}) for name in results.names]
    return [
        Section(template_for("overview"), {"folder": folder}),
        *steps,
        Section(template_for("quality")),
        Section(template_for("provenance")),
    ]


def assemble(sections: list[Section]) -> NotebookNode:
    """One notebook, so that one kernel serves. Each cell remembers where it came from."""
    cells = [cell for section in sections for cell in _cells(section)]
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    return nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": _KERNEL, "papermill": {}})


def raise_failure(notebook: NotebookNode) -> None:
    """Name the template and cell at which an executed notebook stopped, if it did."""
    begun = [cell for cell in notebook.cells if cell.metadata.papermill.get("start_time")]
    cell = begun[-1]
    errors = [output for output in cell.get("outputs", []) if output.output_type == "error"]
    survived = "language_info" in notebook.metadata  # papermill asks for it after the last cell
    if errors or not survived:
        cause = f"{errors[0].ename}: {errors[0].evalue}" if errors else "the kernel died"
        raise ErpflowError(
            f"the report failed: {cause}",
            f"The cell reads:\n{cell.source}",
            where=cell.metadata.erpflow.origin,
        )


def _cells(section: Section) -> list[NotebookNode]:
    notebook = jupytext.read(section.template)
    notebook.metadata.update(kernelspec=_KERNEL, papermill={})
    step = f" (step {section.parameters['step']})" if "step" in section.parameters else ""
    for number, cell in enumerate(notebook.cells, start=1):
        cell.metadata = {
            "tags": cell.metadata.get("tags", []),
            "erpflow": {"origin": f"{section.template.name}, cell {number}{step}"},
        }
    if section.parameters:
        notebook = parameterize_notebook(notebook, section.parameters)
    for cell in notebook.cells:
        cell.metadata.setdefault("erpflow", {"origin": f"{section.template.name}, parameters"})
        cell.metadata.setdefault("papermill", {})
    return notebook.cells
