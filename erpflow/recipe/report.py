"""Read the key `report:`, which chooses a report's sections, their text and its figures' look."""

import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from erpflow.core.errors import ErpflowError, KeyPath, errors_at_option, suggest
from erpflow.core.options import FilePath, Label, OneOrMore, Options, validated
from erpflow.recipe.document import read_document
from erpflow.recipe.notebooks import notebook_parameters
from erpflow.recipe.paper_figure import FigureOptions, Words
from erpflow.recipe.parameters import substitute
from erpflow.recipe.sweep import SUFFIX
from erpflow.recipe.templates import built_in_template, check_template

Part = Literal["findings", "steps", "quality", "methods", "provenance"]
PARTS: tuple[Part, ...] = get_args(Part)
"""These are the built-in sections, in their default order."""
Format = Literal["svg", "pdf", "png"]
COPIES = "report-notebooks"
"""This folder among the results keeps copies of the user's notebooks."""


class SectionOptions(Options):
    """Describe one section of the report.

    A section can be given by its name alone. With only `title` and `text`, it shows just that text.
    """

    section: Part | None = None
    """The built-in section to show. `steps` stands for every stored step that no other section
    names.
    """
    step: Label | None = None
    """The stored step to show. Write `STEP-sweep` to show the sweep of a step."""
    notebook: FilePath | None = None
    """Your own template notebook to run and show. It is a `.ipynb` file, or a `.py` file in one of
    jupytext's formats.
    """
    figure: FigureOptions | None = None
    """A figure for the paper, which is shown here and saved in `figures/`."""
    parameters: dict[Label, Any] | None = None
    """The values for the notebook's cell that is tagged `parameters`. Each value is converted to
    the type of its default.
    """
    title: Words | None = None
    """The heading to show in place of the section's own."""
    text: Words | None = None
    """The plain text that opens the section. An empty line starts a new paragraph."""

    @model_validator(mode="after")
    def _check_content(self) -> Self:
        keys = ("section", "step", "notebook", "figure")
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) > 1:
            remedy = "Begin each with its own `- `."
            raise ErpflowError(f"one section has both {given[0]} and {given[1]}.", remedy, given[1])
        if not (given or self.title or self.text):
            raise ErpflowError(
                "a section is empty.", "Give `section`, `step`, `notebook`, `figure` or `text`."
            )
        if self.parameters and not self.notebook:
            raise ErpflowError(
                "only a notebook takes parameters.", "Add `notebook`, or remove them.", "parameters"
            )
        if self.notebook and not _is_notebook(self.notebook):
            problem = f"{Path(self.notebook).name} is not a notebook."
            raise ErpflowError(problem, "Give a .ipynb or a .py file.", "notebook")
        return self


def _is_notebook(name: str) -> bool:
    return name.lower().endswith((".ipynb", ".py"))


def _expand_name(given: Any) -> Any:
    if isinstance(given, Mapping | SectionOptions):
        return given
    if given in PARTS:
        return {"section": given}
    return {"notebook" if _is_notebook(str(given)) else "step": given}


_Section = Annotated[
    SectionOptions,
    Field(json_schema_extra={"orName": True, "kind": "name or mapping"}),
    BeforeValidator(_expand_name),
]


