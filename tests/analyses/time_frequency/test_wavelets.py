"""`time_frequency` gives MNE's numbers, keeps the accounts, and says what does not fit."""

import mne
import numpy as np
import pytest

from erpflow import ErpflowWarning, ops
from erpflow.core.errors import ErpflowError
from erpflow.ops.overview import add_loss_warnings
from tests.support import dataset

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")

RANGE = {"from": 5, "to": 30, "number": 4}
BASELINE = [-0.6, -0.3]


def noise(n=12, n_channels=2, seed=0):
    values = np.random.default_rng(seed).standard_normal((n, n_channels, 201))
    return values - values.mean(axis=2, keepdims=True)


def trials(values, **labels):
    return dataset(values, start=-1.0, **{"subject": "s", "condition": "a"} | labels)


def transform(data, **options):
    return ops.time_frequency(data, **{"frequencies": RANGE} | options)


def by_mne(values, result, output):
    frequencies, cycles = result["frequency"].values, result["wavelet_cycles"].values
    return mne.time_frequency.tfr_array_morlet(
        values, 100.0, frequencies, cycles, zero_mean=True, output=output
    )


def assert_equal_where_valid(result, expected):
    time, found = result["time"], result["signal"].values
    valid = ((result["valid_start"] <= time) & (time <= result["valid_end"])).values.T
    np.testing.assert_array_equal(np.isfinite(found), np.broadcast_to(valid, found.shape))
    expected = np.broadcast_to(expected, found.shape)
    np.testing.assert_allclose(found[..., valid], expected[..., valid], rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("decimate", [1, 3])
@pytest.mark.parametrize(
    ("options", "output"),
    [({}, "avg_power"), ({"kind": "itc"}, "itc"), ({"average": False}, "power")],
)
def test_power_and_coherence_equal_mne(options, output, decimate):
    result = transform(trials(values := noise(130)), decimate=decimate, **options)
    assert abs(result["time"]).min() < 1e-9
    assert_equal_where_valid(
        result, by_mne(values, result, output)[..., 100 % decimate :: decimate]
    )


def test_evoked_and_induced_power_and_phase_consistency_follow_from_mne():
    data = trials(values := noise())
    mean, evoked = values.mean(axis=0, keepdims=True), transform(data, kind="evoked")
    assert_equal_where_valid(evoked, by_mne(mean, evoked, "power"))
    assert_equal_where_valid(transform(ops.average(data), kind="evoked"), evoked["signal"].values)
    rest = by_mne(values - mean, evoked, "power") * 12 / 11
    assert_equal_where_valid(transform(data, kind="induced"), rest.mean(axis=0))
    assert_equal_where_valid(transform(data, kind="induced", average=False), rest)
    phases, (i, j) = by_mne(values, evoked, "phase"), np.triu_indices(12, 1)
    pairs = np.cos(phases[i] - phases[j]).mean(axis=0)
    assert_equal_where_valid(transform(data, kind="itc", scale="ppc"), pairs)


@pytest.mark.parametrize(
    ("scale", "mode", "factor"),
    [
        ("db", "logratio", 10),
        ("percent", "percent", 100),
        ("z", "zscore", 1),
        ("absolute", "mean", 1),
    ],
)
def test_baselines_of_averages_equal_mne(scale, mode, factor):
    result = transform(trials(values := noise()), baseline=BASELINE, scale=scale)
    times = result["time"].values.round(6)
    expected = mne.baseline.rescale(by_mne(values, result, "avg_power"), times, BASELINE, mode)
    assert_equal_where_valid(result, factor * expected)


def test_the_resolution_is_that_of_the_response_to_a_pulse():
    values = np.zeros((1, 1, 201))
    values[..., 100] = 1
    result = transform(trials(values), frequencies=5, cycles=4)
    power = result["signal"].values.ravel()
    width = (power > np.nanmax(power) / 4).sum() / 100
    assert width == pytest.approx(result["wavelet_fwhm_time"].item(), abs=0.015)
    product = result["wavelet_fwhm_time"] * result["wavelet_fwhm_frequency"]
    assert product.item() == pytest.approx(4 * np.log(2) / np.pi)


@pytest.mark.parametrize("scale", ["db", "percent", "z"])
def test_the_baseline_of_single_trials_shows_no_change_in_noise_but_a_true_one(scale):
    values = noise(1500)
    values[:, 1, 100:] *= 2
    result = transform(trials(values), baseline=BASELINE, scale=scale, average=False, decimate=5)
    late = result["signal"].sel(time=slice(0.3, 0.7)).values.mean(axis=(2, 3))
    assert abs(late[:, 0].mean()) < 3 * late[:, 0].std() / np.sqrt(1500)
    assert late[:, 1].mean() == pytest.approx({"db": 6.02, "percent": 300, "z": 3}[scale], rel=0.06)


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "itc"},
        {"kind": "induced", "baseline": BASELINE},
        {"kind": "induced", "average": False, "baseline": BASELINE, "scale": "z"},
    ],
)
def test_rejected_trials_offsets_chunks_and_other_subjects_change_nothing(options):
    values, rejected = noise(16), np.arange(16) == 3
    labels = {"subject": np.repeat(["s", "t"], 8), "condition": ["a", "b"]}
    clean = trials(values, **labels).isel(observation=~rejected)
    untidy = trials(np.where(rejected[:, None, None], np.nan, values + 1e3), **labels)
    untidy = untidy.assign(rejected=("observation", rejected)).chunk(observation=5, channel=1)
    found = transform(untidy, **options)
    expected = [transform(own, **options)["signal"].values for _, own in clean.groupby("subject")]
    signal = found["signal"].values[~found["rejected"].values]
    np.testing.assert_allclose(signal, np.concatenate(expected), atol=1e-8)
    if "average" not in options:
        for name in ("n_trials", "n_rejected", "rejected_for"):
            np.testing.assert_array_equal(found[name], ops.average(untidy)[name])


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_flat_channel_and_a_lone_trial_have_no_coherence():
    values = noise(4)
    values[:, 1] = 0.1
    result = transform(trials(values, condition=list("aaab")), kind="itc").compute()
    assert result["rejected"].values.tolist() == [False, True]
    assert result["signal"].notnull().any(["frequency", "time"]).values.tolist() == [
        [True, False],
        [False, False],
    ]


