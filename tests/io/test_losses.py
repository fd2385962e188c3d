"""The accounting table has every loss once, and invents none."""

import mne
import numpy as np
import pandas as pd
import pytest

import erpflow
from erpflow import ErpflowError
from erpflow.engine.tables.accounting import accounting_table, trial_losses
from tests.io.event_files import epochs_of, events_of, sizes, structs, write_set
from tests.io.small_studies import expected, means, put, read, recording

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
CODES = [1, 2, 2, 1, 2, 1, 1, 2]
CUT = [{"epoch": {"window": [-0.1, 0.3]}}]


def averages(steps=(), **data):
    return erpflow.run({"data": data, "steps": {"s": [*steps, "average"]}})["s"].to_dataset()


def cut(codes=CODES):
    """Return epochs whose size is their number. A response follows each stimulus."""
    samples = np.random.default_rng(0).normal(0, 1e-8, (1, 100 * len(codes) + 100))
    for i in range(len(codes)):
        samples[0, 100 * i + 50 : 100 * i + 70] += 1e-6 * (i + 1)
    raw = mne.io.RawArray(samples, mne.create_info(["Pz"], 100, "eeg"))
    events = [[100 * i + 50 + 40 * k, 0, (c, 9)[k]] for i, c in enumerate(codes) for k in (0, 1)]
    return mne.Epochs(
        raw, np.array(events), {"a": 1, "b": 2}, -0.1, 0.15, baseline=None, preload=True
    )


@pytest.mark.parametrize("form", ["files", "joined", "joined without offsets"])
@pytest.mark.parametrize(("before", "after"), [([], []), ([2, 5], [0])])
def test_selections_of_the_same_epochs_count_each_event_once(tmp_path, form, before, after):
    epochs = cut().drop(before)
    parts = {"a": epochs["a"], "b": epochs["b"].drop(after)}
    if form != "files":
        parts = {"all": mne.concatenate_epochs([*parts.values()], add_offset=form == "joined")}
    for name, part in parts.items():
        part.save(tmp_path / f"s_{name}-epo.fif")
    label = "{condition}" if form == "files" else "all"
    result = averages(files=tmp_path / f"{{subject}}_{label}-epo.fif")
    n = len(before + after)
    assert trial_losses(result) == (8 - n, {"dropped in MNE": n} if n else {})
    assert accounting_table(result)["found"].sum() == 16


def test_runs_of_equal_length_are_not_taken_for_selections(tmp_path):
    for name in "ab":
        cut().drop([0]).save(tmp_path / f"s_{name}-epo.fif")
    mne.concatenate_epochs([cut().drop([0]), cut().drop([0])]).save(tmp_path / "both-epo.fif")
    for files in ("{subject}_{condition}-epo.fif", "both-epo.fif"):
        assert trial_losses(averages(files=tmp_path / files)) == (14, {"dropped in MNE": 2})


@pytest.mark.parametrize("codes", [CODES, sorted(CODES)])
def test_concatenated_conditions_take_the_log_of_the_session(tmp_path, codes):
    epochs = cut(codes).drop([2])
    pd.DataFrame({"item": range(1, 9)}).to_csv(tmp_path / "log.csv")
    joined = mne.concatenate_epochs([epochs["b"], epochs["a"]])
    data = erpflow.from_mne(joined, log=tmp_path / "log.csv")
    assert sizes(data, "item") == {i: [i] for i in (1, 2, 4, 5, 6, 7, 8)}


def test_eeglab_files_of_one_condition_each_share_their_losses(tmp_path):
    originals = structs(events_of(["x"] * 6))
    for name, numbers in {"hit": [1, 3, 4], "miss": [2, 6]}.items():
        events = events_of(["x"] * len(numbers), urevent=numbers, epoch=range(1, 4))
        write_set(tmp_path / f"s_{name}.set", epochs_of(numbers), events, urevent=originals)
    result = averages(files=tmp_path / "{subject}_{condition}.set")
    assert trial_losses(result) == (5, {"removed in EEGLAB": 1})


@pytest.mark.parametrize("more", [{}, {"skip_lines": 6}])
def test_a_trial_that_only_the_log_has_is_found_and_left_out(tmp_path, more):
    log = put(tmp_path / "log.csv", "code,onset\na,11\nb,12\na,13\nb,14\na,15.3\n")
    result = averages(CUT, files=put(tmp_path / "s.fif"), log={"file": log, **more})
    assert trial_losses(result) == (4, {"in the log but not recorded": 1})
    assert accounting_table(result).set_index("condition")["found"].to_dict() == {"a": 3, "b": 2}


