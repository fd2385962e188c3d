from pathlib import Path
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from erpflow.api.templates import template_text, write_template
from erpflow.cli.commands import app
from erpflow.core.bundled import template
from erpflow.core.errors import ErpflowError
from erpflow.recipe.plan import load_plan
from erpflow.recipe.report import stored_report
from erpflow.recipe.templates import check_template, template_names
from erpflow.report.sections import plan_sections

RECIPE = """\
data: {simulate: {subjects: 3, trials: {a: 4, b: 4}, rate: 50 Hz}}
steps: {erps: [average]}
report:
  templates:
"""
RESULTS = SimpleNamespace(names=["p3"], unknown=[], kind=lambda name: "test")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text('# %% tags=["parameters"]\nstep = "x"\n\n# %%\nopen("ran", "w")\n')
    Path("plain.py").write_text('# %%\nstep = "x"\n')
    Path("broken.py").write_text("# %%\ndef (\n")


def plan_with(entry):
    Path("r.yaml").write_text(f"{RECIPE}    {entry}\n")
    return load_plan("r.yaml")


@pytest.mark.parametrize("ending", [".py", ".ipynb"])
def test_the_copy_of_every_template_can_take_its_place(ending):
    for name in template_names():
        write_template(name, file := Path(name + ending))
        check_template(name, file)


def test_the_command_prints_a_template_and_never_replaces_a_file():
    printed = CliRunner().invoke(app, ["template", "test"]).stdout
    assert printed == template_text("test") == template("test").read_text(encoding="utf-8")
    with pytest.raises(ErpflowError, match="exists already"):
        write_template("test", Path("plain.py"))
    assert Path("plain.py").read_text() == '# %%\nstep = "x"\n'


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("tset: mine.py", "Did you mean 'test'"),
        ("overview: mine.py", "no warning is lost"),
        ("test: gone.py", "there is no notebook"),
        ("test: mine.txt", "is not a notebook"),
        ("test: broken.py", "not valid Python"),
        ("test: plain.py", "no parameter `step`"),
    ],
)
def test_a_mistaken_template_is_told_with_its_line(entry, message):
    with pytest.raises(ErpflowError, match=rf"r.yaml:5: (?s:.*){message}"):
        plan_with(entry)


def test_templates_are_the_users_code_and_give_way_to_the_built_in_ones(monkeypatch):
    monkeypatch.setattr("erpflow.report.sections.traits", lambda results, step: [])
    plan = plan_with("{test: mine.py, quality: plain.py}")

    def used(report, notebooks=True):
        sections = plan_sections(RESULTS, ".", report, notebooks)
        return {s.name: s.template.name for s in sections if s.own}

    assert used(plan.keys.report) == {"p3": "mine.py", "quality": "plain.py"}
    assert used(plan.keys.report, notebooks=False) == {}
    assert not Path("ran").exists()
    Path("stored.yaml").write_text(plan.resolved())
    stored = stored_report(Path("stored.yaml"))
    assert list(stored.copies()) == [
        str(Path.cwd() / p) for p in plan.keys.report.copies().values()
    ]
    assert used(stored) == {}  # The copies are missing.
