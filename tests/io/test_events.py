"""Each trial is found once, under every name that it has."""

import mne
import numpy as np
import pytest

import erpflow
from erpflow import ops
from erpflow.core.errors import ErpflowError, ErpflowWarning
from erpflow.io.events.labels import wanted_events
from erpflow.io.formats import read_header
from erpflow.io.native_epochs import OpenEpochs, OpenEvokeds
from erpflow.io.options import DataOptions, FormatOptions
from tests.io.event_files import (
    AB,
    NAMES,
    RATE,
    epochs_of,
    events_of,
    place,
    read_sizes,
    recording_of,
    sizes,
    structs,
    write_fieldtrip,
    write_segments,
    write_set,
    write_vhdr,
)

pytestmark = pytest.mark.filterwarnings("error::erpflow.core.errors.ErpflowWarning")
INFO = mne.create_info(NAMES, RATE, "eeg")


def raw_of(values, marks=()):
    raw = mne.io.RawArray(1e-6 * recording_of(values), INFO)
    onsets = [(place(i) - 1) / RATE for i, _ in marks]
    return raw.set_annotations(mne.Annotations(onsets, 0, [str(label) for _, label in marks]))


def cut(raw, codes, event_id=None, **options):
    events = np.array([[place(i) - 1, 0, code] for i, code in codes])
    return mne.Epochs(raw, events, event_id, -0.03, 0.1, baseline=None, preload=True, **options)


def write_markers(folder, ending, values, marks):
    """Write a recording whose `marks` are pairs of an event's number and its code."""
    path, samples = folder / f"x{ending}", recording_of(values)
    if ending == ".set":
        return write_set(path, samples, [{"type": c, "latency": place(i)} for i, c in marks])
    if ending == ".vhdr":
        return write_vhdr(path, samples, [f"Stimulus,S{c:3},{place(i)},1,0" for i, c in marks])
    if ending == ".mat":
        events = structs([{"type": "trigger", "value": c, "sample": place(i)} for i, c in marks])
        return write_fieldtrip(path, samples, cfg={"event": events})
    raw_of(values, marks).save(path)
    return path


@pytest.mark.parametrize("ending", [".set", ".vhdr", ".mat", "_raw.fif"])
def test_markers_on_one_sample_make_one_trial(tmp_path, ending):
    marks = [(0, 1), (0, 1), (1, 2), (1, 7), (3, 7), (2, 1), (2, 8), (3, 2)]
    path = write_markers(tmp_path, ending, [1, 2, 3, 4], marks)
    conditions = {"a": [1, 8], "b": 2}
    data = erpflow.read(path, conditions=conditions, factors={"cued": {"yes": 7}})
    assert sizes(data) == {"a": [1, 3], "b": [2, 4]}
    assert sizes(data, "cued") == {"": [1, 3], "yes": [2, 4]}
    header = read_header(path, FormatOptions())
    assert wanted_events(header, DataOptions(conditions=conditions)).sum() == 4
    for chosen in (AB | {"c": 7}, None):
        with pytest.warns(ErpflowWarning, match="several markers on one sample.*`conditions`"):
            data = erpflow.read(path, conditions=chosen)
        assert (data.recordings[0].events["shared_trial"] == "").sum() < 4
    assert read_sizes(path, conditions=AB) == {"a": [1, 3], "b": [2, 4]}


def write_zero_events(folder, form, values, names):
    """Write epochs. `names` lists the events at each one's time zero."""
    marks = [(i, name) for i, own in enumerate(names) for name in own]
    if form == "eeglab":
        events = [{"type": name, "latency": place(i), "epoch": i + 1} for i, name in marks]
        return write_set(folder / "x.set", values, events)
    if form == "brainvision":
        markers = [[f"Comment,{name}" for name in own] for own in names]
        return write_segments(folder / "x.vhdr", values, markers)
    raw = raw_of(values[:, 2, -1].round(), marks)
    cut(raw, [(i, 1) for i in range(len(names))], {"trial": 1}).save(folder / "x-epo.fif")
    return folder / "x-epo.fif"


@pytest.mark.parametrize("form", ["eeglab", "brainvision", "mne"])
def test_any_event_at_time_zero_names_an_epoch(tmp_path, form):
    names = [["on", "face"], ["house", "on"], ["face", "on"], ["on", "house"]]
    path = write_zero_events(tmp_path, form, epochs_of([1, 2, 3, 4]), names)
    assert read_sizes(path, conditions={"f": "face", "h": "house"}) == {"f": [1, 3], "h": [2, 4]}
    data = erpflow.read(path, conditions={"all": ["on", "face"]}, factors={"k": {"f": "face"}})
    assert sizes(data, "k") == {"f": [1, 3], "": [2, 4]}
    with pytest.warns(ErpflowWarning, match="2 in f and o"):
        both = erpflow.read(path, conditions={"o": "on", "f": "face"})
    assert sizes(both) == {"o": [1, 2, 3, 4], "f": [1, 3]}
    if form == "mne":
        assert "further events at time zero" in " ".join(erpflow.read(path).attrs["notes"])
    else:
        with pytest.warns(ErpflowWarning, match="lacks some of its trials"):
            erpflow.read(path)


