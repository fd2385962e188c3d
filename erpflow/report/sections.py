"""Choose the templates for a run's results, and join them into one notebook."""

import logging
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode

from erpflow.core import bundled
from erpflow.core.errors import ErpflowError
from erpflow.core.kinds import find_kind
from erpflow.recipe.notebooks import notebook_parameters, read_notebook
from erpflow.recipe.report import ReportOptions, SectionOptions
from erpflow.recipe.templates import OTHER, check_template
from erpflow.report.results import Results
from erpflow.report.traits import suits, traits

log = logging.getLogger("erpflow")

_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


_HELPERS = (
    "from IPython.display import display\n\n"
    "from erpflow import plot\nfrom erpflow.report import blocks, figures, listings"
)
# A user's notebook may have changed the results in memory, or reused the name `results`.
_REOPEN = "from erpflow.report.results import Results\n\nresults = Results(_results_folder)"


@dataclass(frozen=True)
class Section:
    """One part of the report: a template notebook with its parameters and the code around it."""

    name: str
    """The text with which the file names of its figures begin."""
    template: Path | None
    """The notebook to run, or None if the section has only the code in `before` and `after`."""
    parameters: dict[str, Any] = field(default_factory=dict)
    """The JSON values for the notebook's `parameters` cell."""
    before: str = ""
    """The code to run before the notebook."""
    after: str = ""
    """The code to run after the notebook."""
    own: bool = False
    """Whether the notebook is the user's own. If so, what it prints is shown on the page."""
    traits: frozenset[str] | None = None
    """What the step has, which decides the cells with `if-` tags. With None, all cells are used."""


def template_for(kind: str) -> Path:
    """Return the template for a kind of result, or else the one that lists its variables."""
    declared = find_kind(kind)
    return declared.section if declared and declared.section else bundled.template(OTHER)


def plan_sections(
    results: Results, folder: str, options: ReportOptions, notebooks: bool = True
) -> list[Section]:
    """Return the sections of the report, in order.

    The overview comes first and holds what cannot be left out. Then follows what the recipe asks
    for. If `notebooks` is false, the user's own notebooks are replaced by a note, and the user's
    templates by the built-in ones.
    """
    asked = options.shown()
    parts, named = {one.section for one in asked}, {one.step for one in asked}
    rest = [name for name in results.names if name not in named]
    overview = {"folder": folder, "positive": options.positive, "notes": "findings" not in parts}
    sections = [Section("overview", bundled.template("overview"), overview)]
    own, notes = _user_templates(options, notebooks)
    sections += notes
    for place, one in enumerate(asked, start=1):
        words = one.title or "", one.text or ""
        opening = _call_source("opening", *words, f"section-{place}") if any(words) else ""
        retitling = _call_source("open_next", *words) if any(words) else ""
        if one.notebook:
            sections += [Section("", None, before=opening), _user_section(one, notebooks)]
        elif one.figure:
            title = one.title or one.figure.name
            opening = _call_source("opening", title, one.text or "", f"section-{place}")
            sections.append(_figure_section(one.figure.name, opening))
        elif one.step and one.step in results.names:
            sections.append(_step_section(results, one.step, own, retitling))
        elif one.step:
            problem = f"These results hold no step {one.step}."
            sections += [
                Section("", None, before=opening),
                _missing_section("A section is missing", problem),
            ]
        elif one.section in (None, "steps"):
            sections.append(Section("", None, before=opening))
            sections += [_step_section(results, name, own) for name in rest if one.section]
        elif one.section:
            omits = one.section == "findings" and "steps" not in parts and rest
            values = {"omitted": rest} if omits else {}
            section = Section(one.section, bundled.template(one.section), values, retitling)
            sections.append(_with_template(section, own.get(one.section)))
    return sections


def _user_templates(options: ReportOptions, run: bool) -> tuple[dict[str, Path], list[Section]]:
    """Return the user's templates that can be used, and a note on each of the others."""
    usable, notes = {}, []
    for name, given in (options.templates or {}).items():
        path = Path(given)
        if run and path.is_file():
            check_template(name, path)
            usable[name] = path
            continue
        cause = "is no longer with the results" if run else "was not run, as was asked"
        text = f"{path.name} {cause}. The built-in template “{name}” is used in its place."
        notes.append(_missing_section("A template was left out", text))
    return usable, notes


def _with_template(section: Section, template: Path | None) -> Section:
    """Return the section with the user's template, if there is one, in place of its own."""
    if template is None:
        return section
    before = f"{_HELPERS}\n{section.before}"
    after = f"{_call_source('open_next', '', '')}\n{_REOPEN}"
    return replace(section, template=template, before=before, after=after, own=True)


def _figure_section(name: str, opening: str) -> Section:
    drawing = (
        "from erpflow.report.paper_figures import paper_figure\n\n"
        f"paper_figure(results, {name!r})  # as recipe.yaml declares it"
    )
    return Section(name, None, before=opening, after=drawing)


