"""Custom reports, batches and plug-ins. Two kernels serve them all."""

import json
import os
import re
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pandas as pd
import pytest

import erpflow
from erpflow.core.errors import ErpflowError, ErpflowWarning
from erpflow.engine.tables.reading import load_step
from erpflow.recipe.report import ReportOptions
from erpflow.report.build import options_of
from erpflow.report.results import Results
from erpflow.report.sections import plan_sections
from tests.support import cli, install_example

RECIPE = """
title: Tiny
parameters: {mode: fine, channel: Cz}
data: {simulate: {subjects: 2, trials: {a: 4, b: 4}, rate: 50 Hz, montage: biosemi16}}
steps:
  erps: [{select: {channels: $channel}}, average]
  peaks: [{from: erps}, largest]
report:
  positive: down
  figures: [svg, pdf]
  sections:
    - {notebook: mine.py, title: Mine, parameters: {mode: $mode}}
    - {step: erps, title: <i>Waves</i>, text: "First {{ 1 }} \\"'\\n\\nSecond $$x$$"}
    - steps
    - findings
    - quality
"""
NOTEBOOK = """
# %% tags=["parameters"]
mode = ""

# %%
import os
import matplotlib.pyplot as plt

marks = ["left" in dir(), "LEFT" in os.environ, hasattr(blocks, "left"), plt.rcParams["axes.grid"]]
print("leaked" if any(marks) else "clean", results["erps"].sizes["level"])
left = blocks.left = os.environ["LEFT"] = "x"
plt.rcParams["axes.grid"] = True
plt.plot([1, 2])
open("own.txt", "w").close()
results = None

# %%
if mode == "fail":
    1 / 0
"""


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    """Run by a process that has the plug-in, which this one lacks."""
    home = tmp_path_factory.mktemp("batch")
    install_example(home / "site", "peaks")
    (home / "r.yaml").write_text(RECIPE)
    (home / "mine.py").write_text(NOTEBOOK)
    (home / "t.tsv").write_text("name\tmode\tchannel\nfails\tfail\t\nbad\t\tXx\n<b>ok</b>\t\t\n")
    out = home / "out"
    (out / "fails/figures").mkdir(parents=True)
    earlier = ["report.html", "figures/old.svg"]
    for name in earlier:
        (out / "fails" / name).write_text("of an earlier run")
    (out / "fails/provenance.json").write_text(json.dumps({"files": [*earlier, "provenance.json"]}))
    done = subprocess.run(
        [sys.executable, "-m", "erpflow", "batch", "r.yaml", "--table", "t.tsv", "-o", "out"],
        cwd=home,
        env=os.environ | {"PYTHONPATH": str(home / "site")},
        capture_output=True,
        text=True,
    )
    good = out / "b_ok_b"
    assert (good / "report.html").exists(), done.stderr
    return SimpleNamespace(done=done, out=out, good=good, page=body(good))


def body(folder):
    return (folder / "report.html").read_text(encoding="utf-8").partition("</main>")[0]


def test_failures_lose_no_other_report_and_the_index_tells_of_all(batch):
    assert batch.done.returncode == 2
    assert "1 of 3 runs succeeded" in batch.done.stdout
    index = (batch.out / "index.html").read_text(encoding="utf-8")
    assert re.findall(r'href="([^#"]*html)"', index) == ["b_ok_b/report.html"]
    for text in ("&lt;b&gt;ok", "Xx", "ZeroDivisionError", "simulated data", "peaks: threshold"):
        assert text in index
    assert "reused from the cache" in batch.done.stderr


def test_a_failing_notebook_is_named_and_leaves_new_results_without_an_old_report(batch):
    assert "mine.py, cell 3: the report failed: ZeroDivisionError" in batch.done.stderr
    assert Results(batch.out / "fails").names == ["erps", "peaks"]
    assert not any(
        (batch.out / "fails" / n).exists() for n in ("report.html", "figures", "own.txt")
    )


def test_sections_come_in_order_with_their_words_as_text(batch):
    assert re.findall(r"<h2[^>]*>(.*?)</h2>", batch.page) == [
        "Mine",
        "&lt;i&gt;Waves&lt;/i&gt;",
        "peaks: largest amplitudes",
        "Findings",
        "Data quality",
    ]
    assert "First {{ 1 }} \"'</p>" in batch.page
    assert ">Second $x$</p>" in batch.page
    assert "Tiny (simulated data)</h1>" in batch.page


def test_nothing_leaks_from_the_report_before(batch):
    assert "<pre>clean 2" in batch.page


