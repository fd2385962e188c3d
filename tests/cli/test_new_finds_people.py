"""`erpflow new` counts people rightly, and its advice can be followed."""

import re
import shlex

import pytest

import erpflow
from erpflow.recipe.draft_files import find_source
from tests.io.small_studies import put, put_split, recording
from tests.support import cli

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


@pytest.fixture
def subjects(tmp_path):
    """Drafts a recipe, runs its first steps, and gives each subject's number of trials."""

    def draft_and_run(*arguments):
        recipe = tmp_path / "draft.yaml"
        recipe.unlink(missing_ok=True)
        outcome = cli("new", recipe, "--from", *arguments)
        assert outcome.status == 0, outcome.err
        recipe.write_text(recipe.read_text("utf-8").partition("  effect:")[0], "utf-8")
        erps = erpflow.run(recipe)["erps"]
        return erps.n_trials.to_series().groupby(erps.subject.values).sum().to_dict()

    return draft_and_run


def long_recording():
    return recording(first=2, seconds=40)


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        ("data_2017-09-13-15.29.35.csv data_2017-09-13-15.32.50.csv", "data_{run}.csv"),
        ("rec20240105T0930.edf rec20240105T1015.edf", "rec{run}.edf"),
        ("20240105_093000.edf 20240105_101500.edf", "{run}.edf"),
        ("eeg_1505316575.csv eeg_1505316975.csv", "eeg_{run}.csv"),
        ("p1_2024-01-05_09-30.edf p1_2024-01-05_10-30.edf", "p1_{run}.edf"),
        (
            "ann_2024-01-05_0930.edf ann_2024-01-05_1030.edf bo_2024-02-01_0930.edf",
            "{subject}_{run}.edf",
        ),
        ("sub-20240105.edf sub-20240207.edf", "sub-{subject}.edf"),
        (
            "patients/s1.set patients/s2.set controls/s1.set controls/s2.set",
            "{group}/s{subject}.set",
        ),
        ("pre/s1.set pre/s2.set post/s1.set post/s2.set", "{part}/s{subject}.set"),
        ("patient1.set patient2.set", "patient{subject}.set"),
        ("s1.set late/s2.set", "**/s{subject}.set"),
        ("s1.set s1_clean.set s2.set s2_clean.set", "s{subject}.set"),
    ],
)
def test_the_pattern_for_stamps_groups_and_copies(tmp_path, names, pattern):
    paths = [str(put(tmp_path / name, "")) for name in names.split()]
    assert find_source(paths, {}).lines[0].value == str(tmp_path / pattern)


@pytest.mark.parametrize("naming", ["neuromag", "bids"])
def test_split_files_are_one_recording_each(tmp_path, naming):
    put_split(tmp_path / "s1_meg.fif", naming)
    put(tmp_path / "s2_meg.fif")
    assert find_source([str(tmp_path)], {}).lines[0].value == str(tmp_path / "s{subject}_meg.fif")
    assert cli("inspect", tmp_path).out.count("_meg.fif\n") == 2


def test_subfolders_are_searched_and_a_damaged_file_is_named_and_passed_over(tmp_path, subjects):
    put(tmp_path / "study/notes.txt", "Remember the gel.")
    for number in "12":
        put(tmp_path / f"study/raw/p{number}/eeg/x.fif", long_recording())
    put(tmp_path / "study/raw/p3/eeg/x.fif", "damaged")
    assert subjects(tmp_path / "study") == {"1": 4, "2": 4}
    assert "p3/eeg/x.fif" in (tmp_path / "draft.yaml").read_text("utf-8")


@pytest.mark.parametrize(
    "names", ["A/s1.fif A/s2.fif B/s1.fif B/s2.fif", "x_2024-01-05.fif x_2024-03-09.fif"]
)
def test_new_asks_where_names_cannot_tell_and_both_answers_run(tmp_path, subjects, names):
    for name in names.split():
        put(tmp_path / "my data" / name, long_recording())
    with pytest.raises(erpflow.ErpflowError) as caught:
        find_source([str(tmp_path / "my data")], {})
    several, same = (shlex.split(t)[0] for t in re.findall(r"--from ('.*?')", caught.value.remedy))
    assert list(subjects(several).values()) == [4] * len(names.split())
    assert list(subjects(same).values()) == [8] * (len(names.split()) // 2)


def test_a_folder_above_or_inside_a_bids_data_set_is_read_as_bids(tmp_path, subjects):
    root = put(tmp_path / "project/bids/dataset_description.json", "{}").parent
    for number in "12":
        for acquisition in "xy":
            name = f"sub-{number}/eeg/sub-{number}_task-t_acq-{acquisition}_eeg.fif"
            put(root / name, long_recording())
    put(root / "task-t_events.tsv", "onset\tduration\ttrial_type\n5\t0\ta\n")
    with pytest.raises(AssertionError, match="acquisitions"):
        subjects(root.parent)
    assert subjects(root.parent, "-d", "bids={acquisitions: x}") == {"1": 1, "2": 1}
    assert subjects(root / "sub-2", "-d", "bids={acquisitions: x}") == {"2": 1}


def test_the_advice_on_comparing_another_label_runs(tmp_path):
    for number in range(6):
        name = f"data/{('patients', 'controls')[number % 2]}/s{number // 2}.fif"
        put(tmp_path / name, recording(1 + number, first=2, seconds=40))
    recipe = tmp_path / "draft.yaml"
    assert cli("new", recipe, "--from", tmp_path / "data").status == 0
    text = recipe.read_text("utf-8")
    assert "[subject, group]" in re.sub(r"\s+# ", " ", text)
    text = text.replace("- average\n", "- average: {by: [subject, group]}\n")
    text = text.replace("contrast: a - b", "contrast: patients - controls, by: group")
    recipe.write_text(text.partition("    - correct")[0], "utf-8")
    effect = erpflow.run(recipe)["effect"]
    assert (effect.attrs["design"], effect["n"].values.tolist()) == ("independent", [3, 3])


def test_the_advice_on_a_trigger_channel_runs(tmp_path, subjects):
    raw = long_recording().set_annotations(None).rename_channels({"Fz": "box"})
    raw[0, :] = 0
    raw[0, 500:505] = raw[0, 900:905] = 3
    put(tmp_path / "one.fif", raw)
    with pytest.raises(AssertionError, match="trigger=NAME"):
        subjects(tmp_path / "one.fif")
    assert subjects(tmp_path / "one.fif", "-d", "trigger=box") == {"1": 2}
