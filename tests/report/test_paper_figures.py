import io
import re
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from PIL import Image

import erpflow
from erpflow.api.checking import check_figures
from erpflow.api.rendering import _paper_figure_files
from erpflow.core.errors import ErpflowError
from erpflow.engine.rehearsing import rehearse
from erpflow.plot import kit
from erpflow.recipe.plan import load_plan
from erpflow.recipe.report import PARTS, ReportOptions
from erpflow.recipe.schema import recipe_schema
from erpflow.report.paper_figures import paper_figure
from erpflow.report.paper_figures.drawing import draw_figure
from erpflow.report.paper_figures.styling import thin_row_names
from erpflow.report.results import Results

RECIPE = """\
data: {simulate: {subjects: 3, trials: {a: 4, b: 4}, rate: 50 Hz}}
steps: {trials: [baseline], erps: [{from: trials}, average]}
report:
  sections:
    - figure:
        name: one
        width: 8.5 cm
        height: 50 mm
        panels:
          - %s
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    (folder / "r.yaml").write_text(RECIPE % "waveforms: {step: erps}")
    erpflow.run(folder / "r.yaml", out=folder / "out", report=False, cache=False)
    return folder / "out"


def with_panel(folder, panel):
    (folder / "recipe.yaml").write_text(RECIPE % panel)
    return folder / "recipe.yaml"


@pytest.mark.parametrize(
    ("panel", "message"),
    [
        ("waveforms", "expected one function"),
        ("waveforms: {channel: Pz}", "Add `step`"),
        ("waveform: {step: erps}", "Did you mean 'waveforms'"),
        ("waveforms: {step: erp}", "Did you mean 'erps'"),
        ("waveforms: {step: trials}", r"save: \[trials\]"),
        ("waveforms: {step: erps, chanel: Pz}", "Did you mean 'channel'"),
        ("waveforms: {step: erps, titel: A}", "Did you mean 'title'"),
        ("waveforms: {step: erps, channel: Pzz}", "Pzz"),
        ("waveforms: {step: erps, bands: maybe}", "Whether to draw"),
        ("waveforms: {step: erps, shade: [300, 500]}", "ms"),
        ("waveforms: {step: erps, line_styles: wavy}", "'dotted'"),
    ],
)
def test_a_mistaken_panel_is_told_with_its_line_before_any_work(tmp_path, panel, message):
    with pytest.raises(ErpflowError, match=rf"recipe.yaml:10: (?s:.*){message}"):
        check_figures(rehearse(load_plan(with_panel(tmp_path, panel))))


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("names: {c: C}", "no name 'c'"),
        ("line_widths: {c: 1}", "no line 'c'"),
        ("x_limits: [0, 0.5]", "has no unit"),
        ("y_limits: [5, -5]", "positive: down"),
        ("y_limits: [-5 fT, 5 fT]", "does not suit"),
    ],
)
def test_a_mistake_that_only_drawing_shows_has_its_line_too(folder, option, message):
    with_panel(folder, f"waveforms: {{step: erps, {option}}}")
    with pytest.raises(ErpflowError, match=rf"recipe.yaml:10: (?s:.*){message}"):
        paper_figure(Results(folder), "one")


def test_a_panel_shows_the_stored_means_as_it_was_told_to(folder):
    panel = (
        "waveforms: {step: erps, channel: Pz, bands: false, names: {a: Rare}, line_widths: 2 pt, "
        "line_styles: {b: dashed}, x_limits: [0, 0.5 s], y_limits: [-0.002 mV, 7]}"
    )
    ((_, options),) = load_plan(with_panel(folder, panel)).keys.report.paper_figures()
    results = Results(folder)
    (axes,) = draw_figure(results, options, "down", "DejaVu Serif").axes
    a, b = (line for line in axes.lines if len(line.get_xdata()) > 2)
    stored = results["erps"]["erp"].sel(channel="Pz")
    np.testing.assert_allclose([a.get_ydata(), b.get_ydata()], stored.sel(level=["a", "b"]))
    assert (a.get_ls(), b.get_ls(), a.get_lw(), b.get_lw()) == ("-", "--", 2, 2)
    legend = axes.get_legend()
    entries = zip(legend.get_texts(), legend.legend_handles, strict=True)
    assert [(text.get_text(), line.get_ls()) for text, line in entries] == [
        ("Rare", "-"),
        ("b", "--"),
    ]
    assert (axes.get_xlim(), axes.get_ylim()) == ((0, 500), (7, -2))


def test_the_files_have_the_stated_size_and_editable_text_and_say_simulated(folder, tmp_path):
    with_panel(folder, "waveforms: {step: erps, title: $$5 and $$6}")
    files = paper_figure(Results(folder), "one").files
    points = np.array([8.5, 5]) / 2.54 * 72
    svg = files["svg"].decode()
    for found in (
        re.search(r'width="([\d.]+)pt" height="([\d.]+)pt"', svg),
        re.search(rb"/MediaBox \[ 0 0 ([\d.]+) ([\d.]+)", files["pdf"]),
    ):
        np.testing.assert_allclose([float(side) for side in found.groups()], points, atol=1e-3)
    np.testing.assert_allclose(Image.open(io.BytesIO(files["png"])).size, points / 72 * 600, atol=1)
    assert ">$5 and $6</text>" in svg
    assert ">Simulated data</text>" in svg
    assert b"/Type3" not in files["pdf"]

    Path(tmp_path, "one.svg").write_text(svg, encoding="utf-8")
    Path(tmp_path, "other.svg").write_text("<svg/>")
    assert _paper_figure_files(tmp_path, ["one.svg", "one.png", "other.svg"]) == {
        "one.svg",
        "one.png",
    }


def test_listing_only_figures_keeps_the_default_sections():
    figure = {
        "figure": {"name": "one", "panels": [{"waveforms": {"step": "erps", "bands": False}}]}
    }
    shown = ReportOptions(sections=[figure]).shown()
    assert [one.section for one in shown] == [PARTS[0], None, *PARTS[1:]]
    assert [one.section for one in ReportOptions(sections=[figure, "methods"]).shown()] == [
        None,
        "methods",
    ]
    recipe = {"data": {"files": "a.fif"}, "steps": {"erps": ["average"]}}
    jsonschema.Draft202012Validator(recipe_schema()).validate(
        recipe | {"report": {"sections": [figure]}}
    )


def test_rows_keep_their_own_names_when_only_some_have_room():
    axes = kit.new_canvas(2, 1).add_subplot()
    axes.set_yticks(range(40), [f"E{row}" for row in range(40)])
    thin_row_names(axes)
    names = [label.get_text() for label in axes.get_yticklabels()]
    assert 1 < len(names) < 10
    assert names == [f"E{row}" for row in axes.get_yticks()]
