"""Parts, copies, groups and absent files neither add subjects nor lose them in silence."""

import shutil
import warnings

import pytest

import erpflow
from erpflow import ErpflowError
from tests.io.small_studies import LFS_POINTER, expected, means, put, put_split, read, recording
from tests.support import make_epochs


@pytest.mark.parametrize(
    ("naming", "pattern"),
    [
        ("neuromag", "{subject}_meg*.fif"),
        ("neuromag", "{subject}_{run}.fif"),
        ("bids", "{subject}_meg.fif"),
        ("bids", "{subject}_*.fif"),
        ("bids", "{subject}_split-{run}_meg.fif"),
    ],
)
def test_a_split_file_is_one_recording(tmp_path, naming, pattern):
    put_split(tmp_path / "s1_meg.fif", naming)
    data, warned = read(tmp_path / pattern)
    assert (means(data), warned) == (expected("s1"), "")


def test_split_epochs_are_one_recording(tmp_path):
    epochs = make_epochs(n=200, n_samples=200)
    assert len(epochs.save(tmp_path / "s1-epo.fif", split_size="1.5MB")) > 1
    assert read(tmp_path / "{subject}.fif")[0].subject.values.tolist() == ["s1-epo"] * 200


def test_numbered_files_that_are_not_parts_are_all_read(tmp_path):
    for name in ("s.fif", "s-1.fif", "s-2.fif"):
        put(tmp_path / name)
    assert means(read(tmp_path / "{subject}.fif")[0]) == expected("s", "s-1", "s-2")


@pytest.mark.parametrize(
    ("copy", "pattern", "for_copy"),
    [
        ("s1_clean.fif", "{subject}.fif", "{subject}_clean.fif"),
        ("s1_filt_ica_raw.fif", "s{subject}.fif", "{subject}_filt_ica_raw.fif"),
        ("s1_proc-x.fif", "{subject}.fif", "{subject}_proc-x.fif"),
        ("derivatives/s1.fif", "**/{subject}.fif", "derivatives/{subject}.fif"),
    ],
)
def test_a_processed_copy_is_left_out_unless_it_is_asked_for(tmp_path, copy, pattern, for_copy):
    put(tmp_path / "s1.fif")
    put(tmp_path / copy, recording(2))
    data, warned = read(tmp_path / pattern)
    assert sorted(means(data).values()) == [(2, -3), (2, 5)]
    assert f"{copy} (of s1.fif)" in warned
    assert means(read(tmp_path / for_copy)[0]) == expected("s1", size=2)


def test_two_processed_versions_need_a_choice(tmp_path):
    put(tmp_path / "s1_clean.fif")
    put(tmp_path / "s1_filtered.fif", recording(2))
    with pytest.raises(ErpflowError, match=r"versions of one(.|\n)*`clean`.*\{condition\}"):
        read(tmp_path / "{subject}.fif")
    assert means(read(tmp_path / "{subject}_clean.fif")[0]) == expected("s1")
    assert len(read(tmp_path / "{subject}_{condition}.fif")[0].recordings) == 2


def test_a_copy_under_any_name_is_noticed_by_its_events(tmp_path):
    put(tmp_path / "s1.fif")
    copy = put(tmp_path / "s1_mine.fif")
    assert (
        "same events at the same times: s1.fif and s1_mine" in read(tmp_path / "{subject}.fif")[1]
    )
    copy.replace(put(tmp_path / "old/s1_mine.fif", ""))
    data, warned = read(tmp_path / "{subject}.fif")
    assert (means(data), warned) == (expected("s1"), "")


def test_files_that_nothing_tells_apart_and_the_remedies(tmp_path):
    put(tmp_path / "s_1.fif")
    put(tmp_path / "s_2.fif", recording(first=1.5))
    with pytest.raises(ErpflowError, match="nothing says whose"):
        read(tmp_path / "*.fif")
    assert means(read(tmp_path / "s_{subject}.fif")[0]) == expected("1", "2")
    assert "Put {run}" in read(tmp_path / "{subject}_*.fif")[1]
    data, warned = read(tmp_path / "{subject}_{run}.fif")
    assert (means(data), warned) == (expected("s", n=4), "")


@pytest.mark.parametrize(
    ("folders", "label", "verdict"),
    [
        ("patients controls", "{group}", "two"),
        ("A B", "{cohort}", "two"),
        ("young old", "{kind}", "two"),
        ("pre post", "{when}", "one"),
        ("A B", "{session}", "one"),
        ("old new", "{task}", "one"),
        ("day1 day2", "*", "one"),
        ("patients controls", "{condition}", "ask"),
        ("patients controls", "*", "ask"),
        ("A B", "{arm}", "ask"),
        ("drug placebo", "**", "ask"),
    ],
)
def test_one_id_in_two_folders(tmp_path, folders, label, verdict):
    one, other = folders.split()
    put(tmp_path / one / "s1.fif")
    put(tmp_path / other / "s1.fif", recording(3, first=1.5))
    right = {
        "two": expected(f"{one}-1") | expected(f"{other}-1", size=3),
        "one": expected("1", n=4, size=2),
    }
    if verdict == "ask":
        with pytest.raises(ErpflowError, match=r"\{group\}.*\{session\}"):
            read(tmp_path / label / "s{subject}.fif")
        assert means(read(tmp_path / "{group}/s{subject}.fif")[0]) == right["two"]
        assert means(read(tmp_path / "{session}/s{subject}.fif")[0]) == right["one"]
    else:
        assert means(read(tmp_path / label / "s{subject}.fif")[0]) == right[verdict]


