"""Several subjects, their channels and their tables; what went wrong for users of other tools."""

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

import erpflow
from erpflow import ErpflowError, ErpflowWarning, ops
from tests.support import NAMES, make_epochs, make_raw, write_study

FILES = "sub-{subject}-epo.fif"


def replace_second(folder, epochs):
    epochs.save(write_study(folder, 3) / "sub-02-epo.fif", overwrite=True)
    return folder / FILES


def test_channels_are_aligned_by_name(tmp_path):
    data = erpflow.read(replace_second(tmp_path, make_epochs(2).reorder_channels(NAMES[::-1])))
    np.testing.assert_allclose(data.signal[20:40], 1e6 * make_epochs(2).get_data(), rtol=1e-6)


@pytest.mark.parametrize(
    ("epochs", "message"),
    [
        (make_epochs().drop_channels("Pz"), r"subject 02 \(sub-02-epo.fif\) lacks the channels Pz"),
        (make_epochs(rate=200.0), "sub-02-epo.fif .* 200 Hz, but .*sub-01-epo.fif .* 100 Hz"),
        (make_epochs(tmin=-0.2), "sub-02-epo.fif span -200 to 390 ms"),
    ],
)
def test_subjects_that_differ_are_named(tmp_path, epochs, message):
    with pytest.raises(ErpflowError, match=message):
        erpflow.read(replace_second(tmp_path, epochs))


def test_the_remedies_for_subjects_that_differ_work(tmp_path):
    files = replace_second(tmp_path, make_epochs(rate=200.0, n_samples=160).drop_channels("Pz"))
    steps = {"s": [{"resample": {"rate": 100}}, {"select": {"window": [-0.1, 0.4]}}, "average"]}
    tree = erpflow.run({"data": {"files": files, "exclude": "Pz"}, "steps": steps})
    assert tree["s"].signal.shape == (6, 9, 51)


def test_a_subject_that_lacks_an_event_shifts_nothing_and_is_named(tmp_path):
    only_b = make_epochs(2)["b"]
    only_b.events[:, 2], only_b.event_id = 1, {"b": 1}
    files = replace_second(tmp_path, only_b)
    with pytest.raises(ErpflowError, match="code 1 means"):
        erpflow.read(files, conditions={"a": 1, "b": 2})
    steps = {"s": ["average", {"ttest": {"contrast": "a - b"}}]}
    with pytest.warns(ErpflowWarning):
        result = erpflow.run(
            {"data": {"files": files, "conditions": {"a": "a", "b": "b"}}, "steps": steps}
        )["s"]
    assert "no 'a' trial for subject 02 (sub-02-epo.fif)" in result.attrs["warnings"][-1]
    assert result["n"].values.tolist() == [2, 2]


def test_triggers_are_read_before_resampling():
    codes = np.zeros((1, 6000))
    codes[0, [1001, 1003, 2501]] = 5, 7, 5
    trigger = mne.io.RawArray(codes, mne.create_info(["STI 014"], 100, "stim"))
    raw = make_raw().set_annotations(None).add_channels([trigger], force_update_info=True)
    trials = ops.epoch(ops.resample(erpflow.from_mne(raw), rate=20), window=[0, 0.5])
    assert trials.condition.values.tolist() == ["5", "7", "5"]
    assert trials.sizes["channel"] == 10


def test_events_past_the_end_are_counted_and_named(tmp_path):
    make_raw().export(tmp_path / "x.vhdr")
    with (tmp_path / "x.vmrk").open("a") as markers:
        markers.write("Mk99=Comment,a,999999,1,0\n")
    steps = {"s": [{"epoch": {"window": [0, 0.5]}}, "average"]}
    with pytest.warns(ErpflowWarning, match="x.vhdr: 1 of its events"):
        result = erpflow.run({"data": {"files": tmp_path / "x.vhdr"}, "steps": steps})["s"]
    assert result.n_dropped.sel(reason="outside the recording").sum() == 1


def test_names_are_normalised_once_and_listed_and_positions_are_found():
    names = ["FP1", "EEG Fp2-REF", "T3", "cz", "Pz..", "HEOG", "ECG1"]
    data = erpflow.from_mne(mne.EpochsArray(np.ones((2, 7, 3)), mne.create_info(names, 100, "eeg")))
    assert data.channel.values.tolist() == ["Fp1", "Fp2", "T7", "Cz", "Pz", "HEOG", "ECG1"]
    assert data.channel_type.values.tolist() == ["eeg"] * 5 + ["eog", "ecg"]
    assert "T3 → T7" in data.attrs["notes"][0]
    assert np.isfinite(data.x[:5]).all()
    assert ops.select(data, channels=["T3", "FP1"]).channel.values.tolist() == ["T7", "Fp1"]


