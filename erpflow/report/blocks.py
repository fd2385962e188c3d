"""The report's text: headings, findings, warnings, history and provenance."""

import json
import re
from collections.abc import Collection
from typing import Literal

import pandas as pd
import xarray as xr
from markupsafe import Markup

from erpflow.core.kinds import is_review
from erpflow.report.look import look
from erpflow.report.markup import Block, block
from erpflow.report.results import Results
from erpflow.report.summary import summarise
from erpflow.report.table import Column, table


def title(results: Results) -> Block:
    """The top of the report."""
    return block(
        "title",
        text=results.title,
        simulated=results.simulated,
        release=results.tree.attrs["erpflow"],
    )


def heading(text: str, step: str = "") -> Block:
    """A heading of the report, or one within a step's section. Both are listed in the contents."""
    name = re.sub(r"\W+", "-", text.casefold()).strip("-")
    anchor = f"step-{step}.{name}" if step else name
    return block("heading", text=text, anchor=anchor, level=3) if step else _opening(text, anchor)


def open_next(title: str, text: str) -> None:
    """Give the next section's heading the recipe's title, if any, and put its text beneath."""
    look.opening = title, text


def opening(title: str, text: str, anchor: str) -> Block:
    """The start of a section that has no heading of its own."""
    paragraphs = [part for part in re.split(r"\n\s*\n", text) if part.strip()]
    return block("opening", title=title, anchor=anchor, paragraphs=paragraphs)


def _opening(own: str, anchor: str) -> Block:
    (title, text), look.opening = look.opening or ("", ""), None
    return opening(title or own, text, anchor)


def note(title: str, text: str) -> Block:
    """A box that tells of something which the report lacks."""
    return block("alert", title=title, items=[text])


def variables(results: Results, step: str) -> Block:
    """What a step holds, for a kind of result that has no template."""
    rows = [
        (name, " × ".join(f"{dim} ({n:,})" for dim, n in values.sizes.items()) or "one value")
        for name, values in results[step].data_vars.items()
    ]
    columns = [Column("name", "Variable"), Column("shape", "Dimensions")]
    listed = table(pd.DataFrame(rows, columns=["name", "shape"]), columns, source="results.zarr")
    return Block(unknown_steps(results, [step]).html + listed.html)


def unknown_steps(results: Results, among: Collection[str]) -> Block:
    """Which of these steps cannot be shown or summarised, and why."""
    items = [
        f"The step {name} holds a result of kind “{results.kind(name)}”, which no installed "
        "package declares, so its findings and figures are missing. Install the package that made "
        "it (or a later erpflow), and run erpflow report again."
        for name in results.unknown
        if name in among
    ]
    return block("alert", title="A plug-in is missing", items=items) if items else Block(Markup())


def family_heading(title: str, step: str, place: int) -> Block:
    """The start of an effect's or a subject's part of a step. `place` counts from 1."""
    return block("heading", text=title, anchor=f"step-{step}.{place}", level=3)


def step_heading(step: str, topic: str) -> Block:
    """The start of a step's section."""
    return _opening(f"{step}: {topic}", f"step-{step}")


def paragraph(text: str) -> Block:
    """Plain text."""
    return block("paragraph", text=text)


def folded(summary: str, content: Block) -> Block:
    """Text or a table that the reader can open."""
    return block("folded", summary=summary, content=content.html, open=False)


def findings(results: Results, omitted: Collection[str] = ()) -> Block:
    """What each step found, tests first. `omitted` steps have no section to link to."""
    summaries = sorted(summarise(results.tree), key=lambda summary: not summary.all_verdicts)
    tests = [s for s in summaries if not is_review(results[s.step])]
    verdicts = [verdict for summary in tests for verdict in summary.all_verdicts]
    return block(
        "findings",
        summaries=summaries,
        omitted=omitted,
        several=len(verdicts) > 1,
        negative=not all(verdict.evidence for verdict in verdicts),
    )


def remarks(results: Results, kind: Literal["warnings", "notes"]) -> Block:
    """Every warning, or every note, once, with the steps that it bears on."""
    steps: dict[str, list[str]] = {}
    for name in results.names:
        for text in dict.fromkeys(results[name].attrs.get(kind, [])):
            steps.setdefault(text, []).append(name)
    return block("remarks", kind=kind, remarks=steps)


def history(result: xr.Dataset) -> Block:
    """What was done to reach a step, in order."""
    return block("history", sentences=result.attrs["history"])


def provenance(results: Results) -> Block:
    """The seed, parameters, versions and input files."""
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
    """The recipe as it ran."""
    return block("listing", summary="The recipe as it ran (recipe.yaml)", text=results.recipe)