@pytest.mark.parametrize("label", ["*", "{condition}", "{kind}"])
def test_one_id_in_the_file_names_of_two_groups(tmp_path, label):
    for group in ("patient", "control"):
        put(tmp_path / f"{group}_1.fif")
    with pytest.raises(ErpflowError, match=r"\{group\}"):
        read(tmp_path / f"{label}_{{subject}}.fif")
    assert means(read(tmp_path / "{group}_{subject}.fif")[0]) == expected("patient-1", "control-1")


def test_groups_with_their_own_ids_keep_them(tmp_path):
    for name in ("patients/1/a/x.fif", "patients/1/b/x.fif", "controls/2/a/x.fif"):
        put(tmp_path / name)
    data, warned = read(tmp_path / "{group}/{subject}/{side}/x.fif")
    assert (means(data), warned) == (expected("1", n=4) | expected("2"), "")


def test_one_id_in_the_tables_of_two_groups(tmp_path):
    for group in ("patients", "controls"):
        put(tmp_path / f"{group}.csv", "subject,channel,0 ms,10 ms,20 ms\n1,Pz,1,2,3\n2,Pz,2,3,5\n")
    with pytest.raises(ErpflowError, match=r"\{group\}"):
        read(tmp_path / "*.csv")
    subjects = read(tmp_path / "{group}.csv")[0].subject.values.tolist()
    assert subjects == ["controls-1", "controls-2", "patients-1", "patients-2"]


def test_subjects_whose_folder_or_companions_lack_the_recording_are_named(tmp_path):
    put(tmp_path / "p1/eeg.vhdr")
    put(tmp_path / "p2/eeg.vhdr").unlink()
    put(tmp_path / "p3/notes.md", "")
    put(tmp_path / "plots/figure.svg", "")
    data, warned = read(tmp_path / "p{subject}/eeg.vhdr")
    assert len(data.recordings) == 1
    assert "subject 2: no recording" in warned
    assert "subject 3: no recording" in warned
    assert "lots" not in warned


@pytest.mark.parametrize("name", ["s2.vhdr", "s2.eeg", "s2.vmrk"])
@pytest.mark.parametrize(
    ("link", "remedy"),
    [
        (LFS_POINTER, "git lfs pull"),
        ("/annex/objects/MD5E-s9--0a.eeg\n", "datalad get"),
        (".git/annex/objects/0a", "datalad get"),
        ("gone/file", "correct the link"),
    ],
)
def test_an_unfetched_file_is_named_and_is_read_once_fetched(tmp_path, name, link, remedy):
    for subject in "12":
        put(tmp_path / f"s{subject}.vhdr")
    content = (tmp_path / name).rename(tmp_path / "content")
    if link.endswith("\n"):
        put(tmp_path / name, link)
    else:
        (tmp_path / name).symlink_to(link)
    data, warned = read(tmp_path / "s{subject}.vhdr")
    assert len(data.recordings) == 1
    assert all(text in warned for text in ("subject 2: an unfetched link", name, remedy))
    with pytest.raises(ErpflowError, match=remedy):
        read(tmp_path / "s2.vhdr")
    content.replace(tmp_path / name)
    data, warned = read(tmp_path / "s{subject}.vhdr")
    assert (len(data.recordings), warned) == (2, "")


def test_unreadable_recordings_are_all_named_and_can_be_left_out(tmp_path):
    put(tmp_path / "s1.fif")
    for subject in "23":
        put(tmp_path / f"s{subject}.fif", "not a recording")
    files = tmp_path / "s{subject}.fif"
    with pytest.raises(ErpflowError, match=r"s2.fif(.|\n)*s3.fif.*`subjects`"):
        read(files)
    steps = {"s": [{"epoch": {"window": [0, 0.3]}}, "average"]}
    with warnings.catch_warnings(action="error", category=erpflow.ErpflowWarning):
        result = erpflow.run({"data": {"files": files}, "subjects": ["1"], "steps": steps})["s"]
    assert result.n_trials.values.tolist() == [2, 2]
    (tmp_path / "damaged").mkdir()
    for subject in "23":
        shutil.move(tmp_path / f"s{subject}.fif", tmp_path / "damaged")
    assert means(read(files)[0]) == expected("1")


@pytest.mark.parametrize(
    ("case", "key", "n"),
    [
        ("fif-split-parts/{subject}_raw*.fif", "files", 20),
        ("bids-value-and-na", "bids", 10),
        ("bids-derivatives/proc", "bids", 4),
        ("bids-derivatives/nested", "bids", 4),
    ],
)
def test_the_reported_cases(shared, case, key, n):
    data, _ = read(**{key: shared / "cases" / case}, conditions={"a": 1, "b": 2})
    assert sorted(means(data).values()) == [(n, -3), (n, 5)]


def test_the_reported_cap_faces_forward(shared):
    data, _ = read(bids=shared / "cases/bids-positions")
    raw = erpflow.to_mne(data)
    x, y, _ = raw.info["chs"][raw.ch_names.index("C17")]["loc"][:3]
    assert y > 2 * abs(x)
