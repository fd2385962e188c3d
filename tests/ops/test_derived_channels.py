"""Derived channels, the online reference and current source density."""

import mne
import numpy as np
import pytest

import erpflow
from erpflow import ErpflowError, ErpflowWarning, ops
from erpflow.io.channels.derived import derivations
from erpflow.ops.channel_formulas import formula_weights
from tests.support import NAMES, dataset, info, make_epochs, make_raw

CAP = mne.channels.make_standard_montage("biosemi32").ch_names
WINDOW = [-0.1, 0.4]


def trials(**labels):
    signal = np.random.default_rng(0).standard_normal((6, 10, 5))
    return dataset(signal, **{"subject": "s"} | labels)


def at(data, name):
    return data["signal"].sel(channel=name).values


def with_bad(data, name):
    marks = np.tile(data["channel"].values == name, (data.sizes["observation"], 1))
    return data.assign(bad=(("observation", "channel"), marks))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("A - B", {"A": 1, "B": -1}),
        ("(a + B)/2 − C", {"A": 0.5, "B": 0.5, "C": -1}),
        ("-2 * (A - 1/4 * B) + 1e-1*C", {"A": -2, "B": 0.5, "C": 0.1}),
        ("EOG-left - EOG right", {"EOG-left": 1, "EOG right": -1}),
        ("A-C", {"A": 1, "C": -1}),
        ("A-B - C", {"A-B": 1, "C": -1}),
        ("'A'-'B'", {"A": 1, "B": -1}),
        ("'2' / 2 + T3", {"2": 0.5, "T7": 1}),
    ],
)
def test_formulas_are_read_as_weights(formula, expected):
    names = ["A", "B", "C", "A-B", "EOG-left", "EOG right", "2", "T7"]
    assert {names[i]: w for i, w in formula_weights(formula, names).items()} == expected


@pytest.mark.parametrize(
    ("definition", "message"),
    [
        ("C3 * C4", "no weighted sum"),
        ("C3 + 1", "adds a number"),
        ("C3 / 0", "divides by zero"),
        ("(C3 - C4", "not closed"),
        ("C3 -", "lacks a channel"),
        ("abs(C3)", "no functions"),
        ("C3 - C44", "Did you mean 'C4'"),
        ("C3 - C3", "zero throughout"),
        (["C3", "c3"], "named twice"),
        ({"C3": "much"}, "not a number"),
        ([], "made of nothing"),
    ],
)
def test_a_faulty_definition_is_refused_at_its_place(definition, message):
    with pytest.raises(ErpflowError, match=message) as caught:
        ops.derive(trials(), channels={"new": definition})
    assert caught.value.option[:2] == ("channels", "new")


def test_continuous_data_and_epochs_get_the_same_channels():
    recording = erpflow.from_mne(make_raw(seconds=12))
    channels = {"d": "C3 - C4", "roi": ["Cz", "Pz"], "both": {"d": "1/2", "roi": -1}}
    early = ops.epoch(ops.derive(recording, channels=channels), window=WINDOW)
    late = ops.derive(ops.epoch(recording, window=WINDOW), channels=channels)
    np.testing.assert_allclose(early["signal"], late["signal"], atol=1e-12)
    expected = (at(late, "C3") - at(late, "C4") - at(late, "Cz") - at(late, "Pz")) / 2
    np.testing.assert_allclose(at(early, "both"), expected, atol=1e-12)
    assert list(early["channel_type"].values[-3:]) == ["derived"] * 3
    assert np.isnan(early["x"].values[-3:]).all()
    assert derivations(early.attrs)["both"].weights["Pz"] == -0.5


def test_derived_channels_follow_a_new_reference_without_entering_it():
    channels = {"d": "C3 - C4", "roi": ["Cz", "Pz"], "twice": "Cz + Pz"}
    for data in (trials(), erpflow.from_mne(make_raw(seconds=12))):
        first = ops.reference(ops.derive(data, channels=channels))
        last = ops.derive(ops.reference(data), channels=channels)
        if not hasattr(data, "signal"):
            first, last = (ops.epoch(each, window=WINDOW) for each in (first, last))
        np.testing.assert_allclose(first["signal"], last["signal"], atol=1e-12)


def test_a_derived_channel_is_tested_only_by_name_and_warns_if_it_goes_stale():
    data = ops.derive(trials(subject=range(6)), channels={"roi": ["Cz", "Pz"]})
    assert list(ops.ttest(data, contrast="a")["channel"].values) == NAMES
    assert list(ops.ttest(data, contrast="a", channels="roi")["channel"].values) == ["roi"]
    with pytest.warns(ErpflowWarning, match="does not change roi"):
        ops.interpolate(data, channels="Cz")
    with pytest.raises(ErpflowError, match="cannot have the type eeg"):
        ops.derive(data, channels={"other": "Cz"}, type="eeg")