def _call_source(function: str, *texts: str) -> str:
    """Return code that calls a function of `blocks`, with the user's words as string literals."""
    arguments = ", ".join(repr(str(text)) for text in texts)
    return f"from erpflow.report import blocks\n\nblocks.{function}({arguments})"


def _missing_section(title: str, text: str) -> Section:
    log.warning("%s", text)
    return Section("", None, before=_call_source("note", title, text))


def _step_section(results: Results, name: str, own: dict[str, Path], before: str = "") -> Section:
    kind = results.kind(name)
    if name in results.unknown:
        log.warning("No installed package reports %s, a result of kind %r.", name, kind)
    has = traits(results, name)
    general = own.get(OTHER) if template_for(kind) == bundled.template(OTHER) else None
    if template := own.get(kind, general):
        return _with_template(Section(name, None, {"step": name}, before, traits=has), template)
    # A plug-in's template may lack the usual imports, and may have no heading.
    if not bundled.is_bundled(template_for(kind)):
        before, after = f"{_HELPERS}\n{before}", _call_source("open_next", "", "")
        return Section(name, template_for(kind), {"step": name}, before, after)
    return Section(name, template_for(kind), {"step": name}, before, traits=has)


def _user_section(section: SectionOptions, run: bool) -> Section:
    path = Path(section.notebook or "")
    if not run:
        return _missing_section(
            "A notebook was left out", f"{path.name} was not run, as was asked."
        )
    if not path.is_file():
        remedy = f"Put it back in {path.parent.name}/, and run erpflow report again."
        return _missing_section(
            "A notebook is missing", f"{path.name} is no longer with the results. {remedy}"
        )
    values = notebook_parameters(path, section.parameters or {})
    return Section(path.stem.removesuffix(".nb"), path, values, _HELPERS, _REOPEN, own=True)


def notebook_of(cells: list[NotebookNode]) -> NotebookNode:
    """Return a notebook that holds these very cells, which it numbers."""
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    return NotebookNode(
        nbformat=nbformat.v4.nbformat,
        nbformat_minor=nbformat.v4.nbformat_minor,
        metadata=nbformat.from_dict({"kernelspec": _KERNEL, "papermill": {}}),
        cells=cells,
    )


def raise_failure(notebook: NotebookNode) -> None:
    """Raise an error that names the template and the cell, if an executed notebook failed."""
    begun = [cell for cell in notebook.cells if cell.metadata.papermill.get("start_time")]
    cell = begun[-1]
    errors = [output for output in cell.get("outputs", []) if output.output_type == "error"]
    errors = [] if "raises-exception" in cell.metadata.tags else errors
    survived = "language_info" in notebook.metadata  # papermill asks for it after the last cell
    if errors or not survived:
        cause = f"{errors[0].ename}: {errors[0].evalue}" if errors else "the kernel died"
        raise ErpflowError(
            f"the report failed: {cause}",
            f"The cell reads:\n{cell.source}",
            where=cell.metadata.erpflow.origin,
        )


def code_cell(source: str, origin: str) -> NotebookNode:
    """Return a cell of code. If it fails, the error names its `origin`."""
    metadata = {"tags": [], "papermill": {}, "erpflow": {"origin": origin}}
    cell = {"id": "new", "cell_type": "code", "metadata": metadata, "execution_count": None}
    return nbformat.from_dict(cell | {"source": source, "outputs": []})


def cells_of(section: Section) -> list[NotebookNode]:
    """Return the cells of a section, each of which records where it came from."""

    def code_cells(source: str) -> list[NotebookNode]:
        return [code_cell(source, f"the section {section.name}".strip())] if source else []

    cells = _template_cells(section, section.template) if section.template else []
    return [*code_cells(section.before), *cells, *code_cells(section.after)]


def _template_cells(section: Section, template: Path) -> list[NotebookNode]:
    notebook = read_notebook(template)
    notebook.metadata.update(kernelspec=_KERNEL, papermill={})
    step = f" (step {section.parameters['step']})" if "step" in section.parameters else ""
    for number, cell in enumerate(notebook.cells, start=1):
        origin = f"{template.name}, cell {number}{step}"
        cell.metadata = {
            "tags": cell.metadata.get("tags", []),
            "erpflow": {"origin": origin, "section": section.name, "own": section.own},
        }
        if cell.cell_type == "code":
            cell.update(outputs=[], execution_count=None)
    if (has := section.traits) is not None:
        notebook.cells = [cell for cell in notebook.cells if suits(cell.metadata["tags"], has)]
    if section.parameters:
        from papermill.parameterize import parameterize_notebook

        notebook = parameterize_notebook(notebook, section.parameters)
    for cell in notebook.cells:
        cell.metadata.setdefault("erpflow", {"origin": f"{template.name}, parameters"})
        cell.metadata.setdefault("papermill", {})
    return notebook.cells