def test_a_numbered_cap_is_not_mistaken_for_the_ten_twenty_system():
    names = mne.channels.make_standard_montage("biosemi128").ch_names
    epochs = mne.EpochsArray(np.ones((2, 128, 3)), mne.create_info(names, 100, "eeg"))
    assert np.isnan(erpflow.from_mne(epochs).x).all()
    assert np.isfinite(erpflow.from_mne(epochs, montage="biosemi128").x).all()


@pytest.mark.parametrize(("factor", "nose_along_x"), [(1, False), (100, True), (1000, False)])
def test_positions_from_a_table_in_any_unit_and_direction(tmp_path, factor, nose_along_x):
    right = erpflow.from_mne(make_epochs())
    x, y, z = (factor * right[axis].values for axis in "xyz")
    table = pd.DataFrame(
        {"Site": NAMES, "X": y if nose_along_x else x, "Y": -x if nose_along_x else y, "Z": z}
    )
    table.to_csv(tmp_path / "cap.csv", sep=";", decimal=",", index=False)
    found = erpflow.from_mne(make_epochs().set_montage(None), montage=tmp_path / "cap.csv")
    np.testing.assert_allclose([found[axis] for axis in "xyz"], [right[axis] for axis in "xyz"])


@pytest.mark.parametrize(
    "ids", [["sub-03", "sub-01", "sub-02"], ["3", "1", "2"], ["S03", " s01", "S02 "]]
)
def test_participants_are_joined_however_their_ids_are_written(tmp_path, ids):
    rows = [
        f"{name},{group},{age}"
        for name, group, age in zip(ids, "yxy", (33, 11, "n/a"), strict=True)
    ]
    (tmp_path / "p.csv").write_text("\n".join(["Subject,Group,age", *rows]))
    data = ops.average(
        erpflow.read(write_study(tmp_path, 3) / FILES, participants=tmp_path / "p.csv")
    )
    np.testing.assert_array_equal(data.age[::2], [11, np.nan, 33])
    assert set(ops.select(data, where={"group": "y"}).subject.values) == {"02", "03"}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,x", "subject 02 .* no rows"),
        ("1,x\n2,x\n2,y", "2 rows"),
        ("1,x\n2,x\nsub-2,y", "could be any"),
    ],
)
def test_a_participant_who_is_absent_or_there_twice_is_named(tmp_path, rows, message):
    (tmp_path / "p.csv").write_text(f"subject,group\n{rows}")
    with pytest.raises(ErpflowError, match=message):
        erpflow.read(write_study(tmp_path, 2) / FILES, participants=tmp_path / "p.csv")


def test_logs_are_joined_in_order_or_on_a_label_and_checked(tmp_path):
    files = write_study(tmp_path, 2) / FILES
    log = pd.DataFrame(
        {"subject": np.repeat([1, 2], 20), "trial": [*range(1, 21)] * 2, "rt": range(40)}
    )
    log["condition"] = ["left", "right"] * 20
    log.to_csv(tmp_path / "all.csv")
    log[::-1].to_csv(tmp_path / "reversed.csv", index=False)
    for subject, rows in log[log.condition == "left"].groupby("subject"):
        rows[["rt"]].to_csv(tmp_path / f"log_{subject}.csv", index=False)
    for option in (tmp_path / "all.csv", {"file": tmp_path / "reversed.csv", "on": "trial"}):
        assert erpflow.read(files, log=option).rt.values.tolist() == list(range(40))
    some = erpflow.read(files, log=tmp_path / "log_{subject}.csv", conditions={"a": "a"})
    assert some.rt.values.tolist() == list(range(0, 40, 2))
    log.drop(index=25).to_csv(tmp_path / "short.csv")
    with pytest.raises(ErpflowError, match=r"19 rows for sub-02-epo.fif, which has 20"):
        erpflow.read(files, log=tmp_path / "short.csv")
    log.iloc[[*range(5), *range(6, 20), 5, *range(20, 40)]].to_csv(tmp_path / "slipped.csv")
    with pytest.raises(ErpflowError, match=r"line 7.*\n.*out of step"):
        erpflow.read(files, log=tmp_path / "slipped.csv")


