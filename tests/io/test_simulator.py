import mne
import numpy as np
import pytest
from scipy import signal

import erpflow
from erpflow import ops
from erpflow.io.continuous import label_table
from erpflow.io.simulation import Simulation
from erpflow.io.simulator import SimulatedSubject, dipole_potential

STUDY = {
    "subjects": 2,
    "trials": {"a": 6, "b": 4},
    "components": {"P3": {"latency": "300 ms", "amplitude": {"a": "5 uV"}, "groups": {"y": 0}}},
    "groups": ["x", "y"],
}


def test_dipoles_match_mnes_uniform_sphere(random):
    rays = random.standard_normal((20, 3))
    sensors = 0.095 * rays / np.linalg.norm(rays, axis=1, keepdims=True)
    names = [f"E{i}" for i in range(20)]
    montage = mne.channels.make_dig_montage(
        dict(zip(names, sensors, strict=True)), coord_frame="head"
    )
    info = mne.create_info(names, 100, "eeg").set_montage(montage)
    sphere = mne.make_sphere_model((0, 0, 0), 0.095, relative_radii=(0.9, 1), sigmas=(0.33, 0.33))
    position, moment = np.array([0.01, -0.04, 0.03]), np.array([0.6, 0, 0.8])
    dipole = mne.Dipole([0], [position], [1], [moment], [1])
    theirs = mne.make_forward_dipole(dipole, sphere, info)[0]["sol"]["data"].ravel()
    assert np.corrcoef(dipole_potential(sensors, position, moment), theirs)[0, 1] > 0.9999


@pytest.mark.parametrize("continuous", [False, True])
def test_without_noise_the_averages_are_the_ground_truth(continuous):
    data = erpflow.read(simulate=STUDY | {"noise": "0 uV", "continuous": continuous})
    averages = ops.average(ops.epoch(data, window=[-0.2, 0.8]) if continuous else data)
    truth = erpflow.ground_truth(**STUDY)
    np.testing.assert_allclose(averages.signal, truth.values.reshape(4, 32, -1), atol=1e-9)
    assert (np.abs(truth).max(["channel", "time"]) > 1).values.tolist() == [
        [True, False],
        [False, False],
    ]


def test_noise_is_seeded_of_the_stated_size_and_falls_as_one_over_f():
    def stream(seed):
        study = {"subjects": 1, "continuous": True, "noise": "7 uV", "seed": seed}
        return erpflow.read(simulate=study).recordings[0].streams[0]

    whole = stream(1).read(0, 30_000)
    np.testing.assert_array_equal(stream(1).read(1000, 5003), whole[:, 1000:5003])
    assert not np.allclose(stream(2).read(0, 100), whole[:, :100])
    assert whole.std() == pytest.approx(7, rel=0.03)
    frequencies, power = signal.welch(whole, 250, nperseg=500)
    slope = np.polyfit(np.log(frequencies[4:200]), np.log(power.mean(axis=0)[4:200]), 1)[0]
    assert slope == pytest.approx(-1, abs=0.05)


def test_planted_artefacts_are_labelled_and_large():
    data = erpflow.read(simulate={"subjects": 1, "artefacts": 0.3})
    assert set(data.artefact.values) == {"none", "blink", "jump", "muscle"}
    np.testing.assert_array_equal(
        ops.reject(data, peak_to_peak="100 uV").rejected, data.artefact != "none"
    )


def _trials_at_peak(component, **study):
    """Return the labels of trials without noise, and as `y` the amplitude of their component."""
    small = {"noise": "0 uV", "variability": 0, "window": [0, 0.02], "rate": 50}
    components = {"C": {"latency": 0, "amplitude": "0 uV"} | component}
    data = erpflow.read(simulate=small | study | {"components": components})
    values = data.signal.values[:, :, 0]
    return label_table(data).assign(y=values[:, np.abs(values).sum(axis=0).argmax()])


@pytest.mark.parametrize(("design", "n_conditions"), [("within", 2), ("between", 1)])
def test_items_are_crossed_with_subjects_in_every_group(design, n_conditions):
    items = {"number": 12, "design": design, "covariate": "length"}
    table = _trials_at_peak({}, subjects=4, groups=["x", "y"], trials={"a": 6, "b": 6}, items=items)
    assert (table.groupby(["subject", "item"]).size().unstack() == 1).all(axis=None)
    assert set(table.groupby(["group", "item"])["condition"].nunique()) == {n_conditions}
    assert set(table.groupby("item")["length"].nunique()) == {1}


