"""The plots of a random-field test hold the numbers of the result."""

import numpy as np
import pytest

import erpflow
from erpflow import ops, plot
from erpflow.analyses.rft import tables
from erpflow.core.errors import ErpflowError
from erpflow.plot import kit


@pytest.fixture(scope="module")
def result():
    p1 = {"latency": "100 ms", "width": "60 ms", "position": ["3 cm", "-5 cm", "1 cm"]}
    trials = erpflow.read(
        simulate={
            "subjects": 1,
            "trials": {"seen": 60, "blank": 60},
            "montage": "biosemi16",
            "rate": 100,
            "window": ["0 ms", "200 ms"],
            "components": {"p1": p1 | {"amplitude": {"seen": "40 uV"}}},
        }
    )
    tested = ops.rft(trials, contrast="seen - blank", montage=["O1 - O2"])
    return ops.rft_sources(tested, spacing="25 mm", at="significant")


def test_curves_and_shading_are_the_stored_ones(result):
    drawing = plot.t2_curve(result, channel="O2", lead="O1 - O2") * plot.t2_gfp(result)
    for name, stored in {
        "t2 line": result["t2"],
        "channel line": result["t2_channel"].sel(channel="O2"),
        "lead line": result["t2_lead"][0],
        "threshold": result["threshold"],
        "gfp line": result["gfp"],
    }.items():
        np.testing.assert_allclose(kit.find(drawing, name)[0].dimension_values(1), stored, 1e-6)
    times, spans = 1000 * result["time"].values, kit.find(drawing, "intervals")[0].array()
    shaded = [any(start < time < end for start, end in spans) for time in times]
    assert shaded == list(result["significant"].values)


def test_the_map_marks_the_significant_channels_of_its_time(result):
    drawing, at = plot.t2_map(result, time="110 ms", quantity="estimate"), result.isel(time=11)
    np.testing.assert_allclose(kit.find(drawing, "dots")[0]["estimate"], at["estimate"], 1e-6)
    assert list(kit.find(drawing, "sensors")[0]["marked"]) == list(at["significant_channel"].values)


@pytest.mark.parametrize(("view", "depth"), [("sagittal", "x"), ("coronal", "y"), ("axial", "z")])
def test_each_source_lies_at_its_own_coordinates(result, view, depth):
    sources = tables.sources_table(result).query("time_ms == 110")
    through = sources.iloc[len(sources) // 3]
    position = [f"{through[f'{axis}_mm']} mm" for axis in "xyz"]
    drawing = plot.source_slices(result, time="110 ms", position=position, view=view)
    (image,), (marked,) = kit.find(drawing, "all"), kit.find(drawing, "marked")
    inside = sources[np.isclose(sources[f"{depth}_mm"], through[f"{depth}_mm"])]
    places = [tuple(row) for row in inside[[f"{axis.name}_mm" for axis in image.kdims]].to_numpy()]
    np.testing.assert_allclose([image[place] for place in places], inside["t2"], 1e-6)
    assert [np.isfinite(marked[place]) for place in places] == list(inside["significant"])


def test_what_was_not_tested_is_refused(result):
    for call, words in (
        (lambda: plot.t2_curve(result, channel=["O1", "O2"]), "mean of these channels"),
        (lambda: plot.t2_map(result.drop_vars(["x", "y", "z"])), "no sensor position"),
        (lambda: plot.source_slices(result, time="0 ms"), "not tested at 0 ms"),
        (lambda: plot.source_slices(result, position=["0 m", "2 m", "0 m"]), "outside the sources"),
        (lambda: plot.source_slices(result.drop_vars("t2_source")), "no source was tested"),
    ):
        with pytest.raises(ErpflowError, match=words):
            call()
