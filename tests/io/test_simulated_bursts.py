"""Simulated bursts have the frequency, the envelope and the phases that were asked for."""

import numpy as np
import pytest
from scipy import signal, stats

import erpflow
from erpflow import ErpflowError, ops

BURST = {"frequency": "20 Hz", "latency": "400 ms", "amplitude": {"a": "5 uV"}}
STUDY = {
    "subjects": 1,
    "trials": {"a": 100, "b": 5},
    "montage": "biosemi16",
    "window": [-0.4, 1.2],
    "rate": 100,
    "seed": 3,
    "components": {"P3": {"latency": 0.3, "amplitude": "4 uV"}},
}


def added_by(burst, **study):
    """Return the trials with the burst less those without, and the same for the ground truth."""
    studies = [STUDY | study | {"bursts": bursts} for bursts in ({"beta": burst}, {})]
    data = [erpflow.read(simulate=each) for each in studies]
    if study.get("continuous"):
        data = [ops.epoch(each, window=STUDY["window"]) for each in data]
    with_burst, without = (erpflow.ground_truth(**each).isel(subject=0) for each in studies)
    truth = with_burst - without.reindex_like(with_burst, fill_value=0)
    return (data[0].signal - data[1].signal).compute(), truth


@pytest.mark.parametrize("study", [{}, {"continuous": True, "interval": 3}])
@pytest.mark.parametrize("phase", ["random", "locked"])
def test_a_burst_adds_its_envelope_and_changes_nothing_else(phase, study):
    added, truth = added_by(BURST | {"phase": phase}, **study)
    is_a = added.condition.values == "a"
    assert np.abs(added.values[~is_a]).max() < 1e-4
    analytic = signal.hilbert(added.values[is_a])
    assert np.abs(np.abs(analytic) - truth.sel(condition="beta in a").values).max() < 1e-3
    at_cz = analytic[:, list(added.channel.values).index("Cz"), 79:81]  # at 390 and 400 ms
    np.testing.assert_allclose(np.angle(at_cz[:, 1] / at_cz[:, 0]), 2 * np.pi / 5, atol=1e-3)
    if phase == "locked":
        assert np.abs(added.values[is_a] - truth.sel(condition="a").values).max() < 1e-4
    else:
        assert (
            stats.kstest(np.angle(at_cz[:, 1]), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.01
        )
        assert not truth.sel(condition="a").any()


def test_a_burst_can_follow_the_response():
    burst = BURST | {"phase": "locked", "locked_to": "response", "latency": 0}
    added, truth = added_by(burst, response={"delay": 0.5}, variability=0)
    own = added.isel(observation=added.condition.values == "a")
    np.testing.assert_allclose(own.max("channel").idxmax("time"), own.rt)
    np.testing.assert_allclose(own.max(["channel", "time"]), 5, atol=1e-4)
    assert truth.sel(condition="response").max() == pytest.approx(5 * 100 / 105)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frequency": "50 Hz"}, "frequencies below 50 Hz"),
        ({"amplitude": {"c": "1 uV"}}, "is called 'c'"),
        ({"locked_to": "response"}, "no responses are simulated"),
    ],
)
def test_an_impossible_burst_is_refused(change, message):
    with pytest.raises(ErpflowError, match=message):
        erpflow.read(simulate=STUDY | {"bursts": {"beta": BURST | change}})