@pytest.mark.parametrize("key", ["files", "bids"])
def test_a_copy_that_was_left_out_has_a_row_but_is_not_missing(tmp_path, key):
    put(tmp_path / "dataset_description.json", "{}")
    for name in ("", "_proc-clean"):
        put(tmp_path / f"sub-1/eeg/sub-1_task-t{name}_eeg.fif")
    where = tmp_path if key == "bids" else tmp_path / "sub-{subject}/eeg/*.fif"
    result = averages(CUT, **{key: where})
    row = accounting_table(result).iloc[-1]
    assert row["subject"] == "1"
    assert row["remark"] == "a processed copy, not read (sub-1_task-t_proc-clean_eeg.fif)"
    assert (trial_losses(result), "missing_subjects" in result.attrs) == ((4, {}), False)


def test_participants_whose_groups_share_ids_are_missing_only_if_they_are(tmp_path):
    for name in ("young/01", "old/01", "young/02"):
        put(tmp_path / f"{name}.fif")
    files, rows = tmp_path / "{group}/{subject}.fif", "subject,group\n1,young\n2,young\n1,old\n"
    assert "missing" not in read(files, participants=put(tmp_path / "p.csv", rows))[1]
    said = read(files, participants=put(tmp_path / "p.csv", rows + "2,old\n"))[1]
    assert "missing from the analysis (subject old-2: in the participants table" in said


@pytest.mark.parametrize(
    ("column", "levels", "subjects"),
    [
        ("group", "A B", ["A-1", "B-1"]),
        ("kind", "patient control", ["patient-1", "control-1"]),
        ("session", "patient control", ["1", "1"]),
        ("group", "pre post", ["1", "1"]),
        ("sex", "male female", ["1", "1"]),
    ],
)
def test_one_id_in_two_groups_of_one_table(tmp_path, column, levels, subjects):
    rows = "".join(f"1,{level},Pz,1,2,{i}\n" for i, level in enumerate(levels.split()))
    path = put(tmp_path / "t.csv", f"subject,{column},channel,0 ms,10 ms,20 ms\n{rows}")
    data, said = read(path)
    assert data.subject.values.tolist() == subjects
    assert ("call that column `session`" in said) == (subjects[0] != "1")


@pytest.mark.parametrize("label", ["Bad feedback", "BAD_news", "boundary"])
def test_a_label_that_a_condition_names_exactly_is_an_event(tmp_path, label):
    raw = recording()
    raw.annotations.rename({"b": label})
    data, said = read(put(tmp_path / "s.fif", raw), conditions={"a": "a", "b": label})
    assert (means(data), said) == (expected("1"), "")
    assert (len(data.recordings[0].streams), data.recordings[0].bad_spans.size) == (1, 0)


def test_a_refusal_repeats_the_warning_that_explains_it(tmp_path):
    raw = recording()
    raw.annotations.rename({"b": "Bad feedback"})
    path, conditions = put(tmp_path / "s.fif", raw), {"a": "a", "b": "*feedback"}
    with pytest.raises(ErpflowError, match=r"no event(.|\n)*marks: \{Bad feedback: event\}"):
        read(path, conditions=conditions)
    data, _ = read(path, conditions=conditions, marks={"Bad feedback": "event"})
    assert means(data) == expected("1")


def test_onsets_in_milliseconds_are_not_blamed_on_the_window(tmp_path):
    put(tmp_path / "dataset_description.json", "{}")
    for subject, factor in ((1, 1), (2, 1000)):
        start = tmp_path / f"sub-{subject}/eeg/sub-{subject}_task-t"
        put(start.with_name(f"{start.name}_eeg.fif"))
        rows = "".join(f"{factor * i}\t{100 * i}\t{'ba'[i % 2]}\n" for i in range(1, 5))
        put(start.with_name(f"{start.name}_events.tsv"), f"onset\tsample\ttrial_type\n{rows}")
    with pytest.raises(ErpflowError, match=r"sub-2.* 4000 s(.|\n)*`event_times: sample`"):
        averages(CUT, bids=tmp_path)
    assert means(read(bids={"root": tmp_path, "event_times": "sample"})[0]) == expected("1", "2")
