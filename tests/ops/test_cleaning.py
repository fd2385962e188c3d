import json

import mne
import numpy as np
import pytest
import xarray as xr

import erpflow
from erpflow import ErpflowError, ops
from tests.support import make_epochs, make_raw, no_computing

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def logged(data, action):
    entries = [json.loads(entry) for entry in data.attrs["channel_log"]]
    return {(e["subject"], e["channel"]): e["detail"] for e in entries if e["action"] == action}


@pytest.mark.parametrize("make", [make_raw, make_epochs])
def test_marked_and_named_channels_are_interpolated_as_in_mne(make):
    instance = make().apply_function(lambda x: x * np.nan, picks="Cz")
    instance.info["bads"] = ["Cz"]
    ours = erpflow.to_mne(ops.interpolate(erpflow.from_mne(instance), channels="c3"))
    instance.info["bads"] = ["Cz", "C3"]
    np.testing.assert_allclose(ours.get_data(), instance.interpolate_bads().get_data(), atol=1e-14)
    assert not ours.info["bads"]


def test_channels_can_be_named_for_each_subject():
    data = erpflow.from_mne({"01": make_epochs(1), "02": make_epochs(2)})
    result = ops.interpolate(data, channels={"sub-2": "Pz"})
    changed = (result.signal != data.signal).any("time").compute()
    assert (changed == ((data.subject == "02") & (data.channel == "Pz"))).all()
    with pytest.raises(ErpflowError, match="no subject '3'"):
        ops.interpolate(data, channels={3: "Pz"})


def test_bad_channels_are_found_in_real_eeg_and_good_ones_are_not(shared, random):
    raw = mne.io.read_raw(shared / "data/eeglab_sample/eeglab_data.set", preload=True).filter(
        0.5, None
    )
    assert not logged(ops.interpolate(erpflow.from_mne(raw), auto=True), "interpolated")
    truth = raw.get_data("Pz")[0]
    raw["Pz", :] = 0
    raw["C3", :] = 3e-4 * random.standard_normal(raw.n_times)
    raw["O1", :] = 2e-5 * random.standard_normal(raw.n_times)
    result = ops.interpolate(erpflow.from_mne(raw), channels="auto")
    found = {channel: why for (_, channel), why in logged(result, "interpolated").items()}
    assert found == {"Pz": "flat", "C3": "noisy", "O1": "unrelated to the others"}
    assert np.corrcoef(erpflow.to_mne(result).get_data("Pz")[0], truth)[0, 1] > 0.95


def test_regression_matches_mne_and_spares_the_response():
    epochs = make_epochs(n=200).set_channel_types({"Fz": "eog"}).set_eeg_reference([])
    eye = 10 * epochs.get_data("Fz")
    epochs.apply_function(lambda x: x + 0.3 * eye, picks="eeg", channel_wise=False)
    model = mne.preprocessing.EOGRegression().fit(
        epochs.copy().subtract_evoked(epochs.average("all"))
    )
    ours = ops.baseline(ops.remove_eye_artifacts(erpflow.from_mne(epochs)))
    theirs = model.apply(epochs).apply_baseline((None, 0))
    np.testing.assert_allclose(ours.signal[:, 1:], 1e6 * theirs.get_data("eeg"), atol=1e-8)


@pytest.mark.parametrize("method", ["regression", "ica"])
def test_planted_blinks_are_removed_and_the_rest_is_kept(random, method):
    study = {"subjects": 1, "continuous": True, "trials": {"a": 60}}
    raw = erpflow.to_mne(erpflow.read(simulate=study))
    clean, forward = raw.get_data(), np.array([channel["loc"][1] for channel in raw.info["chs"]])
    blinks = 3e-4 * np.exp(-(((raw.times[:, None] - random.uniform(0, 70, 30)) / 0.08) ** 2)).sum(
        axis=1
    )
    raw[:, :] = clean + np.outer(np.exp((forward - forward.max()) / 0.04), blinks)
    eog = mne.io.RawArray(
        [blinks + 1e-6 * random.standard_normal(blinks.size)], mne.create_info(["VEOG"], 250, "eog")
    )
    result = ops.remove_eye_artifacts(
        erpflow.from_mne(raw.add_channels([eog], force_update_info=True)), method=method
    )
    error = erpflow.to_mne(result).get_data("eeg") - clean
    assert (
        np.abs(np.polyfit(blinks, error.T, 1)[0]).max() < 0.05
    )  # the share of a blink that is left
    assert np.median(error.std(axis=1) / clean.std(axis=1)) < 0.25
    assert len(logged(result, "eye artefacts removed")) == 1


def test_a_recipe_that_fits_to_its_data_is_still_checked_first_and_equals_the_operators(shared):
    path = shared / "data/eeglab_sample/eeglab_data.set"
    chain = [
        {"filter": {"highpass": 0.5}},
        {"interpolate": {"auto": True}},
        {"remove_eye_artifacts": {"method": "ica", "eog": "Fpz"}},
        {"epoch": {"window": [-0.2, 0.8]}},
    ]
    with no_computing(), pytest.raises(ErpflowError, match="Czz"):
        erpflow.run(
            {"data": {"files": path}, "steps": {"s": [*chain, {"select": {"channels": "Czz"}}]}}
        )
    stored = erpflow.run({"data": {"files": path}, "steps": {"s": [*chain, "average"]}})[
        "s"
    ].to_dataset()
    data = erpflow.read(path)
    for call in chain:
        ((name, options),) = call.items()
        data = getattr(ops, name)(data, **options)
    xr.testing.assert_allclose(stored.signal, ops.average(data).signal, atol=1e-6)
    assert not logged(stored, "eye artefacts removed")["1", ""].startswith("0 of")


def test_what_cannot_be_cleaned_is_named():
    data = erpflow.from_mne(make_epochs())
    with pytest.raises(ErpflowError, match="no good EOG"):
        ops.remove_eye_artifacts(data)
    with pytest.raises(ErpflowError, match="Cz of subject 1 has no position"):
        ops.interpolate(data.drop_vars(["x", "y", "z"]), channels="Cz")
