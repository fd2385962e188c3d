"""Lay out the findings: a sentence and a small figure each, with the rest folded away."""

from collections.abc import Collection
from dataclasses import dataclass, field

from erpflow.ops.families import family_dimension
from erpflow.report.answers import Answer, answers
from erpflow.report.glances import glance_picture
from erpflow.report.markup import Block, block
from erpflow.report.results import Results


@dataclass
class _Caveat:
    """The methods and the steps to which one caveat applies."""

    methods: dict[str, None] = field(default_factory=dict)
    steps: dict[str, None] = field(default_factory=dict)


def findings_block(results: Results, omitted: Collection[str]) -> Block:
    """Return the findings, then a line for each step without a test, and then every caveat once."""
    every = answers({name: results[name] for name in results.names})
    stated = [answer for answer in every if answer.headlines]
    tests = [answer for answer in stated if not answer.is_review]
    verdicts = [verdict for answer in tests for verdict in answer.summary.all_verdicts]
    caveats = _caveats(tests)
    cards = [
        {
            "summary": answer.summary,
            "rows": _rows(answer),
            "linked": answer.summary.step not in omitted,
            "with_claims": answer.is_review,
            "methods": [claim.partition(". ")[0] for claim in answer.summary.claims],
            "has_caveats": any(answer.summary.step in one.steps for one in caveats.values()),
        }
        for answer in stated
    ]
    return block(
        "findings",
        cards=cards,
        others=[answer.summary for answer in every if not answer.headlines],
        omitted=omitted,
        caveats=caveats,
        several=len(verdicts) > 1,
        negative=not all(verdict.evidence for verdict in verdicts),
    )


def _rows(answer: Answer) -> list[dict[str, object]]:
    """Return each headline with its link and its picture. No picture is shown twice."""
    dimension = family_dimension(answer.result)
    families = [str(label) for label in answer.result[dimension].values] if dimension else []
    rows: list[dict[str, object]] = []
    for headline in answer.headlines:
        anchor = f"step-{answer.summary.step}"
        if answer.summary.families and headline.family in families:
            anchor += f".{families.index(headline.family) + 1}"
        picture = glance_picture(answer.result, headline.family)
        is_new = all(picture != row["picture"] for row in rows)
        rows.append({"headline": headline, "anchor": anchor, "picture": picture if is_new else ""})
    return rows


def _caveats(tests: list[Answer]) -> dict[str, _Caveat]:
    """Return each caveat's text, with the methods and the steps that it is about."""
    caveats: dict[str, _Caveat] = {}
    for answer in tests:
        summary = answer.summary
        pairs = [(verdict.method, verdict.claim) for verdict in summary.all_verdicts]
        for method, text in [*pairs, *(claim.partition(". ")[::2] for claim in summary.claims)]:
            if text:
                caveat = caveats.setdefault(text, _Caveat())
                caveat.methods[method] = caveat.steps[summary.step] = None
    return caveats
