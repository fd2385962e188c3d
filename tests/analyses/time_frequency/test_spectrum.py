"""Spectra of trials and of recordings equal SciPy's and MNE's, and any test can take them."""

import mne
import numpy as np
import pytest
from scipy import signal

import erpflow
from erpflow import ErpflowError, ops
from erpflow.core.resources import Resources, use_resources
from erpflow.engine.tables.accounting import count_noun, has_accounts
from erpflow.ops.overview import with_overview
from tests.support import dataset, make_raw, paired

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def values(result):
    return result["signal"].values[..., 0]


@pytest.mark.parametrize(
    ("length", "overlap"), [(None, 0.5), (40, 0.5), (33, 0.5), (50, 0), (20, 0.75)]
)
def test_trials_equal_scipy(length, overlap):
    trials = noise(4, 3, 101) + 50
    result = ops.spectrum(dataset(trials), segment=length and length / 100, overlap=overlap)
    n = length or 101
    frequencies, power = signal.welch(trials, 100, nperseg=n, noverlap=int(n * overlap))
    np.testing.assert_allclose(result["frequency"], frequencies[1:])
    np.testing.assert_allclose(values(result), power[..., 1:], rtol=1e-9)
    assert set(result["unit"].values) == {"µV²/Hz"}


def test_decibels_of_a_window_and_a_band_leave_flat_and_missing_trials_without_a_value():
    trials = noise(3, 2, 100)
    trials[0, 0], trials[1, 1, 60] = 0.1, np.nan
    result = ops.spectrum(dataset(trials), window=[0.5, 0.99], frequencies=[8, 12], scale="dB")
    expected = signal.periodogram(trials[2, :, 50:], 100, "hann")[1][:, 4:7]
    np.testing.assert_allclose(values(result)[2], 10 * np.log10(expected))
    assert np.isnan(values(result)).all(axis=2).tolist() == [[1, 0], [0, 1], [0, 0]]


@pytest.mark.parametrize("worker_bytes", [10**8, 300_000])
def test_a_recording_equals_mne(worker_bytes):
    raw = make_raw()
    expected = raw.compute_psd(fmin=1, fmax=40, n_fft=200, n_overlap=100, window="hann")
    with use_resources(Resources(10**9, 1, worker_bytes=worker_bytes)):
        result = ops.spectrum(erpflow.from_mne(raw), frequencies=[1, 40]).compute()
    np.testing.assert_allclose(values(result)[0], 1e12 * expected.get_data(), rtol=1e-9)
    assert result["n_trials"].item() == 59


def test_gaps_and_bad_stretches_are_left_out():
    raw = make_raw()
    clean = 1e6 * raw.get_data()
    raw[:, 1000:1550] = 1e-3
    raw[:, 4025:] = raw.get_data()[:, 4025:] + 1e-3
    raw.set_annotations(
        mne.Annotations([10, 12, 40.25], [5.5, 1, 0], ["BAD_move", "BAD_blink", "BAD boundary"])
    )
    result = ops.spectrum(erpflow.from_mne(raw))
    parts = clean[:, :1000], clean[:, 1550:4025], clean[:, 4025:]
    each = np.concatenate([signal.spectrogram(p, 100, "hann", 200, 100)[2] for p in parts], axis=2)
    np.testing.assert_allclose(values(result)[0], each.mean(axis=2)[:, 1:], rtol=1e-8)
    assert result["n_trials"].item() == each.shape[2]
    assert any("rests on 53 of 60 s" in note for note in result.attrs["notes"])


def test_segments_are_not_accounted_for_as_events():
    result = with_overview(ops.spectrum(erpflow.from_mne(make_raw()))).assign_attrs(found="[]")
    assert count_noun(result) == "segment"
    assert not has_accounts(result)


def test_choosing_events_does_not_pass_for_choosing_stretches():
    chosen = ops.select(erpflow.from_mne(make_raw()), where={"condition": "a"})
    assert "whole recording" in ops.spectrum(chosen).attrs["warnings"][-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequencies": [1, 60]}, "Nyquist frequency, 50 Hz"),
        ({"frequencies": [8.2, 8.8]}, "multiples of 1 Hz"),
        ({"segment": 2}, "longer than the 1000 ms"),
        ({"segment": 0}, "at least 4 samples"),
        ({"overlap": 50}, "write 50%"),
    ],
)
def test_a_mistake_is_told_with_its_limit(options, message):
    with pytest.raises(ErpflowError, match=message):
        ops.spectrum(dataset(noise(2, 2, 100)), **options)


def test_a_trial_has_one_weight_from_its_whole_spectrum():
    trials = noise(60, 2, 100)
    trials[7] += 6 * np.diff(noise(2, 101, seed=1))
    labels = {"subject": "s", "condition": ["a", "b"]}
    spectra = ops.spectrum(dataset(trials, **labels), frequencies=[1, 30], scale="db")
    fitted = ops.glm(spectra, formula="0 + condition", method="wls").compute()
    plain = ops.glm(dataset(values(spectra), **labels), formula="0 + condition", method="wls")
    np.testing.assert_allclose(values(fitted), plain["signal"])
    for frequency in (0, -1):
        np.testing.assert_allclose(fitted["weight"].isel(frequency=frequency), plain["weight"])
    assert (plain["weight"][7] < 0.1).all()


def test_errors_are_held_and_power_grows_with_a_rhythm():
    random, wave = np.random.default_rng(3), np.sin(2 * np.pi * 10 * np.arange(50) / 100)
    found = {}
    for size in (0, 0.4, 1.2):
        a, b = random.standard_normal((2, 12, 300, 50))
        spectra = ops.spectrum(paired(a + size * wave, b, positions=False), scale="db")
        p = ops.ttest(spectra, contrast="a - b")["p"].compute().isel(time=0) < 0.05
        found[size] = float(p.sel(frequency=10).mean())
        assert 0.04 < p.sel(frequency=slice(16, 48)).mean() < 0.06
    assert found[0] < 0.09 < found[0.4] < 0.9 < found[1.2]