@pytest.mark.parametrize("factor", ["subject", "item"])
def test_random_intercepts_and_slopes_have_the_stated_sizes(factor):
    subjects, items = (60, 2) if factor == "subject" else (2, 60)
    component = {f"{factor}_sd": "3 uV", f"{factor}_slope_sd": "2 uV"}
    table = _trials_at_peak(
        component, subjects=subjects, items=items, trials={"a": items, "b": items}
    )
    cells = table.groupby([factor, "condition"])["y"]
    assert cells.std().max() < 1e-6
    means = cells.mean().unstack()
    assert means.mean(axis=1).std() == pytest.approx(3, rel=0.27)  # three standard errors
    assert (means["a"] - means["b"]).std() == pytest.approx(2, rel=0.27)


def test_a_regression_on_the_trials_gives_the_ground_truth():
    spreads = {"subject_sd": "1 uV", "subject_slope_sd": "1 uV", "covariate_slope_sd": "1 uV"}
    component = STUDY["components"]["P3"] | spreads | {"covariate_slope": "2 uV"}
    study = STUDY | {"items": {"number": 10, "covariate": "length"}, "components": {"C": component}}
    data = erpflow.read(simulate=study | {"noise": "0 uV"})
    own = data.isel(observation=data.subject.values == "02")
    design = np.column_stack([own.condition == "a", own.condition == "b", own.length])
    fitted = np.tensordot(np.linalg.pinv(design), own.signal.values, 1)
    truth = erpflow.ground_truth(**study).sel(subject="02", condition=["a", "b", "length"])
    np.testing.assert_allclose(fitted, truth, atol=1e-6)


OVERLAPPING = STUDY | {
    "noise": "0 uV",
    "response": {"delay": {"a": "300 ms", "b": "500 ms"}, "sd": "60 ms"},
    "components": STUDY["components"]
    | {"M": {"latency": "50 ms", "amplitude": "3 uV", "locked_to": "response"}},
}


def test_a_fast_stream_is_the_sum_of_the_true_responses_at_its_events():
    study = OVERLAPPING | {"continuous": True, "interval": "300 ms", "jitter": 0.6}
    subject = SimulatedSubject(Simulation(**study), 0)
    header, truth = subject.header(), erpflow.ground_truth(**study).isel(subject=0)
    assert header.events.count("response") == 10
    assert header.samples == sorted(header.samples)
    expected = np.zeros((32, header.n_samples))
    for event, sample in zip(header.events, header.samples, strict=True):
        expected[:, sample - 50 : sample + 201] += truth.sel(condition=event).values
    pieces = [subject.read(0, 777), subject.read(777, header.n_samples)]
    np.testing.assert_allclose(1e6 * np.hstack(pieces), expected, atol=1e-9)


def test_delays_have_the_stated_means_and_spread():
    study = Simulation(**OVERLAPPING | {"trials": {"a": 2000, "b": 2000}})
    header = SimulatedSubject(study, 0).header()
    for condition, mean in (("a", 0.3), ("b", 0.5)):
        delays = np.array(header.labels["rt"])[np.array(header.events) == condition]
        assert (delays.mean(), delays.std()) == pytest.approx((mean, 0.06), abs=0.004)


@pytest.mark.parametrize(
    ("study", "component", "message"),
    [
        ({}, {"item_sd": "1 uV"}, "items: 40"),
        ({"items": {"number": 4, "design": "between"}}, {"item_slope_sd": "1 uV"}, "within"),
        ({"items": 4}, {"covariate_slope": "1 uV"}, "covariate: frequency"),
        ({}, {"subject_sd": "-1 uV"}, "negative"),
        ({}, {"locked_to": "response"}, "no responses"),
        ({"items": {"number": 4, "covariate": "item"}}, {}, "already in use"),
        ({"response": {"delay": {"a": 0.3}}}, {}, "'b' has no delay"),
        ({"response": {"delay": 400}}, {}, "in seconds"),
    ],
)
def test_options_that_could_have_no_effect_are_refused(study, component, message):
    components = {"C": {"latency": 0, "amplitude": "1 uV"} | component}
    with pytest.raises(erpflow.ErpflowError, match=message):
        erpflow.read(simulate=STUDY | study | {"components": components})
