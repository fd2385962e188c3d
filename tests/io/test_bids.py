"""Each BIDS recording takes the sidecars that are its own, and they are checked against it."""

import json
import re
import shutil

import numpy as np
import pytest
import yaml

import erpflow
from erpflow import ErpflowError, ops
from tests.io.small_studies import LFS_POINTER, expected, means, put, put_split, read, recording

EEG = "sub-1/eeg/sub-1_task-t"


@pytest.fixture
def root(tmp_path):
    return put(tmp_path / "study [2024]/dataset_description.json", "{}").parent


def table(**columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def events(labels="abab", **columns):
    return table(**{"onset": [1, 2, 3, 4], "duration": [0] * 4, "trial_type": labels} | columns)


def advised(text):
    """The option `bids` as a message spells it."""
    return yaml.safe_load(re.search(r"`(bids: .*?)`", text)[1])


def conditions(data):
    return ["".join(each.events["condition"]) for each in data.recordings]


def test_the_nearest_events_table_that_fits_is_inherited(root):
    for name in (
        "1/eeg/sub-1_task-t",
        "1/eeg/sub-1_task-t_run-2",
        "2/ses-x/eeg/sub-2_ses-x_task-t",
    ):
        put(root / f"sub-{name}_eeg.fif")
    put(root / "task-t_events.tsv", events("cccc"))
    put(root / "task-other_events.tsv", events("xxxx"))
    put(root / f"{EEG}_run-02_events.tsv", events("dddd"))
    put(root / "sub-2/sub-2_task-t_events.tsv", events("eeee"))
    put(
        root / "sub-2/sub-2_task-t_channels.tsv",
        table(name=["Fz", "Cz", "Pz"], status=["bad", "good", "good"]),
    )
    data, warned = read(bids=root)
    assert (conditions(data), warned) == (["cccc", "dddd", "eeee"], "")
    assert [each.channels.bad.sum() for each in data.recordings] == [0, 0, 1]


def test_a_recording_without_a_run_does_not_take_the_events_of_run_2(root):
    put(root / f"{EEG}_eeg.fif")
    stray = put(root / f"{EEG}_run-2_events.tsv", events("xxxx"))
    data, warned = read(bids=root)
    assert conditions(data) == ["abab"]
    stray.rename(stray.with_name(re.search(r"must be called (\S+tsv)", warned)[1]))
    data, warned = read(bids=root)
    assert (conditions(data), warned) == (["xxxx"], "")


def test_two_tables_that_apply_equally_are_refused(root):
    put(root / f"{EEG}_run-1_eeg.fif")
    put(root / "sub-1/eeg/sub-1_run-1_events.tsv", events("xxxx"))
    right = put(root / f"{EEG}_events.tsv", events("yyyy"))
    with pytest.raises(ErpflowError, match="apply equally") as caught:
        read(bids=root)
    right.rename(right.with_name(re.search(r"\S+tsv", caught.value.remedy)[0]))
    assert conditions(read(bids=root)[0]) == ["yyyy"]


@pytest.mark.parametrize(
    ("onset", "sample", "right"),
    [
        ([1, 2, 3, 4], [101, 201, 301, 401], None),
        ([1, 2, 3, "n/a"], [100, 200, 300, 400], None),
        ([1000, 2000, 3000, 4000], [100, 200, 300, 400], "sample"),
        ([1.3, 2.3, 3.3, 4.3], [100, 200, 300, 400], "sample"),
        ([1, 2, 3, 4], [500, 1000, 1500, 2000], "onset"),
    ],
)
def test_onset_is_compared_with_sample(root, onset, sample, right):
    put(root / f"{EEG}_eeg.fif")
    put(root / f"{EEG}_events.tsv", events(onset=onset, sample=sample))
    if right:
        assert f"`event_times: {right}`" in read(bids=root)[1]
    data, warned = read(bids={"root": root, "event_times": right})
    assert (means(data), warned) == (expected("1"), "")


def test_rounded_onsets_give_way_to_samples(root):
    put(root / f"{EEG}_eeg.fif", recording().resample(1000))
    put(root / f"{EEG}_events.tsv", events(sample=[1004, 1997, 3000, 4002]))
    data, warned = read(bids=root)
    assert (data.recordings[0].events.index.tolist(), warned) == ([1.004, 1.997, 3, 4.002], "")


def test_codes_gaps_bad_stretches_and_rows_without_an_onset(root):
    put(root / f"{EEG}_eeg.fif")
    text = table(
        onset=[1, 2, 3, 4, "n/a", 5, 6],
        duration=[0, 0, 0, 0, 0, 0.5, "n/a"],
        trial_type=["n/a", "x", "x", "n/a", "x", "BAD_blink", "boundary"],
        value=[1, 2, 1, 2, 1, "n/a", "n/a"],
    )
    put(root / f"{EEG}_events.tsv", text)
    data, warned = read(bids=root, conditions={"a": 1, "b": 2})
    assert means(data) == expected("1")
    assert data.recordings[0].bad_spans.tolist() == [[5, 5.5]]
    assert data.recordings[0].starts.tolist() == [0, 6]
    assert "no onset" in warned


def test_a_mark_in_both_the_recording_and_the_table_counts_once(root):
    raw = recording()
    raw.annotations.append([5, 6], 0.5, ["BAD_blink", "BAD_move"])
    put(root / f"{EEG}_eeg.vhdr", raw)
    put(root / f"{EEG}_events.tsv", events() + "5\t0.5\tBAD_blink\n")
    spans = read(bids=root)[0].recordings[0].bad_spans
    assert sorted(spans.tolist()) == [[5, 5.5], [6, 6.5]]


def test_an_empty_events_table_does_not_hide_markers_in_silence(root):
    put(root / f"{EEG}_eeg.fif")
    empty = put(root / f"{EEG}_events.tsv", "onset\tduration\n")
    assert "remove the table" in read(bids=root)[1]
    empty.unlink()
    assert means(read(bids=root)[0]) == expected("1")


def test_the_inherited_sampling_rate_is_compared_with_the_file(root):
    put(root / f"{EEG}_eeg.fif")
    put(root / "task-t_eeg.json", '{"SamplingFrequency": 250}')
    put(root / f"{EEG}_eeg.json", '{"TaskName": "t"}')
    assert re.search("100 Hz.* 250 Hz", read(bids=root)[1])
    put(root / f"{EEG}_eeg.json", '{"SamplingFrequency": 100.0}')
    assert read(bids=root)[1] == ""


def test_copies_are_left_out_and_every_choice_that_is_advised_works(root):
    put(root / f"{EEG}_eeg.fif")
    put(root / f"{EEG}_proc-clean_eeg.fif", recording(2))
    put(root / "derivatives/x" / f"{EEG}_eeg.fif", recording(3))
    put(root / "sub-1/eeg/sub-1_task-u_eeg.fif", recording(4))
    with pytest.raises(ErpflowError, match="several tasks") as caught:
        read(bids=root)
    data, warned = read(**advised(caught.value.remedy))
    assert means(data) == expected("1")
    assert means(read(**advised(warned))[0]) == expected("1", size=2)
    (root / f"{EEG}_eeg.fif").rename(root / f"{EEG}_proc-sss_eeg.fif")
    with pytest.raises(ErpflowError, match="versions of one recording") as caught:
        read(bids={"root": root, "task": "t"})
    assert means(read(**advised(caught.value.remedy))[0]) == expected("1", size=2)


def test_split_parts_and_a_second_format_count_once(root):
    put_split(root / f"{EEG}_eeg.fif", "bids")
    for ending in ("vhdr", "fif"):
        put(root / f"sub-2/eeg/sub-2_task-t_eeg.{ending}")
    put(root / "task-t_events.tsv", events())
    data, warned = read(bids=root)
    assert means(data) == expected("1", "2")
    assert "another format: sub-2_task-t_eeg.fif" in warned
    first = (root / f"{EEG}_split-01_eeg.fif").rename(root / "first")
    with pytest.raises(ErpflowError, match="no first part"):
        read(bids=root)
    first.rename(root / f"{EEG}_split-01_eeg.fif")
    assert len(read(bids=root)[0].recordings) == 2


def test_subjects_and_runs_without_a_recording_are_named(root):
    put(root / f"{EEG}_run-1_eeg.fif")
    put(root / f"{EEG}_run-2_eeg.json", "{}")
    put(root / "sub-2/anat/x.nii", "")
    put(root / "sub-3/eeg/sub-3_task-t_run-1_eeg.edf", LFS_POINTER)
    _, warned = read(bids=root)
    for text in ("1: no recording (sub-1_task-t_run-2)", "2: no recording", "3: an unfetched link"):
        assert text in warned
    assert read(bids={"root": root, "subjects": 1, "runs": 1})[1] == ""
    put(root / f"{EEG}_run-1_events.tsv", LFS_POINTER)
    with pytest.raises(ErpflowError, match=r"events.tsv is only a link(.|\n)*git lfs pull"):
        read(bids=root)


def test_channels_table_remedies(root):
    put(root / f"{EEG}_eeg.vhdr")
    put(root / f"{EEG}_events.tsv", events())
    put(root / f"{EEG}_channels.tsv", table(name=["Fz", "Cz"]))
    with pytest.raises(ErpflowError, match="does not list the channels Pz"):
        read(bids=root)
    put(
        root / f"{EEG}_channels.tsv",
        table(name=["FZ", "Cz", "Pz"], type=["EEG"] * 3, units=["mV"] * 3),
    )
    assert "disagree on the unit" in read(bids=root)[1]
    assert means(read(bids=root, units="mV")[0])["1 a"] == (2, pytest.approx(5000, rel=0.01))


ALONG_X = {"NAS": [0.1, 0, 0], "LPA": [0, 0.08, 0], "RPA": [0, -0.08, 0]}


@pytest.mark.parametrize(
    ("space", "about"),
    [
        ("_space-CTF", {}),
        ("", {"EEGCoordinateSystem": "EEGLAB"}),
        ("", {"EEGCoordinateSystem": "Other", "EEGCoordinateSystemDescription": "ALS axes"}),
        ("", {"EEGCoordinateSystem": "Other", "AnatomicalLandmarkCoordinates": ALONG_X}),
    ],
)
def test_inherited_positions_are_turned_as_their_system_says(root, space, about):
    raw = recording().rename_channels({"Fz": "front", "Cz": "left", "Pz": "top"})
    put(root / f"{EEG}_eeg.fif", raw)
    places = table(name=raw.ch_names, x=[90, 0, 0], y=[0, 90, 0], z=[0, 0, 90])
    put(root / f"sub-1/sub-1{space}_electrodes.tsv", places)
    put(root / f"sub-1/sub-1{space}_coordsystem.json", json.dumps(about))
    trials = ops.epoch(read(bids=root)[0], window=[0, 0.1])
    np.testing.assert_allclose([trials.x, trials.y], [[0, -0.09, 0], [0.09, 0, 0]], atol=1e-6)


def test_a_sidecar_that_is_added_later_changes_the_result(root):
    put(root / f"{EEG}_eeg.fif")
    recipe = {"data": {"bids": root}, "steps": {"s": [{"epoch": {"window": [0, 0.3]}}, "average"]}}
    assert erpflow.run(recipe)["s"].n_trials.values.tolist() == [2, 2]
    put(root / "task-t_events.tsv", events("aaab"))
    assert erpflow.run(recipe)["s"].n_trials.values.tolist() == [3, 1]
    put(root / "task-t_channels.tsv", table(name=["Fz", "Cz", "Pz"], type=["EOG", "EEG", "EEG"]))
    assert erpflow.run(recipe)["s"].channel_type.values.tolist() == ["eog", "eeg", "eeg"]


@pytest.mark.parametrize(
    ("name", "datatype"),
    [
        ("ctf/somMDYO-18av.ds", "meg"),
        ("kit/test_as-raw.con", "meg"),
        ("gdf/test_1ch.gdf", "eeg"),
        ("curry/test_bdf_stim_channel Curry 8.cdt", "eeg"),
        ("nihon_kohden/MB0400FU.EEG", "eeg"),
        ("xdf/minimal.xdf", "eeg"),
    ],
)
def test_vendors_formats_are_found(shared, root, name, datatype):
    source, stem = shared / "data/formats" / name, f"sub-1_task-t_{datatype}"
    folder = put(root / "sub-1" / datatype / "sub-1_task-t_markers.sqd", "").parent
    inner = folder / f"{stem}.ds" if source.is_dir() else folder
    inner.mkdir(exist_ok=True)
    for file in (source if source.is_dir() else source.parent).iterdir():
        if file.is_file():
            shutil.copyfile(file, inner / file.name.replace(source.stem, stem))
    ours, direct = read(bids=root)[0], read(source)[0]
    np.testing.assert_array_equal(*(np.ravel(_samples(each)) for each in (ours, direct)))


def _samples(data):
    return erpflow.to_mne(data).get_data() if hasattr(data, "recordings") else data.signal.values