class ReportOptions(Options):
    """Choose what the report shows, and how."""

    sections: OneOrMore[_Section] | None = None
    """The sections to show, in order. By default they are `findings`, `steps`, `quality`, `methods`
    and `provenance`. The title, the warnings and the label of simulated data always come first.
    A list of nothing but figures adds them to the default sections, after the findings.
    """
    positive: Literal["up", "down"] = "up"
    """The direction in which waveforms plot positive values."""
    figures: OneOrMore[Format] | None = None
    """The formats in which every figure is also saved, in the folder `figures/`."""
    templates: dict[Label, FilePath] | None = None
    """Your own notebooks to use in place of built-in templates, as in `{test: my_test.py}`.
    `erpflow template` lists the names, and gives a copy to start from.
    """

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for name, path in (self.templates or {}).items():
            if not _is_notebook(path):
                problem = f"{Path(path).name} is not a notebook."
                raise ErpflowError(problem, "Give a .ipynb or a .py file.", ("templates", name))
        taken = set()
        for place, figure in self.paper_figures():
            if figure.name.casefold() in taken:
                raise ErpflowError(
                    f"two figures are named {figure.name}.",
                    "Rename one: they name files.",
                    ("sections", place, "figure", "name"),
                )
            taken.add(figure.name.casefold())
        return self

    def shown(self) -> list[SectionOptions]:
        """Return the sections to show. The default ones stay if only figures are listed."""
        listed = self.sections or []
        if not all(one.figure for one in listed):
            return listed
        findings, *rest = (SectionOptions(section=part) for part in PARTS)
        return [findings, *listed, *rest]

    def paper_figures(self) -> list[tuple[int, FigureOptions]]:
        """Return the figures for the paper, each with the position of its section."""
        return [(place, one.figure) for place, one in self.listed() if one.figure]

    def listed(self) -> Iterator[tuple[int, SectionOptions]]:
        """Iterate over the sections that the recipe lists, as pairs of position and section."""
        return enumerate(self.sections or ())

    def named_steps(self) -> Iterator[tuple[KeyPath, str]]:
        """Iterate over the steps that sections and panels show, each after its key path."""
        for place, one in self.listed():
            if one.step is not None:
                yield ("sections", place, "step"), one.step
            for number, panel in enumerate(one.figure.panels if one.figure else ()):
                path = ("sections", place, "figure", "panels", number, panel.function, "step")
                yield path, panel.options.step

    def copies(self) -> dict[str, str]:
        """Map the path of each notebook to the path of its copy within the results."""
        copies: dict[str, str] = {}
        notebooks = [one.notebook for _, one in self.listed() if one.notebook]
        for path in dict.fromkeys([*notebooks, *(self.templates or {}).values()]):
            name = re.sub(r"\.{2,}", ".", Path(path).name)
            while f"{COPIES}/{name}".casefold() in map(str.casefold, copies.values()):
                name = f"{len(copies) + 1}-{name}"
            copies[path] = f"{COPIES}/{name}"
        return copies

    def stored(self) -> dict[str, Any]:
        """Return the options as recipe.yaml stores them, with each notebook's copy as its path."""
        content, copies = self.model_dump(mode="json", exclude_none=True), self.copies()
        for section in content.get("sections", ()):
            if "notebook" in section:
                section["notebook"] = copies[section["notebook"]]
        if self.templates:
            content["templates"] = {name: copies[path] for name, path in self.templates.items()}
        return content


def check_report(report: ReportOptions, steps: Collection[str], has_sweep: bool) -> ReportOptions:
    """Check the sections and templates. Return the options with notebooks' parameters converted.

    `steps` names the recipe's steps, and `has_sweep` says whether it has a sweep. The option path
    of an error starts at `sections` or `templates`.
    """
    known = [*steps, *(name + SUFFIX for name in steps if has_sweep)]
    seen, sections = set(), []
    for place, one in report.listed():
        with errors_at_option("sections", place):
            if one.step is not None and one.step not in known:
                lacks_sweep = one.step.removesuffix(SUFFIX) in steps
                remedy = "Add `sweep`." if lacks_sweep else suggest(one.step, [*known, *PARTS])
                raise ErpflowError(f"there is no step or section {one.step!r}.", remedy, "step")
            if (name := one.section or one.step) and (one.section, one.step) in seen:
                raise ErpflowError(f"the section {name} is listed twice.", "List it once.")
            seen.add((one.section, one.step))
            if one.notebook:
                values = notebook_parameters(Path(one.notebook), one.parameters or {})
                one = one.model_copy(update={"parameters": values or None})
            for number, panel in enumerate(one.figure.panels if one.figure else ()):
                if (step := panel.options.step) not in known:
                    path = ("figure", "panels", number, panel.function, "step")
                    raise ErpflowError(f"there is no step {step!r}.", suggest(step, known), path)
            sections.append(one)
    for name, notebook in (report.templates or {}).items():
        with errors_at_option("templates", name):
            built_in_template(name)
            check_template(name, Path(notebook))
    return report.model_copy(update={"sections": sections or None})


def stored_report(recipe: Path) -> ReportOptions:
    """Read only the key `report:` of a run's recipe.yaml.

    The rest is not validated, because it may need operators that are not installed.
    """
    document = read_document(recipe)
    content = document.content if isinstance(document.content, Mapping) else {}
    try:
        with errors_at_option("report"):
            return validated(ReportOptions, substitute(content.get("report") or {}, {}))
    except ErpflowError as error:
        raise document.locate(error) from None