@pytest.mark.parametrize("form", ["eeglab", "brainvision", "fieldtrip"])
def test_an_epoch_that_was_cut_once_per_marker_is_one_trial(tmp_path, form):
    values = epochs_of([1, 2])[[0, 0, 1]]
    if form == "fieldtrip":
        info = {"trialinfo": [[1], [1], [2]], "sampleinfo": [[1, 20], [1, 20], [21, 40]]}
        path = write_fieldtrip(tmp_path / "x.mat", values, **info)
    else:
        path = write_zero_events(tmp_path, form, values, [["1", "on"], ["1", "on"], ["2", "on"]])
    assert read_sizes(path, conditions=AB) == {"a": [1], "b": [2]}
    assert read_header(path, FormatOptions()).left_out[0][0] == 1


def test_an_epoch_takes_the_fields_of_the_event_that_names_it(tmp_path):
    events = events_of(["on", "on"], size=[0, 0]) + events_of(["word", "word"], size=[7, 8])
    path = write_set(tmp_path / "x.set", epochs_of([1, 2]), events)
    assert sizes(erpflow.read(path, conditions={"w": "word"}), "size") == {7: [1], 8: [2]}


def test_events_that_mne_merged_keep_their_names():
    codes = [(0, 1), (0, 2), (1, 1), (2, 2)]
    epochs = cut(raw_of([1, 2, 3]), codes, {"tone": 1, "flash": 2}, event_repeated="merge")
    assert sizes(erpflow.from_mne(epochs, conditions={"t": "tone"})) == {"t": [1, 2]}


def test_a_code_names_events_with_and_without_a_name(tmp_path):
    events = events_of(["face", "house", "face"], code=[1, 2, 1])
    path = write_set(tmp_path / "x.set", recording_of([1, 2, 3]), events)
    assert read_sizes(path, conditions=AB) == {"a": [1, 3], "b": [2]}
    events = events_of(["B1(1)", "2", "1"])
    path = write_set(tmp_path / "y.set", recording_of([1, 2, 3]), events)
    assert read_sizes(path, conditions=AB) == {"a": [1, 3], "b": [2]}


def test_a_number_that_is_a_label_here_and_a_code_there_is_refused():
    raw, codes = raw_of([1, 2]), [(0, 1), (1, 2)]
    study = {"x": cut(raw, codes, {"2": 1, "3": 2}), "y": cut(raw, codes, {"1": 1, "4": 2})}
    with pytest.raises(ErpflowError, match='"label:2" or "code:2"'):
        erpflow.from_mne(study, conditions={"a": 2})
    assert sizes(erpflow.from_mne(study, conditions={"a": "code:2"})) == {"a": [2, 2]}
    both = erpflow.from_mne(study, conditions={"a": ["label:2", "label:1"]})
    assert sizes(both) == {"a": [1, 1]}


def test_a_code_that_means_different_events_is_refused():
    raw, codes = raw_of([1, 2]), [(0, 1), (1, 2)]
    study = {"x": cut(raw, codes, {"p": 1, "q": 2}), "y": cut(raw, codes, {"q": 1, "p": 2})}
    with pytest.raises(ErpflowError, match="by its label"):
        erpflow.from_mne(study, conditions={"a": 1})
    assert sizes(erpflow.from_mne(study, conditions={"a": "p"})) == {"a": [1, 2]}
    assert sizes(erpflow.from_mne(study, conditions={"a": "code:1"})) == {"a": [1, 1]}


def test_a_wildcard_that_overlaps_another_condition_is_refused_and_factors_classify_it():
    epochs = cut(raw_of([1, 2]), [(0, 1), (1, 2)], {"p": 1, "q": 2})
    with pytest.raises(ErpflowError, match="`factors`"):
        erpflow.from_mne(epochs, conditions={"x": "p", "y": "*"})
    data = erpflow.from_mne(epochs, conditions={"x": "p", "y": {"event": "*"}})
    assert sizes(data) == {"x": [1], "y": [1, 2]}
    data = erpflow.from_mne(epochs, conditions={"y": [1, 2]}, factors={"k": {"x": "p"}})
    assert sizes(data, "k") == {"x": [1], "": [2]}


