"""The plots of microstates hold the numbers of the result."""

import numpy as np
import pytest

import erpflow
from erpflow import ops, plot
from erpflow.core.errors import ErpflowError
from erpflow.plot import kit

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.core.errors.ErpflowWarning")


@pytest.fixture(scope="module")
def averages():
    trials = erpflow.read(
        simulate={
            "subjects": 3,
            "trials": {"odd": 2, "usual": 2},
            "montage": "biosemi16",
            "rate": 200,
            "window": ["0 ms", "200 ms"],
        }
    )
    return ops.average(trials)


@pytest.fixture(scope="module")
def shared(averages):
    return ops.microstates(averages, states=[2, 3], restarts=1)


@pytest.fixture(scope="module")
def own(averages):
    return ops.microstates(averages, states=2, restarts=1, group=False)


def test_maps_are_those_of_the_chosen_subject_and_state(own):
    drawing = plot.microstate_maps(own, states="B", subject="02")
    (dots,) = kit.find(drawing, "dots")
    stored = own["maps"].sel(subject="02").isel(state=1).sel(channel=list(dots["channel"]))
    np.testing.assert_allclose(dots["value"], stored, 1e-6)
    assert kit.title_of(drawing) == "Subject 02: State B"


def test_each_sample_has_its_gfp_and_its_state(own):
    drawing = plot.microstate_segments(own, conditions="usual", subject="03", window=[0.05, 0.15])
    chosen = (own["trace_subject"] == "03") & (own["trace_level"] == "usual")
    trace = own.isel(trace=int(chosen.argmax("trace")), trace_time=slice(10, 31))
    areas = kit.find(drawing, "areas")[0].data
    np.testing.assert_allclose(
        np.concatenate([a["gfp"][2:-2] for a in areas]), trace["trace_gfp"], 1e-6
    )
    states = [area["state"] for area in areas for _ in area["time"][2:-2]]
    assert states == list(own["state_name"].values[trace["trace_label"].values])


def test_stacked_conditions_are_read_off_their_own_ticks(shared):
    drawing = plot.microstate_segments(shared)
    lower, upper = (place for place, text in kit.option(drawing, "yticks") if text == "0")
    heights = np.concatenate([area["gfp"][2:-2] for area in kit.find(drawing, "areas")[0].data])
    np.testing.assert_allclose(
        heights.reshape(2, -1) - [[upper], [lower]], shared["trace_gfp"], 1e-5
    )


def test_the_map_of_a_state_has_the_polarity_of_the_measured_map(shared):
    for sign in (1, -1):
        turned = shared.assign({n: sign * shared[n] for n in ("trace_signal", "trace_intensity")})
        (dots,) = kit.find(plot.microstate_fit(turned, time="100 ms"), "dots")
        measured, state = dots["value"].reshape(2, -1)
        np.testing.assert_allclose(measured, turned["trace_signal"][0, :, 20], 1e-6)
        assert measured @ state > 0


def test_criteria_and_variance_are_the_stored_ones(shared):
    lines = kit.find(plot.microstate_criteria(shared), "lines")
    np.testing.assert_allclose(
        [line["criterion"] for line in lines], [shared["mcv"], shared["gcv"]], 1e-6
    )
    (line,) = kit.find(plot.microstate_variance(shared), "lines")
    np.testing.assert_allclose(line["r2"], 100 * shared["candidate_r2"], 1e-6)


def test_what_cannot_be_drawn_is_refused(averages, shared, own):
    for call, words in (
        (lambda: plot.microstate_maps(averages), "no microstates"),
        (lambda: plot.microstate_maps(shared, states="Z"), "no state 'Z'"),
        (lambda: plot.microstate_segments(shared, subject="01"), "not fitted to subject"),
        (lambda: plot.microstate_segments(own.isel(trace=[0]), subject="03"), "keeps no"),
        (lambda: plot.microstate_criteria(shared.drop_vars("mcv")), "`model`"),
    ):
        with pytest.raises(ErpflowError, match=words):
            call()
