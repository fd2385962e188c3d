"""The manual's commands and links work as they are written."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pybv
import pytest

from erpflow.recipe.plan import bundled_recipes, load_plan
from tests.support import NAMES, cli

PROJECT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (PROJECT / page).read_text("utf-8"), re.DOTALL)


def write_recordings(folder):
    """Simulated, with a response to targets at 300 ms."""
    onsets = np.arange(200, 2800, 100)
    for subject in range(1, 7):
        samples = 1e-5 * np.random.default_rng(subject).standard_normal((len(NAMES), 3000))
        samples[4:9, onsets[::2, None] + np.arange(25, 40)] += 2e-5
        events = np.column_stack([onsets, np.resize([2, 1], onsets.size)])
        pybv.write_brainvision(
            data=samples,
            sfreq=100,
            ch_names=NAMES,
            fname_base=f"sub-{subject:02d}",
            folder_out=folder,
            events=events,
        )


def test_the_tutorial_leads_from_files_to_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_recordings(tmp_path / "recordings")
    Path("study.yaml").write_text(blocks("docs/tutorial.md", "yaml")[0], encoding="utf-8")
    for line in "".join(blocks("docs/tutorial.md", "sh")).splitlines():
        program, *arguments = shlex.split(line)
        outcome = cli(*arguments)
        assert (program, outcome.status) == ("erpflow", 0), outcome.err
    for name in ("report.html", "methods.txt", "references.bib", "results.zarr"):
        assert Path("reports/study", name).exists()
    effect = pd.read_csv("reports/study/tables/p3_effects.csv").iloc[0]
    assert effect["start_ms"] < 300 < effect["end_ms"]
    for name in re.findall(
        r"`(amplitude\w+\.csv)`", (PROJECT / "docs/tutorial.md").read_text("utf-8")
    ):
        assert not pd.read_csv(f"reports/study/tables/{name}").empty
    means = pd.read_csv("reports/study/tables/amplitude_values.csv").groupby("condition")["value"]
    assert means.min()["target"] > means.max()["standard"]


@pytest.mark.parametrize(
    "page", [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links_lead_to_pages_and_headings(page):
    for target, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
        ]


def test_every_bundled_recipe_is_valid_and_listed():
    listed = (PROJECT / "docs/recipes.md").read_text("utf-8")
    for name in bundled_recipes():
        assert load_plan(name).steps
        assert f"`{name}`" in listed