def test_a_pattern_can_name_the_condition(tmp_path):
    for subject, condition in np.ndindex(2, 2):
        make_epochs(subject).average().save(tmp_path / f"{subject}_{'xy'[condition]}-ave.fif")
    data = erpflow.read(tmp_path / "{subject}_{condition}-ave.fif", conditions={"why": "y"})
    assert data.condition.values.tolist() == ["why", "why"]


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    """Three simulated subjects with two sessions of two runs; and one run of another task."""
    root = tmp_path_factory.mktemp("bids")
    places = [(s, ses, "odd", run) for s in (1, 2, 3) for ses in ("pre", "post") for run in (1, 2)]
    for seed, (subject, session, task, run) in enumerate([*places, (1, "pre", "rest", 1)]):
        raw = make_raw(seed, 12)
        raw.info["bads"] = ["Cz"] * (subject == 2)
        path = mne_bids.BIDSPath(
            f"{subject:02d}", session, task, run=run, root=root, datatype="eeg"
        )
        mne_bids.write_raw_bids(
            raw,
            path,
            event_id={"a": 7, "b": 8},
            format="BrainVision",
            allow_preload=True,
            overwrite=True,
        )
        events = path.copy().update(suffix="events", extension=".tsv").fpath
        pd.read_csv(events, sep="\t").assign(rt=[0.1, 0.2, None, 0.4, 0.5, 0.6]).to_csv(
            events, sep="\t", index=False, na_rep="n/a"
        )
    (root / "participants.tsv").write_text(
        "participant_id\tgroup\nsub-01\tx\nsub-02\ty\nsub-03\tx\n"
    )
    return root


def test_a_bids_tree_gives_its_entities_tables_and_bad_channels(bids):
    with pytest.raises(ErpflowError, match=r"several tasks \(odd, rest\)"):
        erpflow.read(bids=bids)
    data = ops.epoch(
        erpflow.read(bids={"root": bids, "task": "odd"}, conditions={"A": "a", "B": 8}),
        window=[0, 0.5],
    )
    assert data.sizes["observation"] == 72
    one = ops.select(data, where={"subject": "02", "session": "pre", "run": "*2"})
    theirs = mne.Epochs(make_raw(5, 12), tmin=0, tmax=0.5, baseline=None)
    np.testing.assert_allclose(one.signal, 1e6 * theirs.get_data(), rtol=1e-6)
    np.testing.assert_array_equal(one.rt, [0.1, 0.2, np.nan, 0.4, 0.5, 0.6])
    np.testing.assert_allclose(one.y, erpflow.from_mne(make_epochs()).y, atol=1e-6)
    assert (set(one.group.values), one.condition.values[:2].tolist()) == ({"y"}, ["A", "B"])
    assert (data.bad == ((data.subject == "02") & (data.channel == "Cz"))).all()
    assert (
        len(
            erpflow.read(
                bids={"root": bids, "tasks": "odd", "subjects": [1, "sub-03"], "sessions": "pre"}
            ).recordings
        )
        == 4
    )


@pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
def test_an_edited_sidecar_is_not_served_from_the_cache(bids):
    steps = {"s": [{"epoch": {"window": [0, 0.5]}}, "interpolate", "average"]}
    recipe = {"data": {"bids": {"root": bids, "tasks": "rest"}}, "steps": steps}
    before = erpflow.run(recipe)["s"]
    sidecar = next(bids.rglob("*task-rest*channels.tsv"))
    sidecar.write_text(sidecar.read_text("utf-8").replace("good", "bad", 1), "utf-8")
    changed = (erpflow.run(recipe)["s"].signal != before.signal).any(["observation", "time"])
    assert changed.values.tolist() == [True] + [False] * 9


def test_the_bids_example_matches_mne_bids(shared):
    root = shared / "data/formats/bids"
    theirs = mne_bids.read_raw_bids(
        mne_bids.BIDSPath("01", "eeg", "rest", root=root, datatype="eeg"), verbose="error"
    )
    ours = erpflow.to_mne(erpflow.read(bids=root))
    np.testing.assert_allclose(ours.get_data("eeg"), theirs.get_data("eeg"), rtol=1e-6)
    assert ours.get_channel_types()[:67] == theirs.get_channel_types()[:67]  # the rest is auxiliary
    assert list(ours.annotations.description) == list(theirs.annotations.description)
    listed = pd.read_csv(next(root.rglob("*CapTrak_electrodes.tsv")), sep="\t")
    np.testing.assert_allclose(ours.info["chs"][0]["loc"][:3], listed.loc[0, list("xyz")].tolist())


def test_two_subjects_that_link_to_one_file_are_refused(tmp_path):
    (write_study(tmp_path, 1) / "sub-02-epo.fif").symlink_to(tmp_path / "sub-01-epo.fif")
    with pytest.raises(ErpflowError, match="the same file"):
        erpflow.read(tmp_path / "sub-{subject}-epo.fif")
