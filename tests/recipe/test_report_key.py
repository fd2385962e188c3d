import json
from pathlib import Path

import jsonschema
import pytest

from erpflow.core.errors import ErpflowError
from erpflow.engine.rehearsing import rehearse
from erpflow.recipe.batch import plan_batch
from erpflow.recipe.plan import load_plan
from erpflow.recipe.report import stored_report
from erpflow.recipe.schema import recipe_schema

RECIPE = """\
parameters: {alpha: 0.05, label: x}
data: {simulate: {subjects: 3, trials: {a: 4, b: 4}, rate: 50 Hz}}
steps:
  trials: [baseline]
  erps: [{from: trials}, average]
  effect: [{from: erps}, {ttest: {contrast: a - b}}, {correct: {methods: tmax, alpha: $alpha}}]
"""
NOTEBOOK = """\
# %% tags=["parameters"]
code = "1"
n = 2
shown = True
limits = [0.5]
free = None

# %%
%matplotlib inline
open("ran", "w")
"""


@pytest.fixture
def recipe(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(NOTEBOOK)
    Path("broken.py").write_text("# %%\nx = 1\n\n# %%\ndef (\n")
    Path("broken.ipynb").write_text("{")

    def write(more=""):
        Path("r.yaml").write_text(RECIPE + more)
        return Path("r.yaml")

    return write


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ("efect", "Did you mean 'effect'"),
        ("warnings", "no step or section 'warnings'"),
        ("trials", r"not stored(?s:.*)save: \[trials\]"),
        ("effect-sweep", "Add `sweep`"),
        ("findings", "listed twice"),
        ("{step: erps, section: quality}", "both section and step"),
        ("{step: erps, titel: A}", "Did you mean 'title'"),
        ("gone.ipynb", "there is no notebook"),
        ("broken.ipynb", "is not a notebook"),
        ("broken.py", "broken.py, cell 2 is not valid Python"),
        ("{notebook: mine.py, parameters: {cod: 1}}", "Did you mean 'code'"),
        ("{notebook: mine.py, parameters: {n: many}}", "n of mine.py should be a number"),
    ],
)
def test_a_mistaken_section_is_told_with_its_line(recipe, section, message):
    with pytest.raises(ErpflowError, match=rf"r.yaml:10: (?s:.*){message}"):
        rehearse(load_plan(recipe(f"report:\n  sections:\n    - findings\n    - {section}\n")))


def test_only_a_test_has_a_sweep_to_show(recipe):
    sweep = "sweep: {alpha: [0.05, 0.1]}\nreport: {sections: %s-sweep}"
    rehearse(load_plan(recipe(sweep % "effect")))
    with pytest.raises(ErpflowError, match="there is no erps-sweep"):
        rehearse(load_plan(recipe(sweep % "erps")))


def test_parameters_take_their_defaults_types_and_words_survive_being_stored(recipe):
    given = "{code: 07, n: 3, shown: false, limits: 1, free: [07, 1.5, true]}"
    section = f"{{notebook: mine.py, text: $$5 $label, parameters: {given}}}"
    plan = load_plan(recipe(f"report: {{sections: [{section}]}}"))
    assert json.dumps(plan.keys.report.sections[0].parameters) == json.dumps(
        {"code": "07", "n": 3, "shown": False, "limits": [1.0], "free": ["07", 1.5, True]}
    )
    assert not Path("ran").exists()
    Path("stored.yaml").write_text(plan.resolved())
    (stored,) = stored_report(Path("stored.yaml")).sections
    assert (stored.text, stored.notebook) == ("$5 x", str(Path.cwd() / "report-notebooks/mine.py"))


def test_the_schema_takes_short_and_long_sections():
    base = {"data": {"files": "a.fif"}, "steps": {"erps": ["average"]}}
    validator = jsonschema.Draft202012Validator(recipe_schema())
    report = {"figures": "svg", "sections": ["findings", {"step": "erps", "title": "A"}]}
    assert validator.is_valid(base | {"report": report})
    assert not validator.is_valid(base | {"report": {"positive": "left"}})
    assert not validator.is_valid(base | {"report": {"sections": [{"titel": "A"}]}})


def rows(recipe, text):
    Path("t.csv").write_text(text, encoding="utf-8")
    return plan_batch(recipe(), {}, None, "t.csv")[2]


def test_rows_keep_their_names_and_get_safe_folders(recipe):
    names = ["007", "../up", "A", "a", "CON", "NA", "index.html", ""]
    members = rows(recipe, "name,alpha\n" + "".join(f"{name},0.1\n" for name in names))
    assert [m.name for m in members] == [*names[:-1], "row-8"]
    folders = ["007", "up", "A", "a-2", "CON-2", "NA", "index_html", "row-8"]
    assert [m.folder for m in members] == folders


def test_a_table_from_a_spreadsheet_with_decimal_commas(recipe):
    one, two, three = rows(recipe, "\ufeffName;Alpha;label\na;0,01;[x, y]\nb;;07\nc;0,1;1.000\n")
    assert (one.settings, two.settings) == ({"alpha": "0.01", "label": ["x", "y"]}, {"label": "07"})
    assert "t.csv:4: the mark in '1.000'" in str(three.mistake)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,alfa\na,1\n", "Did you mean 'alpha'"),
        ("name,alpha\na,0.1\na,0.2\n", "t.csv:3: two rows are named 'a'"),
        ("name\na\n", "no column sets a parameter"),
    ],
)
def test_a_mistaken_table_is_refused(recipe, text, message):
    with pytest.raises(ErpflowError, match=message):
        rows(recipe, text)
