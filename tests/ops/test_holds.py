"""A signal says what it holds, and nothing poses as an EEG channel."""

import numpy as np
import pytest

import erpflow
from erpflow import ErpflowError, ops
from erpflow.core.holds import channels_hold, holds
from tests.examples import EXAMPLES, example_input

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


@pytest.fixture(scope="module")
def signals():
    data = ops.baseline(example_input("baseline", "epochs"))
    model = ops.tcwt(data, **EXAMPLES["tcwt"] | {"resamples": 0})
    return {"waveform": data, "gfp": ops.gfp(data), "score": ops.tcwt(data, model=model)}


@pytest.mark.parametrize("what", ["waveform", "gfp", "score"])
def test_signals_their_tests_and_their_measures_say_what_they_hold(signals, what):
    data = signals[what]
    assert data.attrs["holds"] == what
    assert set(data["channel_type"].values) == {"eeg" if what == "waveform" else what}
    assert ops.ttest(data, contrast="a - b").attrs["holds"] == what
    measured = ops.measure(data, by="trial")
    assert (measured.attrs["holds"], measured.attrs["measure_of"]) == ("measure", what)


@pytest.mark.parametrize("what", ["waveform", "gfp", "score"])
def test_results_of_the_first_release_are_recognised(signals, what):
    for data, expected in ((signals[what], what), (ops.measure(signals[what]), "measure")):
        old = data.copy()
        old.attrs = {k: v for k, v in data.attrs.items() if k not in ("holds", "measure_of")}
        assert (holds(old), channels_hold(old)) == (expected, what)


def test_a_test_of_whole_maps_says_so(signals):
    assert ops.tanova(signals["waveform"], contrast="a - b", resamples=9).attrs["holds"] == "map"


def test_a_sensor_called_score_is_a_sensor(signals):
    data = signals["waveform"].isel(channel=[0], time=[5]).assign_coords(channel=["score"])
    assert holds(ops.ttest(data, contrast="a - b")) == "waveform"


@pytest.mark.parametrize("what", ["gfp", "score"])
def test_a_derived_channel_is_no_reference_but_its_sensors_type_still_selects_it(signals, what):
    data = signals[what]
    with pytest.raises(ErpflowError, match="no EEG channels"):
        ops.reference(data, to=data["channel"].item())
    plain, typed = (ops.ttest(data, contrast="a - b", types=t) for t in (None, "eeg"))
    np.testing.assert_array_equal(plain["p"], typed["p"])


def test_the_gfp_goes_to_mne_in_volts_as_a_channel_that_is_not_eeg(signals):
    erps = ops.average(signals["gfp"])
    evoked = erpflow.to_mne(erps)[0]
    assert evoked.get_channel_types() == ["misc"]
    np.testing.assert_allclose(evoked.get_data(), 1e-6 * erps["signal"][0])
