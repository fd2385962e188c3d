"""Gather the short answer of each step, for the top of the report and for the terminal."""

from collections.abc import Mapping
from dataclasses import dataclass

import xarray as xr

from erpflow.core.kinds import is_review, kind_of_result
from erpflow.engine.tables.reading import load_step, step_names
from erpflow.report.findings_types import Headline, Summary
from erpflow.report.number_format import sentence


@dataclass(frozen=True)
class Answer:
    """What one step found, in short and in full."""

    result: xr.Dataset
    """The stored step."""
    summary: Summary
    """Its findings in full."""
    headlines: list[Headline]
    """Its findings in one sentence each. There are none if it tests nothing."""

    @property
    def is_review(self) -> bool:
        """Return whether the step judges another step's test."""
        return is_review(self.result)


def answers(steps: Mapping[str, xr.Dataset]) -> list[Answer]:
    """Return the answer of each step whose kind of result is known and can state one."""
    found = []
    for name, result in steps.items():
        kind = kind_of_result(result)
        if not kind or not (kind.findings or kind.headlines):
            continue
        summary = kind.findings(name, result) if kind.findings else Summary(name, kind.name, [])
        headlines = list(kind.headlines(result)) if kind.headlines else _in_full(summary)
        found.append(Answer(result, summary, headlines))
    return found


def _in_full(summary: Summary) -> list[Headline]:
    """Use the verdicts of a kind that has no headlines. Only its author could shorten them safely."""
    return [
        Headline(f"For {part.topic} ({verdict.method}): {verdict.text}", verdict.evidence)
        for part in (summary, *summary.families)
        for verdict in part.verdicts
    ]


def short_findings(tree: xr.DataTree) -> list[str]:
    """Return one line per finding, and one for each step that tests nothing."""
    lines = []
    for answer in answers({name: load_step(tree, name) for name in step_names(tree)}):
        summary = answer.summary
        texts = [headline.text for headline in answer.headlines]
        for text in texts or [" ".join([sentence(summary.topic), *summary.basis])]:
            lines.append(f"{summary.step}: {text}")
    return lines
