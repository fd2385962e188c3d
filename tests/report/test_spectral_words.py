"""Findings name the power or coherence that was tested, its baseline and its resolution."""

from functools import cache

import numpy as np
import pytest

from erpflow import ops
from erpflow.core.errors import ErpflowWarning
from erpflow.core.kinds import kind_of_result
from erpflow.report import listings
from erpflow.report.correction_headlines import headlines_of_test
from erpflow.report.prose import with_starting_point
from erpflow.report.spectral_wording import against_baseline, scaled_quantity
from erpflow.report.summary import summarise_test
from tests.plot.axis_studies import FREQUENCIES, power

BASELINE = {"tf_baseline": [-0.1, 0.0]}


def corrected(data, **options):
    """Return a t test in memory, with tmax and with clusters within each channel."""
    test = ops.ttest(data, **options)
    return ops.correct(test, methods=["cluster", "tmax"], neighbours="none").compute()


def wavelet_power(sign=1, **attrs):
    """Return induced power in dB, whose first two samples at 4 Hz lie within the edge."""
    data = power().assign_attrs(holds="power", tf_kind="induced", tf_scale="db", **BASELINE)
    along = {
        "wavelet_fwhm_time": 1.2 / FREQUENCIES,
        "wavelet_fwhm_frequency": 0.75 * FREQUENCIES,
        "valid_start": [0, -0.1, -0.1, -0.1],
        "valid_end": [0.45] * 4,
    }
    data = data.assign_coords({name: ("frequency", values) for name, values in along.items()})
    data["signal"] = sign * data["signal"].where(data["time"] >= data["valid_start"])
    return data.assign_attrs(attrs)


@cache
def rise():
    return corrected(wavelet_power(), contrast="a")


def words(test):
    return " ".join([headlines_of_test(test)[0].text, *summarise_test("t", test).sentences()])


def test_the_quantity_the_resolution_and_the_edges_are_named():
    text = words(rise())
    assert "induced power, in dB relative to the baseline from −100 to 0 ms" in text
    assert "300 ms and 3.0 Hz at 4 Hz, and 38 ms and 24.0 Hz at 32 Hz" in text
    assert "138 points on 3 channels" in text and "6 more lie too near the epoch's ends" in text
    assert text.count("The wavelets blur an effect in time and frequency") == 2
    assert not any(word in text for word in ("amplitude", "ERP", "waveform", "µV", "flat"))


def test_one_condition_is_tested_against_the_baseline():
    assert words(rise()).count("evidence of an increase from the baseline") == 3
    assert "Change from baseline (dB)" in listings.effects(rise()).html
    assert (
        against_baseline("We tested a (by condition) in the change in power at Pz.", rise())
        == "We tested a against the baseline in induced power at Pz."
    )
    text = words(corrected(wavelet_power(sign=-1), contrast="a"))
    assert "a decrease from the baseline" in text and "increase" not in text


def test_a_difference_is_not_tested_against_the_baseline():
    data, band = wavelet_power(), {"frequency": [8, 16], "window": [0.1, 0.2], "channels": "Pz"}
    for test in (
        corrected(data, contrast="a - b"),
        corrected(ops.difference(data, waves={"change": "a - b"}), contrast="change"),
        ops.ttest(ops.measure(data, contrast="a - b", **band)).compute(),
    ):
        assert "against the baseline" not in words(test) and "evidence of an effect" in words(test)


def test_a_peak_against_zero_is_no_evidence_but_a_mean_is():
    band = {"frequency": [8, 16], "window": [0.05, 0.25], "channels": "Pz"}
    peak = ops.measure(wavelet_power(), kind="peak", polarity="positive", **band)
    with pytest.warns(ErpflowWarning, match="not zero in pure noise"):
        test = ops.ttest(peak, contrast="a").compute()
    assert not headlines_of_test(test)[0].evidence and "here is evidence" not in words(test)
    test = ops.ttest(ops.measure(wavelet_power(), **band), contrast="a").compute()
    assert "mean change in induced power" in words(test) and headlines_of_test(test)[0].evidence


def test_a_spectrum_has_no_times():
    data = power().isel(time=[5]).assign_attrs(holds="spectrum", spectrum_scale="db")
    text = words(test := corrected(data, contrast="a - b"))
    assert "spectral power, in dB" in text and "at frequencies from 8 to 16 Hz" in text
    assert " ms" not in text and "when" not in text and "wavelet" not in text
    assert "(ms)" not in listings.effects(test).html + listings.clusters(test).html
    for build in kind_of_result(test).tables(test).values():
        assert not any(name.endswith("_ms") for name in build(test))


@pytest.mark.parametrize(
    ("attrs", "expected"),
    [
        ({"tf_scale": "percent"}, "induced power, as the percentage of change from the baseline"),
        ({"tf_scale": "z"}, "induced power, as a z score relative to the baseline"),
        ({"holds": "itc", "tf_scale": "absolute"}, "inter-trial coherence, less its mean in"),
        ({"holds": "itc", "tf_scale": "ppc"}, "pairwise phase consistency, less its mean in"),
    ],
)
def test_each_scale_has_its_words(attrs, expected):
    assert scaled_quantity(wavelet_power(**attrs)).startswith(expected)


def test_unequal_trial_counts_put_a_finding_on_coherence_in_doubt():
    data = wavelet_power(holds="itc", tf_kind="itc", tf_scale="absolute", tf_average=1)
    data["n_trials"] = ("observation", np.where(data["condition"] == "a", 20, 80))
    with pytest.warns(ErpflowWarning, match="unequal numbers of trials"):
        test = corrected(data, contrast="a - b")
    assert words(test).count("because the averages rest on unequal numbers of trials") == 2
    assert not headlines_of_test(test)[0].evidence


def test_a_later_paragraph_starts_from_the_power():
    history = ["Simulated single trials of 8 subjects.", "Computed the total power per subject."]
    sentence = with_starting_point("We tested a.", history, 2)
    assert sentence == "In the same values of total power, we tested a."
