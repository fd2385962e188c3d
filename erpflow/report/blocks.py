"""The report's text: headings, findings, warnings, history and provenance."""

import json
import re
from typing import Literal

import pandas as pd
import xarray as xr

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
    return block("heading", text=text, anchor=anchor, level=3 if step else 2)


def family_heading(title: str, step: str, place: int) -> Block:
    """The start of an effect's or a subject's part of a step. `place` counts from 1."""
    return block("heading", text=title, anchor=f"step-{step}.{place}", level=3)


def step_heading(step: str, topic: str) -> Block:
    """The start of a step's section."""
    return block("heading", text=f"{step}: {topic}", anchor=f"step-{step}", level=2)


def paragraph(text: str) -> Block:
    """Plain text."""
    return block("paragraph", text=text)


def folded(summary: str, content: Block) -> Block:
    """Text or a table that the reader can open."""
    return block("folded", summary=summary, content=content.html, open=False)


def findings(results: Results) -> Block:
    """What each step found, tests first."""
    summaries = sorted(summarise(results.tree), key=lambda summary: not summary.all_verdicts)
    verdicts = [verdict for summary in summaries for verdict in summary.all_verdicts]
    return block(
        "findings",
        summaries=summaries,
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