def test_a_trial_without_a_name_is_refused_until_conditions_choose(tmp_path):
    path = write_set(tmp_path / "x.set", recording_of([1, 2]), events_of(["1", ""]))
    with pytest.raises(ErpflowError, match="choose the trials with `conditions`"):
        erpflow.read(path)
    assert read_sizes(path, conditions={"a": 1}) == {"a": [1]}


@pytest.fixture(params=["with bini", "labels only"])
def binned(tmp_path, request):
    fields = {"bini": [1, [2, 3], 2, [1, 3]]} if request.param == "with bini" else {}
    events = events_of(["B1(11)", "B2,3(21)", "B2(21)", "B1,3(11)"], **fields)
    return write_set(tmp_path / "x.set", epochs_of([1, 2, 3, 4]), events)


@pytest.mark.parametrize("pattern", ["B3", "bin 3", "B3*", "B3(*)"])
def test_a_bin_has_all_its_trials(binned, pattern):
    assert read_sizes(binned, conditions={"x": pattern}) == {"x": [2, 4]}


def test_trials_in_several_bins_count_in_each_with_a_warning(binned):
    with pytest.warns(ErpflowWarning, match="2 of its trials are in several bins"):
        data = erpflow.read(binned)
    assert sizes(data, "bini") == {1: [1, 4], 2: [2, 3], 3: [2, 4]}
    with pytest.warns(ErpflowWarning, match="1 in x and y"):
        data = erpflow.read(binned, conditions={"x": "B2", "y": "B3"})
    assert sizes(data) == {"x": [2, 3], "y": [2, 4]}
    assert data.shared_trial.values.tolist() == ["2", "2", "", ""]
    assert read_sizes(binned, conditions={"x": 11, "y": 21}) == {"x": [1, 4], "y": [2, 3]}


def test_bini_selects_a_trial_by_any_of_its_bins(binned, tmp_path):
    events = events_of(["11", "21", "21", "11"], bini=[1, [2, 3], 2, -1])
    continuous = write_set(tmp_path / "y.set", recording_of([1, 2, 3, 4]), events)
    for path in (binned, continuous):
        data = erpflow.read(path, conditions={"x": [11, 21]})
        assert sizes(ops.select(data, where={"bini": 2})) == {"x": [2, 3]}


def test_single_trials_that_conditions_share_are_not_tested(binned):
    with pytest.warns(ErpflowWarning, match="several bins"):
        data = erpflow.read(binned, conditions={"x": "B1", "y": "B2", "z": "B3"})
    with pytest.raises(ErpflowError, match="share"):
        ops.ttest(data, contrast="y - z")
    estimate = ops.ttest(data, contrast="x - y").estimate.sel(channel="Pz", time=0.1)
    assert abs(estimate) < 0.1


def test_a_label_that_takes_part_of_a_bin_is_pointed_out(binned):
    with pytest.warns(ErpflowWarning, match="Write B2 under `conditions`"):
        assert read_sizes(binned, conditions={"x": "B2(21)"}) == {"x": [3]}
    assert read_sizes(binned, conditions={"x": "B2"}) == {"x": [2, 3]}


@pytest.mark.parametrize("table", ["participants", "log"])
def test_a_column_called_condition_does_not_displace_the_recipes(tmp_path, table):
    write_set(tmp_path / "s1.set", recording_of([1, 2]), events_of(["1", "2"]))
    rows = "1,drug\n" * (1 if table == "participants" else 2)
    (tmp_path / "t.csv").write_text(f"subject,condition\n{rows}")
    data = erpflow.read(tmp_path / "s{subject}.set", conditions=AB, **{table: tmp_path / "t.csv"})
    assert sizes(ops.select(data, where={"condition": "a"})) == {"a": [1]}
    assert sizes(data, "condition_") == {"drug": [1, 2]}
    assert "'condition_'" in " ".join(data.attrs["notes"])


def test_a_condition_in_the_file_name_stays_the_condition(tmp_path):
    write_set(tmp_path / "drug.set", recording_of([1, 2]), events_of(["1", "2"]))
    assert read_sizes(tmp_path / "{condition}.set", conditions={"s": 1}) == {"drug": [1]}


def test_mne_tells_which_events_were_dropped():
    epochs = cut(raw_of([1, 2, 3, 4]), [(0, 1), (1, 9), (2, 1), (3, 1)], {"a": 1}).drop([1])
    header = OpenEpochs(epochs).header()
    assert (header.original_places, header.n_original) == ([0, 3], 4)
    assert sorted(header.lost) == [("", "dropped in MNE", 1), ("", "not selected in MNE", 1)]


def test_averages_say_if_their_number_of_trials_is_unknown(tmp_path):
    values = epochs_of([1])[0]
    for nave, unknown in ((1, True), (30, False)):
        header = OpenEvokeds([mne.EvokedArray(values, INFO, nave=nave)]).header()
        assert header.extras.get("trials_unknown", False) == unknown
