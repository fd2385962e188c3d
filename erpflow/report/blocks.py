"""Build the text of a report: its headings, findings, warnings, history and provenance."""

import json
import re
from collections.abc import Collection, Mapping
from typing import Literal

import pandas as pd
import xarray as xr
from markupsafe import Markup

from erpflow.report.findings_block import findings_block
from erpflow.report.look import look
from erpflow.report.markup import Block, block
from erpflow.report.results import Results
from erpflow.report.runtime import Runtime
from erpflow.report.table import Column, table


def begin(results: Results, positive: Literal["up", "down"] = "up") -> Runtime:
    """Prepare a notebook for the report's figures and tables. Display what this returns, once.

    `positive` says whether the figures draw positive amplitudes "up" or "down".
    """
    look.positive, look.simulated = positive, results.simulated
    return Runtime()


def title(results: Results) -> Block:
    """Return the top of the report, with its title and the version of erpflow."""
    return block(
        "title",
        text=results.title,
        simulated=results.simulated,
        release=results.tree.attrs["erpflow"],
    )


def heading(text: str, step: str = "") -> Block:
    """Return a heading of the report or, with `step`, a heading within that step's section.

    Both are listed in the contents.
    """
    name = re.sub(r"\W+", "-", text.casefold()).strip("-")
    anchor = f"step-{step}.{name}" if step else name
    return (
        block("heading", text=text, anchor=anchor, level=3)
        if step
        else _section_heading(text, anchor)
    )


def open_next(title: str, text: str) -> None:
    """Set the title and the text with which the next section opens.

    The title, if any, replaces the section's own heading, and the text goes beneath it.
    """
    look.opening = title, text


def opening(title: str, text: str, anchor: str) -> Block:
    """Return a heading and paragraphs of text for a section that has no heading of its own."""
    paragraphs = [part for part in re.split(r"\n\s*\n", text) if part.strip()]
    return block("opening", title=title, anchor=anchor, paragraphs=paragraphs)


def _section_heading(default_title: str, anchor: str) -> Block:
    (title, text), look.opening = look.opening or ("", ""), None
    return opening(title or default_title, text, anchor)


def note(title: str, text: str) -> Block:
    """Return a highlighted box that tells the reader of something that the report lacks."""
    return block("alert", title=title, items=[text])


def variables(results: Results, step: str) -> Block:
    """Return a table of a step's variables, for a kind of result that has no template."""
    rows = [
        (name, " × ".join(f"{dim} ({n:,})" for dim, n in values.sizes.items()) or "one value")
        for name, values in results[step].data_vars.items()
    ]
    columns = [Column("name", "Variable"), Column("shape", "Dimensions")]
    listed = table(pd.DataFrame(rows, columns=["name", "shape"]), columns, source="results.zarr")
    return Block(unknown_steps(results, [step]).html + listed.html)


def unknown_steps(results: Results, among: Collection[str]) -> Block:
    """Return a box that names the steps in `among` whose plug-in is missing, or an empty block."""
    items = [
        f"The step {name} holds a result of kind “{results.kind(name)}”, which no installed "
        "package declares, so its findings and figures are missing. Install the package that made "
        "it (or a later erpflow), and run erpflow report again."
        for name in results.unknown
        if name in among
    ]
    return block("alert", title="A plug-in is missing", items=items) if items else Block(Markup())


def family_heading(title: str, step: str, place: int) -> Block:
    """Return the heading of one effect or subject within a step. `place` counts from 1."""
    return block("heading", text=title, anchor=f"step-{step}.{place}", level=3)


def step_heading(step: str, topic: str) -> Block:
    """Return the heading that opens a step's section."""
    return _section_heading(f"{step}: {topic}", f"step-{step}")


def paragraph(text: str) -> Block:
    """Return a paragraph of plain text."""
    return block("paragraph", text=text)


def folded(summary: str, content: Block) -> Block:
    """Return `content` folded away under the line `summary`, which the reader can click to open."""
    return block("folded", summary=summary, content=content.html, open=False)


def findings(results: Results, omitted: Collection[str] = ()) -> Block:
    """Return each finding as one sentence and a small figure, with its details folded away.

    The `omitted` steps get no link, because they have no section.
    """
    return findings_block(results, omitted)


def remarks(
    results: Results, kind: Literal["warnings", "notes"], links: Mapping[str, str] | None = None
) -> Block:
    """Return a list of the warnings or the notes, each once and with the steps it concerns.

    `links` gives, for the text of a remark, the id of the place on the page that shows its cause.
    Such remarks come first and are always in view. If there are many others, some are folded away.
    """
    steps: dict[str, list[str]] = {}
    for name in results.names:
        for text in dict.fromkeys(results[name].attrs.get(kind, [])):
            steps.setdefault(text, []).append(name)
    items = [(text, names, (links or {}).get(text)) for text, names in steps.items()]
    return block("remarks", kind=kind, remarks=sorted(items, key=lambda item: not item[2]))


def warnings(results: Results) -> Block:
    """Return the warnings, with links to the figures that show their causes, and any missing plug-in."""
    from erpflow.report import quality  # It imports this module.

    listed = remarks(results, "warnings", quality.warning_links(results))
    return Block(listed.html + unknown_steps(results, results.names).html)


def methods(results: Results) -> Block:
    """Return the draft of the methods section, with its references and their BibTeX."""
    from erpflow.report.methods_text import methods_text  # It imports this module.

    text = methods_text(results.tree, results.provenance)
    parts = [
        *map(paragraph, text.paragraphs),
        block("heading", text="References", anchor="methods.references", level=3),
        *(paragraph(each.full) for each in text.references),
        block("listing", summary="The references as BibTeX (references.bib)", text=text.bibtex),
    ]
    return Block(Markup().join(part.html for part in parts))


def history(result: xr.Dataset) -> Block:
    """Return a numbered list of the operations that led to a result."""
    return block("history", sentences=result.attrs["history"])


def provenance(results: Results) -> Block:
    """Return the seed, the parameters, the software versions and the input files of the run."""
    record = results.provenance
    parameters = {
        name: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for name, value in record["parameters"].items()
    }
    inputs = pd.DataFrame(record["inputs"], columns=["path", "size", "sha256"])
    columns = [
        Column("path", "File", wrap=True),
        Column("size", "Bytes", "{:,}".format),
        Column("sha256", "SHA-256", wrap=True),
    ]
    return block(
        "provenance",
        seed=record["seed"],
        parameters=parameters,
        versions={"erpflow": record["erpflow"]} | record["versions"],
        n_inputs=len(inputs),
        inputs=table(inputs, columns, source="provenance.json").html,
    )


def recipe(results: Results) -> Block:
    """Return a folded listing of the recipe as it ran."""
    return block("listing", summary="The recipe as it ran (recipe.yaml)", text=results.recipe)
