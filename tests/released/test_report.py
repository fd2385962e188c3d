"""`erpflow report` renders the results of release 0.1.0."""

import html
import re

import pytest

from erpflow.recipe.report import PARTS
from erpflow.report import findings
from tests.released import stored
from tests.support import cli

# The release's findings gave these numbers. The words around them may change.
NUMBERS = {
    "run": {
        "points": ["4.82", "14.16", "0.00781"],
        "factorial": ["180.45", "0.914"],
        "shape": ["0.0547"],
        "strength_test": ["2.44", "12.36"],
        "amplitude_test-sweep": ["3.62"],
        "classifier": ["0.843", "21.9", "102.30"],
        "scores_test-sweep": ["3.08"],
        "states": ["98.8", "1.24"],
        "sources": ["239.11", "3,385.24"],
    },
    "calibration": {"points": ["24.9", "16.8", "47.8"]},
}
# test_notebook.py draws every step. Here one of each kind is drawn, and the findings cover them all.
DRAWN = {
    "run": ["erps", "amplitude", "points", "points-sweep", "classifier", "states", "sources"],
    "calibration": ["points"],
}


def numbers_in(text):
    return set(re.findall(r"\d+(?:[.,]\d+)*", text))


@pytest.mark.parametrize("name", stored.FOLDERS)
def test_the_report_shows_every_kind_of_step_and_all_findings(name, tmp_path):
    folder = stored.unpack(name, tmp_path)
    if name == "run":
        sections = ", ".join([*(part for part in PARTS if part != "steps"), *DRAWN[name]])
        with (folder / "recipe.yaml").open("a", encoding="utf-8") as recipe:
            recipe.write(f"report: {{sections: [{sections}]}}\n")
    outcome = cli("report", folder)
    assert outcome.status == 0, outcome.err

    page, tree = (folder / "report.html").read_text(encoding="utf-8"), stored.open_tree(folder)
    kinds = {step: tree[step].attrs["kind"] for step in tree.attrs["steps"]}
    assert {kinds[step] for step in DRAWN[name]} == set(kinds.values())
    assert [step for step in DRAWN[name] if f'id="step-{step}"' not in page] == []
    text = html.unescape(re.sub(r"(?s)<(script|style)\b.*?</\1>|<[^>]*>", " ", page))
    assert "simulated" in text.casefold()
    found = numbers_in(" ".join(findings(tree)))
    assert found <= numbers_in(text)
    for step, numbers in NUMBERS[name].items():
        assert set(numbers) <= found, step
