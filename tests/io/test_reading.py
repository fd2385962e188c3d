import mne
import numpy as np
import pandas as pd
import pytest

import erpflow
from erpflow import ErpflowError, ErpflowWarning, ops
from erpflow.core.resources import Resources, use_resources
from tests.support import NAMES, make_epochs, make_raw, no_computing, write_study


@pytest.mark.parametrize("name", ["x_raw.fif", "x.set", "x.vhdr", "x.edf", "x.bdf"])
def test_continuous_formats_give_mnes_samples_and_events(tmp_path, name):
    raw, path = make_raw(), tmp_path / name
    raw.save(path) if name.endswith("fif") else raw.export(path)
    theirs = mne.io.read_raw(path)
    epochs = mne.Epochs(theirs, tmin=-0.1, tmax=0.5, baseline=None, preload=True)
    with no_computing():
        ours = ops.epoch(erpflow.read(path, conditions={"A": "a", "B": "b"}), window=[-0.1, 0.5])
    np.testing.assert_allclose(ours.signal, 1e6 * epochs.get_data(), atol=1e-9)
    assert ours.condition.values[:3].tolist() == ["A", "B", "A"]
    assert np.isfinite(ours.x).all()


def test_many_threads_read_epochs_correctly(tmp_path):
    epochs = make_epochs(n=400)
    epochs.save(tmp_path / "x-epo.fif", fmt="double")
    with use_resources(Resources(10**9, 8, worker_bytes=200_000)):
        signal = erpflow.read(tmp_path / "x-epo.fif").signal
    assert len(signal.chunks[0]) > 50
    np.testing.assert_allclose(signal.compute(num_workers=8), 1e6 * epochs.get_data())


def test_eeglab_epochs_are_labelled_by_their_event_at_time_zero(shared):
    path = shared / "data/eeglab_sample/eeglab_data_epochs_ica.set"
    ours, theirs = erpflow.read(path), mne.read_epochs_eeglab(path)
    np.testing.assert_allclose(ours.signal, 1e6 * theirs.get_data())
    np.testing.assert_allclose(ours.time, theirs.times)
    assert set(ours.condition.values) == {"square"}
    assert np.bincount(ours.position.values.astype(int)).tolist() == [0, 40, 40]


def test_a_condition_is_a_whole_label(shared):
    files = shared / "data/n400_sentences/sentence_n400_{subject}-ave.fif"
    data = erpflow.read(files, conditions={"control": "Control", "noise": "Noise/*"})
    assert data.event.values[:3].tolist() == [
        "Control",
        "Noise/Control/Correct",
        "Noise/Violation/Correct",
    ]
    assert data.condition.values[:3].tolist() == ["control", "noise", "noise"]
    assert data.n_trials.values[:3].tolist() == [37, 34, 18]


@pytest.mark.parametrize("spelling", ["S 2", "S  2", "S2", 2, "Stimulus/S  2"])
def test_brainvision_markers_answer_to_their_usual_spellings(tmp_path, spelling):
    raw = make_raw()
    raw.annotations.rename({"a": "Stimulus/S  2", "b": "Response/R  2"})
    raw.export(tmp_path / "x.vhdr")
    trials = ops.epoch(
        erpflow.read(tmp_path / "x.vhdr", conditions={"t": spelling}), window=[0, 0.1]
    )
    assert trials.event.values.tolist() == ["Stimulus/S  2"] * 19


def test_factors_classify_conditions_and_events_must_not_be_shared():
    data = erpflow.from_mne(
        make_epochs(), conditions={"x": 1, "y": "b"}, factors={"side": {"l": "x", "r": "b"}}
    )
    assert data.side.values[:2].tolist() == ["l", "r"]
    with pytest.raises(ErpflowError, match="both x and y"):
        erpflow.from_mne(make_epochs(), conditions={"x": "a", "y": "*"})


def test_files_must_say_whose_they_are(tmp_path):
    write_study(tmp_path, 2)
    with pytest.raises(ErpflowError, match="pooled"):
        erpflow.read(tmp_path / "*.fif")
    assert set(erpflow.read(tmp_path / "sub-{subject}-epo.fif").subject.values) == {"01", "02"}
    runs = erpflow.read(tmp_path / "sub-{run}-epo.fif")
    assert (set(runs.subject.values), set(runs.run.values)) == ({"1"}, {"01", "02"})


def test_two_files_with_the_same_labels_are_pointed_out(tmp_path):
    for name in ("sub-1_first-epo.fif", "sub-1_second-epo.fif"):
        make_epochs().save(tmp_path / name)
    with pytest.warns(ErpflowWarning, match="taken as runs"):
        erpflow.read(tmp_path / "sub-{subject}_*-epo.fif")


def test_metadata_become_labels_and_taken_names_gain_an_underscore():
    metadata = pd.DataFrame({"weight": range(20), "reaction time": 0.5, "word": ["x", None] * 10})
    data = erpflow.from_mne(make_epochs(metadata=metadata))
    assert data.weight_.values.tolist() == list(range(20))
    assert data.reaction_time[0] == 0.5
    assert data.word.values[:2].tolist() == ["x", ""]
    assert any("'weight_'" in note for note in data.attrs["notes"])


def test_epochs_survive_the_round_trip_through_mne():
    epochs = make_epochs()
    back = erpflow.to_mne(erpflow.from_mne({"s1": epochs}))
    np.testing.assert_allclose(back.get_data(), epochs.get_data())
    np.testing.assert_allclose(back.times, epochs.times, atol=1e-12)
    np.testing.assert_allclose(back.info["chs"][3]["loc"][:3], epochs.info["chs"][3]["loc"][:3])
    assert (back.ch_names, back.event_id) == (NAMES, epochs.event_id)
    assert set(back.metadata.subject) == {"s1"}


def test_a_file_that_changes_under_a_lazy_dataset_is_noticed(tmp_path):
    make_epochs().save(tmp_path / "x-epo.fif")
    data = erpflow.read(tmp_path / "x-epo.fif")
    make_epochs(n=22).save(tmp_path / "x-epo.fif", overwrite=True)
    with pytest.raises(ErpflowError, match="changed"):
        data.compute()