def test_figures_are_vectors_with_text_and_belong_to_the_run(batch):
    files = json.loads((batch.good / "provenance.json").read_bytes())["files"]
    for name in ("erps_erps.svg", "erps_erps.pdf", "mine_figure.svg"):
        assert f"figures/{name}" in files
    picture = (batch.good / "figures/erps_erps.svg").read_text(encoding="utf-8")
    for text in ("Amplitude (µV), positive down", "Time (ms)", "a (n = 2)", "Simulated data"):
        assert f"{text}</text>" in picture
    assert "<image" not in picture
    assert b"/Type3" not in (batch.good / "figures/erps_erps.pdf").read_bytes()
    assert "vnd.erpflow" not in (batch.good / "report.ipynb").read_text(encoding="utf-8")


def test_positive_stays_down_in_the_browser(batch, visit):
    figure = visit(batch.good).locator('[data-behaviour="erps"]')
    figure.locator("input").first.uncheck()
    assert figure.evaluate(
        "({view: {plots: {conditions: p}}}) => [p.y_range.start > p.y_range.end, p.left[0].axis_label]"
    ) == [True, "Amplitude (µV), positive down"]


def test_a_plug_in_has_its_variables_table_findings_and_citation(batch):
    peaks = load_step(Results(batch.good).tree, "peaks")
    assert peaks["largest"].sizes == {"observation": 4}
    assert peaks.attrs["history"][0].startswith("Simulated")
    assert len(pd.read_csv(batch.good / "tables/peaks_values.csv")) == 4
    assert "waveforms exceed" in batch.page
    assert "Luck" in (batch.good / "references.bib").read_text(encoding="utf-8")


def test_moved_results_render_without_their_plug_in_and_tell_of_their_notebook(batch, tmp_path):
    folder = shutil.copytree(batch.good, tmp_path / "moved")
    (folder / "figures/erps_erps.svg").unlink()
    outcome = cli("report", folder, "--figures", "svg")
    assert outcome.status == 0, outcome.err
    assert "will run 1 notebook that came with the results" in outcome.err
    assert "A plug-in is missing" in body(folder)
    assert "<pre>clean 2" in body(folder)
    assert (folder / "figures/erps_erps.svg").exists()


def test_a_notebook_that_is_refused_or_gone_leaves_a_note(batch, tmp_path):
    folder = shutil.copytree(batch.good, tmp_path / "moved")

    def planned(run):
        sections = plan_sections(Results(folder), ".", options_of(folder), run)
        assert not any(section.own for section in sections)
        return "".join(section.before for section in sections)

    assert "mine.py was not run" in planned(False)
    shutil.rmtree(folder / "report-notebooks")
    assert "mine.py is no longer with the results" in planned(True)


def test_the_overview_comes_whatever_is_chosen(batch):
    sections = plan_sections(Results(batch.good), ".", ReportOptions(sections=[{"text": "Only"}]))
    assert [section.name for section in sections if section.template] == ["overview"]


def test_each_subject_gets_only_their_own_trials(tmp_path):
    rows = [
        f"{subject},{condition},{trial},Cz,{ms},{size + trial}"
        for subject, size in (("07", 10), ("a/b", 20))
        for condition in "xy"
        for trial in (1, 3)
        for ms in (0, 10, 20)
    ]
    header = "subject,condition,trial,channel,time_ms,value_uV"
    (tmp_path / "all.csv").write_text("\n".join([header, *rows]))
    recipe = {"data": {"files": tmp_path / "all.csv"}, "steps": {"erps": ["average"]}}
    outcomes = erpflow.batch(recipe, out=tmp_path / "out", each="subject", report=False)
    assert [(one.name, one.folder.name) for one in outcomes] == [("07", "07"), ("a/b", "a_b")]
    for one, mean in zip(outcomes, (12, 22), strict=True):
        assert float(Results(one.folder).tree["erps"]["signal"].mean()) == pytest.approx(mean)
    again = erpflow.run(outcomes[0].folder / "recipe.yaml")
    assert set(again["erps"]["subject"].values) == {"07"}
    with pytest.warns(ErpflowWarning, match="there is no subject '7'"):
        erpflow.batch(
            recipe | {"subjects": "7"}, out=tmp_path / "out", each="subject", report=False
        )
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(ErpflowError, match="did not write"):
        erpflow.batch(recipe, out=tmp_path, each="subject", report=False)


def test_a_calibration_ignores_the_sections(tmp_path):
    recipe = {
        "data": {"simulate": {"subjects": 4, "trials": {"a": 2, "b": 2}, "rate": "20 Hz"}},
        "steps": {"erps": ["average"], "t": [{"from": "erps"}, {"ttest": {"contrast": "a - b"}}]},
        "report": {"sections": ["erps"], "positive": "down"},
    }
    erpflow.calibrate(recipe, "t", out=tmp_path, report=False, studies=20)
    assert options_of(tmp_path) == ReportOptions(positive="down")