def test_a_label_called_frequency_is_kept():
    result = transform(trials(noise(), frequency=["low", "high"]), by=["subject", "frequency"])
    assert result["frequency_"].values.tolist() == ["high", "low"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequencies": [10, 50]}, "Nyquist frequency, 50 Hz"),
        ({"frequencies": 1}, "2880 ms long.*only 2000 ms(?s:.*)from 1.44 Hz.*at most 2 cycles"),
        ({"baseline": [-0.9, -0.3]}, "only -710 to 710 ms(?s:.*)at least -1190 to 1000 ms"),
        ({"baseline": [-0.28, -0.22], "decimate": 10}, "holds 0 of the samples"),
        ({"decimate": 500}, "too few samples"),
        ({"scale": "z"}, "needs a baseline"),
        ({"kind": "itc", "scale": "db"}, "is for power"),
        ({"scale": "ppc"}, "not for power"),
        ({"kind": "itc", "average": False}, "single trial has no value"),
        ({"frequencies": {"from": 4, "to": 30}}, "lacks `number`"),
        ({"cycles": [3, 4, 5]}, "3 numbers of cycles"),
    ],
)
def test_a_mistake_gets_its_limit(options, message):
    with pytest.raises(ErpflowError, match=message):
        transform(trials(noise()), **options)


def test_the_limits_in_the_messages_can_be_used():
    data = trials(noise())
    for options in ({"frequencies": 1.44}, {"frequencies": 1, "cycles": 2}):
        assert transform(data, **options)["signal"].notnull().any()
    assert transform(data, baseline=[-0.71, 0.71])["signal"].notnull().any(["time"]).all()
    with pytest.raises(ErpflowError, match="needs single trials"):
        transform(ops.average(data))


def test_a_frequency_that_a_filter_removed_is_warned_of():
    data = ops.filter(trials(noise()), lowpass=20)
    with pytest.warns(ErpflowWarning, match="removed half or more of the amplitude at 30 Hz"):
        transform(data)
    assert "removed" not in str(transform(data, frequencies=[5, 10, 15]).attrs.get("warnings"))


def group(n_a, n_b, n_subjects=6):
    subjects = np.repeat(np.arange(n_subjects), n_a + n_b)
    conditions = ["a"] * n_a + ["b"] * n_b
    return trials(noise(subjects.size, 1), subject=subjects, condition=conditions)


def doubts(data, contrast):
    return " ".join(
        add_loss_warnings(ops.ttest(data, contrast=contrast).compute()).attrs.get("doubts", ())
    )


def test_unequal_counts_are_warned_of_where_they_bias():
    data = group(4, 16)
    with pytest.warns(ErpflowWarning, match="unequal numbers of trials"):
        coherence = transform(data, kind="itc")
    assert "unequal numbers" in doubts(coherence, "a - b")
    assert "unequal numbers" in doubts(ops.difference(coherence, waves={"d": "a - b"}), "d")
    assert "unequal numbers" in doubts(ops.measure(coherence, window=[0, 0.3]), "a - b")
    assert "unequal numbers" in doubts(transform(data, baseline=BASELINE), "a - b")
    assert "noisy baseline" in doubts(transform(data, baseline=BASELINE), "a")
    for fair in (
        transform(group(8, 8), kind="itc"),
        transform(data, kind="itc", scale="ppc"),
        ops.average(transform(data, baseline=BASELINE, average=False)),
    ):
        assert "unequal" not in doubts(fair, "a - b") + str(fair.attrs.get("warnings"))