def test_bad_sources_and_units_carry_over():
    data = with_bad(trials(), "C3")
    with pytest.warns(ErpflowWarning, match="subject s, the derived channel d is marked bad"):
        result = ops.derive(data, channels={"d": "C3 - C4", "e": "Cz - C4"})
    assert result["bad"].values[0, -2:].tolist() == [True, False]
    assert not ops.derive(ops.interpolate(data), channels={"d": "C3 - C4"})["bad"].any()
    mixed = trials().assign_coords(unit=("channel", ["fT"] + ["µV"] * 9))
    with pytest.raises(ErpflowError, match="different units"):
        ops.derive(mixed, channels={"d": "Fz - Cz"})


@pytest.mark.parametrize("to", ["average", ["M1", "Oz"]])
def test_the_online_reference_is_added_back_as_in_mne(to):
    raw = make_raw(seconds=12)
    ours = ops.reference(erpflow.from_mne(raw), to=to, online="M1")
    expected = mne.add_reference_channels(raw.set_montage(None), "M1").set_eeg_reference(to)
    np.testing.assert_allclose(erpflow.to_mne(ours).get_data(), expected.get_data(), atol=1e-18)
    place = info(["M1"])["chs"][0]["loc"][:3]
    np.testing.assert_allclose(ours.recordings[0].channels.positions[-1], place, atol=1e-6)


def test_a_missing_reference_points_to_online_which_must_come_first():
    with pytest.raises(ErpflowError, match="add `online: M1`"):
        ops.reference(trials(), to=["M1", "Oz"])
    linked = ops.reference(trials(), to=["M1", "Oz"], online="M1")
    np.testing.assert_allclose(at(linked, "Pz"), at(trials(), "Pz") - at(trials(), "Oz") / 2)
    with pytest.raises(ErpflowError, match="first `reference`"):
        ops.reference(ops.reference(trials()), online="M1")
    with pytest.raises(ErpflowError, match="already has a channel Cz"):
        ops.reference(trials(), online="Cz")


def test_included_eog_sites_are_referenced_and_counted_but_bipolar_ones_are_not():
    data = trials().assign_coords(
        channel=[*NAMES[:8], "HEOG_left", "HEOG_right"],
        channel_type=("channel", ["eeg"] * 8 + ["eog"] * 2),
    )
    both = ops.derive(data, channels={"HEOG_both": "HEOG_left - HEOG_right"})
    result = ops.reference(both, include="?EOG_*")
    expected = data["signal"] - data["signal"].mean("channel")
    np.testing.assert_allclose(result["signal"][:, :10], expected, atol=1e-12)
    np.testing.assert_array_equal(at(result, "HEOG_both"), at(both, "HEOG_both"))
    with pytest.raises(ErpflowError, match="no channel 'EXG"):
        ops.reference(data, include="EXG*")


def test_current_source_density_is_that_of_mne():
    epochs, raw = make_epochs(n=4, names=CAP), make_raw(seconds=8, names=CAP)
    expected = mne.preprocessing.compute_current_source_density(epochs).get_data()
    ours = ops.csd(erpflow.from_mne(epochs))
    np.testing.assert_allclose(ours["signal"], 100 * expected, rtol=1e-6, atol=1e-6)
    assert set(ours["unit"].values) == {"µV/cm²"}
    expected = mne.preprocessing.compute_current_source_density(raw, stiffness=3).get_data()
    ours = erpflow.to_mne(ops.csd(erpflow.from_mne(raw), stiffness=3))
    np.testing.assert_allclose(ours.get_data(), expected, rtol=1e-6, atol=1e-8)


def test_current_source_density_refuses_bad_channels_until_they_are_repaired():
    data = with_bad(erpflow.from_mne(make_epochs(n=4, names=CAP)), "Cz")
    with pytest.raises(ErpflowError, match="Put `interpolate` before"):
        ops.csd(data)
    density = ops.csd(ops.interpolate(data))
    for again in (ops.csd, ops.reference):
        with pytest.raises(ErpflowError, match="current source density"):
            again(density)


def test_limits_apply_to_current_source_density_in_its_unit():
    density = ops.csd(erpflow.from_mne(make_epochs(n=4, names=CAP)))
    limit = np.median(ranges := np.ptp(density["signal"].values, axis=2).max(axis=1))
    marked = ops.reject(density, peak_to_peak=f"{limit} µV/cm²")
    assert np.array_equal(marked["rejected"], ranges > limit)


def test_a_derived_channel_is_measured_and_tested_beside_electrodes():
    data = ops.derive(trials(subject=range(6)), channels={"roi": ["Cz", "Pz"]})
    measured = ops.measure(data, window=[0, 0.04], channels=["roi", "Pz"])
    assert list(ops.ttest(measured)["channel"].values) == ["roi", "Pz"]
