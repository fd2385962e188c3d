"""With three dimensions or fewer, all sources have one T²."""

import pytest

import erpflow
from erpflow.analyses.rft.display import tables
from erpflow.analyses.rft.findings import ALIKE, summarise_rft
from erpflow.core.errors import ErpflowWarning
from erpflow.engine.tables.reading import load_step
from erpflow.report import figures


@pytest.fixture(scope="module")
def result():
    p1 = {"latency": "50 ms", "width": "60 ms", "amplitude": {"seen": "60 uV"}}
    simulate = {
        "subjects": 1,
        "trials": {"seen": 30, "blank": 30},
        "montage": "biosemi16",
        "rate": 100,
        "window": ["0 ms", "100 ms"],
        "components": {"p1": p1},
    }
    test = {"contrast": "seen - blank", "components": 3}
    steps = {"seen": [{"rft": test}, {"rft_sources": {"spacing": "40 mm"}}]}
    recipe = {"erpflow": 1, "data": {"simulate": simulate}, "steps": steps}
    with pytest.warns(ErpflowWarning, match="same T²"):
        return load_step(erpflow.run(recipe, cache=False), "seen")


def test_no_source_is_named_the_strongest(result):
    summary = summarise_rft("seen", result)
    assert ALIKE in summary.verdicts[-1].text
    assert "x = " not in summary.verdicts[-1].text
    assert "<table" not in tables.t2_sources(result, "seen").html


def test_the_slices_start_in_the_middle_and_say_why(result):
    drawn = figures.slices(result)
    assert ALIKE in drawn.caption
    for control in drawn.controls[:3]:
        assert abs(control.chosen - (len(control.options) - 1) / 2) <= 1
    nudged = result.copy(deep=True)
    nudged["t2_source"][{"source": 0}] *= 1 + 1e-6
    assert figures.slices(nudged).controls == drawn.controls


def test_sources_of_one_orientation_differ_in_three_dimensions(result):
    assert result.attrs["orientations"] == 3
    fixed = result.assign_attrs(orientations=1)
    assert ALIKE not in summarise_rft("seen", fixed).verdicts[-1].text
    assert "<table" in tables.t2_sources(fixed, "seen").html
