"""Planted bursts are found where they belong, and corrections of wavelet power hold their rates."""

import numpy as np
import pytest

import erpflow
from benchmarks.time_frequency_errors import errors_elsewhere, simulate
from erpflow import ops
from tests.error_rates import likely_rates

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def test_an_induced_burst_shows_only_in_power_and_a_locked_one_everywhere():
    burst = {"width": 0.15, "amplitude": {"a": "6 uV"}}
    bursts = {
        "induced": burst | {"frequency": 24, "latency": 0.6},
        "locked": burst | {"frequency": 12, "latency": 0.1, "phase": "locked"},
    }
    study = {"subjects": 10, "trials": {"a": 12, "b": 12}, "montage": "biosemi16", "rate": 100}
    trials = erpflow.read(simulate=study | {"noise": "4 uV", "bursts": bursts})
    trials = ops.select(trials, channels="Cz").compute()

    def found(signal):
        """Return whether tmax finds the induced burst, and whether it finds the locked one."""
        test = ops.correct(ops.ttest(signal, contrast="a - b"), methods="tmax", resamples=199)
        return [
            bool(
                test.significant.sel(
                    time=slice(each["latency"] - 0.05, each["latency"] + 0.05)
                ).any()
            )
            for each in bursts.values()
        ]

    def transformed(kind):
        return ops.time_frequency(
            trials,
            frequencies=[12, 24],
            cycles=4,
            kind=kind,
            scale="absolute" if kind == "itc" else "db",
        )

    assert found(ops.average(trials)) == [False, True]
    assert found(transformed("total")) == [True, True]
    assert found(transformed("induced")) == [True, False]
    assert found(transformed("itc")) == [False, True]
    assert found(transformed("evoked"))[1]


def test_null_studies_of_wavelet_power_and_coherence_hold_their_rate():
    cases = [
        (design, quantity) for design in ("paired", "groups") for quantity in ("dB", "coherence")
    ]
    for found in simulate(cases, 40).values():
        assert (found.any(axis=(2, 3)).mean(axis=0) <= likely_rates(40)[1]).all()


def test_power_grows_and_errors_elsewhere_stay_rare():
    weak, strong = simulate([("paired", "dB", False, size) for size in (0.3, 1.2)], 20).values()
    assert (weak[:, :, 0].any(axis=2).mean(axis=0) < 0.5).all()
    assert strong[:, :, 0].any(axis=2).all()
    tmax, _, fdr = errors_elsewhere(strong).mean(axis=0)  # A cluster does not say where it is true.
    assert max(tmax, fdr) <= likely_rates(20)[1]


def test_unequal_numbers_of_trials_make_false_effects_of_coherence():
    (found,) = simulate([("paired", "coherence", True)], 5).values()
    assert np.all(found.any(axis=(2, 3)).mean(axis=0) > 0.5)


def test_spectra_hold_their_rate_and_show_a_burst():
    cases = [("groups", "spectrum"), ("paired", "spectrum in dB", False, 1.2)]
    null, burst = simulate(cases, 20).values()
    assert (null.any(axis=(2, 3)).mean(axis=0) <= likely_rates(20)[1]).all()
    assert burst[:, :, 0].any(axis=2).all()
