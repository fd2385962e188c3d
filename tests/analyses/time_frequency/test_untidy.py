"""Flat channels, bad sessions and unequal numbers of trials give no silent wrong power."""

import numpy as np
import pytest

from erpflow import ErpflowWarning, ops
from erpflow.core.errors import ErpflowError
from tests.analyses.time_frequency.test_wavelets import BASELINE, noise, transform, trials

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


@pytest.mark.parametrize("recentred", [False, True])
def test_a_flat_channel_has_no_phase_and_no_decibels_after_a_filter(recentred):
    values = noise(4)
    values[:, 1] = 37.3
    data = ops.filter(trials(values), lowpass=40)
    data = ops.baseline(data) if recentred else data
    results = transform(data, kind="itc"), transform(data, baseline=BASELINE)
    for result in (*results, ops.spectrum(data, scale="db")):
        has_values = np.isfinite(result["signal"].values).any(axis=(0, 2, 3))
        assert has_values.tolist() == [True, False]


@pytest.mark.parametrize(
    ("options", "spreads"),
    [
        ({"scale": "percent"}, True),
        ({"kind": "induced"}, True),
        ({"kind": "induced", "by": ["subject", "session"]}, False),
        ({}, False),
    ],
)
def test_trials_that_share_a_mean_with_a_bad_session_are_marked(options, spreads):
    bad = np.zeros((4, 2), bool)
    bad[2:, 1] = True
    data = trials(noise(4), session=list("aabb")).assign(bad=(("observation", "channel"), bad))
    result = transform(data, baseline=BASELINE, average=False, **options)
    assert result["bad"].values.tolist() == [[False, spreads]] * 2 + [[False, True]] * 2


def test_a_test_of_the_spectra_of_averages_warns_of_unequal_counts():
    data = trials(noise(32), subject=np.repeat(list("pqrs"), 8), condition=list("aabbbbbb") * 4)
    spectra = ops.spectrum(ops.average(data), frequencies=[8, 12])
    with pytest.warns(ErpflowWarning, match="about 2 in a and 6 in b.*evoked power"):
        ops.correct(ops.ttest(spectra, contrast="a - b"), methods="fdr_bh")


def test_pooling_unequal_numbers_of_coherences_warns():
    data = trials(noise(8), condition=list("aaaabbbb"), session=list("xxyyxxxx"))
    coherence = transform(data, kind="itc", by=["subject", "condition", "session"])
    with pytest.warns(ErpflowWarning, match="pools 1 to 2 averages of inter-trial coherence"):
        ops.average(coherence)


def test_a_baseline_without_units_is_told_so():
    with pytest.raises(ErpflowError, match="without a unit is in seconds"):
        transform(trials(noise(2)), baseline=[-500, -200])


def test_the_advice_on_a_bad_channel_in_measured_power_can_be_followed():
    data = trials(noise(4), subject=list("pqrs"))
    data["bad"] = (("observation", "channel"), np.eye(4, 2, -3, dtype=bool))
    measured = ops.measure(
        transform(data, baseline=BASELINE), channels=list(data["channel"].values)
    )
    with pytest.warns(ErpflowWarning, match="before the operator that adds the frequencies"):
        ops.ttest(measured, contrast="a")


def test_groups_with_equal_totals_are_warned_of_unequal_counts_behind_a_difference():
    labels = {"subject": np.repeat(list("pqrs"), 8), "group": np.repeat(list("gh"), 16)}
    data = trials(noise(32), condition=list("aabbbbbb" * 2 + "aaaabbbb" * 2), **labels)
    waves = ops.difference(transform(data, kind="itc"), waves={"effect": "a - b"})
    with pytest.warns(ErpflowWarning, match="about 2 in g/a and 6 in g/b"):
        ops.correct(ops.ttest(waves, contrast="g - h", by="group"), methods="fdr_bh")


@pytest.mark.parametrize(("end", "is_warned_of"), [(0.1, True), (0, False)])
def test_a_baseline_past_the_event_is_warned_of(end, is_warned_of):
    result = transform(trials(noise(4)), baseline=[BASELINE[0], end])
    assert ("reaches past the event" in str(result.attrs.get("warnings"))) == is_warned_of
